//! The leases that a change of configuration may move to another subnet or pool, and that must be counted again.

use hashbrown::HashSet;

use super::runs::Runs;
use super::shard::Shard;
use super::{Lease, LeaseKind};
use crate::family::Family;
use crate::types::{AddressRange, Prefix, SubnetId};

/// With more ranges than this, going through a shard's leases is quicker than looking up each range.
const FEW_RANGES: usize = 32;

pub(crate) struct Recount<F: Family> {
    ranges: Runs<F::Addr>,
    /// A prefix that no subnet delegates belongs to the one that its lease names, wherever it lies.
    named_by_prefixes: HashSet<SubnetId>,
}

impl<F: Family> Default for Recount<F> {
    fn default() -> Self {
        Self { ranges: Runs::default(), named_by_prefixes: HashSet::new() }
    }
}

impl<F: Family> Recount<F> {
    pub(super) fn add_range(&mut self, range: AddressRange<F::Addr>) {
        self.ranges.insert(range);
    }

    /// Takes note of a subnet that is added or deleted.
    pub(super) fn add_id(&mut self, id: SubnetId) {
        if !F::IS_V4 {
            self.named_by_prefixes.insert(id);
        }
    }

    /// Shows each such lease of a shard once.
    pub(super) fn visit(&self, shard: &Shard<F>, mut look: impl FnMut(&Lease<F>)) {
        if self.named_by_prefixes.is_empty() && self.ranges.count() <= FEW_RANGES {
            for lease in self.ranges.iter().flat_map(|range| shard.leases_in(range)) {
                look(lease);
            }
            return;
        }
        for lease in shard.leases() {
            let is_named = lease.kind == LeaseKind::Prefix && self.named_by_prefixes.contains(&lease.subnet);
            if is_named || self.ranges.overlap(Prefix::single(lease.address).range()).is_some() {
                look(lease);
            }
        }
    }
}
