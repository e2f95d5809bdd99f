//! Reading, editing, locking, and sending RPCs and notifications.

use std::ffi::{CStr, c_int};
use std::{mem, ptr};

use nestor_storage::{Focus, Scope};
use nestor_yang::Node;
use yang5::data::{Data, DataTree};
use yang5::utils::Binding;

use crate::error::{check, check_session};
use crate::rows::module_of;
use crate::text::{or_null, to_c};
use crate::{Connection, Nacm, Originator, Result, Schema, ffi, narrowing, plugin, replay, unlocked};

/// How long a subscriber may take. sysrepo's own few seconds are too little for a large configuration.
pub(crate) const CALLBACK_TIMEOUT_MS: u32 = 120_000;

/// One of the datastores of RFC 8342.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Datastore {
    /// What running becomes at boot.
    Startup = 0,
    /// The configuration in force.
    Running = 1,
    /// A shared scratch copy of running.
    Candidate = 2,
    /// State, and the part of running that has a subscriber.
    Operational = 3,
}

/// What an edit does to nodes that name no operation (RFC 6241 section 7.2).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DefaultOperation {
    /// Merges them.
    Merge,
    /// Replaces each top-level node of the edit.
    Replace,
    /// Leaves them alone; they must exist.
    None,
}

/// Narrows what [`Session::get`] returns. The default is everything.
#[derive(Clone, Copy, Debug, Default)]
pub struct GetOptions {
    /// Levels to return, counting the selected node; 0 is all.
    pub max_depth: u32,
    /// Leaves state out of operational data.
    pub no_state: bool,
    /// Leaves configuration out of operational data.
    pub no_config: bool,
    /// Annotates operational data with its origin.
    pub with_origin: bool,
}

/// A session on one datastore at a time. Dropping it frees its locks and discards its pending edit.
#[derive(Debug)]
pub struct Session {
    raw: *mut ffi::Session,
    pub(crate) datastore: Datastore,
    /// For each datastore, the rows that its pending edit needs.
    pub(crate) edited: [Scope; 4],
    pub(crate) nacm: Option<Nacm>,
    pub(crate) originator: Originator,
    connection: Connection,
}

// SAFETY: a session may move between threads, as long as one uses it at a time.
unsafe impl Send for Session {}

impl Connection {
    /// Starts a session.
    pub fn session(&self, datastore: Datastore) -> Result<Session> {
        let mut raw = ptr::null_mut();
        // SAFETY: the connection is live, and the session keeps it so.
        check(|| unsafe { ffi::sr_session_start(self.raw(), datastore as c_int, &mut raw) })?;
        Ok(Session {
            raw,
            datastore,
            edited: Default::default(),
            nacm: None,
            originator: Originator::default(),
            connection: self.clone(),
        })
    }

    /// Starts a session of `origin` that keeps every other writer from `modules`, for as long as it lives.
    pub fn locked<'m>(
        &self,
        datastore: Datastore,
        origin: &str,
        modules: impl IntoIterator<Item = &'m str>,
    ) -> Result<Session> {
        let mut session = self.session(datastore)?;
        session.set_originator(&Originator::named(origin))?;
        modules.into_iter().try_for_each(|module| session.lock(Some(module)))?;
        Ok(session)
    }
}

impl Session {
    /// The id by which lock errors name this session; unique in the repository, and never 0.
    pub fn id(&self) -> u32 {
        // SAFETY: the session is live.
        unsafe { ffi::sr_session_get_id(self.raw) }
    }

    /// The connection that this session is on.
    pub fn connection(&self) -> &Connection {
        &self.connection
    }

    /// Directs later calls at `datastore`. Each datastore keeps its own pending edit and locks.
    pub fn switch(&mut self, datastore: Datastore) -> &mut Self {
        // SAFETY: the session is live. The call fails only for a null one.
        unsafe { ffi::sr_session_switch_ds(self.raw, datastore as c_int) };
        self.datastore = datastore;
        self
    }

    /// The subtrees that `xpath` selects, with their ancestors and with default nodes. `/*` is everything.
    pub fn get<'s>(&mut self, schema: &'s Schema, xpath: &str, options: GetOptions) -> Result<DataTree<'s>> {
        let mut scope = Scope::of_xpath(xpath);
        scope.extend(self.edited[self.datastore as usize].clone());
        self.get_within(schema, xpath, options, scope)
    }

    /// As [`Self::get`], as if the datastore had only the rows of `scope`.
    pub(crate) fn get_within<'s>(
        &mut self,
        schema: &'s Schema,
        xpath: &str,
        options: GetOptions,
        scope: Scope,
    ) -> Result<DataTree<'s>> {
        // SAFETY: the session is live and ours.
        let read = || unsafe { get(self.raw, schema, xpath, options) };
        plugin::focused(Focus { scope, ..Focus::default() }, read).0
    }

    /// As [`Self::get`], from the configuration that a factory reset puts in place (RFC 8808).
    pub fn get_factory_default<'s>(&mut self, schema: &'s Schema, xpath: &str) -> Result<DataTree<'s>> {
        // SAFETY: the session is live. The call fails only for a null one.
        unsafe { ffi::sr_session_switch_ds(self.raw, ffi::DS_FACTORY_DEFAULT) };
        let tree = self.get(schema, xpath, GetOptions::default());
        self.switch(self.datastore);
        tree
    }

    /// Makes `edit`, whose nodes may carry NETCONF operations, the pending edit. There must be none yet.
    pub fn edit(&mut self, edit: &DataTree<'_>, default: DefaultOperation) -> Result<()> {
        for root in Node::roots(edit) {
            unlocked::require_replaceable(self.datastore, root.module())?;
        }
        if edit.raw().is_null() {
            return Ok(());
        }
        let scope = narrowing::scope_of_edit(edit, default);
        let default: &CStr = match default {
            DefaultOperation::Merge => c"merge",
            DefaultOperation::Replace => c"replace",
            DefaultOperation::None => c"none",
        };
        // SAFETY: sysrepo checks the tree's context, and copies the tree.
        self.call(|raw| unsafe { ffi::sr_edit_batch(raw, edit.raw(), default.as_ptr()) })?;
        self.edited[self.datastore as usize].extend(scope);
        Ok(())
    }

    /// Adds to the pending edit the removal of whatever `xpath` selects.
    pub fn remove(&mut self, xpath: &str) -> Result<()> {
        unlocked::require_replaceable(self.datastore, module_of(xpath))?;
        let xpath = to_c(xpath)?;
        self.edited[self.datastore as usize] = Scope::everything();
        // SAFETY: the path is a C string.
        self.call(|raw| unsafe { ffi::sr_delete_item(raw, xpath.as_ptr(), 0) })
    }

    /// Drops the pending edit.
    pub fn discard(&mut self) {
        // SAFETY: the session is live. The call fails only for a null one.
        unsafe { ffi::sr_discard_changes(self.raw) };
        self.edited[self.datastore as usize] = Scope::default();
    }

    /// Checks the datastore, with the pending edit, against the schema. No subscriber is asked.
    pub fn validate(&mut self) -> Result<()> {
        // SAFETY: a null module means all.
        self.call(|raw| unsafe { ffi::sr_validate(raw, ptr::null(), CALLBACK_TIMEOUT_MS) })
    }

    /// Locks one module, or all, against other sessions' edits. It does not wait for another holder.
    ///
    /// It does wait for this process's commit, whose subscribers it would keep from reading while it waited in sysrepo.
    pub fn lock(&mut self, module: Option<&str>) -> Result<()> {
        let module = module.map(to_c).transpose()?;
        // SAFETY: the name is null or a C string.
        self.datastore.in_one_turn(|| self.call(|raw| unsafe { ffi::sr_lock(raw, or_null(&module), 0) }))
    }

    /// Frees a lock that this session holds.
    pub fn unlock(&mut self, module: Option<&str>) -> Result<()> {
        let module = module.map(to_c).transpose()?;
        // SAFETY: the name is null or a C string.
        self.datastore.in_one_turn(|| self.call(|raw| unsafe { ffi::sr_unlock(raw, or_null(&module)) }))
    }

    /// Validates an RPC or action and has its subscriber run it. The result is the operation's node with the output
    /// below it and its ancestors above, or an empty tree.
    pub fn send_rpc<'s>(&mut self, schema: &'s Schema, input: DataTree<'_>) -> Result<DataTree<'s>> {
        let mut data = ptr::null_mut();
        // SAFETY: sysrepo checks that there is a tree and its context. It may add defaults, so we own the tree.
        self.call(|raw| unsafe { ffi::sr_rpc_send_tree(raw, input.raw(), CALLBACK_TIMEOUT_MS, &mut data) })?;
        // SAFETY: the call succeeded.
        Ok(unsafe { take_tree(schema, data) })
    }

    /// Validates and publishes a notification, without waiting for its subscribers.
    pub fn send_notification(&mut self, notification: DataTree<'_>) -> Result<()> {
        // SAFETY: as in `send_rpc`.
        self.call_on_replay(|raw| unsafe { ffi::sr_notif_send_tree(raw, notification.raw(), CALLBACK_TIMEOUT_MS, 0) })
    }

    pub(crate) fn raw(&self) -> *mut ffi::Session {
        self.raw
    }

    pub(crate) fn call(&mut self, call: impl FnOnce(*mut ffi::Session) -> c_int) -> Result<()> {
        // SAFETY: the session is live, and borrowed exclusively.
        unsafe { check_session(self.raw, || call(self.raw)) }
    }

    /// Makes a call that may read or write the stored notifications.
    pub(crate) fn call_on_replay(&mut self, call: impl FnOnce(*mut ffi::Session) -> c_int) -> Result<()> {
        replay::share(self.connection.repository_path());
        let result = self.call(call);
        if result.as_ref().is_err_and(replay::is_about_storing) {
            replay::cut_torn_ends(self.connection.repository_path());
        }
        replay::share(self.connection.repository_path());
        result
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        // SAFETY: the session is live, and its connection is dropped after it.
        unsafe { ffi::sr_session_stop(self.raw) };
    }
}

/// # Safety
/// `session` is live, and no other thread uses it.
pub(crate) unsafe fn get<'s>(
    session: *mut ffi::Session,
    schema: &'s Schema,
    xpath: &str,
    options: GetOptions,
) -> Result<DataTree<'s>> {
    let xpath = to_c(xpath)?;
    let flag = |wanted, flag| if wanted { flag } else { 0 };
    let flags = flag(options.no_state, ffi::OPER_NO_STATE)
        | flag(options.no_config, ffi::OPER_NO_CONFIG)
        | flag(options.with_origin, ffi::OPER_WITH_ORIGIN);
    let mut data = ptr::null_mut();
    // SAFETY: the caller's promise; `data` is an out-parameter, read only on success.
    unsafe {
        check_session(session, || {
            ffi::sr_get_data(session, xpath.as_ptr(), options.max_depth, CALLBACK_TIMEOUT_MS, flags, &mut data)
        })?;
        Ok(take_tree(schema, data))
    }
}

/// # Safety
/// `data` is null or a result of sysrepo's that nothing else refers to.
pub(crate) unsafe fn take_tree(schema: &Schema, data: *mut ffi::Data) -> DataTree<'_> {
    // SAFETY: a process has one context, which `schema` keeps alive once the result's own lock on it is released.
    unsafe {
        let mut root = data.as_mut().map_or(ptr::null_mut(), |data| mem::replace(&mut data.tree, ptr::null_mut()));
        ffi::sr_release_data(data);
        if !root.is_null() {
            root = crate::tree::root(root);
        }
        DataTree::from_raw(schema, root)
    }
}
