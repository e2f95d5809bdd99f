//! The prefixes that pools must pass over. A reservation holds on its whole link, whichever subnet has it.

use std::sync::Arc;

use hashbrown::HashSet;

use crate::config::{Changes, Host, Subnet, Subnets};
use crate::family::Family;
use crate::lease::{LeaseKind, SharedRuns};
use crate::shared::{SharedMap, Tally};
use crate::types::{Prefix, SubnetId};

/// One set for each link that has any, so that a lookup costs the same however many subnets share it.
#[derive(Clone)]
pub(crate) struct ReservedPrefixes<F: Family> {
    /// By the name of the shared network.
    shared: SharedMap<Arc<str>, Link<F>>,
    /// By the id of a subnet that is in none.
    alone: SharedMap<SubnetId, Link<F>>,
}

impl<F: Family> Default for ReservedPrefixes<F> {
    fn default() -> Self {
        Self { shared: SharedMap::default(), alone: SharedMap::default() }
    }
}

/// What is reserved on one link.
#[derive(Clone)]
struct Link<F: Family> {
    prefixes: Tally<Prefix<F::Addr>>,
    /// The addresses that they cover.
    runs: SharedRuns<F::Addr>,
}

impl<F: Family> Default for Link<F> {
    fn default() -> Self {
        Self { prefixes: Tally::default(), runs: SharedRuns::default() }
    }
}

impl<F: Family> Link<F> {
    fn add(&mut self, prefix: Prefix<F::Addr>) {
        self.prefixes.add(prefix);
        self.runs.insert(prefix.range());
    }

    /// Two prefixes overlap only if one holds the other, so those around and inside `prefix` decide what stays covered.
    fn remove(&mut self, prefix: Prefix<F::Addr>) {
        self.prefixes.remove(prefix);
        let mut around = (0..=prefix.length()).filter_map(|length| Prefix::new(prefix.first(), length));
        if around.any(|wider| self.prefixes.contains(&wider)) {
            return;
        }
        self.runs.remove(prefix.range());
        for inside in self.prefixes.starting_at(&prefix).take_while(|other| prefix.contains(other.first())) {
            self.runs.insert(inside.range());
        }
    }
}

impl<F: Family> ReservedPrefixes<F> {
    pub fn new(subnets: &Subnets<F>) -> Self {
        let mut this = Self::default();
        if !F::IS_V4 {
            for subnet in subnets.iter() {
                this.edit(subnets, subnet, hosts_of(subnet), Link::add);
            }
        }
        this
    }

    /// Those of the subnets `new`, which differ by `changes` from the subnets `old` that these are for.
    pub fn revised(&self, old: &Subnets<F>, new: &Subnets<F>, changes: &Changes<F>) -> Self {
        let mut this = self.clone();
        if F::IS_V4 {
            return this;
        }
        let mut redone = HashSet::new();
        for &id in &changes.subnets {
            if let (Some(before), Some(after)) = (old.by_id(id), new.by_id(id))
                && !withholds_alike((old, before), (new, after))
            {
                this.edit(old, before, hosts_of(before), Link::remove);
                this.edit(new, after, hosts_of(after), Link::add);
                redone.insert(id);
            }
        }
        for (id, reservation) in changes.removed.iter().filter(|(id, _)| !redone.contains(id)) {
            if let Some(subnet) = old.by_id(*id) {
                this.edit(old, subnet, [&reservation.host], Link::remove);
            }
        }
        for (id, reservation) in changes.added.iter().filter(|(id, _)| !redone.contains(id)) {
            if let Some(subnet) = new.by_id(*id) {
                this.edit(new, subnet, [&reservation.host], Link::add);
            }
        }
        this
    }

    /// If `prefix` overlaps what is reserved on the link of `subnet`, the last address of that stretch.
    pub fn end_of(&self, subnets: &Subnets<F>, subnet: &Subnet<F>, prefix: Prefix<F::Addr>) -> Option<F::Addr> {
        let link = match subnets.network_of(subnet) {
            Some(network) => self.shared.get(&*network.name),
            None => self.alone.get(&subnet.id),
        };
        link?.runs.overlap(prefix.range())
    }

    /// Applies `change` to the link of `subnet`, for each prefix of `hosts` that its pools must pass over.
    fn edit<'h>(
        &mut self,
        subnets: &Subnets<F>,
        subnet: &Subnet<F>,
        hosts: impl IntoIterator<Item = &'h Host<F>>,
        change: fn(&mut Link<F>, Prefix<F::Addr>),
    ) {
        let prefixes = hosts.into_iter().flat_map(|host| &host.prefixes).map(|reserved| reserved.prefix);
        let mut prefixes = prefixes.filter(|&prefix| is_withheld(subnet, prefix)).peekable();
        if prefixes.peek().is_none() {
            return;
        }
        match subnets.network_of(subnet) {
            Some(network) => edit_link(&mut self.shared, Arc::from(&*network.name), prefixes, change),
            None => edit_link(&mut self.alone, subnet.id, prefixes, change),
        }
    }
}

fn edit_link<K: Ord + Clone, F: Family>(
    links: &mut SharedMap<K, Link<F>>,
    key: K,
    prefixes: impl Iterator<Item = Prefix<F::Addr>>,
    change: fn(&mut Link<F>, Prefix<F::Addr>),
) {
    let mut link = links.remove(&key).unwrap_or_default();
    for prefix in prefixes {
        change(&mut link, prefix);
    }
    if !link.prefixes.is_empty() {
        links.insert(key, link);
    }
}

fn hosts_of<F: Family>(subnet: &Subnet<F>) -> impl Iterator<Item = &Host<F>> {
    subnet.hosts.reservations().map(|reservation| &reservation.host)
}

/// Whether a prefix that `subnet` reserves is kept from the pools of its link.
fn is_withheld<F: Family>(subnet: &Subnet<F>, prefix: Prefix<F::Addr>) -> bool {
    let parameters = &subnet.parameters;
    // `reservations-out-of-pool` promises that the subnet's own pools hold none.
    let is_ignored =
        parameters.reservations_out_of_pool && subnet.pool_index(LeaseKind::Prefix, prefix.first()).is_some();
    parameters.reservations_in_subnet && !is_ignored
}

/// Whether two versions of a subnet are on one link, and [`is_withheld`] says the same of both.
fn withholds_alike<F: Family>(old: (&Subnets<F>, &Subnet<F>), new: (&Subnets<F>, &Subnet<F>)) -> bool {
    let [old, new] = [old, new].map(|(subnets, subnet)| {
        let link = subnets.network_of(subnet).map(|network| &network.name);
        let ignoring = subnet.pd_pools.iter().filter(|_| subnet.parameters.reservations_out_of_pool);
        let ignoring: Vec<_> = ignoring.map(|pool| pool.range).collect();
        (link, subnet.parameters.reservations_in_subnet, ignoring)
    });
    old == new
}

#[cfg(test)]
mod tests {
    use std::net::Ipv4Addr;

    use super::*;
    use crate::family::V4;

    #[test]
    fn an_address_stays_covered_until_the_last_prefix_around_it_is_removed() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut link = Link::<V4>::default();
        let mut reserved = Vec::new();
        for _ in 0..500 {
            if random.usize(..8) < reserved.len() {
                link.remove(reserved.swap_remove(random.usize(..reserved.len())));
            } else if let Some(prefix) = Prefix::new(Ipv4Addr::from_bits(random.u32(..32)), random.u8(28..=32)) {
                link.add(prefix);
                reserved.push(prefix);
            }
            for address in (0..32).map(Ipv4Addr::from_bits) {
                let is_covered = link.runs.overlap(Prefix::single(address).range()).is_some();
                assert_eq!(is_covered, reserved.iter().any(|prefix| prefix.contains(address)), "{address}");
            }
        }
    }
}
