//! The one owner of commits: whoever writes to running or startup, the change is checked, stored and served here.

mod events;
mod machine;
#[cfg(test)]
mod simulation;

use std::sync::{Arc, Weak};
use std::time::Instant;

use nestor_storage::{Announcing, Changes, Desk, Proposal, Referee, Storage, Store};
use parking_lot::Mutex;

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
pub struct Owner {
    subscriptions: Vec<Subscription>,
    desk: Desk,
    connection: Connection,
}

/// Lets other work be done between commits.
pub struct OwnerHandle<A: Application>(Weak<Shared<A>>);

struct Shared<A: Application> {
    machine: Mutex<Machine<Real<A>>>,
    connection: Connection,
    modules: Vec<String>,
}

struct Real<A> {
    application: A,
    storage: &'static Storage,
}

/// Stands in for the application while that starts, and stores what it is given.
struct Unchecked(&'static Storage);

impl Owner {
    /// From now on other processes' commits wait for [`Self::serve`], so running stays as this process finds or makes
    /// it. The caller should first lock the modules that it means to write, or it may wait for one who waits for it.
    pub fn claim(connection: &Connection) -> Result<Self> {
        let storage = connection.storage();
        let desk = Desk::open(storage)?;
        storage.set_referee(Some(Arc::new(Unchecked(storage))));
        Ok(Self { subscriptions: Vec::new(), desk, connection: connection.clone() })
    }

    /// Has `application`, which serves running as it is, take part in every commit to `modules`.
    pub fn serve<A: Application>(&mut self, modules: &[&str], application: A) -> Result<OwnerHandle<A>> {
        let storage = self.connection.storage();
        storage.database().mark_served()?;
        let shared = Arc::new(Shared {
            machine: Mutex::new(Machine::new(Real { application, storage })),
            connection: self.connection.clone(),
            modules: modules.iter().map(|module| (*module).to_owned()).collect(),
        });
        storage.set_referee(Some(shared.clone()));
        // Subscribing waits for a commit that is under way, so that must be able to finish.
        self.desk.serve(shared.clone())?;
        self.subscriptions = events::subscribe(&shared)?;
        stored::set_relayed(&shared.modules);
        Ok(OwnerHandle(Arc::downgrade(&shared)))
    }
}

impl Drop for Owner {
    fn drop(&mut self) {
        stored::set_relayed(&[]);
        self.subscriptions.clear();
        self.desk.close();
        self.connection.storage().set_referee(None);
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
        let mut machine = self.machine.lock();
        let receipt = machine.store(proposal, &Instant::now)?;
        machine.effects().report(&receipt);
        Ok(())
    }
}

impl Referee for Unchecked {
    fn decide(&self, proposal: Proposal) -> nestor_storage::Result<()> {
        self.0.database().commit(&proposal, false).map(drop)
    }
}
