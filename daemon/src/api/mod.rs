//! Kea's command API, joined to the datastore and the services.

pub mod agent;
mod backend;
mod edits;
mod saving;

use std::path::{Path, PathBuf};
use std::sync::{Arc, Weak};

use nestor_datastore::Connection;
use nestor_kea_api::{Folders, Section, Sockets};
use nestor_translator::{NodeError, Server};
use parking_lot::Mutex;
use serde_json::Value;
use tokio::sync::mpsc::UnboundedSender;

use self::backend::Backend;
pub use self::edits::ORIGIN;
use crate::files::Sources;
use crate::management::Servers;
use crate::management::follower::{Follower, Swap, Upcoming, Veto};

/// What the commands work on, besides the services.
pub struct Plane {
    pub connection: Connection,
    pub state_dir: PathBuf,
    /// The files that the daemon was started with.
    pub sources: Sources,
    /// Takes the exit value of `shutdown`.
    pub stop: UnboundedSender<u8>,
}

struct Shared {
    plane: Plane,
    /// The control agent's configuration; null if there is none.
    agent: Mutex<Arc<Value>>,
    /// One command at a time changes the datastore.
    editing: Mutex<()>,
}

/// The socket of `nestor ctl`. It is beside the datastore, since whoever may write to that may use it.
pub fn local_socket(repository: &Path) -> PathBuf {
    repository.join("nestor.sock")
}

/// Call it inside the tokio runtime.
pub fn start(servers: Weak<Servers>, plane: Plane, folders: Folders) -> (Box<dyn Follower>, Sockets) {
    let local = local_socket(plane.connection.repository_path());
    let shared = Arc::new(Shared { plane, agent: Mutex::default(), editing: Mutex::default() });
    let own = shared.clone();
    let sockets = Sockets::new(folders, local, move || {
        Some(Box::new(Backend { servers: servers.upgrade()?, shared: own.clone() }))
    });
    (Box::new(Api { shared, sockets: sockets.clone() }), sockets)
}

struct Api {
    shared: Arc<Shared>,
    sockets: Sockets,
}

impl Follower for Api {
    fn prepare(&self, next: &Upcoming<'_>) -> Result<Swap, Veto> {
        let agent = agent::read(next.tree).map_err(Veto::At)?;
        let prepared =
            self.sockets.prepare([next.servers[0].1, next.servers[1].1, &agent]).map_err(|(section, fault)| {
                server_of(section)
                    .map_or_else(|| Veto::At(agent::locate(&fault)), |server| Veto::In(server, fault.clone()))
            })?;
        let (shared, warnings) = (self.shared.clone(), agent::check(&agent).unwrap_or_default());
        Ok(Box::new(move || {
            if **shared.agent.lock() != agent {
                warnings.iter().map(NodeError::to_string).for_each(|it| tracing::warn!("NESTOR_CONFIG_WARNING {it:?}"));
                *shared.agent.lock() = Arc::new(agent);
            }
            prepared.commit();
        }))
    }
}

fn server_of(section: Section) -> Option<Server> {
    Server::ALL.into_iter().find(|server| server.section() == section.key())
}
