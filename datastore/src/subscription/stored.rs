//! Listeners that only want to know that a commit has been stored.

use std::ffi::{c_char, c_int, c_void};
use std::ptr;
use std::sync::{Arc, Weak};

use parking_lot::Mutex;

use super::refusal::shielded;
use super::{Listener, Subscription};
use crate::text::to_c;
use crate::{Connection, Datastore, Result, ffi};

pub(crate) struct Handler {
    datastore: Datastore,
    modules: Vec<String>,
    call: Mutex<Box<dyn Fn() + Send>>,
}

impl std::fmt::Debug for Handler {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("Handler").field(&self.modules).finish()
    }
}

/// What the owner of commits in this process passes on.
///
/// Subscribing in sysrepo waits for a commit and holds up reads of state meanwhile, while the commit may be waiting for
/// just such a read. So the modules that the owner hears of anyway get no further subscription.
struct Relay {
    modules: Vec<String>,
    handlers: Vec<Weak<Handler>>,
}

static RELAY: Mutex<Relay> = Mutex::new(Relay { modules: Vec::new(), handlers: Vec::new() });

/// Says which modules [`relay`] is called for, in running and in startup.
pub(crate) fn set_relayed(modules: &[String]) {
    RELAY.lock().modules = modules.to_vec();
}

pub(crate) fn relay(datastore: Datastore, module: &str) {
    let mut relay = RELAY.lock();
    relay.handlers.retain(|handler| handler.strong_count() > 0);
    let handlers: Vec<Arc<Handler>> = relay.handlers.iter().filter_map(Weak::upgrade).collect();
    drop(relay);
    for handler in handlers {
        if handler.datastore == datastore && handler.modules.iter().any(|name| name == module) {
            (handler.call.lock())();
        }
    }
}

impl Connection {
    /// Calls `handler` after each commit to `datastore`, once for each of `modules` that it changed. The writer waits
    /// for that, so the handler must be quick and must not use the datastore.
    pub fn subscribe_stored<F>(&self, datastore: Datastore, modules: &[&str], handler: F) -> Result<Subscription>
    where
        F: Fn() + Clone + Send + 'static,
    {
        // Each module has a thread, for the reason that `channels` gives.
        let subscribe = |module: &&str| {
            let module = to_c(module)?;
            let mut listener = Listener::new(self.session(datastore)?, handler.clone());
            // SAFETY: the private data is the handler that the callback expects.
            listener.add(|session, state, options, raw| unsafe {
                let options = options | ffi::SUBSCR_PASSIVE | ffi::SUBSCR_DONE_ONLY;
                let module = module.as_ptr();
                ffi::sr_module_change_subscribe(session, module, ptr::null(), on_stored::<F>, state, 0, options, raw)
            })?;
            listener.spawn("sysrepo-stored", |_| None)
        };
        let mut relayed = RELAY.lock().modules.clone();
        relayed.retain(|name| modules.contains(&name.as_str()) && datastore != Datastore::Candidate);
        let others = modules.iter().filter(|module| !relayed.iter().any(|name| name == **module));
        let mut subscription = datastore.in_one_turn(|| Subscription::of_all(others.map(subscribe)))?;

        let handler = Arc::new(Handler { datastore, modules: relayed, call: Mutex::new(Box::new(handler)) });
        RELAY.lock().handlers.push(Arc::downgrade(&handler));
        subscription.handlers.push(handler);
        Ok(subscription)
    }
}

unsafe extern "C" fn on_stored<F: Fn()>(
    _session: *mut ffi::Session,
    _subscription: u32,
    _module: *const c_char,
    _xpath: *const c_char,
    _event: c_int,
    _id: u32,
    state: *mut c_void,
) -> c_int {
    // SAFETY: `state` is the listener's handler.
    let handler = unsafe { &*state.cast::<F>() };
    // A panic has been printed by its hook, and the commit stands in any case.
    let _ = shielded(|| {
        handler();
        Ok(())
    });
    ffi::OK
}
