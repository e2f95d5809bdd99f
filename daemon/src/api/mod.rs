//! Kea's command API, joined to the datastore and the services.

mod backend;
mod edits;
mod saving;

use std::path::{Path, PathBuf};
use std::sync::{Arc, Weak};

use nestor_datastore::Connection;
use nestor_kea_api::{Folders, Section, Sockets};
use nestor_translator::Server;
use tokio::sync::mpsc::UnboundedSender;

use self::backend::Backend;
use crate::companion::Companion;
use crate::files::Sources;
use crate::management::follower::{Follower, Swap, Upcoming, Veto};
use crate::management::{Gate, Servers};

/// What the commands work on, besides the services.
pub struct Plane {
    pub connection: Connection,
    pub state_dir: PathBuf,
    /// Where the relative paths of DHCPv4 and DHCPv6 lead. Under Kea's names, one is not the state folder.
    pub data_dirs: [PathBuf; 2],
    /// The files that the daemon was started with.
    pub sources: Sources,
    /// Takes the exit value of `shutdown`.
    pub stop: UnboundedSender<u8>,
    /// A command enters it before it changes the datastore.
    pub gate: Arc<Gate>,
}

/// The socket of `nestor ctl`. It is beside the datastore, since whoever may write to that may use it.
pub fn local_socket(repository: &Path) -> PathBuf {
    repository.join("nestor.sock")
}

/// Call it inside the tokio runtime.
pub fn start(servers: Weak<Servers>, plane: Plane, folders: Folders) -> (Box<dyn Follower>, Sockets) {
    let local = local_socket(plane.connection.repository_path());
    let plane = Arc::new(plane);
    let sockets = Sockets::new(folders, local, move || {
        Some(Box::new(Backend { servers: servers.upgrade()?, plane: plane.clone() }))
    });
    (Box::new(Api(sockets.clone())), sockets)
}

struct Api(Sockets);

impl Follower for Api {
    fn prepare(&self, next: &Upcoming<'_>) -> Result<Swap, Veto> {
        let ([(_, v4), (_, v6)], [agent, ddns]) = (next.servers, next.companions);
        let prepared = self.0.prepare_reloading([v4, v6, agent, ddns], next.reloading);
        let prepared = prepared.map_err(|(section, fault)| match Companion::of(section) {
            Some(companion) => Veto::Beside(companion, fault),
            None => Veto::In(if section == Section::Dhcp4 { Server::Dhcp4 } else { Server::Dhcp6 }, fault),
        })?;
        Ok(Box::new(|| prepared.commit()))
    }

    fn note_change(&self, section: Section) {
        self.0.note_change(section);
    }
}

fn server_of(section: Section) -> Option<Server> {
    Server::ALL.into_iter().find(|server| server.section() == section.key())
}
