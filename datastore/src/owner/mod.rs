//! The one owner of commits: whoever writes to running or startup, the change is checked, stored and served here.

mod events;
mod machine;
#[cfg(test)]
mod simulation;
mod writer;

use std::sync::{Arc, Weak};
use std::thread::{self, ThreadId};
use std::time::Instant;

use nestor_storage::{Announcing, Changes, Desk, Proposal, Referee, Storage, Store};
use parking_lot::{Condvar, Mutex};

pub(crate) use self::events::PRIORITY;
use self::machine::{Effects, Machine, Receipt};
use crate::subscription::refusal::shielded;
use crate::subscription::stored;
use crate::{Change, ChangeKind, Connection, Originator, Refusal, Result, Subscription};

/// A change that is to be checked.
#[non_exhaustive]
pub struct Draft<'a> {
    /// Running or startup.
    pub store: Store,
    /// The rows that it changes. The others are as stored.
    pub changes: &'a Changes,
    /// Who makes it.
    pub originator: &'a Originator,
}

/// A commit that has been stored.
#[non_exhaustive]
pub struct Committed<'a> {
    /// Running or startup.
    pub store: Store,
    /// Who made it.
    pub originator: &'a Originator,
    /// What [`Application::summarise`] made of it.
    pub summary: &'a str,
}

/// What the configuration is for. Its calls come one at a time, and must not read or write through sysrepo.
pub trait Application: Send + 'static {
    /// All that could fail in a change has been done. Dropping it undoes that.
    type Prepared: Send;

    /// Checks what a change does to modules that have no rows. It may read the change's data.
    fn admit(&mut self, store: Store, change: &Change<'_>) -> std::result::Result<(), Refusal>;

    /// Checks a change to the rows. The result is either served before the next call, or dropped.
    fn prepare(&mut self, draft: &Draft<'_>) -> std::result::Result<Self::Prepared, Refusal>;

    /// The change is stored. Its writer waits until this returns.
    fn serve(&mut self, prepared: Self::Prepared);

    /// Tells of every commit, also of one to a module that has no rows.
    fn committed(&mut self, commit: &Committed<'_>);

    /// Describes the topmost changed nodes of a commit, of which there may be very many.
    fn summarise(nodes: &[(ChangeKind, yang5::data::DataNodeRef<'_>)]) -> String;
}

/// Has the last word on every commit for as long as it lives. A process can have one.
pub struct Owner<A: Application> {
    subscriptions: Vec<Subscription>,
    desk: Desk,
    shared: Arc<Shared<A>>,
}

/// Lets other work be done between commits.
pub struct OwnerHandle<A: Application>(Weak<Shared<A>>);

struct Shared<A: Application> {
    machine: Mutex<Machine<Real<A>>>,
    connection: Connection,
    modules: Vec<String>,
    phase: Mutex<Phase>,
    phase_changed: Condvar,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Phase {
    /// This thread is putting in running what the application starts on.
    Starting(ThreadId),
    Open,
    /// The start has failed.
    GivenUp,
}

struct Real<A> {
    application: A,
    storage: &'static Storage,
}

impl<A: Application> Owner<A> {
    /// Has `application` take part in the commits to `modules`.
    ///
    /// Until [`Self::open`], this thread's commits to running are stored unchecked, and all others to running wait. So
    /// it should first lock the modules that it means to write, or it may wait for a writer who waits for it.
    pub fn claim(connection: &Connection, modules: &[&str], application: A) -> Result<Self> {
        let storage = connection.storage();
        let shared = Arc::new(Shared {
            machine: Mutex::new(Machine::new(Real { application, storage })),
            connection: connection.clone(),
            modules: modules.iter().map(|module| (*module).to_owned()).collect(),
            phase: Mutex::new(Phase::Starting(thread::current().id())),
            phase_changed: Condvar::new(),
        });
        let desk = Desk::open(storage, shared.clone())?;
        storage.set_referee(Some(shared.clone()));
        Ok(Self { subscriptions: Vec::new(), desk, shared })
    }

    /// Says that the application serves running as it is.
    pub fn open(&mut self) -> Result<OwnerHandle<A>> {
        self.shared.connection.storage().database().mark_served()?;
        // Subscribing waits for a commit that is under way, so that must be able to finish.
        self.shared.enter(Phase::Open);
        self.subscriptions = events::subscribe(&self.shared)?;
        stored::set_relayed(&self.shared.modules);
        Ok(OwnerHandle(Arc::downgrade(&self.shared)))
    }
}

impl<A: Application> Drop for Owner<A> {
    fn drop(&mut self) {
        if *self.shared.phase.lock() != Phase::Open {
            self.shared.enter(Phase::GivenUp);
        }
        stored::set_relayed(&[]);
        self.subscriptions.clear();
        self.desk.close();
        let storage = self.shared.connection.storage();
        storage.set_referee(None);
        storage.database().checkpoint();
    }
}

impl<A: Application> Shared<A> {
    fn enter(&self, phase: Phase) {
        *self.phase.lock() = phase;
        self.phase_changed.notify_all();
    }

    /// Any thread but the one that is starting waits until the start is over.
    fn phase_for_this_thread(&self) -> Phase {
        let mut phase = self.phase.lock();
        let is_anothers = |phase: &mut Phase| matches!(*phase, Phase::Starting(id) if id != thread::current().id());
        self.phase_changed.wait_while(&mut phase, is_anothers);
        *phase
    }
}

impl<A: Application> OwnerHandle<A> {
    /// Runs `work` while no commit is being checked, stored or served. `None` if the owner is gone.
    pub fn between_commits<T>(&self, work: impl FnOnce(&mut A) -> T) -> Option<T> {
        let shared = self.0.upgrade()?;
        let mut machine = shared.machine.lock();
        Some(work(&mut machine.interrupt().application))
    }
}

impl<A: Application> Real<A> {
    fn report(&mut self, receipt: &Receipt) {
        let Receipt { store, originator, summary } = receipt;
        self.application.committed(&Committed { store: *store, originator, summary });
    }
}

impl<A: Application> Effects for Real<A> {
    type Prepared = A::Prepared;
    type Hold = Announcing;

    fn prepare(
        &mut self,
        store: Store,
        changes: &Changes,
        originator: &Originator,
    ) -> std::result::Result<A::Prepared, Refusal> {
        shielded(|| self.application.prepare(&Draft { store, changes, originator }))
    }

    fn store(&mut self, proposal: &Proposal) -> nestor_storage::Result<Option<i64>> {
        self.storage.database().commit(proposal, true)
    }

    fn serve(&mut self, prepared: A::Prepared) {
        self.application.serve(prepared);
    }

    fn hold_writers(&mut self) -> Announcing {
        Announcing::begin(self.storage.database())
    }
}

impl<A: Application> Referee for Shared<A> {
    fn decide(&self, proposal: Proposal) -> nestor_storage::Result<()> {
        if proposal.store == Store::Running && self.phase_for_this_thread() != Phase::Open {
            return self.connection.storage().database().commit(&proposal, false).map(drop);
        }
        let mut machine = self.machine.lock();
        let receipt = machine.store(proposal, &Instant::now)?;
        machine.effects().report(&receipt);
        Ok(())
    }
}
