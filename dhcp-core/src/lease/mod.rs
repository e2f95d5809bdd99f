//! Leases: the record, and the table that holds and indexes them.

mod census;
mod client;
mod cover;
mod delegations;
mod extended;
mod index;
mod occupancy;
mod record;
mod recount;
mod runs;
mod shard;
mod table;

pub(crate) use census::{Census, Gauge};
pub use client::Client;
pub(crate) use extended::{Relayed, mended};
pub use extended::{context_text, noted_agent_options, noted_relay_ids, with_note};
pub(crate) use index::ClientKey;
pub use record::{Journal, Lease, LeaseChange, LeaseKind, LeaseState, Timestamp, Watcher};
pub(crate) use recount::Recount;
pub(crate) use runs::SharedRuns;
pub(crate) use shard::Queue;
pub(crate) use table::{Edit, Table};
