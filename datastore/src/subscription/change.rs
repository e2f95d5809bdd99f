//! What a commit handler sees of a transaction.

use std::mem::ManuallyDrop;
use std::ptr;

use nestor_yang::{UNQUOTABLE, is_quotable, node_path};
use yang5::data::{DataNodeRef, DataTree};
use yang5::schema::SchemaNodeKind;

use super::{Refusal, diff};
use crate::{Datastore, GetOptions, Originator, Result, Schema, ffi, session, tree};

/// What happened to a node.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ChangeKind {
    /// It is new, with all below it.
    Created,
    /// It is gone, with all below it.
    Deleted,
    /// It has another value, or another place in a list that the user orders.
    Modified,
}

/// One transaction, over all the modules of a subscription.
pub struct Change<'a> {
    session: *mut ffi::Session,
    schema: &'a Schema,
    datastore: Datastore,
    modules: &'a [String],
    /// What came before is unknown, so every module counts as changed.
    everything: bool,
    diff: ManuallyDrop<DataTree<'a>>,
    originator: Originator,
    is_stored: bool,
    pub(super) is_own: bool,
}

impl<'a> Change<'a> {
    /// # Safety
    /// `event` is the session of a change callback that outlives the result.
    pub(crate) unsafe fn proposed(
        event: *mut ffi::Session,
        schema: &'a Schema,
        datastore: Datastore,
        modules: &'a [String],
        everything: bool,
    ) -> Self {
        // SAFETY: the caller's promise; the session owns the diff.
        let (diff, originator) =
            unsafe { (tree::borrow(schema, ffi::sr_get_change_diff(event)), Originator::of_event(event)) };
        let change = Self {
            session: event,
            schema,
            datastore,
            modules,
            everything,
            diff,
            originator,
            is_stored: false,
            is_own: false,
        };
        // SAFETY: the diff is this event's own copy.
        change.roots().for_each(|root| unsafe { diff::mend(&root, false) });
        change
    }

    /// As [`Self::proposed`], for a change that has been stored.
    ///
    /// # Safety
    /// As there.
    pub(super) unsafe fn announced(
        event: *mut ffi::Session,
        schema: &'a Schema,
        datastore: Datastore,
        modules: &'a [String],
    ) -> Self {
        // SAFETY: the caller's promise.
        Self { is_stored: true, ..unsafe { Self::proposed(event, schema, datastore, modules, false) } }
    }

    pub(super) fn stored(session: &'a mut crate::Session, schema: &'a Schema, modules: &'a [String]) -> Self {
        // SAFETY: null is the empty tree.
        let diff = unsafe { tree::borrow(schema, ptr::null()) };
        let originator = Originator::default();
        Self {
            session: session.raw(),
            schema,
            datastore: session.datastore,
            modules,
            everything: true,
            diff,
            originator,
            is_stored: true,
            is_own: false,
        }
    }

    /// The schema that the data is in.
    pub fn schema(&self) -> &'a Schema {
        self.schema
    }

    /// Who makes the change.
    pub fn originator(&self) -> &Originator {
        &self.originator
    }

    /// Whether a named session of this process makes it. Any other originator may die at any moment.
    pub fn is_own(&self) -> bool {
        self.is_own
    }

    /// The new data of all the subscribed modules, with default nodes.
    pub fn data(&self) -> Result<DataTree<'a>> {
        // A read through sysrepo would wait behind a session that is waiting to lock a module of this very commit.
        let mut data = DataTree::new(self.schema);
        for module in self.modules {
            let stored = match self.schema.read_unlocked(self.datastore, module)? {
                Some(stored) if self.is_stored => stored,
                Some(stored) => tree::patched(self.schema, stored, &self.diff, module)?,
                None => self.get(&format!("/{module}:*"))?,
            };
            data = tree::merged(data, stored)?;
        }
        Ok(data)
    }

    /// The part of the new data that `xpath` selects, such as `/module:*`.
    pub fn get(&self, xpath: &str) -> Result<DataTree<'a>> {
        // SAFETY: the session outlives `self`, which is neither Send nor Sync.
        unsafe { session::get(self.session, self.schema, xpath, GetOptions::default()) }
    }

    /// How the new data differs from what the handler last took on, in libyang's form, unless that is unknown.
    pub fn diff(&self) -> Option<&DataTree<'a>> {
        (!self.everything).then_some(&self.diff)
    }

    /// Makes the changes of [`Self::diff`] to `module` in `old`, which needs only the nodes that they name.
    pub fn apply_to(&self, old: DataTree<'a>, module: &str) -> Result<DataTree<'a>> {
        tree::patched(self.schema, old, &self.diff, module)
    }

    /// The subscribed modules whose data may differ from what the handler last took on. A node added by an augment
    /// counts for the module at the top of its tree.
    pub fn changed_modules(&self) -> Vec<&'a str> {
        let changed = |module: &&str| self.everything || self.roots().any(|root| root.owner_module().name() == *module);
        self.modules.iter().map(String::as_str).filter(changed).collect()
    }

    /// The topmost changed nodes of the subscribed modules.
    pub fn changed_nodes(&self) -> Vec<(ChangeKind, DataNodeRef<'_>)> {
        let mut nodes = Vec::new();
        self.roots().for_each(|root| collect(root, &mut nodes));
        nodes
    }

    /// The paths of [`Self::changed_nodes`].
    pub fn changed_paths(&self) -> Vec<(ChangeKind, String)> {
        self.changed_nodes().iter().map(|(kind, node)| (*kind, node_path(node))).collect()
    }

    /// Fails if the change adds a node that no path can name.
    pub(crate) fn refuse_unquotable(&self) -> std::result::Result<(), Refusal> {
        let is_named_by_value =
            |node: &DataNodeRef<'_>| node.schema().is_list_key() || node.schema().kind() == SchemaNodeKind::LeafList;
        let mut named = self.roots().flat_map(|root| root.traverse()).filter(is_named_by_value);
        match named.find(|node| node.value_canonical().is_some_and(|value| !is_quotable(&value))) {
            Some(node) => Err(Refusal::new(UNQUOTABLE).tagged("invalid-value").at(node_path(&node))),
            None => Ok(()),
        }
    }

    fn roots(&self) -> impl Iterator<Item = DataNodeRef<'_>> {
        nestor_yang::roots(&self.diff)
            .filter(|root| self.modules.iter().any(|module| module == root.owner_module().name()))
    }

    /// The module of each tree in the originator's own edit.
    pub fn touched_modules(&self) -> Vec<String> {
        self.roots().map(|root| root.owner_module().name().to_owned()).collect()
    }
}

fn collect<'a>(node: DataNodeRef<'a>, nodes: &mut Vec<(ChangeKind, DataNodeRef<'a>)>) {
    let kind = diff::operation(&node);
    nodes.extend(kind.map(|kind| (kind, node.clone())));
    // A moved list entry may have changes inside as well, each with an operation of its own.
    if matches!(kind, None | Some(ChangeKind::Modified)) {
        node.children().for_each(|child| collect(child, nodes));
    }
}
