//! Finds leases by client. Entries hold only a hash, so the caller checks each lease that they lead to.

use std::hash::BuildHasher;

use foldhash::quality::RandomState;
use hashbrown::HashTable;
use parking_lot::Mutex;
use smallvec::SmallVec;

use super::Lease;
use crate::family::Family;

type Stripe = Mutex<HashTable<(u32, Handle)>>;

const STRIPES: usize = 256;

/// A way to look for a client's leases.
#[derive(Clone, Copy, Hash)]
pub(crate) enum ClientKey<'a> {
    /// By client identifier, or by DUID and IAID.
    Id(&'a [u8], u32),
    /// By MAC address, among leases with no identifier.
    HardwareAlone(&'a [u8]),
    /// By MAC address, among those with one. Kept apart, since many identifiers may share a MAC address.
    HardwareWithId(&'a [u8]),
}

/// Where a lease lies: its slot and its shard.
pub(super) type Handle = u32;

pub(super) struct ClientIndex {
    stripes: Box<[Stripe]>,
    hasher: RandomState,
}

impl ClientIndex {
    pub fn new() -> Self {
        Self { stripes: (0..STRIPES).map(|_| Mutex::default()).collect(), hasher: RandomState::default() }
    }

    pub fn find(&self, key: ClientKey<'_>) -> SmallVec<[Handle; 4]> {
        let (stripe, short) = split(self.hasher.hash_one(key));
        let entries = self.stripes[stripe].lock();
        entries.iter_hash(widen(short)).filter(|entry| entry.0 == short).map(|entry| entry.1).collect()
    }

    /// Follows a change of the lease at `handle`.
    pub fn replace<F: Family>(&self, handle: Handle, old: Option<&Lease<F>>, new: Option<&Lease<F>>) {
        for (old, new) in self.hashes(old).into_iter().zip(self.hashes(new)).filter(|(old, new)| old != new) {
            if let Some((stripe, short)) = new.map(split) {
                self.stripes[stripe].lock().insert_unique(widen(short), (short, handle), |entry| widen(entry.0));
            }
            if let Some((stripe, short)) = old.map(split)
                && let Ok(entry) = self.stripes[stripe].lock().find_entry(widen(short), |&it| it == (short, handle))
            {
                entry.remove();
            }
        }
    }

    fn hashes<F: Family>(&self, lease: Option<&Lease<F>>) -> [Option<u64>; 2] {
        let Some(lease) = lease else { return [None; 2] };
        let (id, hardware) = (lease.client.id(), lease.client.hardware());
        let by_hardware = if id.is_empty() { ClientKey::HardwareAlone } else { ClientKey::HardwareWithId };
        [
            (!id.is_empty()).then_some(ClientKey::Id(id, lease.iaid)),
            (F::IS_V4 && !hardware.is_empty()).then(|| by_hardware(hardware)),
        ]
        .map(|key| key.map(|key| self.hasher.hash_one(key)))
    }
}

fn split(hash: u64) -> (usize, u32) {
    ((hash >> 32) as usize % STRIPES, hash as u32)
}

/// The table reads both ends of a hash.
fn widen(short: u32) -> u64 {
    u64::from(short) << 32 | u64::from(short)
}
