//! Has this process commit to a datastore one call at a time, and lets its subscribers know when a call is over.
//!
//! A turn also lets a writer check a change and commit it with none of the process's other commits in between.

use std::sync::{Arc, Weak};

use nestor_storage::Changes;
use parking_lot::{Mutex, ReentrantMutex, ReentrantMutexGuard};

use crate::{Datastore, Originator};

/// A process uses one repository, so there is one for each datastore.
static QUEUES: [Queue; 4] = [const { Queue::new() }; 4];

struct Queue {
    turn: ReentrantMutex<()>,
    holder: Mutex<Weak<Call>>,
}

struct Call {
    originator: Originator,
    /// Empty unless the writer knows the changes to the rows beforehand.
    expected: Arc<Changes>,
}

impl Queue {
    const fn new() -> Self {
        Self { turn: ReentrantMutex::new(()), holder: Mutex::new(Weak::new()) }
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
    _holder: Arc<Call>,
    _turn: ReentrantMutexGuard<'static, ()>,
}

impl Turn {
    pub fn wait(datastore: Datastore, originator: &Originator, expected: &Arc<Changes>) -> Self {
        let queue = &QUEUES[datastore as usize];
        let turn = queue.turn.lock();
        let holder = Arc::new(Call { originator: originator.clone(), expected: Arc::clone(expected) });
        *queue.holder.lock() = Arc::downgrade(&holder);
        Self { _holder: holder, _turn: turn }
    }
}

/// A call of this process's that commits. sysrepo tells no subscriber if it fails to store the commit.
pub(crate) struct OwnCall(Weak<Call>);

impl OwnCall {
    /// The one behind an event. One without a name cannot be told from `sysrepocfg`.
    pub fn behind(datastore: Datastore, originator: &Originator) -> Option<Self> {
        let holder = QUEUES[datastore as usize].holder.lock().upgrade()?;
        (holder.originator == *originator && !originator.is_foreign()).then(|| Self(Arc::downgrade(&holder)))
    }

    /// The changes that it makes to the rows, if it knows them.
    pub fn expected(&self) -> Option<Arc<Changes>> {
        self.0.upgrade().map(|call| Arc::clone(&call.expected)).filter(|changes| !changes.is_empty())
    }

    pub fn is_over(&self) -> bool {
        self.0.strong_count() == 0
    }
}
