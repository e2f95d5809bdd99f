//! The prefixes that pools must pass over. A reservation holds on its whole link, whichever subnet has it.

use crate::config::{Subnet, Subnets};
use crate::family::Family;
use crate::lease::{LeaseKind, Runs};
use crate::types::Prefix;

/// One set for each link, so that a lookup costs the same however many subnets share it.
pub(crate) struct ReservedPrefixes<F: Family> {
    /// By the place of the shared network.
    shared: Box<[Runs<F::Addr>]>,
    /// By the place of a subnet that is in none.
    alone: Box<[Runs<F::Addr>]>,
}

impl<F: Family> ReservedPrefixes<F> {
    pub fn new(subnets: &Subnets<F>) -> Self {
        let empty = |count| (0..count).map(|_| Runs::default()).collect();
        let mut this = Self { shared: empty(subnets.networks().len()), alone: empty(subnets.all().len()) };
        for subnet in subnets.all().iter().filter(|subnet| subnet.parameters.reservations_in_subnet) {
            let runs = subnet.network.map_or(&mut this.alone[subnet.index], |network| &mut this.shared[network]);
            // `reservations-out-of-pool` promises that the subnet's own pools hold none.
            let counts = |prefix: &Prefix<F::Addr>| {
                !subnet.parameters.reservations_out_of_pool
                    || subnet.pool_index(LeaseKind::Prefix, prefix.first()).is_none()
            };
            let prefixes = subnet.hosts.all().iter().flat_map(|host| &host.prefixes).map(|kept| kept.prefix);
            prefixes.filter(counts).for_each(|prefix| runs.insert(prefix.range()));
        }
        this
    }

    /// If `prefix` overlaps what is reserved on the link of `subnet`, the last address of that stretch.
    pub fn end_of(&self, subnet: &Subnet<F>, prefix: Prefix<F::Addr>) -> Option<F::Addr> {
        subnet.network.map_or(&self.alone[subnet.index], |network| &self.shared[network]).overlap(prefix.range())
    }
}
