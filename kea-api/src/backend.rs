//! What the commands need of the daemon.

use std::collections::BTreeMap;
use std::io;
use std::net::IpAddr;
use std::path::PathBuf;
use std::sync::Arc;

use nestor_dhcp_core::config::Extent;
use nestor_dhcp_core::file::Document;
use nestor_dhcp_core::hook::Changes;
use nestor_dhcp_core::store::{HostSource, LeaseFilter};
use nestor_dhcp_core::{Family, Lease, Protocol, Server, Snapshot, V4, V6};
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
    /// kea-dhcp-ddns.
    Ddns,
}

impl Section {
    /// All four.
    pub const ALL: [Self; 4] = [Self::Dhcp4, Self::Dhcp6, Self::Agent, Self::Ddns];

    /// That of a family's server.
    pub fn of<F: Family>() -> Self {
        if F::IS_V4 { Self::Dhcp4 } else { Self::Dhcp6 }
    }

    /// Its key at the top of a file.
    pub fn key(self) -> &'static str {
        [V4::SERVER, V6::SERVER, "Control-agent", "DhcpDdns"][self as usize]
    }

    /// What follows `kea-` in its program's name.
    pub fn name(self) -> &'static str {
        ["dhcp4", "dhcp6", "ctrl-agent", "dhcp-ddns"][self as usize]
    }

    /// Its name as a `service`.
    pub(crate) fn service(self) -> Option<&'static str> {
        [Some("dhcp4"), Some("dhcp6"), None, Some("d2")][self as usize]
    }

    /// Its part of a file.
    pub fn take_from(self, document: &mut Document) -> Option<Value> {
        let Document { dhcp4, dhcp6, control_agent, dhcp_ddns, .. } = document;
        [dhcp4, dhcp6, control_agent, dhcp_ddns][self as usize].take()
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
    /// A partial copy of [`Self::config`], with the global settings and at least the entries that `extent` names.
    ///
    /// Every command asks for the global settings, so that must be quick.
    fn config_within(&self, section: Section, _extent: &Extent) -> Result<Arc<Value>, String> {
        Ok(self.config(section))
    }
    /// A text that is the same for two configurations just if they are, if that is quicker to get than
    /// [`Self::config`]. The configuration's `hash` is made from it.
    fn config_text(&self, _section: Section) -> Option<Result<String, String>> {
        None
    }
    /// As [`Self::edit`], but `change` may be given a partial copy, with at least the entries that `extent` names.
    ///
    /// What it makes of the copy replaces those entries, and new entries go at the end of their lists. To delete or move
    /// a subnet or a network, `extent` must name all the reservations in it. To reorder classes, it must name them all.
    fn edit_within(
        &self,
        section: Section,
        user: &str,
        _extent: &Extent,
        change: &mut Change<'_>,
    ) -> Result<Reply, Reply> {
        self.edit(section, user, change)
    }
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
    /// Fails if a server's hooks must not write a file of this name, since the daemon has a use for it.
    fn may_write(&self, _section: Section, _name: &str) -> Result<(), String> {
        Ok(())
    }
    /// The addresses of one of the host's interfaces.
    fn addresses_of(&self, interface: &str) -> Option<Vec<IpAddr>>;
    /// The statistics of DNS updates, after those that `resets` picks have been zeroed.
    fn dns_statistics(&self, resets: &dyn Fn(&str) -> bool) -> BTreeMap<String, u64>;
    /// Begins to shut down.
    fn stop(&self, exit_value: u8);
}

/// A section's global settings. Its entries may be there too.
pub(crate) fn settings_of(daemon: &dyn Daemon, section: Section) -> Result<Arc<Value>, Reply> {
    part_of(daemon, section, &Extent::default())
}

pub(crate) fn part_of(daemon: &dyn Daemon, section: Section, extent: &Extent) -> Result<Arc<Value>, Reply> {
    let unreadable = |reason| Reply::error(format_args!("cannot read the configuration: {reason}"));
    daemon.config_within(section, extent).map_err(unreadable)
}

/// Changes a configuration, and gives the reply for when that has been committed.
pub type Change<'a> = dyn FnMut(&mut Value) -> Result<Reply, Reply> + 'a;

/// One family's DHCP service.
pub trait Service<F: Protocol> {
    /// Its leases and statistics.
    fn server(&self) -> &Server<F>;
    /// What it is serving.
    fn snapshot(&self) -> Arc<Snapshot<F>>;
    /// The journal to give the server when changing leases.
    fn changes(&self) -> Box<dyn Changes<F>>;
    /// Brings some leases, or all, up to date with a database that other servers may have changed.
    fn refresh(&self, filter: Option<LeaseFilter<F>>) -> io::Result<()>;
    /// Reclaims every lease that has expired. If it `removes`, none is kept for its client.
    fn reclaim(&self, removes: bool) -> io::Result<()>;
    /// Its hosts databases, in order.
    fn host_sources(&self) -> Vec<Arc<dyn HostSource>>;
    /// Has a lease's DNS records added or removed. False if DNS updates are not enabled.
    fn update_dns(&self, lease: &Lease<F>, adds: bool) -> bool;
    /// Why any interface is not served.
    fn troubles(&self) -> Vec<String>;
    /// The number of its packet workers.
    fn workers(&self) -> usize;
}
