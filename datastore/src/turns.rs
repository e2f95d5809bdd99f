//! Has this process commit to a datastore one call at a time, and lets its subscribers know when a call is over.
//!
//! sysrepo frees a commit's modules before it says "done", so the next commit can overtake it. If that one is overtaken
//! in turn, sysrepo numbers the third like the second. Subscribers then take its "done" for a repeat and never answer,
//! which stalls every writer until the call times out.

use std::sync::{Arc, Weak};
use std::thread;
use std::time::{Duration, Instant};

use parking_lot::{Mutex, ReentrantMutex, ReentrantMutexGuard};

use crate::{Datastore, Originator};

/// How long a commit that has overtaken another is waited for.
const LONGEST_WAIT: Duration = Duration::from_secs(10);

/// A process uses one repository, so there is one for each datastore.
static QUEUES: [Queue; 4] = [const { Queue::new() }; 4];

struct Queue {
    turn: ReentrantMutex<()>,
    holder: Mutex<Weak<Originator>>,
    /// The latest commit that has overtaken another, by the time when it did.
    overtaker: Mutex<Weak<Instant>>,
}

impl Queue {
    const fn new() -> Self {
        Self { turn: ReentrantMutex::new(()), holder: Mutex::new(Weak::new()), overtaker: Mutex::new(Weak::new()) }
    }
}

impl Datastore {
    /// Runs `work` while the other threads of this process wait with their commits to this datastore.
    pub fn in_one_turn<T>(self, work: impl FnOnce() -> T) -> T {
        let _turn = QUEUES[self as usize].turn.lock();
        work()
    }
}

/// The right to commit.
pub(crate) struct Turn {
    _holder: Arc<Originator>,
    _turn: ReentrantMutexGuard<'static, ()>,
}

impl Turn {
    pub fn wait(datastore: Datastore, originator: &Originator) -> Self {
        let queue = &QUEUES[datastore as usize];
        let (turn, holder) = (queue.turn.lock(), Arc::new(originator.clone()));
        while queue.overtaker.lock().upgrade().is_some_and(|since| since.elapsed() < LONGEST_WAIT) {
            thread::sleep(Duration::from_millis(1));
        }
        *queue.holder.lock() = Arc::downgrade(&holder);
        Self { _holder: holder, _turn: turn }
    }
}

/// A call of this process's that commits. sysrepo tells no subscriber if it fails to store the commit.
pub(crate) struct OwnCall(Weak<Originator>);

impl OwnCall {
    /// The one behind an event. One without a name cannot be told from `sysrepocfg`.
    pub fn behind(datastore: Datastore, originator: &Originator) -> Option<Self> {
        let holder = QUEUES[datastore as usize].holder.lock().upgrade()?;
        (*holder == *originator && !holder.is_foreign()).then(|| Self(Arc::downgrade(&holder)))
    }

    pub fn is_over(&self) -> bool {
        self.0.strong_count() == 0
    }
}

/// A commit that has overtaken another. No turn begins while this lives, unless its writer seems to have died.
pub(crate) struct Overtaker {
    _since: Arc<Instant>,
}

impl Overtaker {
    pub fn new(datastore: Datastore) -> Self {
        let since = Arc::new(Instant::now());
        *QUEUES[datastore as usize].overtaker.lock() = Arc::downgrade(&since);
        Self { _since: since }
    }
}
