//! The leases behind one of the table's locks.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Bound;
use std::sync::Arc;

use super::{Census, Lease};
use crate::family::Family;

/// The two orders of expiry.
#[derive(Clone, Copy)]
pub(crate) enum Queue {
    /// Leases to reclaim.
    Live,
    /// Leases to forget.
    Retired,
}

/// Leases lie in slots, so that each index needs only four bytes to name one.
pub(super) struct Shard<F: Family> {
    slots: Vec<Option<Lease<F>>>,
    vacant: Vec<u32>,
    by_address: BTreeMap<F::Addr, u32>,
    queues: [BTreeSet<(u32, u32)>; 2],
    /// One for each configuration in use or in preparation.
    pub censuses: Vec<Arc<Census<F>>>,
}

impl<F: Family> Shard<F> {
    pub fn new() -> Self {
        Self {
            slots: Vec::new(),
            vacant: Vec::new(),
            by_address: BTreeMap::new(),
            queues: Default::default(),
            censuses: Vec::new(),
        }
    }

    pub fn len(&self) -> usize {
        self.by_address.len()
    }

    pub fn at(&self, slot: u32) -> Option<&Lease<F>> {
        self.slots.get(slot as usize)?.as_ref()
    }

    /// The slot that `address` has, or would be given.
    pub fn slot(&self, address: F::Addr) -> u32 {
        self.by_address.get(&address).or(self.vacant.last()).copied().unwrap_or(self.slots.len() as u32)
    }

    pub fn leases(&self) -> impl Iterator<Item = &Lease<F>> {
        self.slots.iter().flatten()
    }

    pub fn addresses(&self, from: Bound<F::Addr>) -> impl Iterator<Item = F::Addr> {
        self.by_address.range((from, Bound::Unbounded)).map(|(&address, _)| address)
    }

    /// The first lease of a queue, if it expired before `time`.
    pub fn due(&self, queue: Queue, time: u32) -> Option<&Lease<F>> {
        self.queues[queue as usize].first().filter(|entry| entry.0 < time).and_then(|entry| self.at(entry.1))
    }

    /// Puts `new` in what [`Self::slot`] gave for its address.
    pub fn replace(&mut self, slot: u32, new: Option<Lease<F>>) {
        let old = self.slots.get_mut(slot as usize).and_then(Option::take);
        match (&old, &new) {
            (None, None) => return,
            (None, Some(new)) => {
                self.by_address.insert(new.address, slot);
                if self.vacant.pop().is_none() {
                    self.slots.push(None);
                }
            }
            (Some(old), None) => {
                self.by_address.remove(&old.address);
                self.vacant.push(slot);
            }
            (Some(_), Some(_)) => {}
        }
        for census in &self.censuses {
            census.replace(old.as_ref(), new.as_ref());
        }
        let entry = |lease: &Lease<F>| {
            (usize::from(lease.state.is_retired()), (lease.expires().try_into().unwrap_or(u32::MAX), slot))
        };
        if let Some((queue, entry)) = old.as_ref().map(entry) {
            self.queues[queue].remove(&entry);
        }
        if let Some((queue, entry)) = new.as_ref().map(entry) {
            self.queues[queue].insert(entry);
        }
        self.slots[slot as usize] = new;
    }
}
