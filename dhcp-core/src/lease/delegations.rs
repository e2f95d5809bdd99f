//! Which subnet delegates a prefix. Its prefix pools and reserved prefixes need not lie inside a subnet's own prefix.

use super::Recount;
use crate::config::{Changes, Scoped, Subnet, Subnets};
use crate::family::Family;
use crate::shared::Tally;
use crate::types::{AddressRange, Prefix, SubnetId};

/// A range that a subnet delegates from.
type Delegation<A> = (AddressRange<A>, SubnetId);

#[derive(Clone)]
pub(super) struct Delegations<F: Family> {
    reserved: Tally<Delegation<F::Addr>>,
    pools: Tally<Delegation<F::Addr>>,
}

impl<F: Family> Default for Delegations<F> {
    fn default() -> Self {
        Self { reserved: Tally::default(), pools: Tally::default() }
    }
}

impl<F: Family> Delegations<F> {
    pub fn new(subnets: &Subnets<F>) -> Self {
        let mut delegations = Self::default();
        if F::IS_V4 {
            return delegations;
        }
        for subnet in subnets.iter() {
            for pool in pools_of(Some(subnet)) {
                delegations.pools.add(pool);
            }
            for reserved in subnet.hosts.reservations().flat_map(|reservation| &reservation.host.prefixes) {
                delegations.reserved.add((reserved.prefix.range(), subnet.id));
            }
        }
        delegations
    }

    /// Those of the subnets `new`. It adds to `recount` the addresses that may have gone to another subnet.
    pub fn revised(&self, old: &Subnets<F>, new: &Subnets<F>, changes: &Changes<F>, recount: &mut Recount<F>) -> Self {
        let mut pools_gone = Vec::new();
        let mut pools_new = Vec::new();
        for &id in &changes.subnets {
            if pools_of(old.by_id(id)).ne(pools_of(new.by_id(id))) {
                pools_gone.extend(pools_of(old.by_id(id)));
                pools_new.extend(pools_of(new.by_id(id)));
            }
        }
        Self {
            reserved: revised(&self.reserved, &reserved_by(&changes.removed), &reserved_by(&changes.added), recount),
            pools: revised(&self.pools, &pools_gone, &pools_new, recount),
        }
    }

    /// The subnet that has reserved `address`, or else has it in a pool. Of ranges that overlap, only the one that
    /// starts closest below the address is considered.
    pub fn subnet_of(&self, address: F::Addr) -> Option<SubnetId> {
        let highest = Prefix::new(address, 0)?.last();
        let bound = (AddressRange::new(address, highest)?, SubnetId(u32::MAX));
        let closest = [&self.reserved, &self.pools].into_iter().filter_map(|ranges| ranges.at_or_below(&bound));
        closest.filter(|(range, _)| range.contains(address)).map(|&(_, id)| id).next()
    }
}

fn pools_of<F: Family>(subnet: Option<&Subnet<F>>) -> impl Iterator<Item = Delegation<F::Addr>> {
    subnet.into_iter().flat_map(|subnet| subnet.pd_pools.iter().map(|pool| (pool.range, subnet.id)))
}

/// The prefixes of those reservations that are in a subnet.
fn reserved_by<F: Family>(reservations: &[Scoped<F>]) -> Vec<Delegation<F::Addr>> {
    let mut delegations = Vec::new();
    for (id, reservation) in reservations.iter().filter(|(id, _)| id.0 != 0) {
        delegations.extend(reservation.host.prefixes.iter().map(|reserved| (reserved.prefix.range(), *id)));
    }
    delegations
}

fn revised<F: Family>(
    earlier: &Tally<Delegation<F::Addr>>,
    gone: &[Delegation<F::Addr>],
    new: &[Delegation<F::Addr>],
    recount: &mut Recount<F>,
) -> Tally<Delegation<F::Addr>> {
    let mut ranges = earlier.clone();
    for &delegation in gone {
        ranges.remove(delegation);
    }
    // A range hides the rest of one that starts below it and runs on past it, so that one is affected too.
    for delegation in gone.iter().chain(new) {
        recount.add_range(delegation.0);
        if let Some(&(below, _)) = ranges.at_or_below(delegation)
            && below.last() > delegation.0.last()
        {
            recount.add_range(below);
        }
    }
    for &delegation in new {
        ranges.add(delegation);
    }
    ranges
}
