//! Settings of the server as a whole: its sockets, lease file, housekeeping and identity.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use super::Database;
use crate::family::Family;

/// One entry of `interfaces`, other than `*`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Interface<F: Family> {
    /// The interface's name.
    pub name: String,
    /// After a slash: the one address to use in DHCPv4, a unicast address to listen on as well in DHCPv6.
    pub address: Option<F::Addr>,
}

/// `dhcp-socket-type` (DHCPv4).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum SocketType {
    /// Packet sockets, which reach clients that have no address yet.
    #[default]
    Raw,
    /// UDP sockets only.
    Udp,
}

/// `outbound-interface` (DHCPv4).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum OutboundInterface {
    /// A reply leaves where the query came in.
    #[default]
    SameAsInbound,
    /// The routing table decides.
    UseRouting,
}

/// `interfaces-config`.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct InterfacesConfig<F: Family> {
    /// `*` is listed.
    pub wildcard: bool,
    /// The interfaces listed by name.
    pub interfaces: Vec<Interface<F>>,
    /// The kind of socket.
    pub socket_type: SocketType,
    /// Where replies leave.
    pub outbound: OutboundInterface,
    /// `service-sockets-require-all`: an interface that cannot be served refuses the configuration.
    pub require_all: bool,
}

/// `lease-database`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct LeaseDatabase {
    /// The lease file, if one is named.
    pub name: Option<PathBuf>,
    /// Whether leases are written to it.
    pub persist: bool,
    /// How often it is compacted; `None` is never.
    pub lfc_interval: Option<Duration>,
    /// How many bad rows loading puts up with; `None` is any number.
    pub max_row_errors: Option<u32>,
    /// The database that takes the file's place.
    pub sql: Option<Database>,
}

/// `dhcp-ddns`, while it has `enable-updates`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct NameChanges {
    /// Where requests go if Nestor does not update the DNS itself.
    pub server: SocketAddr,
    /// Where they leave from.
    pub sender: SocketAddr,
    /// How many may wait to be sent there.
    pub max_queue_size: usize,
}

/// `expired-leases-processing`. Kea's zero, for "never" or "no limit", is `None`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Expiration {
    /// `reclaim-timer-wait-time`.
    pub reclaim_interval: Option<Duration>,
    /// `flush-reclaimed-timer-wait-time`.
    pub flush_interval: Option<Duration>,
    /// `hold-reclaimed-time`: how long a reclaimed lease is kept for its last client.
    pub hold_reclaimed: Duration,
    /// `max-reclaim-leases`, in one cycle.
    pub max_reclaim_leases: Option<u32>,
    /// `max-reclaim-time`, of one cycle.
    pub max_reclaim_time: Option<Duration>,
    /// `unwarned-reclaim-cycles`.
    pub unwarned_reclaim_cycles: Option<u32>,
}

/// The form of a DUID (RFC 8415 section 11).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum DuidType {
    /// Link-layer address and time.
    #[default]
    Llt,
    /// Enterprise number and identifier.
    En,
    /// Link-layer address.
    Ll,
}

/// `server-id` (DHCPv6). What is `None` comes from the stored DUID, or is generated.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ServerId {
    /// The form.
    pub kind: DuidType,
    /// The link-layer address, or the enterprise's identifier.
    pub identifier: Option<Box<[u8]>>,
    /// The hardware type.
    pub htype: Option<u16>,
    /// Seconds since 2000.
    pub time: Option<u32>,
    /// The enterprise number.
    pub enterprise_id: Option<u32>,
    /// Whether the DUID is stored.
    pub persist: bool,
}

/// `sanity-checks.lease-checks`: what loading does with a lease that does not fit its subnet id.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum LeaseChecks {
    /// Keep it.
    None,
    /// Keep it, and warn.
    #[default]
    Warn,
    /// Move it to the subnet that fits, or else keep it.
    Fix,
    /// Move it to the subnet that fits, or else drop it.
    FixDel,
    /// Drop it.
    Del,
}

/// `sanity-checks.extended-info-checks`: how closely loading looks at the relay information stored with a lease.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum ExtendedInfoChecks {
    /// Not at all.
    None,
    /// Bring an old form up to date, and drop what cannot be read.
    #[default]
    Fix,
    /// Also drop what has bad identifiers or link addresses.
    Strict,
    /// Also drop what has anything more or less than the server itself stores.
    Pedantic,
}

/// `compatibility`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Compatibility {
    /// Serve a query that names another server (DHCPv4).
    pub ignore_dhcp_server_identifier: bool,
    /// Select no subnet by the relay's link-selection sub-option (DHCPv4).
    pub ignore_rai_link_selection: bool,
    /// Lease no address that ends in .0 or .255 in subnets of /24 or larger (DHCPv4).
    pub exclude_first_last_24: bool,
}

/// One entry of `mac-sources`: where a DHCPv6 client's link-layer address is learnt.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MacSource {
    /// Every way, in Kea's order.
    Any,
    /// The frame.
    Raw,
    /// A DUID-LL or DUID-LLT.
    Duid,
    /// An EUI-64 link-local address.
    Ipv6LinkLocal,
    /// The relay's option 79 (RFC 6939).
    ClientLinkAddrOption,
    /// The relay's remote-id (RFC 4649).
    RemoteId,
    /// The relay's subscriber-id (RFC 4580).
    SubscriberId,
    /// The vendor option of a cable modem termination system.
    DocsisCmts,
    /// The vendor option of a cable modem.
    DocsisModem,
}
