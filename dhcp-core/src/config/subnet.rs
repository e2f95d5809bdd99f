//! A subnet, its pools, and a shared network.

use std::sync::Arc;

#[cfg(doc)]
use super::Subnets;
use super::{ClassId, Guard, Hosts, Naming, Parameters, PoolExtras, SubnetExtras, Timers};
use crate::family::{Address, Family};
use crate::lease::LeaseKind;
use crate::option::OptionSet;
use crate::types::{AddressRange, Lifetime, Prefix, SubnetId};

/// A pool of addresses, or of prefixes to delegate.
#[derive(Clone, Debug)]
pub struct Pool<F: Family> {
    /// Every address that it covers.
    pub range: AddressRange<F::Addr>,
    /// The length of what it hands out: the full width of an address, unless it is a `pd-pool`.
    pub delegated_length: u8,
    /// The part of each delegated prefix that the client must leave alone (RFC 6603), as configured.
    pub excluded: Option<Prefix<F::Addr>>,
    /// `pool-id`, which labels statistics; 0 if none is given.
    pub id: u32,
    /// Who may use it.
    pub guard: Guard,
    /// `evaluate-additional-classes`.
    pub additional_classes: Box<[ClassId]>,
    /// Its options.
    pub options: OptionSet,
    /// How client names are treated, if not as in its subnet.
    pub naming: Option<Box<Naming>>,
    /// What Kea has no key for.
    pub extras: PoolExtras,
}

impl<F: Family> Pool<F> {
    /// How many leases it holds, saturating.
    pub fn capacity(&self) -> u128 {
        let span = self.range.last().to_u128() - self.range.first().to_u128();
        span.checked_shr(u32::from(F::Addr::BITS - self.delegated_length)).unwrap_or(0).saturating_add(1)
    }
}

/// One subnet, with everything that it inherits but options.
#[derive(Clone, Debug)]
pub struct Subnet<F: Family> {
    /// Its id.
    pub id: SubnetId,
    /// Its place in [`Subnets::all`].
    pub index: usize,
    /// Its prefix.
    pub prefix: Prefix<F::Addr>,
    /// The place of its shared network in [`Subnets::networks`].
    pub network: Option<usize>,
    /// The interface that it is reached through, its own or its network's.
    pub interface: Option<Box<str>>,
    /// The relay's interface-id that selects it (DHCPv6), its own or its network's.
    pub interface_id: Option<Box<[u8]>>,
    /// The relay addresses that select it, its own or else its network's.
    pub relays: Box<[F::Addr]>,
    /// Who may use it, besides what its network demands; see [`Subnets::admits`].
    pub guard: Guard,
    /// Its own `evaluate-additional-classes`.
    pub additional_classes: Box<[ClassId]>,
    /// Its settings.
    pub parameters: Parameters,
    /// Its address pools, by rising address as in Kea; they never overlap.
    pub pools: Box<[Pool<F>]>,
    /// Its prefix pools (DHCPv6), ordered likewise.
    pub pd_pools: Box<[Pool<F>]>,
    /// Its reservations, which the next configuration may share.
    pub hosts: Arc<Hosts<F>>,
    /// Its own options.
    pub options: OptionSet,
    /// What Kea has no key for.
    pub extras: SubnetExtras<F::Addr>,
}

impl<F: Family> Subnet<F> {
    /// The timers that a lease starting at `first` has of its own: its reservation's, or else its pool's.
    pub fn own_timers(&self, pool: Option<&Pool<F>>, first: F::Addr) -> Timers {
        self.extras.reserved_timers.get(&first).or(pool.map(|pool| &pool.extras.timers)).copied().unwrap_or_default()
    }

    /// T1 and T2 for a lease with `own` timers; zero leaves one to the client.
    pub fn renewal_times(&self, own: Timers, lifetime: Lifetime) -> [Lifetime; 2] {
        let Parameters { renew_timer, rebind_timer, t1_percent, t2_percent, calculate_tee_times, .. } = self.parameters;
        let share = |share: f64| Lifetime((f64::from(lifetime.0) * share).round() as u32);
        [(own.renew.or(renew_timer), t1_percent), (own.rebind.or(rebind_timer), t2_percent)]
            .map(|(given, percent)| given.or(calculate_tee_times.then(|| share(percent))).unwrap_or_default())
    }

    /// Its address pools, or its prefix pools.
    pub fn pools_for(&self, kind: LeaseKind) -> &[Pool<F>] {
        if kind == LeaseKind::Prefix { &self.pd_pools } else { &self.pools }
    }

    /// The place in [`Self::pools_for`] of the pool that holds `address`.
    pub(crate) fn pool_index(&self, kind: LeaseKind, address: F::Addr) -> Option<usize> {
        let pools = self.pools_for(kind);
        let index = pools.partition_point(|pool| pool.range.last() < address);
        pools.get(index)?.range.contains(address).then_some(index)
    }

    /// The address pool that holds `address`.
    pub fn pool_of(&self, address: F::Addr) -> Option<&Pool<F>> {
        self.pools.get(self.pool_index(LeaseKind::Address, address)?)
    }

    /// The prefix pool that holds `address`.
    pub fn pd_pool_of(&self, address: F::Addr) -> Option<&Pool<F>> {
        self.pd_pools.get(self.pool_index(LeaseKind::Prefix, address)?)
    }
}

/// Subnets on one link.
#[derive(Clone, Debug)]
pub struct SharedNetwork {
    /// Its name.
    pub name: Box<str>,
    /// The places of its subnets in [`Subnets::all`], rising.
    pub subnets: Vec<usize>,
    /// Who may use it.
    pub guard: Guard,
    /// `evaluate-additional-classes`.
    pub additional_classes: Box<[ClassId]>,
    /// Its options.
    pub options: OptionSet,
}
