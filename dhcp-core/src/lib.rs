//! DHCPv4 and DHCPv6 with no I/O: configuration, wire formats, leases and exchanges.

mod allocation;
pub mod config;
pub mod diagnostic;
mod exchange;
pub mod explain;
pub mod expression;
pub mod family;
pub mod file;
mod grammar;
pub mod hex;
pub mod hook;
pub mod lease;
pub mod option;
mod pattern;
mod server;
mod shared;
pub mod store;
pub mod types;
mod wire;

pub use config::Config;
pub use diagnostic::{Diagnostic, JsonPath, Severity, Step};
pub use exchange::{Datagram, Destination, DropReason, Notice, Outcome, Protocol, Witnesses, Worker};
pub use family::{Address, Family, V4, V6};
pub use lease::{Client, Journal, Lease, LeaseChange, LeaseKind, LeaseState, Timestamp};
pub use server::{Origin, Server, Snapshot, Statistic, SubnetUsage, Successor, Usage, Vetting, Watch};
pub use types::{AddressRange, Duid, Lifetime, Prefix, SubnetId};
