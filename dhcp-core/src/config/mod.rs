//! A server's configuration: checked, immutable, and laid out for the packet path.

mod allowance;
mod build;
mod changes;
mod class;
mod database;
mod earlier;
mod extent;
mod extras;
mod host;
mod hosts;
pub mod log_pattern;
pub mod loggers;
mod parameters;
mod revise;
mod server;
mod subnet;
mod subnets;
mod support;

use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::sync::Arc;

use allowance::Allowance;
pub use build::Vocabulary;
pub use changes::Changes;
pub(crate) use changes::Scoped;
pub use class::{BootFields, ClassId, ClassTest, Classes, ClientClass, Guard};
pub use database::{Database, Dialect, OnFail};
pub use earlier::Earlier;
pub use extent::{Extent, ReservationKey};
pub use extras::{PoolExtras, SubnetExtras, Timers};
pub use host::{Host, IdentifierKind, ReservedPrefix};
pub use hosts::{Hosts, Reservation};
pub use parameters::{Allocator, ConflictResolution, DnsUpdates, LifetimeRange, Naming, Parameters, ReplaceClientName};
pub use revise::{NextHook, Obstacle, Revision};
pub use server::{
    Compatibility, DuidType, Expiration, ExtendedInfoChecks, Interface, InterfacesConfig, LeaseChecks, LeaseDatabase,
    MacSource, NameChanges, OutboundInterface, ServerId, SocketType,
};
pub use subnet::{Pool, SharedNetwork, Subnet};
pub use subnets::Subnets;

use crate::diagnostic::Diagnostic;
use crate::family::Family;
use crate::grammar::{Findings, Node};
use crate::hook::Reading;
use crate::option::OptionSet;
use crate::pattern;
use crate::types::Lifetime;

/// Everything that one server is told. A clone shares its subnets, reservations and classes with the original.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Config<F: Family> {
    /// The subnets and shared networks.
    pub subnets: Subnets<F>,
    /// The global reservations.
    pub hosts: Hosts<F>,
    /// The client classes.
    pub classes: Classes<F>,
    /// The global options.
    pub options: OptionSet,
    /// The global values of the inheritable settings, for a client that has no subnet.
    pub parameters: Parameters,
    /// `host-reservation-identifiers`, in order of lookup.
    pub host_identifiers: Vec<IdentifierKind>,
    /// Look for a global reservation before selecting the subnet.
    pub early_global_reservations_lookup: bool,
    /// How long a declined address rests.
    pub decline_probation_period: Lifetime,
    /// Return option 61 to the client (DHCPv4, RFC 6842).
    pub echo_client_id: bool,
    /// Where link-layer addresses are learnt (DHCPv6), in order.
    pub mac_sources: Vec<MacSource>,
    /// The codes that a relay may supply (DHCPv6, RFC 6422).
    pub relay_supplied_options: Vec<u16>,
    /// Departures from the RFCs, for odd clients.
    pub compatibility: Compatibility,
    /// Where to listen.
    pub interfaces: InterfacesConfig<F>,
    /// Where leases are kept.
    pub lease_database: LeaseDatabase,
    /// Where further reservations are, in order of lookup.
    pub hosts_databases: Vec<Database>,
    /// Present if DNS updates are enabled.
    pub name_changes: Option<NameChanges>,
    /// How many packets may wait for hooks and databases.
    pub parked_packet_limit: Option<NonZeroUsize>,
    /// How expired leases are reclaimed.
    pub expiration: Expiration,
    /// The server's DUID (DHCPv6).
    pub server_id: ServerId,
    /// The folder of the stored DUID and the default lease file (DHCPv6).
    pub data_directory: Option<PathBuf>,
    /// How loaded leases are checked.
    pub lease_checks: LeaseChecks,
    /// How the relay information of loaded leases is checked.
    pub extended_info_checks: ExtendedInfoChecks,
    /// Treat a renewal as if it had the option 82 that is stored with its lease (DHCPv4).
    pub stash_agent_options: bool,
    /// `dhcp-queue-control`: of the packets that wait on a socket, all but this many of the newest are dropped.
    pub queue_capacity: Option<NonZeroUsize>,
    /// The number of packet workers; `None` is one for each core.
    pub threads: Option<NonZeroUsize>,
    /// What each hook library has read of it, once they have been read.
    pub(crate) libraries: Option<Arc<[Reading]>>,
    allowance: Allowance,
}

impl<F: Family> Config<F> {
    /// Checks the value under `Dhcp4` or `Dhcp6`. Success carries the warnings; failure, every finding.
    ///
    /// Its `hooks-libraries` are left to [`crate::hook::read_libraries`].
    pub fn from_json(server: &serde_json::Value) -> Result<(Self, Vec<Diagnostic>), Vec<Diagnostic>> {
        sound(Self::build(server, None))
    }

    /// As [`Self::from_json`], for a `server` that leaves out the reservations of the subnets that `earlier` keeps.
    ///
    /// `None` if there is an error, or if those reservations might now mean something else. Only the whole JSON can
    /// tell which. Warnings about them are not repeated.
    pub fn revised(server: &serde_json::Value, earlier: &Earlier<'_, F>) -> Option<(Self, Vec<Diagnostic>)> {
        earlier.reads_hosts_as(server).then(|| sound(Self::build(server, Some(earlier))).ok())?
    }

    /// Whatever can be made of `server`, with every finding. It is for checking more, and may be served only if none
    /// of those is an error.
    pub fn draft(server: &serde_json::Value) -> (Self, Vec<Diagnostic>) {
        Self::build(server, None)
    }

    fn build(server: &serde_json::Value, earlier: Option<&Earlier<'_, F>>) -> (Self, Vec<Diagnostic>) {
        let findings = Findings::default();
        let root = Node::root(server, &findings);
        let (mut config, patterns) = pattern::within(pattern::BUDGET, || build::config(&root, earlier));
        config.allowance = Allowance::after_whole_build(patterns, &config.classes);
        (config, findings.take())
    }
}

fn sound<T>((value, findings): (T, Vec<Diagnostic>)) -> Result<(T, Vec<Diagnostic>), Vec<Diagnostic>> {
    if findings.iter().any(Diagnostic::is_error) { Err(findings) } else { Ok((value, findings)) }
}
