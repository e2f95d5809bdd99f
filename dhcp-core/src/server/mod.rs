//! The state of one server that outlives its configurations: leases and statistics.

mod administration;
mod counters;
mod expiry;
mod holds;
mod reserved;
mod snapshot;
mod statistics;

use std::collections::BTreeMap;
use std::hash::BuildHasher;
use std::ops::Bound;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

pub use administration::Watch;
pub(crate) use counters::{Event, PacketCounters};
use counters::{Registry, Traffic};
use foldhash::quality::FixedState;
use hashbrown::HashSet;
pub use holds::Origin;
use parking_lot::{Mutex, MutexGuard, RwLock};
pub use snapshot::{Snapshot, Vetting};
pub use statistics::{Statistic, SubnetUsage, Usage};

use crate::config::Config;
use crate::exchange::{DropReason, Protocol};
use crate::family::Family;
use crate::hook::Errand;
use crate::lease::{Edit, Journal, Lease, LeaseChange, Table, Timestamp};

const CLIENT_LOCKS: usize = 1024;

/// One DHCPv4 or DHCPv6 server's leases and statistics. Every method may run while packets are being handled.
/// A clone is the same server.
#[derive(Clone)]
pub struct Server<F: Protocol> {
    state: Arc<State<F>>,
}

pub(crate) struct State<F: Family> {
    pub table: Table<F>,
    pub traffic: Traffic,
    /// The addresses of every interface that is served.
    pub addresses: RwLock<HashSet<F::Addr>>,
    pub disabled_until: AtomicU32,
    holds: Mutex<BTreeMap<Origin, Timestamp>>,
    registry: Registry,
    clients: Box<[Mutex<()>]>,
}

impl<F: Family> State<F> {
    /// Keeps two workers from each granting a lease to one client. Taken before any lock of the table.
    pub fn lock_client(&self, client: &[u8]) -> MutexGuard<'_, ()> {
        self.clients[FixedState::default().hash_one(client) as usize % CLIENT_LOCKS].lock()
    }
}

impl<F: Protocol> Default for Server<F> {
    fn default() -> Self {
        Self::new()
    }
}

impl<F: Protocol> Server<F> {
    /// A server with no leases.
    pub fn new() -> Self {
        let clients = (0..CLIENT_LOCKS).map(|_| Mutex::default()).collect();
        let (traffic, addresses, disabled_until, holds, registry) = Default::default();
        let state = State { table: Table::new(), traffic, addresses, disabled_until, holds, registry, clients };
        Self { state: Arc::new(state) }
    }

    /// Readies a configuration, in time proportional to the number of leases, while older snapshots go on serving.
    ///
    /// To activate it, give it to the workers; to abort, drop it.
    pub fn prepare(&self, config: Arc<Config<F>>, identity: F::Identity) -> Snapshot<F> {
        Snapshot::new(Arc::clone(&self.state), config, identity)
    }

    /// Says which addresses it listens on. A DHCPv4 client may name any of them as its server.
    pub fn set_addresses(&self, addresses: impl IntoIterator<Item = F::Addr>) {
        *self.state.addresses.write() = addresses.into_iter().collect();
    }

    /// Counts packets that were lost before or after a worker had them.
    pub fn count_dropped(&self, reason: DropReason, count: u64) {
        self.state.traffic[0].count_drops(reason, count);
    }

    /// Counts a parked packet that is given up.
    pub fn count_abandoned(&self, reason: DropReason, errand: &Errand<F>) {
        self.count_dropped(reason, 1);
        self.state.traffic[0].received.fetch_add(u64::from(!errand.counted[1]), Relaxed);
    }

    /// Counts a reply that was deferred, by its message type.
    pub fn count_sent(&self, kind: u8) {
        self.state.traffic[0].count_sent(kind);
    }

    /// Takes a stored lease in place of any other at its address.
    pub fn load(&self, lease: Lease<F>) {
        self.unrecorded(lease.address, |_| Edit::Restore(lease));
    }

    /// Takes a stored lease unless an active one has its address, and says whether it did.
    pub fn adopt(&self, lease: Lease<F>, now: Timestamp) -> bool {
        self.unrecorded(lease.address, |old| match old {
            Some(old) if old.is_active(now) => Edit::Keep,
            _ => Edit::Restore(lease),
        })
    }

    /// Forgets a lease that the store says is gone.
    pub fn unload(&self, address: F::Addr) {
        self.unrecorded(address, |_| Edit::Remove);
    }

    /// Forgets every lease, telling no journal.
    pub fn clear(&self) {
        let mut addresses = Vec::new();
        self.for_each_lease(|lease| addresses.push(lease.address));
        addresses.into_iter().for_each(|address| self.unload(address));
    }

    fn unrecorded(&self, address: F::Addr, decide: impl FnOnce(Option<&Lease<F>>) -> Edit<F>) -> bool {
        self.state.table.edit(address, &mut |_: LeaseChange<'_, F>| {}, decide)
    }

    /// The lease on an address, or on the prefix that starts there.
    pub fn lease(&self, address: F::Addr) -> Option<Lease<F>> {
        self.state.table.inspect(address, |lease| lease.cloned())
    }

    /// Up to `limit` leases in address order. Fewer than `limit` means that there are no more.
    pub fn leases(&self, mut from: Bound<F::Addr>, limit: usize) -> Vec<Lease<F>> {
        let mut leases = Vec::new();
        // A lease may go between the listing and the reading; the next round makes up for it.
        while let addresses @ [.., last] = &self.state.table.addresses(from, limit - leases.len())[..] {
            from = Bound::Excluded(*last);
            leases.extend(addresses.iter().filter_map(|&address| self.lease(address)));
        }
        leases
    }

    /// Shows every lease in no order, each while it is locked: `look` must be quick and must not call the server.
    pub fn for_each_lease(&self, look: impl FnMut(&Lease<F>)) {
        self.state.table.for_each(look);
    }

    /// The number of leases in any state.
    pub fn lease_count(&self) -> usize {
        self.state.table.len()
    }

    /// Removes a lease and returns it.
    pub fn delete(&self, address: F::Addr, journal: &mut impl Journal<F>) -> Option<Lease<F>> {
        let mut deleted = None;
        self.state.table.edit(address, journal, |lease| {
            deleted = lease.cloned();
            Edit::Remove
        });
        deleted
    }

    /// Gives each lease the id that its subnet has now, and says how many changed.
    ///
    /// Serving and statistics go by address and do not wait for this; it keeps what is stored and shown in step.
    pub fn follow_subnets(&self, snapshot: &Snapshot<F>, journal: &mut impl Journal<F>) -> usize {
        if snapshot.census.strays.load(Relaxed) == 0 {
            return 0;
        }
        let new_id = |lease: &Lease<F>| snapshot.subnet_of(lease).map(|it| it.id).filter(|&id| id != lease.subnet);
        let mut strays = Vec::new();
        self.for_each_lease(|lease| strays.extend(new_id(lease).map(|_| lease.address)));
        let renumber = |lease: Option<&Lease<F>>| {
            let renumbered = lease.and_then(|lease| Some(Lease { subnet: new_id(lease)?, ..lease.clone() }));
            renumbered.map_or(Edit::Keep, Edit::Restore)
        };
        strays.into_iter().filter(|&address| self.state.table.edit(address, journal, renumber)).count()
    }
}
