//! Which subnet and pool each lease belongs to under one configuration, and how many each has.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::{Lease, LeaseKind, LeaseState, Watcher};
use crate::config::{Config, Pool, Subnet};
use crate::family::Family;
use crate::types::AddressRange;

/// A count of leases. As in Kea, those declined are among those assigned.
#[derive(Default)]
pub(crate) struct Gauge {
    pub assigned: AtomicU64,
    pub declined: AtomicU64,
}

/// The counts of one subnet's addresses, or of its prefixes.
pub(crate) struct Gauges {
    pub subnet: Gauge,
    pub pools: Box<[Gauge]>,
    pub registered: AtomicU64,
}

pub(crate) struct Census<F: Family> {
    pub config: Arc<Config<F>>,
    /// The prefix pools and reserved prefixes of every subnet, each sorted.
    delegations: [Vec<(AddressRange<F::Addr>, usize)>; 2],
    gauges: Box<[[Gauges; 2]]>,
    /// Leases whose subnet id is not that of their subnet.
    pub strays: AtomicU64,
}

impl<F: Family> Census<F> {
    pub fn new(config: Arc<Config<F>>) -> Self {
        let subnets = config.subnets.all();
        let (mut pools, mut reserved) = (Vec::new(), Vec::new());
        for subnet in subnets {
            pools.extend(subnet.pd_pools.iter().map(|pool| (pool.range, subnet.index)));
            let prefixes = subnet.hosts.all().iter().flat_map(|host| &host.prefixes);
            reserved.extend(prefixes.map(|kept| (kept.prefix.range(), subnet.index)));
        }
        pools.sort_unstable();
        reserved.sort_unstable();
        let gauges = |pools: &[Pool<F>]| Gauges {
            subnet: Gauge::default(),
            pools: pools.iter().map(|_| Gauge::default()).collect(),
            registered: AtomicU64::new(0),
        };
        let gauges = subnets.iter().map(|subnet| [gauges(&subnet.pools), gauges(&subnet.pd_pools)]).collect();
        Self { config, delegations: [reserved, pools], gauges, strays: AtomicU64::new(0) }
    }

    /// The subnet with the lease's id if the lease fits there, or else one where it does.
    pub fn subnet_of(&self, lease: &Lease<F>) -> Option<&Subnet<F>> {
        let (subnets, address) = (&self.config.subnets, lease.address);
        let named = subnets.by_id(lease.subnet);
        if lease.kind != LeaseKind::Prefix {
            return named.filter(|it| it.prefix.contains(address)).or_else(|| subnets.by_address(address).next());
        }
        let delegating = |ranges: &Vec<(AddressRange<F::Addr>, usize)>| {
            let (range, index) = ranges[..ranges.partition_point(|entry| entry.0.first() <= address)].last()?;
            range.contains(address).then(|| &subnets.all()[*index])
        };
        named
            .filter(|it| it.pd_pool_of(address).is_some() || it.hosts.by_prefix(address).next().is_some())
            .or_else(|| self.delegations.iter().find_map(delegating))
            .or(named)
    }

    pub fn gauges(&self, subnet: &Subnet<F>, kind: LeaseKind) -> &Gauges {
        &self.gauges[subnet.index][kind.side()]
    }

    fn add(&self, lease: &Lease<F>, amount: u64) {
        let Some(subnet) = self.subnet_of(lease) else { return };
        if subnet.id != lease.subnet {
            self.strays.fetch_add(amount, Relaxed);
        }
        let gauges = self.gauges(subnet, lease.kind);
        if lease.state == LeaseState::Registered {
            gauges.registered.fetch_add(amount, Relaxed);
        }
        if !matches!(lease.state, LeaseState::Assigned | LeaseState::Declined) {
            return;
        }
        let pool = subnet.pool_index(lease.kind, lease.address).map(|index| &gauges.pools[index]);
        for gauge in pool.into_iter().chain([&gauges.subnet]) {
            gauge.assigned.fetch_add(amount, Relaxed);
            if lease.state == LeaseState::Declined {
                gauge.declined.fetch_add(amount, Relaxed);
            }
        }
    }
}

impl<F: Family> Watcher<F> for Census<F> {
    fn replace(&self, old: Option<&Lease<F>>, new: Option<&Lease<F>>) {
        let standing = |lease: &Lease<F>| (lease.kind, lease.state, lease.subnet);
        if old.map(standing) != new.map(standing) {
            old.inspect(|lease| self.add(lease, 1u64.wrapping_neg()));
            new.inspect(|lease| self.add(lease, 1));
        }
    }
}
