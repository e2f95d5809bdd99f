//! Providers of operational state, asked on each read.

use std::ffi::{c_char, c_int, c_void};

use yang5::data::DataTree;
use yang5::ffi::lyd_node;

use super::refusal::answer;
use super::{Listener, Refusal, Subscription};
use crate::text::{from_c, to_c};
use crate::{Connection, Datastore, Error, Originator, Schema, ffi, tree};

/// One read of operational state.
#[non_exhaustive]
pub struct StateRequest<'a> {
    /// The schema to build the state in.
    pub schema: &'a Schema,
    /// What the reader selects, where sysrepo knows. Providing more is harmless: sysrepo filters afterwards.
    pub xpath: Option<String>,
    /// Who reads.
    pub originator: Originator,
}

impl Connection {
    /// Has `provider` supply the state at `path`, in the data tree of `module`.
    ///
    /// The provider adds to a tree that is empty for a top-level path. For a nested path it is called for each
    /// instance of the parent, and the tree holds that instance.
    ///
    /// It must not read running, for a writer may be waiting for its reader.
    pub fn subscribe_state<F>(&self, module: &str, path: &str, provider: F) -> Result<Subscription, Error>
    where
        F: for<'a> FnMut(&StateRequest<'a>, &mut DataTree<'a>) -> Result<(), Refusal> + Send + 'static,
    {
        let (module, path) = (to_c(module)?, to_c(path)?);
        let mut listener = Listener::new(self.session(Datastore::Running)?, (self.clone(), provider));
        // SAFETY: the private data is the pair that the callback expects.
        listener.add(|session, state, options, raw| unsafe {
            ffi::sr_oper_get_subscribe(session, module.as_ptr(), path.as_ptr(), on_read::<F>, state, options, raw)
        })?;
        listener.spawn("sysrepo-state", |_| None)
    }
}

unsafe extern "C" fn on_read<F>(
    session: *mut ffi::Session,
    _subscription: u32,
    _module: *const c_char,
    _path: *const c_char,
    xpath: *const c_char,
    _id: u32,
    parent: *mut *mut lyd_node,
    state: *mut c_void,
) -> c_int
where
    F: for<'a> FnMut(&StateRequest<'a>, &mut DataTree<'a>) -> Result<(), Refusal>,
{
    // SAFETY: `state` is the listener's pair, which nothing else borrows during a callback. `parent` points at null or
    // at a node of sysrepo's, and sysrepo takes over a tree that is left there.
    unsafe {
        let (connection, provider) = &mut *state.cast::<(Connection, F)>();
        answer(session, || {
            let schema = connection.schema()?;
            let request =
                StateRequest { schema: &schema, xpath: from_c(xpath), originator: Originator::of_event(session) };
            let mut data = tree::spine(&schema, *parent)?;
            provider(&request, &mut data)?;
            if (*parent).is_null() {
                *parent = data.into_raw();
            } else {
                tree::graft(&schema, *parent, data)?;
            }
            Ok(ffi::OK)
        })
    }
}
