//! Handlers that sysrepo calls, each on threads of its own.

mod bulk;
mod change;
mod channels;
mod commit;
mod diff;
mod notification;
pub(crate) mod refusal;
mod rpc;
mod state;
pub(crate) mod stored;

use std::ffi::{c_int, c_void};
use std::io::{self, PipeReader, PipeWriter};
use std::os::fd::AsRawFd;
use std::ptr::{self, NonNull};
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::Duration;

pub use change::{Change, ChangeKind};
pub use commit::CommitHandler;
pub use refusal::Refusal;
pub use rpc::RpcCall;
pub use state::StateRequest;

use crate::error::check;
use crate::{Error, ErrorKind, Result, Session, ffi};

/// As much as a main thread has, since handlers and libyang recurse over the data.
const STACK_SIZE: usize = 8 << 20;

/// A handler in service. Dropping it waits for a call in progress, unsubscribes, and drops the handler.
#[derive(Debug)]
#[must_use = "dropping a subscription ends it"]
pub struct Subscription {
    /// Closing one stops its thread.
    stops: Vec<PipeWriter>,
    threads: Vec<JoinHandle<()>>,
    /// Handlers that this process calls directly, for as long as they are held here.
    handlers: Vec<Arc<stored::Handler>>,
}

impl Subscription {
    /// One that ends all of `parts`.
    pub(crate) fn of_all(parts: impl IntoIterator<Item = Result<Self>>) -> Result<Self> {
        let mut all = Self { stops: Vec::new(), threads: Vec::new(), handlers: Vec::new() };
        for part in parts {
            let mut part = part?;
            all.stops.append(&mut part.stops);
            all.threads.append(&mut part.threads);
        }
        Ok(all)
    }
}

impl Drop for Subscription {
    fn drop(&mut self) {
        self.stops.clear();
        for thread in self.threads.drain(..).filter(|it| it.thread().id() != thread::current().id()) {
            // A panic there has been printed by its hook.
            let _ = thread.join();
        }
    }
}

/// A sysrepo subscription, and the state that its callbacks get as their private data.
///
/// sysrepo starts no thread for it, so callbacks run only within `serve`, one at a time.
pub(crate) struct Listener<S> {
    raw: *mut ffi::Subscription,
    state: NonNull<S>,
    session: Session,
}

// SAFETY: the listener owns the state, and the subscription belongs to no thread.
unsafe impl<S: Send> Send for Listener<S> {}

impl<S: Send + 'static> Listener<S> {
    pub fn new(session: Session, state: S) -> Self {
        Self { raw: ptr::null_mut(), state: NonNull::from(Box::leak(Box::new(state))), session }
    }

    /// Calls one of sysrepo's subscribe functions with the session, the private data, options and the subscription.
    pub fn add(
        &mut self,
        subscribe: impl FnOnce(*mut ffi::Session, *mut c_void, u32, *mut *mut ffi::Subscription) -> c_int,
    ) -> Result<()> {
        self.session.call(|raw| subscribe(raw, self.state.as_ptr().cast(), ffi::SUBSCR_NO_THREAD, &mut self.raw))
    }

    fn state(&mut self) -> &mut S {
        // SAFETY: no callback is running, since `serve` borrows the listener exclusively while one does.
        unsafe { self.state.as_mut() }
    }

    /// Starts handling events. `tend` is called after each round, and says when another is due even without an event.
    pub fn spawn(self, name: &str, tend: fn(&mut S) -> Option<Duration>) -> Result<Subscription> {
        let failed = |error: io::Error| Error::new(ErrorKind::System, format!("cannot start a subscriber: {error}"));
        let mut events = -1;
        // SAFETY: sysrepo checks the subscription for null.
        check(|| unsafe { ffi::sr_get_event_pipe(self.raw, &mut events) })?;
        let (stopped, stop) = io::pipe().map_err(failed)?;
        let builder = thread::Builder::new().name(name.into()).stack_size(STACK_SIZE);
        let thread = builder.spawn(move || self.serve(events, &stopped, tend)).map_err(failed)?;
        Ok(Subscription { stops: vec![stop], threads: vec![thread], handlers: Vec::new() })
    }

    fn serve(mut self, events: c_int, stopped: &PipeReader, tend: fn(&mut S) -> Option<Duration>) {
        loop {
            // SAFETY: the subscription is live, and the state is not borrowed. sysrepo logs a failure.
            unsafe { ffi::sr_subscription_process_events(self.raw, ptr::null_mut(), ptr::null_mut()) };
            let timeout = tend(self.state()).map_or(-1, |pause| pause.as_millis() as c_int + 1);
            let mut watched =
                [events, stopped.as_raw_fd()].map(|fd| libc::pollfd { fd, events: libc::POLLIN, revents: 0 });
            // SAFETY: the array has two entries. An interrupted wait only costs one more turn.
            unsafe { libc::poll(watched.as_mut_ptr(), 2, timeout) };
            if watched[1].revents != 0 {
                return;
            }
        }
    }
}

impl<S> Drop for Listener<S> {
    fn drop(&mut self) {
        // SAFETY: the subscription is null or live. The state came from a Box, and is freed only once sysrepo has
        // forgotten it; nothing else processes this subscription's events in any case.
        unsafe {
            ffi::sr_unsubscribe(self.raw);
            drop(Box::from_raw(self.state.as_ptr()));
        }
    }
}
