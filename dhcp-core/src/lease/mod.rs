//! Leases: the record, and how changes to it are reported.

mod client;
mod record;

pub use client::Client;
pub use record::{Journal, Lease, LeaseChange, LeaseKind, LeaseState, Timestamp};
