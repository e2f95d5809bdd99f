//! What the commands ask of leases and reservations that are kept outside the process.

use std::net::IpAddr;

use serde_json::Value;

use crate::config::IdentifierKind;
use crate::family::Family;
use crate::types::SubnetId;

/// Some leases: those on any of these addresses, or of any of these clients.
#[derive(Clone, Debug)]
pub struct LeaseFilter<F: Family> {
    /// Addresses, or the starts of prefixes.
    pub addresses: Vec<F::Addr>,
    /// Client identifiers or DUIDs.
    pub ids: Vec<Vec<u8>>,
    /// Hardware addresses (DHCPv4).
    pub hardware: Vec<Vec<u8>>,
}

impl<F: Family> Default for LeaseFilter<F> {
    fn default() -> Self {
        Self { addresses: Vec::new(), ids: Vec::new(), hardware: Vec::new() }
    }
}

/// Some reservations: those that pass every test that is given.
#[derive(Clone, Debug, Default)]
pub struct HostFilter {
    /// Their subnet, where 0 is the global scope.
    pub subnet: Option<SubnetId>,
    /// Their client.
    pub identifier: Option<(IdentifierKind, Vec<u8>)>,
    /// An address, or the start of a prefix, that they reserve.
    pub address: Option<IpAddr>,
    /// Their host name, in any case.
    pub hostname: Option<String>,
    /// Only those past this number, and only so many.
    pub page: Option<(u64, u32)>,
}

/// A reservation in a database.
#[derive(Clone, Debug)]
pub struct StoredHost {
    /// Its number there.
    pub number: u64,
    /// Its subnet, or 0.
    pub subnet: SubnetId,
    /// As a configuration file would have it.
    pub json: Value,
}

/// A hosts database. Every method blocks.
pub trait HostSource: Send + Sync {
    /// In the order of their numbers.
    fn find(&self, filter: &HostFilter) -> Result<Vec<StoredHost>, String>;

    /// Deletes the reservations with these numbers and adds one, all or nothing. The new one has been checked.
    fn replace(&self, old: &[u64], new: Option<(SubnetId, &Value)>) -> Result<(), String>;
}
