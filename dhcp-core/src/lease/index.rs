//! Finds leases by client. Entries hold only a hash, so the caller checks each lease that they lead to.

use std::hash::BuildHasher;

use foldhash::quality::RandomState;
use hashbrown::{HashMap, HashSet, HashTable};
use parking_lot::Mutex;
use smallvec::SmallVec;

use super::Lease;
use crate::family::Family;

/// For each kind of key. Kinds are kept apart so that a search among a rare one stays in the processor's cache.
const STRIPES: usize = 256;
/// How many entries with one hash the table takes. Each makes the next slower to add.
const MOST_ALIKE: usize = 8;

#[derive(Default)]
struct Stripe {
    table: HashTable<(u32, Handle)>,
    /// The rest, as where a gateway puts its own MAC address on all its clients.
    crowds: HashMap<u32, HashSet<Handle>>,
}

impl Stripe {
    fn in_table(&self, short: u32) -> impl Iterator<Item = Handle> {
        self.table.iter_hash(widen(short)).filter(move |entry| entry.0 == short).map(|entry| entry.1)
    }

    fn insert(&mut self, short: u32, handle: Handle) {
        if self.in_table(short).count() < MOST_ALIKE {
            self.table.insert_unique(widen(short), (short, handle), |entry| widen(entry.0));
        } else {
            self.crowds.entry(short).or_default().insert(handle);
        }
    }

    fn remove(&mut self, short: u32, handle: Handle) {
        if let Ok(entry) = self.table.find_entry(widen(short), |&it| it == (short, handle)) {
            entry.remove();
        } else if self.crowds.get_mut(&short).is_some_and(|crowd| crowd.remove(&handle) && crowd.is_empty()) {
            self.crowds.remove(&short);
        }
    }
}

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

impl ClientKey<'_> {
    const KINDS: usize = 3;

    fn kind(self) -> usize {
        match self {
            Self::Id(..) => 0,
            Self::HardwareAlone(_) => 1,
            Self::HardwareWithId(_) => 2,
        }
    }
}

/// Where a lease lies: its slot and its shard.
pub(super) type Handle = u32;

pub(super) struct ClientIndex {
    stripes: Box<[Mutex<Stripe>]>,
    hasher: RandomState,
}

impl ClientIndex {
    pub fn new() -> Self {
        Self {
            stripes: (0..ClientKey::KINDS * STRIPES).map(|_| Mutex::default()).collect(),
            hasher: RandomState::default(),
        }
    }

    pub fn find(&self, key: ClientKey<'_>) -> SmallVec<[Handle; 4]> {
        let (stripe, short) = self.place(key);
        let stripe = self.stripes[stripe].lock();
        let mut found = SmallVec::new();
        stripe.in_table(short).for_each(|handle| found.push(handle));
        if let Some(crowd) = stripe.crowds.get(&short) {
            found.extend(crowd.iter().copied());
        }
        found
    }

    /// Follows a change of the lease at `handle`.
    pub fn replace<F: Family>(&self, handle: Handle, old: Option<&Lease<F>>, new: Option<&Lease<F>>) {
        for (old, new) in self.places(old).into_iter().zip(self.places(new)).filter(|(old, new)| old != new) {
            if let Some((stripe, short)) = new {
                self.stripes[stripe].lock().insert(short, handle);
            }
            if let Some((stripe, short)) = old {
                self.stripes[stripe].lock().remove(short, handle);
            }
        }
    }

    fn places<F: Family>(&self, lease: Option<&Lease<F>>) -> [Option<(usize, u32)>; 2] {
        let Some(lease) = lease else { return [None; 2] };
        let (id, hardware) = (lease.client.id(), lease.client.hardware());
        let by_hardware = if id.is_empty() { ClientKey::HardwareAlone } else { ClientKey::HardwareWithId };
        [
            (!id.is_empty()).then_some(ClientKey::Id(id, lease.iaid)),
            (F::IS_V4 && !hardware.is_empty()).then(|| by_hardware(hardware)),
        ]
        .map(|key| key.map(|key| self.place(key)))
    }

    /// The key's stripe, and its hash there.
    fn place(&self, key: ClientKey<'_>) -> (usize, u32) {
        let hash = self.hasher.hash_one(key);
        (key.kind() * STRIPES + (hash >> 32) as usize % STRIPES, hash as u32)
    }
}

/// The table reads both ends of a hash.
fn widen(short: u32) -> u64 {
    u64::from(short) << 32 | u64::from(short)
}
