//! The management plane: what ties the datastore to the DHCP services.

mod commits;
mod describe;
pub mod follower;
mod gate;
mod half;
pub mod intent;
mod keeper;
mod mirror;
mod outcome;
mod recovery;
pub mod reload;
mod reporter;
pub mod revision;
mod room;
mod rpcs;
mod sequence;
mod servers;
mod serving_lock;
mod splice;
mod state;
pub mod store;
pub mod vet;

use std::path::Path;
use std::sync::mpsc::sync_channel;
use std::sync::{Arc, Weak};
use std::thread::{self, JoinHandle};

use anyhow::Result;
use nestor_datastore::{Connection, Datastore, Subscription};

use self::follower::Follower;
pub use self::gate::Gate;
pub use self::half::Half;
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
    // Dropped in this order: no change comes in, then the last one is saved (which startup's subscriber
    // must be there to answer), then serving stops.
    _running: Subscription,
    _threads: [Background; 2],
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
        let files = sources.read(&schema)?;
        let servers = Arc::new(Servers::start(state_dir, sites)?);
        servers.lead(followers(Arc::downgrade(&servers)));

        // The agent's modules configure no DHCP, but their commits are logged and saved like the others.
        let mut modules: Vec<&str> = store::all_roots().into_iter().map(store::module_of).collect();
        modules.dedup();
        let startup =
            commits::Startup { state_dir: state_dir.to_owned(), repository: connection.repository_path().to_owned() };
        let mut subscriptions = vec![connection.subscribe_commits(Datastore::Startup, &modules, startup)?];

        intent::finish(connection, &schema, state_dir)?;
        // Until running has its subscriber, a lock keeps other programs from changing what has been checked.
        let mut locked = recovery::lock_running(connection, &files.roots())?;
        let has_recovered = recovery::serve_first(&mut locked, &schema, state_dir, &servers, files)?;

        let (keeper, reminder) = keeper::start(connection.clone(), state_dir.to_owned(), Arc::clone(&servers))?;
        let (rejections, rejected) = sync_channel(WAITING_REJECTIONS);
        let (own, watched) = (connection.clone(), Arc::clone(&servers));
        let reporter = Background::start("reporter", move || reporter::run(&own, &watched, &rejected))?;
        let running =
            commits::Running::new(connection.clone(), Arc::clone(&servers), reminder, rejections, has_recovered);
        let running = connection.subscribe_commits(Datastore::Running, &modules, running)?;
        drop(locked);

        subscriptions.extend(rpcs::subscribe(connection, &servers)?);
        subscriptions.extend(state::subscribe(connection, &servers)?);
        Ok(Self { _running: running, _threads: [keeper, reporter], _subscriptions: subscriptions, servers })
    }

    /// Whether a server has been at the same packets since the last call.
    pub fn is_stuck(&self) -> bool {
        self.servers.v4.service.is_stuck() | self.servers.v6.service.is_stuck()
    }

    pub fn servers(&self) -> Arc<Servers> {
        Arc::clone(&self.servers)
    }
}
