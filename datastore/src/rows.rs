//! Commits that are worked out on the rows, so that sysrepo gets only what changes.

use std::collections::BTreeSet;
use std::ptr;
use std::sync::Arc;

use nestor_storage::rows::{join, layout};
use nestor_storage::{Author, Changes, Focus, Proposal, Reader, Rows, Saving, Scope, Store};
use nestor_yang::{node_path, roots};
use yang5::context::Context;
use yang5::data::{DataFormat, DataParserFlags, DataPrinterFlags, DataTree, DataValidationFlags};
use yang5::ffi as ly;
use yang5::utils::Binding;

use crate::commit::until_first;
use crate::narrowing::scope_of_edit;
use crate::{Connection, Datastore, DefaultOperation, Error, ErrorKind, GetOptions, Result, Schema, Session};
use crate::{merged, print};

/// The tree of some rows, with no default nodes.
pub fn tree_of<'a>(context: &'a Context, rows: &Rows) -> Result<DataTree<'a>> {
    parse_stored(context, &join(rows)?)
}

/// The tree of some rows, with the default nodes of `modules`.
pub fn tree_with_defaults<'a>(context: &'a Context, rows: &Rows, modules: &[&str]) -> Result<DataTree<'a>> {
    let mut tree = tree_of(context, rows)?;
    for module in modules {
        tree = with_defaults(tree, context, module)?;
    }
    Ok(tree)
}

/// Parses JSON that was valid when it was stored.
pub(crate) fn parse_stored<'a>(context: &'a Context, json: &str) -> Result<DataTree<'a>> {
    let flags = DataParserFlags::from_bits_retain(ly::LYD_PARSE_STORE_ONLY);
    Ok(DataTree::parse_string(context, json, DataFormat::JSON, flags, DataValidationFlags::empty())?)
}

/// Adds the default nodes of one module.
pub(crate) fn with_defaults<'a>(tree: DataTree<'a>, context: &'a Context, module: &str) -> Result<DataTree<'a>> {
    let Some(module) = context.get_module_implemented(module) else { return Ok(tree) };
    let mut first = tree.into_raw();
    // SAFETY: the tree is ours and of the module's context. `first` is its first node or null, even after a failure.
    let (code, tree) = unsafe {
        let code = ly::lyd_new_implicit_module(&mut first, module.as_raw(), ly::LYD_IMPLICIT_NO_STATE, ptr::null_mut());
        (code, DataTree::from_raw(context, first))
    };
    if code == ly::LY_ERR::LY_SUCCESS { Ok(tree) } else { Err(yang5::Error::new(context).into()) }
}

/// A tree as the storage has it.
pub(crate) fn document_of(tree: &DataTree<'_>) -> Result<String> {
    let json = print(tree, DataFormat::JSON, DataPrinterFlags::WITH_SIBLINGS | DataPrinterFlags::SHRINK)?;
    Ok(if json.trim().is_empty() { "{}".to_owned() } else { json })
}

/// The module of the first step of a path.
pub(crate) fn module_of(root: &str) -> &str {
    root.split(['/', ':']).nth(1).unwrap_or_default()
}

/// Some top-level nodes, with all that they are to hold.
#[derive(Clone, Copy)]
pub struct Replacement<'a> {
    /// Their paths, such as `/module:name`.
    pub roots: &'a [&'a str],
    /// A node that it lacks is emptied, and its other nodes are passed over.
    pub tree: &'a DataTree<'a>,
    /// Entries that belong to it too, and that the tree leaves out. The user must not order their lists.
    pub more: &'a Rows,
}

impl<'a> Replacement<'a> {
    /// One whose tree has all of it.
    pub fn new(roots: &'a [&'a str], tree: &'a DataTree<'a>) -> Self {
        static NO_ROWS: Rows = Rows::new();
        Self { roots, tree, more: &NO_ROWS }
    }
}

/// A replacement in the form in which it is compared with the rows.
struct Printed<'a> {
    roots: &'a [&'a str],
    /// The modules that are replaced whole, which the large ones all are, and a document that has them.
    large_modules: Vec<&'a str>,
    document: String,
    more: &'a Rows,
    /// The nodes of all other modules.
    rest: DataTree<'a>,
}

impl<'a> Printed<'a> {
    fn new(replacement: Replacement<'a>, schema: &'a Schema) -> Result<Self> {
        let Replacement { roots: paths, tree, more } = replacement;
        let mut large_modules = Vec::new();
        for module in BTreeSet::from_iter(paths.iter().map(|path| module_of(path))) {
            if !layout::branches_of(module).is_empty() && schema.connection().keeps_rows_of(module)? {
                large_modules.push(module);
            }
        }
        let mut rest = DataTree::new(schema);
        for path in paths.iter().filter(|path| !large_modules.contains(&module_of(path))) {
            if let Some(root) = roots(tree).find(|root| node_path(root) == *path) {
                rest.merge(&root.duplicate(false)?)?;
            }
            rest.new_path(path, None, false)?;
        }
        let document = if large_modules.is_empty() { "{}".to_owned() } else { document_of(tree)? };
        Ok(Self { roots: paths, large_modules, document, more, rest })
    }

    /// What it changes in the modules that have rows.
    fn changes(&self, schema: &Schema, reader: &Reader<'_>, store: Store) -> Result<Changes> {
        let mut changes = reader.changes_to_both(store, &self.large_modules, &self.document, self.more)?;
        changes.append(self.changes_in_small_modules(schema, reader, store)?);
        Ok(changes)
    }

    /// What it takes to have it in startup too, once it is in running.
    fn saving(&self, schema: &Schema, reader: &Reader<'_>) -> Result<Saving> {
        let modules = self.large_modules.iter().map(|module| (*module).to_owned()).collect();
        Ok(Saving { modules, changes: self.changes_in_small_modules(schema, reader, Store::Startup)? })
    }

    /// In those, the nodes that it does not name stay.
    fn changes_in_small_modules(&self, schema: &Schema, reader: &Reader<'_>, store: Store) -> Result<Changes> {
        let mut changes = Changes::default();
        for module in BTreeSet::from_iter(self.roots.iter().map(|path| module_of(path))) {
            if self.large_modules.contains(&module) || !schema.connection().keeps_rows_of(module)? {
                continue;
            }
            let old = tree_of(schema, &reader.select(store, module, &Scope::everything())?)?;
            let mut new = self.rest.duplicate()?;
            for root in roots(&old).filter(|root| !self.roots.contains(&&*node_path(root))) {
                new.merge(&root.duplicate(false)?)?;
            }
            changes.append(reader.changes_to(store, &[module], &document_of(&new)?)?);
        }
        Ok(changes)
    }

    /// An edit that replaces the nodes of the modules that have no rows.
    fn edit_without_rows(&self, schema: &'a Schema) -> Result<DataTree<'a>> {
        let mut edit = DataTree::new(schema);
        for root in roots(&self.rest) {
            if !schema.connection().keeps_rows_of(root.owner_module().name())? {
                edit.merge(&root.duplicate(false)?)?;
            }
        }
        Ok(edit)
    }
}

/// The changes that a commit is to make.
struct Plan {
    changes: Changes,
    /// Those that it makes in startup at the same time.
    saved: Saving,
    /// The generation at which they were worked out.
    basis: i64,
}

impl Plan {
    fn new(reader: &Reader<'_>, changes: Changes) -> Result<Self> {
        Ok(Self { changes, saved: Saving::default(), basis: reader.generation()? })
    }

    /// The rows of `scope` in the modules that change, as they are before.
    fn old_rows(&self, reader: &Reader<'_>, store: Store, scope: &Scope) -> Result<Rows> {
        let mut rows = Rows::new();
        for module in self.changes.modules() {
            rows.append(&mut reader.select(store, module, scope)?);
        }
        Ok(rows)
    }

    /// What the plugin is to know, and the rows that sysrepo is to store.
    fn focus(mut self, session: &Session) -> Result<(Focus, Rows)> {
        let connection = session.connection();
        let store = session.store()?;
        let abridged = connection.abridged_scope(session.datastore, &self.changes)?;
        let is_abridged = abridged.is_some();
        let (scope, mut rows) = connection.read_rows(|reader| {
            let scope = match abridged {
                Some(scope) => scope,
                None => connection.valid_scope(reader.scope_for(store, &self.changes)?)?,
            };
            self.old_rows(reader, store, &scope).map(|rows| (scope, rows))
        })?;
        if is_abridged {
            self.changes.clone_where(|path| scope.names(path)).apply_to(&mut rows);
        } else {
            self.changes.apply_to(&mut rows);
        }

        let based_modules = self.changes.modules().into_iter().map(str::to_owned).collect();
        // The rows of the other modules are only copies, which follow when the commit is announced.
        self.changes.retain(|path| layout::module(path.module()).is_some());
        let focus = Focus {
            scope,
            is_abridged,
            basis: Some(self.basis),
            based_modules,
            expected: Arc::new(self.changes),
            saved: self.saved,
            ..Focus::default()
        };
        Ok((focus, rows))
    }
}

impl Connection {
    /// Runs `work` on one state of the rows, and takes none of sysrepo's locks.
    pub fn read_rows<T, E>(
        &self,
        work: impl FnOnce(&Reader<'_>) -> std::result::Result<T, E>,
    ) -> std::result::Result<T, E>
    where
        E: From<nestor_storage::Error>,
    {
        self.storage().database().read(|reader| Ok(work(reader)))?
    }

    /// Puts in the history what has changed in `modules` since the last call for them. That is for modules that sysrepo
    /// keeps by itself, such as the access rules, of which the history has copies.
    pub fn record_copies(&self, modules: &[&str], author: &Author, along_with: Option<i64>) -> Result<()> {
        let schema = self.schema()?;
        let mut data = DataTree::new(&schema);
        for module in modules {
            let tree = match schema.read_unlocked(Datastore::Running, module)? {
                Some(tree) => tree,
                None => {
                    self.session(Datastore::Running)?.get(&schema, &format!("/{module}:*"), GetOptions::default())?
                }
            };
            data = merged(data, tree)?;
        }
        Ok(self.storage().database().record_copies(modules, &document_of(&data)?, author, along_with)?)
    }
}

impl Session {
    /// Commits a replacement. sysrepo and its subscribers see only the entries that it changes.
    ///
    /// With a commit to running, `saved` is stored in startup by the same transaction, as far as its modules have rows.
    /// Startup's subscribers are not told, so the caller should hold its lock.
    pub fn replace_roots(
        &mut self,
        schema: &Schema,
        new: Replacement<'_>,
        saved: Option<Replacement<'_>>,
    ) -> Result<()> {
        let store = self.store()?;
        let printed = Printed::new(new, schema)?;
        let is_saved_alike = saved.is_some_and(|saved| ptr::eq(saved.tree, new.tree) && saved.roots == new.roots);
        let printed_apart = saved.filter(|_| !is_saved_alike).map(|saved| Printed::new(saved, schema)).transpose()?;

        let connection = self.connection().clone();
        until_first(self.datastore, || {
            let plan = connection.read_rows(|reader| {
                let mut plan = Plan::new(reader, printed.changes(schema, reader, store)?)?;
                if let Some(saved) = &printed_apart {
                    plan.saved.changes = saved.changes(schema, reader, Store::Startup)?;
                } else if is_saved_alike {
                    plan.saved = printed.saving(schema, reader)?;
                }
                Ok::<_, Error>(plan)
            })?;
            self.carry_out(schema, plan, printed.edit_without_rows(schema)?)
        })
    }

    /// Commits what `change` makes of some rows of a module, unless it gives `None`. It gets their tree, and is called
    /// again if another commit comes in between.
    ///
    /// An entry that it deletes takes those below it along. One that it adds goes at the end of its list, unless all of
    /// that is in the scope.
    pub fn modify<'s, E: From<Error>>(
        &mut self,
        schema: &'s Schema,
        module: &str,
        scope: impl Fn() -> Scope,
        mut change: impl FnMut(DataTree<'s>) -> std::result::Result<Option<DataTree<'s>>, E>,
    ) -> std::result::Result<(), E> {
        let store = self.store()?;
        let connection = self.connection().clone();
        let mut failure = None;
        until_first(self.datastore, || {
            let plan = connection.read_rows(|reader| {
                let scope = scope();
                let old = tree_of(schema, &reader.select(store, module, &scope)?)?;
                let new = change(old).unwrap_or_else(|error| {
                    failure = Some(error);
                    None
                });
                let Some(new) = new else { return Ok(None) };
                let changes = reader.changes_within(store, &scope, module, &document_of(&new)?)?;
                Plan::new(reader, changes).map(Some)
            })?;
            plan.map_or(Ok(()), |plan| self.carry_out(schema, plan, DataTree::new(schema)))
        })?;
        failure.map_or(Ok(()), Err)
    }

    /// Commits the changes that `find` works out from the stored rows, such as those that undo earlier commits.
    /// `permit` sees the data that they touch, before and after, and can refuse. Says whether anything changed.
    pub fn commit_changes<E: From<Error>>(
        &mut self,
        schema: &Schema,
        find: impl Fn(&Reader<'_>) -> nestor_storage::Result<Changes>,
        mut permit: impl FnMut(&DataTree<'_>, &DataTree<'_>) -> std::result::Result<(), E>,
    ) -> std::result::Result<bool, E> {
        let store = self.store()?;
        let connection = self.connection().clone();
        let outcome = until_first(self.datastore, || {
            let (plan, mut rows) = connection.read_rows(|reader| {
                let plan = Plan::new(reader, find(reader)?)?;
                let rows = plan.old_rows(reader, store, &reader.scope_for(store, &plan.changes)?)?;
                Ok::<_, Error>((plan, rows))
            })?;
            let old_tree = tree_of(schema, &rows)?;
            plan.changes.apply_to(&mut rows);
            let new_tree = tree_of(schema, &rows)?;
            if let Err(refusal) = permit(&old_tree, &new_tree) {
                return Ok(Err(refusal));
            }
            drop((old_tree, new_tree, rows));
            let changes_anything = !plan.changes.is_empty();
            self.carry_out(schema, plan, DataTree::new(schema))?;
            Ok(Ok(changes_anything))
        });
        outcome?
    }

    /// All the data, without most of the entries that `edit` does not name.
    pub fn get_around<'s>(&mut self, schema: &'s Schema, edit: &DataTree<'_>) -> Result<DataTree<'s>> {
        self.get_within(schema, "/*", GetOptions::default(), scope_of_edit(edit, DefaultOperation::Merge))
    }

    /// The data that an edit names, as it is and as it would be. Most entries that it leaves alone are left out.
    pub fn try_edit<'s>(
        &mut self,
        schema: &'s Schema,
        edit: &DataTree<'_>,
        default: DefaultOperation,
        xpath: &str,
    ) -> Result<[DataTree<'s>; 2]> {
        let scope = scope_of_edit(edit, default);
        let old = self.get_within(schema, xpath, GetOptions::default(), scope.clone())?;
        self.edit(edit, default)?;
        let new = self.get_within(schema, xpath, GetOptions::default(), scope);
        self.discard();
        Ok([old, new?])
    }

    /// Has sysrepo replace the planned rows, and the top-level nodes of `more`.
    fn carry_out(&mut self, schema: &Schema, plan: Plan, more: DataTree<'_>) -> Result<()> {
        let (mut focus, rows) = plan.focus(self)?;
        let mut edit = tree_of(schema, &rows)?;
        drop(rows);
        if let ([module], None) = (&focus.based_modules[..], more.reference()) {
            // This way sysrepo copies nothing.
            let module = module.clone();
            self.replace_with(&mut focus, Some(&module), with_defaults(edit, schema, &module)?)?;
        } else {
            for module in focus.based_modules.iter().filter_map(|name| schema.get_module_implemented(name)) {
                for root in module.data().filter(|root| root.is_config()) {
                    edit.new_path(&format!("/{}:{}", module.name(), root.name()), None, false)?;
                }
            }
            edit.merge(&more)?;
            self.edit(&edit, DefaultOperation::Replace)?;
            drop(edit);
            self.apply_with(&mut focus)?;
        }
        // If running stays as it was, sysrepo stores nothing.
        self.save_by_itself(focus.saved)
    }

    fn save_by_itself(&self, saved: Saving) -> Result<()> {
        let Saving { modules, mut changes } = saved;
        for module in modules {
            changes.append(
                self.connection().read_rows(|reader| reader.differences(Store::Startup, Store::Running, &module))?,
            );
        }
        if !changes.is_empty() {
            self.connection().storage().submit(Proposal::new(Store::Startup, changes, self.author()))?;
        }
        Ok(())
    }

    fn store(&self) -> Result<Store> {
        Store::numbered(self.datastore as i32).ok_or_else(|| Error::new(ErrorKind::Unsupported, "state has no rows"))
    }
}
