//! Which subnet and pool each lease belongs to under one configuration, and how many each has.
//!
//! A new census counts every lease. That of a revised configuration shares the gauges of the one before it, and takes
//! that one's place in the lease table, so that only one of the two counts any change.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use super::delegations::Delegations;
use super::{Lease, LeaseKind, LeaseState, Recount, Table, Watcher};
use crate::config::{Changes, Config, Pool, Subnet};
use crate::family::Family;

/// Adding this to a gauge takes one lease off it.
const MINUS_ONE: u64 = 1u64.wrapping_neg();

/// A count of leases. As in Kea, those declined are among those assigned.
#[derive(Default)]
pub(crate) struct Gauge {
    pub assigned: AtomicU64,
    pub declined: AtomicU64,
    /// These are counted only for a whole subnet.
    pub registered: AtomicU64,
}

/// The counts of one subnet's addresses, or of its prefixes.
pub(crate) struct Gauges {
    pub subnet: Arc<Gauge>,
    pub pools: Arc<[Gauge]>,
}

/// Those of a subnet's addresses, and those of its prefixes.
type SubnetGauges = Arc<[Gauges; 2]>;

pub(crate) struct Census<F: Family> {
    pub config: Arc<Config<F>>,
    delegations: Delegations<F>,
    gauges: Arc<[SubnetGauges]>,
    /// Leases whose subnet id is not that of their subnet.
    pub strays: Arc<AtomicU64>,
    /// The lease table tells it of changes.
    is_attached: AtomicBool,
}

impl<F: Family> Census<F> {
    /// One that has counted nothing yet.
    pub fn new(config: Arc<Config<F>>) -> Self {
        Self {
            delegations: Delegations::new(&config.subnets),
            gauges: config.subnets.iter().map(new_gauges).collect(),
            strays: Arc::default(),
            is_attached: AtomicBool::new(false),
            config,
        }
    }

    /// The census of a revision of this one's configuration, and the leases that [`Self::succeed`] must move to it.
    pub fn revised(&self, config: Arc<Config<F>>, changes: &Changes<F>) -> (Self, Recount<F>) {
        let (old, new) = (&self.config.subnets, &config.subnets);
        let mut recount = Recount::default();
        for &id in &changes.subnets {
            note_differences(old.by_id(id), new.by_id(id), &mut recount);
        }
        let delegations = self.delegations.revised(old, new, changes, &mut recount);

        let gauges_of = |subnet: &Subnet<F>| match old.index_of(subnet.id) {
            None => new_gauges(subnet),
            Some(index) if changes.subnets.contains(&subnet.id) => self.gauges_after(old.at(index), subnet),
            Some(index) => self.gauges[index].clone(),
        };
        let gauges = if changes.layout { new.iter().map(gauges_of).collect() } else { self.gauges.clone() };
        let strays = self.strays.clone();
        (Self { config, delegations, gauges, strays, is_attached: AtomicBool::new(false) }, recount)
    }

    /// The gauges of a subnet that has been read again. Those of its pools start from zero if any range differs.
    fn gauges_after(&self, old: &Subnet<F>, new: &Subnet<F>) -> SubnetGauges {
        Arc::new([LeaseKind::Address, LeaseKind::Prefix].map(|kind| {
            let Gauges { subnet, pools } = self.gauges(old, kind);
            let pools = if has_same_pools(old, new, kind) { pools.clone() } else { zeros(new.pools_for(kind)) };
            Gauges { subnet: subnet.clone(), pools }
        }))
    }

    /// Counts every lease of `table`, and every change from then on.
    pub fn attach(self: &Arc<Self>, table: &Table<F>) {
        table.attach(&(self.clone() as _));
        self.is_attached.store(true, Relaxed);
    }

    pub fn detach(self: &Arc<Self>, table: &Table<F>) {
        if self.is_attached.swap(false, Relaxed) {
            table.detach(&(self.clone() as _));
        }
    }

    /// Takes the place of the census that this one was revised from. Returns false if that has lost its place already.
    pub fn succeed(self: &Arc<Self>, earlier: &Arc<Self>, recount: &Recount<F>, table: &Table<F>) -> bool {
        if !earlier.is_attached.swap(false, Relaxed) {
            return false;
        }
        table.hand_over(earlier, self, recount);
        self.is_attached.store(true, Relaxed);
        true
    }

    /// The subnet with the lease's id if the lease fits there, or else one where it does.
    pub fn subnet_of(&self, lease: &Lease<F>) -> Option<&Subnet<F>> {
        let (subnets, address) = (&self.config.subnets, lease.address);
        let named = subnets.by_id(lease.subnet);
        if lease.kind != LeaseKind::Prefix {
            return named.filter(|it| it.prefix.contains(address)).or_else(|| subnets.by_address(address).next());
        }
        named
            .filter(|it| it.pd_pool_of(address).is_some() || it.hosts.by_prefix(address).next().is_some())
            .or_else(|| subnets.by_id(self.delegations.subnet_of(address)?))
            .or(named)
    }

    pub fn gauges(&self, subnet: &Subnet<F>, kind: LeaseKind) -> &Gauges {
        &self.gauges[subnet.index][kind.side()]
    }

    /// Counts here a lease that `earlier` has counted.
    pub(super) fn take_from(&self, earlier: &Self, lease: &Lease<F>) {
        if let Some(old) = earlier.subnet_of(lease) {
            earlier.add_to_subnet(old, lease, MINUS_ONE);
            // Gauges that this census does not share keep their last values, for those who still read them.
            if self.config.subnets.by_id(old.id).is_some_and(|new| has_same_pools(old, new, lease.kind)) {
                earlier.add_to_pool(old, lease, MINUS_ONE);
            }
        }
        self.add(lease, 1);
    }

    fn add(&self, lease: &Lease<F>, amount: u64) {
        if let Some(subnet) = self.subnet_of(lease) {
            self.add_to_subnet(subnet, lease, amount);
            self.add_to_pool(subnet, lease, amount);
        }
    }

    fn add_to_subnet(&self, subnet: &Subnet<F>, lease: &Lease<F>, amount: u64) {
        if subnet.id != lease.subnet {
            self.strays.fetch_add(amount, Relaxed);
        }
        let gauge = &self.gauges(subnet, lease.kind).subnet;
        if lease.state == LeaseState::Registered {
            gauge.registered.fetch_add(amount, Relaxed);
        }
        gauge.add(lease.state, amount);
    }

    fn add_to_pool(&self, subnet: &Subnet<F>, lease: &Lease<F>, amount: u64) {
        if let Some(index) = subnet.pool_index(lease.kind, lease.address) {
            self.gauges(subnet, lease.kind).pools[index].add(lease.state, amount);
        }
    }
}

impl Gauge {
    fn add(&self, state: LeaseState, amount: u64) {
        if matches!(state, LeaseState::Assigned | LeaseState::Declined) {
            self.assigned.fetch_add(amount, Relaxed);
        }
        if state == LeaseState::Declined {
            self.declined.fetch_add(amount, Relaxed);
        }
    }
}

impl<F: Family> Watcher<F> for Census<F> {
    fn replace(&self, old: Option<&Lease<F>>, new: Option<&Lease<F>>) {
        let standing = |lease: &Lease<F>| (lease.kind, lease.state, lease.subnet);
        if old.map(standing) != new.map(standing) {
            old.inspect(|lease| self.add(lease, MINUS_ONE));
            new.inspect(|lease| self.add(lease, 1));
        }
    }
}

fn zeros<F: Family>(pools: &[Pool<F>]) -> Arc<[Gauge]> {
    pools.iter().map(|_| Gauge::default()).collect()
}

fn new_gauges<F: Family>(subnet: &Subnet<F>) -> SubnetGauges {
    Arc::new([&subnet.pools, &subnet.pd_pools].map(|pools| Gauges { subnet: Arc::default(), pools: zeros(pools) }))
}

fn has_same_pools<F: Family>(one: &Subnet<F>, other: &Subnet<F>, kind: LeaseKind) -> bool {
    let range = |pool: &Pool<F>| pool.range;
    one.pools_for(kind).iter().map(range).eq(other.pools_for(kind).iter().map(range))
}

/// Adds to `recount` the leases that count differently once `new` has replaced `old`, apart from delegated prefixes
/// that change hands.
fn note_differences<F: Family>(old: Option<&Subnet<F>>, new: Option<&Subnet<F>>, recount: &mut Recount<F>) {
    if let (Some(old), Some(new)) = (old, new) {
        if old.prefix != new.prefix || !has_same_pools(old, new, LeaseKind::Address) {
            recount.add_range(old.prefix.range());
            recount.add_range(new.prefix.range());
        }
    } else if let Some(subnet) = old.or(new) {
        recount.add_range(subnet.prefix.range());
        recount.add_id(subnet.id);
    }
}
