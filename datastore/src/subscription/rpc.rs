//! Handlers of RPCs and actions.

use std::ffi::{c_char, c_int, c_void};

use yang5::data::{DataNodeRef, DataTree};
use yang5::ffi::lyd_node;
use yang5::utils::Binding;

use super::refusal::answer;
use super::{Listener, Refusal, Subscription};
use crate::text::to_c;
use crate::{Connection, Datastore, Error, Originator, Schema, ffi, tree};

/// One call of an RPC or action.
#[non_exhaustive]
pub struct RpcCall<'a> {
    /// The schema that the trees are in.
    pub schema: &'a Schema,
    /// The operation's node, with the validated input below it and an action's target above.
    pub input: DataNodeRef<'a>,
    /// Who calls.
    pub originator: Originator,
}

impl Connection {
    /// Has `handler` run the RPC or action at `path`.
    ///
    /// The handler's tree holds the operation's node, for it to add the output to: `new_path(path, value, true)`.
    pub fn subscribe_rpc<F>(&self, path: &str, handler: F) -> Result<Subscription, Error>
    where
        F: for<'a> FnMut(&RpcCall<'a>, &mut DataTree<'a>) -> Result<(), Refusal> + Send + 'static,
    {
        let path = to_c(path)?;
        let mut listener = Listener::new(self.session(Datastore::Running)?, (self.clone(), handler));
        // SAFETY: the private data is the pair that the callback expects.
        listener.add(|session, state, options, raw| unsafe {
            ffi::sr_rpc_subscribe_tree(session, path.as_ptr(), on_call::<F>, state, 0, options, raw)
        })?;
        listener.spawn("sysrepo-rpc", |_| None)
    }
}

unsafe extern "C" fn on_call<F>(
    session: *mut ffi::Session,
    _subscription: u32,
    _path: *const c_char,
    input: *const lyd_node,
    event: c_int,
    _id: u32,
    output: *mut lyd_node,
    state: *mut c_void,
) -> c_int
where
    F: for<'a> FnMut(&RpcCall<'a>, &mut DataTree<'a>) -> Result<(), Refusal>,
{
    if event != ffi::EV_RPC {
        return ffi::OK;
    }
    // SAFETY: `state` is the listener's pair, which nothing else borrows during a callback. Both nodes are sysrepo's
    // and last as long as this call. The handler works on a copy of the output, so it cannot free sysrepo's.
    unsafe {
        let (connection, handler) = &mut *state.cast::<(Connection, F)>();
        answer(session, || {
            let schema = connection.schema()?;
            let request = tree::borrow(&schema, tree::root(input.cast_mut()));
            let input = DataNodeRef::from_raw(&request, input.cast_mut());
            let mut reply = tree::spine(&schema, output)?;
            handler(&RpcCall { schema: &schema, input, originator: Originator::of_event(session) }, &mut reply)?;
            tree::graft(&schema, output, reply)?;
            Ok(ffi::OK)
        })
    }
}
