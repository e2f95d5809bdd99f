//! The state of one server that outlives its configurations: leases and statistics.

mod counters;
mod editing;
mod expiry;
mod holds;
mod reading;
mod reserved;
mod server_ids;
mod snapshot;
mod statistics;
mod successor;

use std::collections::BTreeMap;
use std::hash::BuildHasher;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

pub(crate) use counters::{Event, PacketCounters};
use counters::{Registry, Traffic};
use foldhash::quality::FixedState;
use hashbrown::HashSet;
pub use holds::Origin;
use parking_lot::{Mutex, MutexGuard, RwLock};
pub use reading::Watch;
pub use snapshot::{Snapshot, Vetting};
pub use statistics::{Statistic, SubnetUsage, Usage};
pub use successor::Successor;

use crate::config::Config;
use crate::exchange::{DropReason, Protocol};
use crate::family::Family;
use crate::hook::Errand;
use crate::lease::{Table, Timestamp};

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
}
