//! What the commands need of the daemon.

use std::io;
use std::net::IpAddr;
use std::path::PathBuf;
use std::sync::Arc;

use nestor_dhcp_core::{Family, LeaseChange, Protocol, Server, Snapshot, V4, V6};
use serde_json::Value;

use crate::Reply;

/// One of Kea's daemons, each of which has a section in a file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Section {
    /// kea-dhcp4.
    Dhcp4,
    /// kea-dhcp6.
    Dhcp6,
    /// The control agent.
    Agent,
}

impl Section {
    /// All three.
    pub const ALL: [Self; 3] = [Self::Dhcp4, Self::Dhcp6, Self::Agent];

    /// That of a family's server.
    pub fn of<F: Family>() -> Self {
        if F::IS_V4 { Self::Dhcp4 } else { Self::Dhcp6 }
    }

    /// Its key at the top of a file.
    pub fn key(self) -> &'static str {
        [V4::SERVER, V6::SERVER, "Control-agent"][self as usize]
    }

    /// Its name as a `service`, and after `kea-` as a program.
    pub fn name(self) -> &'static str {
        ["dhcp4", "dhcp6", "ctrl-agent"][self as usize]
    }
}

/// The daemon. Every method may block. `user` is who asked, for the log.
pub trait Daemon {
    /// The DHCPv4 service.
    fn v4(&self) -> &dyn Service<V4>;
    /// The DHCPv6 service.
    fn v6(&self) -> &dyn Service<V6>;
    /// The configuration that is being served.
    fn config(&self, section: Section) -> Arc<Value>;
    /// Commits what `change` makes of a server's Kea model. It is called again if another commit comes in between.
    fn edit(&self, section: Section, user: &str, change: &mut Change<'_>) -> Result<Reply, Reply>;
    /// Commits a whole configuration.
    fn set(&self, section: Section, user: &str, config: Value) -> Result<(), String>;
    /// Checks one, without looking at the host.
    fn test(&self, section: Section, config: Value) -> Result<(), String>;
    /// Commits the files that the daemon was started with, or else what is saved.
    fn reload(&self, section: Section, user: &str) -> Result<(), String>;
    /// Writes the configuration to a file and saves it. Gives the file's path and size.
    fn write_config(&self, section: Section, user: &str, name: Option<&str>) -> Result<(PathBuf, usize), String>;
    /// Writes a server's leases to a file, and gives its path.
    fn write_leases(&self, section: Section, name: &str) -> Result<PathBuf, String>;
    /// The addresses of one of the host's interfaces.
    fn addresses_of(&self, interface: &str) -> Option<Vec<IpAddr>>;
    /// Begins to shut down.
    fn stop(&self, exit_value: u8);
}

/// Changes a configuration, and gives the reply for when that has been committed.
pub type Change<'a> = dyn FnMut(&mut Value) -> Result<Reply, Reply> + 'a;

/// One family's DHCP service.
pub trait Service<F: Protocol> {
    /// Its leases and statistics.
    fn server(&self) -> &Server<F>;
    /// What it is serving.
    fn snapshot(&self) -> Arc<Snapshot<F>>;
    /// Queues a change for the lease store.
    fn record(&self, change: LeaseChange<'_, F>);
    /// Waits until all that was queued is stored.
    fn sync(&self) -> io::Result<()>;
    /// Why any interface is not served.
    fn troubles(&self) -> Vec<String>;
    /// The number of its packet workers.
    fn workers(&self) -> usize;
}
