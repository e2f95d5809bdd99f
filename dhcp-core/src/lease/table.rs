//! Every lease of one server, spread over many locks by address.
//!
//! A thread holds one shard at a time. Under it, it may briefly take a lock of the client index, of the occupancy or of
//! the journal, none of which takes another; so there is no cycle.

use std::collections::BinaryHeap;
use std::hash::BuildHasher;
use std::ops::Bound;
use std::ptr;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, AtomicUsize, Ordering};

use foldhash::quality::FixedState;
use parking_lot::Mutex;

use super::index::{ClientIndex, ClientKey};
use super::occupancy::Occupancy;
use super::shard::{Queue, Shard};
use super::{Census, Journal, Lease, LeaseChange, LeaseKind, Recount, Watcher};
use crate::family::{Address, Family};
use crate::types::{AddressRange, Prefix};

/// Enough that a pass over one shard of a million leases takes well under a millisecond.
const SHARDS: usize = 256;

/// What to do at an address.
pub(crate) enum Edit<F: Family> {
    Keep,
    /// Store this, unless it overlaps another lease.
    Store(Lease<F>),
    /// Store this regardless: it was granted already.
    Restore(Lease<F>),
    Remove,
}

pub(crate) struct Table<F: Family> {
    shards: Box<[Mutex<Shard<F>>]>,
    clients: ClientIndex,
    occupancy: Occupancy<F>,
    /// Where each queue's next sweep starts, so that bounded sweeps starve no shard.
    sweeps: [AtomicUsize; 2],
    /// Every lease that expired before this time has lapsed.
    lapsed_until: AtomicU32,
    lapsed: AtomicUsize,
}

impl<F: Family> Table<F> {
    pub fn new() -> Self {
        Self {
            shards: (0..SHARDS).map(|_| Mutex::new(Shard::new())).collect(),
            clients: ClientIndex::new(),
            occupancy: Occupancy::new(),
            sweeps: Default::default(),
            lapsed_until: AtomicU32::new(0),
            lapsed: AtomicUsize::new(0),
        }
    }

    /// Sixteen neighbours share a shard, since they tend to be granted and loaded one after another.
    fn shard_of(address: F::Addr) -> usize {
        FixedState::default().hash_one(address.to_u128() >> 4) as usize % SHARDS
    }

    pub fn len(&self) -> usize {
        self.shards.iter().map(|shard| shard.lock().len()).sum()
    }

    /// Looks at the lease on an address.
    pub fn inspect<T>(&self, address: F::Addr, look: impl FnOnce(Option<&Lease<F>>) -> T) -> T {
        let shard = self.shards[Self::shard_of(address)].lock();
        look(shard.at(shard.slot(address)))
    }

    /// Decides on and makes a change as one step, and says whether there was one.
    pub fn edit(
        &self,
        address: F::Addr,
        journal: &mut dyn Journal<F>,
        decide: impl FnOnce(Option<&Lease<F>>) -> Edit<F>,
    ) -> bool {
        self.edit_knowing(address, journal, |old, _| decide(old))
    }

    /// As [`Self::edit`] at the start of `prefix`; `decide` is also told whether no other lease overlaps it.
    pub fn edit_prefix(
        &self,
        kind: LeaseKind,
        prefix: Prefix<F::Addr>,
        journal: &mut dyn Journal<F>,
        decide: impl FnOnce(Option<&Lease<F>>, bool) -> Edit<F>,
    ) -> bool {
        self.edit_knowing(prefix.first(), journal, |old, occupant| {
            decide(old, self.occupancy.has_room(kind, prefix, occupant))
        })
    }

    /// `decide` is given the lease on the address, and the same again unless it has lapsed.
    fn edit_knowing(
        &self,
        address: F::Addr,
        journal: &mut dyn Journal<F>,
        decide: impl FnOnce(Option<&Lease<F>>, Option<&Lease<F>>) -> Edit<F>,
    ) -> bool {
        let index = Self::shard_of(address);
        let mut shard = self.shards[index].lock();
        let slot = shard.slot(address);
        let (old, lapsed) = (shard.at(slot), shard.has_lapsed(slot));
        let occupant = old.filter(|_| !lapsed);
        let (new, force) = match decide(old, occupant) {
            Edit::Keep => return false,
            Edit::Store(lease) => (Some(lease), false),
            Edit::Restore(lease) => (Some(lease), true),
            Edit::Remove => (None, true),
        };
        let Some(change) = new.as_ref().map(LeaseChange::Stored).or(old.map(LeaseChange::Removed)) else {
            return false;
        };
        if !self.occupancy.replace(occupant, new.as_ref(), force) {
            return false;
        }
        if lapsed {
            self.lapsed.fetch_sub(1, Ordering::Relaxed);
        }
        if force && new.is_some() {
            // It may have expired long ago.
            self.lapsed_until.store(0, Ordering::Relaxed);
        }
        journal.replace(old, change);
        self.clients.replace(slot * SHARDS as u32 + index as u32, old, new.as_ref());
        shard.replace(slot, new);
        true
    }

    /// Shows every lease under `key`, and perhaps some others.
    pub fn by_client(&self, key: ClientKey<'_>, mut look: impl FnMut(&Lease<F>)) {
        for handle in self.clients.find(key) {
            if let Some(lease) = self.shards[handle as usize % SHARDS].lock().at(handle / SHARDS as u32) {
                look(lease);
            }
        }
    }

    /// Frees the addresses of up to `limit` leases that expired before `time`, and says how many. The leases stay as
    /// they are until they are reclaimed or replaced.
    pub fn lapse(&self, time: u32, limit: usize) -> usize {
        if self.lapsed_until.load(Ordering::Relaxed) >= time {
            return 0;
        }
        let mut done = 0;
        for shard in &self.shards {
            let mut shard = shard.lock();
            while let Some(lease) = shard.lapse(time) {
                self.occupancy.replace(Some(lease), None, true);
                self.lapsed.fetch_add(1, Ordering::Relaxed);
                done += 1;
                if done == limit {
                    return done;
                }
            }
        }
        self.lapsed_until.store(time, Ordering::Relaxed);
        done
    }

    /// Whether some address is free although it is still counted as assigned.
    pub fn has_lapsed(&self) -> bool {
        self.lapsed.load(Ordering::Relaxed) > 0
    }

    /// The lowest prefix of `length` bits in `range` that has no lease, or only a retired or lapsed one.
    pub fn first_free(&self, kind: LeaseKind, range: AddressRange<F::Addr>, length: u8) -> Option<Prefix<F::Addr>> {
        self.occupancy.first_free(kind, range, length)
    }

    pub fn for_each(&self, mut look: impl FnMut(&Lease<F>)) {
        for shard in &self.shards {
            shard.lock().leases().for_each(&mut look);
        }
    }

    /// The lowest `limit` leased addresses from a bound on.
    pub fn addresses(&self, from: Bound<F::Addr>, limit: usize) -> Vec<F::Addr> {
        let mut lowest = BinaryHeap::new();
        for shard in &self.shards {
            for address in shard.lock().addresses(from) {
                if lowest.len() == limit {
                    if lowest.peek().is_none_or(|&highest| highest < address) {
                        break;
                    }
                    lowest.pop();
                }
                lowest.push(address);
            }
        }
        lowest.into_sorted_vec()
    }

    /// Edits up to `limit` leases of a queue that expired before `time`. Each edit must take its lease off the queue.
    pub fn sweep(
        &self,
        queue: Queue,
        time: u32,
        limit: usize,
        journal: &mut dyn Journal<F>,
        mut decide: impl FnMut(&Lease<F>) -> Edit<F>,
    ) -> usize {
        let start = self.sweeps[queue as usize].load(Ordering::Relaxed);
        let mut done = 0;
        for index in (start..start + SHARDS).map(|index| index % SHARDS) {
            let due = || self.shards[index].lock().due(queue, time).cloned();
            while let Some(lease) = due() {
                if done == limit {
                    self.sweeps[queue as usize].store(index + 1, Ordering::Relaxed);
                    return done;
                }
                let unchanged = |now: Option<&Lease<F>>| if now == Some(&lease) { decide(&lease) } else { Edit::Keep };
                done += usize::from(self.edit(lease.address, journal, unchanged));
            }
        }
        done
    }

    /// Shows `watcher` every lease, a shard at a time, and every change from then on.
    pub fn attach(&self, watcher: &Arc<dyn Watcher<F>>) {
        for shard in &self.shards {
            let mut shard = shard.lock();
            shard.leases().for_each(|lease| watcher.replace(None, Some(lease)));
            shard.watchers.push(Arc::clone(watcher));
        }
    }

    /// Puts the census `new` in the place of `old`, a shard at a time, and moves the leases of `recount` to it.
    pub fn hand_over(&self, old: &Arc<Census<F>>, new: &Arc<Census<F>>, recount: &Recount<F>) {
        for shard in &self.shards {
            let mut shard = shard.lock();
            recount.visit(&shard, |lease| new.take_from(old, lease));
            for watcher in &mut shard.watchers {
                if ptr::addr_eq(Arc::as_ptr(watcher), Arc::as_ptr(old)) {
                    *watcher = new.clone();
                }
            }
        }
    }

    pub fn detach(&self, watcher: &Arc<dyn Watcher<F>>) {
        for shard in &self.shards {
            shard.lock().watchers.retain(|other| !Arc::ptr_eq(other, watcher));
        }
    }
}
