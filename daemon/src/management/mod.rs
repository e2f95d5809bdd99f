//! The management plane: what ties the datastore to the DHCP services.

mod commits;
mod describe;
pub mod follower;
mod gate;
mod half;
mod leftovers;
mod partial;
mod recovery;
pub mod reload;
mod reporter;
pub mod revision;
pub mod room;
pub mod rows;
mod rpcs;
mod saver;
mod servers;
mod state;
pub mod store;
pub mod unchanged;
pub mod vet;

use std::path::Path;
use std::sync::mpsc::sync_channel;
use std::sync::{Arc, Weak};
use std::thread::{self, JoinHandle};

use anyhow::Result;
use nestor_datastore::{Connection, Owner, Subscription};
use nestor_storage::Author;

use self::commits::Committer;
use self::follower::Follower;
pub use self::gate::Gate;
pub use self::half::Half;
use self::saver::Saver;
pub use self::servers::Servers;
use crate::files::Sources;
use crate::service::{Commons, Site};

/// How many vetoes may wait for their notification.
const WAITING_REJECTIONS: usize = 64;

/// A thread that ends by itself. Dropping this waits for that.
struct Background(Option<JoinHandle<()>>);

impl Background {
    fn start(name: &str, work: impl FnOnce() + Send + 'static) -> Result<Self> {
        Ok(Self(Some(thread::Builder::new().name(name.to_owned()).spawn(work)?)))
    }
}

impl Drop for Background {
    fn drop(&mut self) {
        // A panic there has been printed by its hook.
        let _ = self.0.take().map(JoinHandle::join);
    }
}

/// DHCP is served, and follows the datastore, until this is dropped.
pub struct Management {
    // Dropped in this order: the last change is saved, then no change comes in, then serving stops.
    _saver: Saver,
    _owner: Owner<Committer>,
    _reporter: Background,
    _subscriptions: Vec<Subscription>,
    servers: Arc<Servers>,
}

impl Management {
    pub fn start(
        connection: &Connection,
        state_dir: &Path,
        sites: (&[Site; 2], &Commons),
        sources: &Sources,
        followers: impl FnOnce(Weak<Servers>) -> Vec<Box<dyn Follower>>,
    ) -> Result<Self> {
        let schema = connection.schema()?;
        let files = sources.read(&schema, None)?;
        let servers = Arc::new(Servers::start(connection, state_dir, sites)?);
        servers.lead(followers(Arc::downgrade(&servers)));
        connection.record_copies(&store::copied_modules(), &Author::unknown(), None)?;
        leftovers::finish_commit(connection, &schema, state_dir)?;

        // The agent's modules configure no DHCP, but their commits are logged and saved like the others.
        let mut modules: Vec<&str> = store::all_roots().into_iter().map(store::module_of).collect();
        modules.dedup();
        let (rejections, rejected) = sync_channel(WAITING_REJECTIONS);
        let saver = Saver::start(connection.clone(), state_dir.to_owned())?;
        let committer = Committer { servers: Arc::clone(&servers), saver: saver.reminder(), rejections };

        let mut locked = recovery::lock_running(connection, &files.roots())?;
        let mut owner = Owner::claim(connection, &modules, committer)?;
        let has_recovered = recovery::serve_first(&mut locked, &schema, &servers, files)?;
        let handle = owner.open()?;
        servers.owner.get_or_init(|| handle);
        leftovers::forget_last_good(state_dir);
        drop(locked);
        // After a recovery, startup may hold what somebody wants to mend.
        saver.reminder().running_has_changed(servers.saves_on_commit() && !has_recovered);

        let mut subscriptions = rpcs::subscribe(connection, &servers)?;
        subscriptions.extend(state::subscribe(connection, &servers)?);
        let (own, watched) = (connection.clone(), Arc::clone(&servers));
        let reporter = Background::start("reporter", move || reporter::run(&own, &watched, &rejected))?;
        nestor_datastore::release_memory();
        Ok(Self { _saver: saver, _owner: owner, _reporter: reporter, _subscriptions: subscriptions, servers })
    }

    /// Whether a server has been at the same packets since the last call.
    pub fn is_stuck(&self) -> bool {
        self.servers.v4.service.is_stuck() | self.servers.v6.service.is_stuck()
    }

    pub fn servers(&self) -> Arc<Servers> {
        Arc::clone(&self.servers)
    }
}
