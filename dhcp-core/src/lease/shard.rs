//! The leases behind one of the table's locks.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Bound;
use std::sync::Arc;

use super::{Lease, LeaseState, Watcher};
use crate::family::Family;
use crate::types::AddressRange;

/// The two sweeps over leases that have expired.
#[derive(Clone, Copy)]
pub(crate) enum Queue {
    /// Leases to reclaim. As in Kea, those that were released are among them.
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
    /// The head of the live queue: leases that are known to have expired, and no longer occupy their addresses.
    lapsed: BTreeSet<(u32, u32)>,
    /// The census of each configuration in use or in preparation, and those of hooks.
    pub watchers: Vec<Arc<dyn Watcher<F>>>,
}

impl<F: Family> Shard<F> {
    pub fn new() -> Self {
        Self {
            slots: Vec::new(),
            vacant: Vec::new(),
            by_address: BTreeMap::new(),
            queues: Default::default(),
            lapsed: BTreeSet::new(),
            watchers: Vec::new(),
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

    pub fn leases_in(&self, range: AddressRange<F::Addr>) -> impl Iterator<Item = &Lease<F>> {
        self.by_address.range(range.first()..=range.last()).filter_map(|(_, &slot)| self.at(slot))
    }

    /// The first lease of a queue, if it expired before `time`.
    pub fn due(&self, queue: Queue, time: u32) -> Option<&Lease<F>> {
        let lapsed = self.lapsed.first().filter(|_| matches!(queue, Queue::Live));
        let first = lapsed.or(self.queues[queue as usize].first());
        first.filter(|entry| entry.0 < time).and_then(|entry| self.at(entry.1))
    }

    /// Marks as lapsed one lease that expired before `time`, and returns it.
    pub fn lapse(&mut self, time: u32) -> Option<&Lease<F>> {
        let live = &mut self.queues[Queue::Live as usize];
        let entry = *live.first().filter(|entry| entry.0 < time)?;
        live.pop_first();
        self.lapsed.insert(entry);
        self.at(entry.1)
    }

    pub fn has_lapsed(&self, slot: u32) -> bool {
        !self.lapsed.is_empty() && self.at(slot).is_some_and(|lease| self.lapsed.contains(&queued(lease, slot).1))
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
        for watcher in &self.watchers {
            watcher.replace(old.as_ref(), new.as_ref());
        }
        if let Some((queue, entry)) = old.map(|old| queued(&old, slot))
            && !self.queues[queue].remove(&entry)
        {
            self.lapsed.remove(&entry);
        }
        if let Some((queue, entry)) = new.as_ref().map(|new| queued(new, slot)) {
            self.queues[queue].insert(entry);
        }
        self.slots[slot as usize] = new;
    }
}

/// A lease's queue, and its entry there.
fn queued<F: Family>(lease: &Lease<F>, slot: u32) -> (usize, (u32, u32)) {
    (usize::from(lease.state == LeaseState::Reclaimed), (lease.expires().try_into().unwrap_or(u32::MAX), slot))
}
