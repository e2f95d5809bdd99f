//! Brings each module's change events to the one [`Coordinator`].
//!
//! Each module has a thread. A writer keeps one module's channel locked while it waits for the next to be free, so a
//! single thread could be stuck at the first with the event that frees the second still unread.

use std::ffi::{c_char, c_int, c_void};
use std::sync::Arc;
use std::time::Duration;
use std::{mem, ptr};

use parking_lot::Mutex;

use super::commit::Coordinator;
use super::refusal::{answer, shielded};
use super::{CommitHandler, Listener, Subscription};
use crate::text::{from_c, to_c};
use crate::{Connection, Datastore, Result, ffi};

/// How soon an event that was put off is taken up again.
const RETRY: Duration = Duration::from_millis(10);

struct Channel<H: CommitHandler> {
    coordinator: Arc<Mutex<Coordinator<H>>>,
    has_shelved: bool,
}

impl<H: CommitHandler> Channel<H> {
    fn tend(&mut self) -> Option<Duration> {
        if mem::take(&mut self.has_shelved) { Some(RETRY) } else { self.coordinator.lock().tend() }
    }
}

impl Connection {
    /// Has `handler` take on the present data of `modules` in `datastore`, and then every change to it.
    pub fn subscribe_commits<H: CommitHandler>(
        &self,
        datastore: Datastore,
        modules: &[&str],
        handler: H,
    ) -> Result<Subscription> {
        let coordinator = Arc::new(Mutex::new(Coordinator::new(handler, self, datastore, modules)));
        let mut listeners = Vec::new();
        for module in modules {
            let channel = Channel { coordinator: Arc::clone(&coordinator), has_shelved: false };
            let (module, mut listener) = (to_c(module)?, Listener::new(self.session(datastore)?, channel));
            // SAFETY: the private data is the `Channel<H>` that the callback expects.
            listener.add(|session, state, options, raw| unsafe {
                let (options, module) = (options | ffi::SUBSCR_CHANGE_ALL_MODULES, module.as_ptr());
                ffi::sr_module_change_subscribe(session, module, ptr::null(), on_event::<H>, state, 0, options, raw)
            })?;
            listeners.push(listener);
        }
        // Reading after subscribing leaves no gap: a later edit waits for the threads.
        coordinator.lock().adopt()?;
        Subscription::of_all(listeners.into_iter().map(|listener| listener.spawn("sysrepo-commit", Channel::tend)))
    }
}

unsafe extern "C" fn on_event<H: CommitHandler>(
    session: *mut ffi::Session,
    _subscription: u32,
    module: *const c_char,
    _xpath: *const c_char,
    event: c_int,
    id: u32,
    state: *mut c_void,
) -> c_int {
    // SAFETY: `state` is the listener's channel, which nothing else borrows during a callback. The other arguments are
    // sysrepo's, and last as long as this call.
    unsafe {
        let channel = &mut *state.cast::<Channel<H>>();
        let mut coordinator = channel.coordinator.lock();
        if coordinator.is_settled(id) {
            return ffi::OK;
        }
        if event == ffi::EV_CHANGE {
            let code = answer(session, || coordinator.change(session, id, &from_c(module).unwrap_or_default()));
            channel.has_shelved = code == ffi::ERR_CALLBACK_SHELVE;
            return code;
        }
        // These two cannot be refused, and a failure has been logged.
        let _ = shielded(|| {
            match event {
                ffi::EV_DONE => coordinator.done(session, id)?,
                ffi::EV_ABORT => coordinator.abort(id),
                _ => {}
            }
            Ok(())
        });
        ffi::OK
    }
}
