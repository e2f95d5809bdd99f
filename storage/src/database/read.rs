//! Reading rows.

use std::collections::BTreeSet;

use rusqlite::{Connection, OptionalExtension, Params, params};

use super::Store;
use crate::rows::layout;
use crate::{Changes, MODULES, Result, Row, RowChange, RowPath, Rows, Scope};

/// From this many changes on, reading a module's rows one by one is slower than reading them all.
const MANY_CHANGES: usize = 20_000;

const ONE_ROW: &str = "SELECT list, keys, position, json FROM rows WHERE store = ?1 AND list = ?2 AND keys = ?3";
const LISTS_BETWEEN: &str = "SELECT list, keys, position, json FROM rows WHERE store = ?1 AND list >= ?2 AND list < ?3";

/// One state of the database.
pub struct Reader<'a> {
    pub(super) connection: &'a Connection,
}

/// What the database knows of a module besides its rows.
#[derive(Default)]
pub(crate) struct ModuleState {
    /// The generation of its last change in any datastore.
    pub generation: i64,
    pub running_generation: i64,
    /// When that was, in seconds since 1970.
    pub time: i64,
    /// Its candidate has been edited, and no longer follows running.
    pub has_candidate: bool,
}

impl Reader<'_> {
    /// A number that rises with every change to any datastore.
    pub fn generation(&self) -> Result<i64> {
        Ok(self.connection.prepare_cached("SELECT generation FROM state")?.query_row([], |row| row.get(0))?)
    }

    /// Whether a module's candidate has been edited.
    pub fn has_candidate(&self, module: &str) -> Result<bool> {
        Ok(self.module_state(module)?.has_candidate)
    }

    /// The generation at which a module last changed in running.
    pub fn running_generation(&self, module: &str) -> Result<i64> {
        Ok(self.module_state(module)?.running_generation)
    }

    pub(crate) fn module_state(&self, module: &str) -> Result<ModuleState> {
        let query = "SELECT generation, running_generation, time, has_candidate FROM modules WHERE name = ?1";
        let state = self.connection.prepare_cached(query)?.query_row([module], |row| {
            Ok(ModuleState {
                generation: row.get(0)?,
                running_generation: row.get(1)?,
                time: row.get(2)?,
                has_candidate: row.get(3)?,
            })
        });
        Ok(state.optional()?.unwrap_or_default())
    }

    /// The rows of a module that are in `scope`.
    pub fn select(&self, store: Store, module: &str, scope: &Scope) -> Result<Rows> {
        let root = RowPath::of_module(module);
        let mut rows = Rows::new();
        if scope.has_all_of(module) {
            self.add_subtree(store, &root, &mut rows)?;
            return Ok(rows);
        }
        let is_ours = |path: &&RowPath| path.module() == module;
        for path in scope.subtrees.iter().filter(is_ours) {
            self.add_subtree(store, path, &mut rows)?;
        }
        for list in scope.lists.iter().filter(is_ours) {
            self.add_list(store, list, &mut rows)?;
        }
        self.add_row(store, &root, &mut rows)?;
        for entry in scope.entries.iter().filter(is_ours) {
            if !rows.contains_key(entry) {
                self.add_row(store, entry, &mut rows)?;
            }
        }
        for entry in scope.volatile.iter().filter(is_ours) {
            rows.extend(self.neighbours(store, entry)?);
        }
        Ok(rows)
    }

    /// A scope that names the very rows that `scope` has in one datastore, and so has the same ones in any other.
    pub fn fixed(&self, store: Store, scope: &Scope) -> Result<Scope> {
        let mut fixed = Scope { volatile: BTreeSet::new(), ..scope.clone() };
        for entry in &scope.volatile {
            fixed.entries.extend(self.neighbours(store, entry)?.into_keys());
        }
        Ok(fixed)
    }

    /// The entry before one, and the last of its list.
    fn neighbours(&self, store: Store, entry: &RowPath) -> Result<Rows> {
        let position = self.row(store, entry)?.and_then(|row| row.position);
        let mut rows = Rows::new();
        for limit in [position, Some(i64::MAX)].into_iter().flatten() {
            rows.extend(self.entry_before(store, &entry.own_list(), limit)?);
        }
        Ok(rows)
    }

    /// One row.
    pub fn row(&self, store: Store, path: &RowPath) -> Result<Option<Row>> {
        let mut rows = Rows::new();
        self.add_row(store, path, &mut rows)?;
        Ok(rows.into_values().next())
    }

    /// What must change in a module of the datastore `from` for it to become as in `to`.
    pub fn differences(&self, from: Store, to: Store, module: &str) -> Result<Changes> {
        let mut changes = self.departures(from, module)?.reversed();
        changes.append(self.departures(to, module)?);
        Ok(changes)
    }

    /// As [`Self::differences`], over all the modules that the database keeps.
    pub fn all_differences(&self, from: Store, to: Store) -> Result<Changes> {
        let mut changes = Changes::default();
        for module in MODULES {
            changes.append(self.differences(from, to, module.name)?);
        }
        Ok(changes)
    }

    /// Whether startup has other data than running, in the modules that the database keeps.
    pub fn has_unsaved_changes(&self) -> Result<bool> {
        let query = "SELECT o.list, o.json IS r.json FROM rows o
            LEFT JOIN rows r ON r.store = ?2 AND r.list = o.list AND r.keys = o.keys WHERE o.store = ?1";
        let mut statement = self.connection.prepare_cached(query)?;
        let mut found = statement.query([Store::Startup as i64, Store::Running as i64])?;
        let mut renumbered_lists = BTreeSet::new();
        while let Some(row) = found.next()? {
            if !row.get::<_, bool>(1)? {
                return Ok(true);
            }
            renumbered_lists.insert(RowPath::from_columns(&row.get::<_, String>(0)?, ""));
        }
        // Entries that were moved and moved back can have other positions in the same order.
        for list in renumbered_lists {
            if self.order_of(Store::Running, &list)? != self.order_of(Store::Startup, &list)? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// The entries of a list, in order.
    pub fn order_of(&self, store: Store, list: &RowPath) -> Result<Vec<RowPath>> {
        let mut rows = Rows::new();
        self.add_list(store, list, &mut rows)?;
        let mut entries: Vec<_> = rows.into_iter().map(|(path, row)| (row.position, path)).collect();
        entries.sort();
        Ok(entries.into_iter().map(|(_, path)| path).collect())
    }

    /// The rows that sysrepo must have of a datastore to make `changes` in it, and to tell its subscribers rightly.
    pub fn scope_for(&self, store: Store, changes: &Changes) -> Result<Scope> {
        let mut scope = Scope::default();
        if changes.len() > MANY_CHANGES {
            for module in changes.modules() {
                scope.add_subtree(RowPath::of_module(module));
            }
            return Ok(scope);
        }
        for (path, change) in changes.iter() {
            let is_referred_to = || layout::module(path.module()).is_some_and(|module| module.has_references);
            let [old, new] = [&change.old, &change.new].map(|row| row.as_ref().and_then(|row| row.position));
            if path.parent().is_none() && is_referred_to() {
                scope.add_subtree(path.clone());
            } else if old == new {
                scope.add_entry(path.clone());
            } else if new.is_none() || old.is_none() && new > self.last_position(store, &path.own_list())? {
                scope.add_edited_entry(path.clone());
            } else {
                scope.add_list(path.own_list());
            }
        }
        Ok(scope)
    }

    /// Whether a list of running has any entry.
    pub fn has_entries(&self, list: &RowPath) -> Result<bool> {
        let mut statement = self.connection.prepare_cached("SELECT 1 FROM rows WHERE store = ?1 AND list = ?2")?;
        Ok(statement.exists(params![Store::Running as i64, list.as_str()])?)
    }

    /// The position of a list's last entry, if the user orders the list and it has any.
    pub fn last_position(&self, store: Store, list: &RowPath) -> Result<Option<i64>> {
        Ok(self.entry_before(store, list, i64::MAX)?.and_then(|(_, row)| row.position))
    }

    /// The changes that lead from running to another datastore.
    fn departures(&self, store: Store, module: &str) -> Result<Changes> {
        if store == Store::Running {
            return Ok(Changes::default());
        }
        if !store.is_overlay() {
            let mut changes = Changes::default();
            for (path, row) in self.select(Store::Running, module, &Scope::everything())? {
                changes.push(path, RowChange { old: Some(row), new: None });
            }
            for (path, row) in self.select(store, module, &Scope::everything())? {
                changes.push(path, RowChange { old: None, new: Some(row) });
            }
            return Ok(changes);
        }
        let query = "SELECT o.list, o.keys, o.position, o.json, r.position, r.json FROM rows o
            LEFT JOIN rows r ON r.store = ?4 AND r.list = o.list AND r.keys = o.keys
            WHERE o.store = ?1 AND o.list >= ?2 AND o.list < ?3";
        let mut statement = self.connection.prepare_cached(query)?;
        let mut found = statement.query(params![store as i64, module, end_of(module), Store::Running as i64])?;
        let mut changes = Vec::new();
        while let Some(columns) = found.next()? {
            let path = path_in(columns)?;
            if path.module() == module {
                changes.push((path, RowChange { old: row_in(columns, 4)?, new: row_in(columns, 2)? }));
            }
        }
        Ok(changes.into_iter().collect())
    }

    fn add_row(&self, store: Store, path: &RowPath, rows: &mut Rows) -> Result<()> {
        let (list, keys) = path.columns();
        self.add_found(store, ONE_ROW, list, keys, rows)
    }

    pub(super) fn add_list(&self, store: Store, list: &RowPath, rows: &mut Rows) -> Result<()> {
        self.add_found(store, LISTS_BETWEEN, list.as_str(), &format!("{list}\u{1}"), rows)
    }

    fn add_subtree(&self, store: Store, path: &RowPath, rows: &mut Rows) -> Result<()> {
        let is_list = path.parent().is_some() && path.columns().1.is_empty();
        if is_list {
            self.add_found(store, LISTS_BETWEEN, &format!("{path}="), &format!("{path}>"), rows)?;
            self.add_list(store, path, rows)
        } else {
            self.add_found(store, LISTS_BETWEEN, &format!("{path}/"), &end_of(path.as_str()), rows)?;
            self.add_row(store, path, rows)
        }
    }

    /// Runs a query on a datastore. For an overlay, that is first on running and then on the overlay itself.
    fn add_found(&self, store: Store, query: &str, first: &str, second: &str, rows: &mut Rows) -> Result<()> {
        let base = if store.is_overlay() { Store::Running } else { store };
        let found = self.query(query, params![base as i64, first, second])?;
        let found = found.into_iter().filter_map(|(path, row)| Some((path, row?)));
        if rows.is_empty() {
            // Building a map at once is quicker.
            *rows = found.collect();
        } else {
            rows.extend(found);
        }
        if store.is_overlay() {
            for (path, row) in self.query(query, params![store as i64, first, second])? {
                match row {
                    Some(row) => rows.insert(path, row),
                    None => rows.remove(&path),
                };
            }
        }
        Ok(())
    }

    /// The entry of a list with the highest position below `limit`.
    fn entry_before(&self, store: Store, list: &RowPath, limit: i64) -> Result<Option<(RowPath, Row)>> {
        let query = "SELECT list, keys, position, json FROM rows r INDEXED BY rows_in_order
            WHERE store = ?1 AND list = ?2 AND position < ?3
            AND NOT EXISTS (SELECT 1 FROM rows WHERE store = ?4 AND list = r.list AND keys = r.keys)
            ORDER BY position DESC LIMIT 1";
        const NO_STORE: i64 = -1;
        let mut found = self.query(query, params![store as i64, list.as_str(), limit, NO_STORE])?;
        if store.is_overlay() {
            found.extend(self.query(query, params![Store::Running as i64, list.as_str(), limit, store as i64])?);
        }
        let entries = found.into_iter().filter_map(|(path, row)| Some((path, row?)));
        Ok(entries.max_by_key(|(_, row)| row.position))
    }

    /// What one datastore itself holds for a path: nothing, a row, or in an overlay the absence of a row.
    pub(super) fn held(&self, store: Store, path: &RowPath) -> Result<Option<Option<Row>>> {
        let (list, keys) = path.columns();
        Ok(self.query(ONE_ROW, params![store as i64, list, keys])?.pop().map(|(_, row)| row))
    }

    fn query(&self, query: &str, parameters: impl Params) -> Result<Vec<(RowPath, Option<Row>)>> {
        let mut statement = self.connection.prepare_cached(query)?;
        let found = statement.query_map(parameters, |columns| Ok((path_in(columns)?, row_in(columns, 2)?)))?;
        Ok(found.collect::<rusqlite::Result<_>>()?)
    }
}

/// The first text that comes after the paths of all lists below a row.
pub(super) fn end_of(path: &str) -> String {
    format!("{path}0")
}

fn path_in(columns: &rusqlite::Row<'_>) -> rusqlite::Result<RowPath> {
    Ok(RowPath::from_columns(columns.get_ref(0)?.as_str()?, columns.get_ref(1)?.as_str()?))
}

fn row_in(columns: &rusqlite::Row<'_>, first: usize) -> rusqlite::Result<Option<Row>> {
    let position = columns.get(first)?;
    Ok(columns.get::<_, Option<String>>(first + 1)?.map(|json| Row { json, position }))
}
