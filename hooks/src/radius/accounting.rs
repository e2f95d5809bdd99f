//! Tells the servers when a lease begins, is extended and ends.

use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use nestor_dhcp_core::config::IdentifierKind;
use nestor_dhcp_core::{Client as Holder, Lease, LeaseKind, Protocol, SubnetId, hex};
use parking_lot::Mutex;
use serde_json::Value;
use tokio::runtime::Handle;
use tokio::sync::Semaphore;
use tracing::error;

use super::Radius;
use super::client::Client;
use super::message::*;
use super::sessions::Sessions;
use crate::host_cache::GLOBAL;

pub const MOST_WAITING: usize = 16_384;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Status {
    Start = 1,
    Stop = 2,
    Update = 3,
}

pub struct Accounting {
    client: Arc<Client>,
    sessions: Arc<Mutex<Sessions>>,
    waiting: Arc<Semaphore>,
    is_full: AtomicBool,
    runtime: Handle,
    pub counts_partner: bool,
}

/// What is to be said, but for the session's id.
pub struct Record(IpAddr, Status, Attributes);

impl Accounting {
    /// `waiting` has [`MOST_WAITING`] places, shared with the records of earlier configurations.
    pub fn new(
        client: Arc<Client>,
        sessions: Arc<Mutex<Sessions>>,
        waiting: Arc<Semaphore>,
        counts_partner: bool,
    ) -> Self {
        Self { client, sessions, waiting, is_full: false.into(), runtime: Handle::current(), counts_partner }
    }

    pub fn send(self: &Arc<Self>, Record(address, status, mut attributes): Record) {
        let began = self.sessions.lock().start(address, status == Status::Start, status == Status::Stop);
        attributes.push((ACCT_SESSION_ID, format!("{address}@{}.{}", began / 1000, began % 1000).into()));
        attributes.push((ACCT_STATUS_TYPE, (status as u32).to_be_bytes().into()));
        let (place, this) = (self.waiting.clone().try_acquire_owned(), self.clone());
        if !self.is_full.swap(place.is_err(), Relaxed) && place.is_err() {
            error!("NESTOR_RADIUS_ACCOUNTING_LOST {MOST_WAITING} records are waiting, so further ones are left out");
        }
        let Ok(place) = place else { return };
        self.runtime.spawn(async move {
            let (response, _place) = (this.client.ask(ACCOUNTING_REQUEST, attributes).await, place);
            if response.is_none_or(|response| response.code != ACCOUNTING_RESPONSE) {
                error!("NESTOR_RADIUS_ACCOUNTING_LOST no server has taken the record of {address}");
            }
        });
    }

    pub fn finish(&self) {
        crate::support::wait_until_idle(&self.waiting, MOST_WAITING);
        if let left @ 1.. = MOST_WAITING - self.waiting.available_permits() {
            error!("NESTOR_RADIUS_ACCOUNTING_LOST {left} records are still waiting at the exit");
        }
    }
}

impl<F: Protocol> Radius<F> {
    pub(super) fn record(&self, lease: &Lease<F>, status: Status) -> Record {
        let (hardware, id) = (lease.client.hardware(), lease.client.id());
        let own = if F::IS_V4 { IdentifierKind::ClientId } else { IdentifierKind::Duid };
        let who = if id.is_empty() { (IdentifierKind::HwAddress, hardware) } else { (own, id) };
        let mut attributes = self.naming.attributes(who, hardware, lease.subnet);
        let (code, text) = match lease.kind {
            LeaseKind::Prefix => (DELEGATED_IPV6_PREFIX, lease.prefix().to_string()),
            _ => (if F::IS_V4 { FRAMED_IP_ADDRESS } else { FRAMED_IPV6_ADDRESS }, lease.address.to_string()),
        };
        attributes.extend(self.dictionary.encode(code, &text).map(|value| (code, value)));
        let (cache, known_as) = (
            self.cache.read(),
            match self.naming.kind {
                IdentifierKind::HwAddress => hardware,
                IdentifierKind::FlexId => id.get(if F::IS_V4 { 1 } else { 2 }..).unwrap_or(id),
                _ => id,
            },
        );
        let by_id = |subnet| {
            cache.get(&(self.naming.kind, known_as.into(), subnet)).or_else(|| cache.at(subnet, lease.address.into()))
        };
        let kept = [lease.subnet, GLOBAL].into_iter().find_map(by_id).map(|entry| self.kept(&entry));
        attributes.extend(kept.into_iter().flatten().filter(|attribute| attribute.0 == CLASS));
        Record(lease.address.into(), status, attributes)
    }
}

/// As much of a lease as the arguments of a command say.
pub fn described<F: Protocol>(arguments: &Value) -> Option<Lease<F>> {
    let bytes = |key: &str| arguments[key].as_str().and_then(hex::decode).unwrap_or_default();
    let mut lease = Lease::new(arguments["ip-address"].as_str()?.parse().ok()?);
    lease.client = Holder::new(&bytes("hw-address"), &bytes(if F::IS_V4 { "client-id" } else { "duid" }), "", "");
    lease.subnet = SubnetId(arguments["subnet-id"].as_u64().unwrap_or(0) as u32);
    if arguments["type"] == "IA_PD" {
        (lease.kind, lease.prefix_length) = (LeaseKind::Prefix, arguments["prefix-len"].as_u64().unwrap_or(128) as u8);
    }
    Some(lease)
}
