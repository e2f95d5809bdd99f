//! Changing rows.

use std::ops::Deref;
use std::time::SystemTime;

use rusqlite::params;

use super::read::end_of;
use super::{Reader, Store};
use crate::{Author, Changes, Error, Proposal, Result, Row, RowPath, Saving};

/// A transaction that may write. There is one at a time, over all processes.
pub struct Transaction<'a>(pub(super) Reader<'a>);

impl<'a> Deref for Transaction<'a> {
    type Target = Reader<'a>;

    fn deref(&self) -> &Reader<'a> {
        &self.0
    }
}

impl Transaction<'_> {
    /// Gives the commit's number in the history, if it has changed running.
    pub fn commit(&self, proposal: &Proposal, is_served: bool) -> Result<Option<i64>> {
        let Proposal { store, changes, saved, basis, author } = proposal;
        let mut number = None;
        match store {
            Store::Running => {
                for (module, generation) in basis {
                    if self.running_generation(module)? > *generation {
                        return Err(Error::Overtaken);
                    }
                }
                self.change_running(changes, saved, is_served)?;
                self.save(saved)?;
                if !changes.is_empty() {
                    number = Some(self.add_to_history(changes, author)?);
                }
            }
            Store::FactoryDefault => self.put_all(*store, changes)?,
            _ => self.change_overlay(*store, changes)?,
        }
        self.note_change(*store, changes.modules())?;
        Ok(number)
    }

    /// A module's first copy is where its history starts, and so is no commit.
    pub fn record_copies(
        &self,
        modules: &[&str],
        document: &str,
        author: &Author,
        along_with: Option<i64>,
    ) -> Result<()> {
        let mut changes = self.changes_to(Store::Running, modules, document)?;
        self.put_all(Store::Running, &changes)?;
        for module in modules {
            if self.connection.prepare_cached("INSERT OR IGNORE INTO modules (name) VALUES (?1)")?.execute([module])?
                > 0
            {
                changes.retain(|path| path.module() != *module);
            }
        }
        match along_with {
            _ if changes.is_empty() => Ok(()),
            Some(number) => self.add_to_commit(number, &changes),
            None => self.add_to_history(&changes, author).map(drop),
        }
    }

    /// Has the candidate of a module follow running again.
    pub fn reset_candidate(&self, module: &str) -> Result<()> {
        self.clear_overlay(Store::Candidate, Some(module))?;
        let update = "UPDATE modules SET has_candidate = 0, generation = ?2 WHERE name = ?1";
        self.connection.prepare_cached(update)?.execute(params![module, self.next_generation()?])?;
        Ok(())
    }

    /// Makes an overlay the same as running, in one module or in all.
    pub fn clear_overlay(&self, store: Store, module: Option<&str>) -> Result<()> {
        let Some(module) = module else {
            self.connection.prepare_cached("DELETE FROM rows WHERE store = ?1")?.execute([store as i64])?;
            return Ok(());
        };
        let delete =
            "DELETE FROM rows WHERE store = ?1 AND list >= ?2 AND list < ?3 AND (list = ?2 OR list >= ?2 || '/')";
        self.connection.prepare_cached(delete)?.execute(params![store as i64, module, end_of(module)])?;
        Ok(())
    }

    /// The overlays must go on showing what they did, so each gets the old rows that it has not yet got. Startup
    /// needs none of a module that is about to be saved.
    fn change_running(&self, changes: &Changes, saved: &Saving, is_served: bool) -> Result<()> {
        for module in changes.modules() {
            let mut overlays = Vec::new();
            if !saved.modules.iter().any(|name| name == module) {
                overlays.push(Store::Startup);
            }
            if self.has_candidate(module)? {
                overlays.push(Store::Candidate);
            }
            if !is_served {
                overlays.push(Store::LastServed);
            }
            for (path, change) in changes.iter().filter(|(path, _)| path.module() == module) {
                for &overlay in &overlays {
                    let is_new = self.put_if_absent(overlay, path, change.old.as_ref())?;
                    if !is_new && self.held(overlay, path)?.as_ref() == Some(&change.new) {
                        self.delete(overlay, path)?;
                    }
                }
            }
        }
        self.put_all(Store::Running, changes)
    }

    fn save(&self, saved: &Saving) -> Result<()> {
        for module in &saved.modules {
            self.clear_overlay(Store::Startup, Some(module))?;
        }
        self.note_change(Store::Startup, saved.modules.iter().map(String::as_str))?;
        self.change_overlay(Store::Startup, &saved.changes)?;
        self.note_change(Store::Startup, saved.changes.modules())
    }

    fn change_overlay(&self, store: Store, changes: &Changes) -> Result<()> {
        for (path, change) in changes.iter() {
            if self.row(Store::Running, path)? == change.new {
                self.delete(store, path)?;
            } else {
                self.put(store, path, change.new.as_ref())?;
            }
        }
        Ok(())
    }

    fn note_change<'m>(&self, store: Store, modules: impl IntoIterator<Item = &'m str>) -> Result<()> {
        let upsert = "INSERT INTO modules VALUES (?1, ?2, ?3, ?4, ?5) ON CONFLICT DO UPDATE SET generation = ?2,
            running_generation = max(running_generation, ?3), time = ?4, has_candidate = max(has_candidate, ?5)";
        for module in modules {
            let generation = self.next_generation()?;
            let in_running = if store == Store::Running { generation } else { 0 };
            let values = params![module, generation, in_running, now(), store == Store::Candidate];
            self.connection.prepare_cached(upsert)?.execute(values)?;
        }
        Ok(())
    }

    fn next_generation(&self) -> Result<i64> {
        self.connection.prepare_cached("UPDATE state SET generation = generation + 1")?.execute([])?;
        self.generation()
    }

    fn put_all(&self, store: Store, changes: &Changes) -> Result<()> {
        for (path, change) in changes.iter() {
            match &change.new {
                Some(row) => self.put(store, path, Some(row))?,
                None => self.delete(store, path)?,
            }
        }
        Ok(())
    }

    fn put(&self, store: Store, path: &RowPath, row: Option<&Row>) -> Result<()> {
        self.insert("INSERT OR REPLACE INTO rows VALUES (?1, ?2, ?3, ?4, ?5)", store, path, row).map(drop)
    }

    fn put_if_absent(&self, store: Store, path: &RowPath, row: Option<&Row>) -> Result<bool> {
        self.insert("INSERT OR IGNORE INTO rows VALUES (?1, ?2, ?3, ?4, ?5)", store, path, row)
    }

    fn insert(&self, statement: &str, store: Store, path: &RowPath, row: Option<&Row>) -> Result<bool> {
        let (list, keys) = path.columns();
        let values = params![store as i64, list, keys, row.and_then(|row| row.position), row.map(|row| &row.json)];
        Ok(self.connection.prepare_cached(statement)?.execute(values)? > 0)
    }

    fn delete(&self, store: Store, path: &RowPath) -> Result<()> {
        let (list, keys) = path.columns();
        let delete = "DELETE FROM rows WHERE store = ?1 AND list = ?2 AND keys = ?3";
        self.connection.prepare_cached(delete)?.execute(params![store as i64, list, keys])?;
        Ok(())
    }
}

/// Seconds since 1970.
pub(super) fn now() -> i64 {
    SystemTime::UNIX_EPOCH.elapsed().map_or(0, |since| since.as_secs() as i64)
}
