//! DHCPv4 and DHCPv6 with no I/O: configuration, wire formats, leases and exchanges.

pub mod config;
pub mod diagnostic;
pub mod expression;
pub mod family;
pub mod file;
mod grammar;
pub mod hex;
pub mod lease;
pub mod option;
pub mod types;
mod wire;

pub use config::Config;
pub use diagnostic::{Diagnostic, JsonPath, Severity, Step};
pub use family::{Address, Family, V4, V6};
pub use lease::{Client, Journal, Lease, LeaseChange, LeaseKind, LeaseState, Timestamp};
pub use types::{AddressRange, Duid, Lifetime, Prefix, SubnetId};
