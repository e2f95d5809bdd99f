//! Looks through a link's pools for something free.

use std::cmp::Ordering;
use std::sync::atomic::Ordering::Relaxed;

use super::{Binding, Spot, Wish};
use crate::config::{Allocator, Pool, Subnet};
use crate::exchange::{Link, Notice, Protocol, Visit};
use crate::family::{Address, Family};
use crate::lease::LeaseKind;
use crate::server::Event;
use crate::types::{AddressRange, Prefix};

/// How many expired leases a packet reclaims between searches when every pool looks full.
const RECLAIM_STEP: usize = 256;

/// How a pool's delegated length may compare with the client's hint, best first (RFC 8168 section 3.2).
const FITS: [Ordering; 3] = [Ordering::Equal, Ordering::Less, Ordering::Greater];

impl<'a, F: Protocol> Visit<'a, F> {
    /// Binds any free address or prefix that the client may have.
    pub fn allocate(&mut self, link: &Link<'a, F>, wish: &Wish<'_>) -> Option<Binding<'a, F>> {
        loop {
            for fit in &FITS[..if wish.prefix_length.is_some() { FITS.len() } else { 1 }] {
                for subnet in self.config().subnets.link_of(link.subnet) {
                    if self.is_admitted(subnet)
                        && let Some(binding) = self.search_subnet(link, wish, subnet, *fit)
                    {
                        return Some(binding);
                    }
                }
            }
            // An expired lease counts as taken until it is reclaimed, but no client should wait for the timer.
            if self.snapshot.reclaim(self.now, RECLAIM_STEP, self.journal) == 0 {
                self.count_failure(link, wish.who.kind);
                (self.notify)(Notice::Exhausted { subnet: link.subnet.id, kind: wish.who.kind });
                return None;
            }
        }
    }

    fn search_subnet(
        &mut self,
        link: &Link<'a, F>,
        wish: &Wish<'_>,
        subnet: &'a Subnet<F>,
        fit: Ordering,
    ) -> Option<Binding<'a, F>> {
        let (kind, parameters) = (wish.who.kind, &subnet.parameters);
        let (pools, state) = (subnet.pools_for(kind), &self.snapshot.subnets[subnet.index]);
        let random = [parameters.allocator, parameters.pd_allocator][kind.side()] != Allocator::Iterative;
        let current = &state.ledger.cursors[kind.side()];
        let start = if random { self.scratch.random.u32(..) as usize } else { current.load(Relaxed) as usize };
        // A pool that runs out rewinds, so the second lap sees what lay behind its cursor.
        for step in 0..2 * pools.len() {
            let index = (start % pools.len() + step) % pools.len();
            let pool = &pools[index];
            let taken = self.snapshot.census.gauges(subnet, kind).pools[index].assigned.load(Relaxed);
            let full = kind == LeaseKind::Address && u128::from(taken) >= pool.capacity();
            let fits = wish.prefix_length.is_none_or(|hint| pool.delegated_length.cmp(&hint) == fit);
            if full || !fits || !self.passes(&pool.guard) {
                continue;
            }
            let found = if random {
                let offset = if step < pools.len() { self.scratch.random.u128(..pool.capacity()) } else { 0 };
                self.search_from(link, wish, subnet, pool, offset, |_| true)
            } else {
                self.iterate(link, wish, subnet, index)
            };
            if found.is_some() {
                current.store(index as u64, Relaxed);
                return found;
            }
        }
        None
    }

    /// Goes on from a pool's cursor. Moving the cursor claims a candidate, so two workers do not offer the same one.
    fn iterate(
        &mut self,
        link: &Link<'a, F>,
        wish: &Wish<'_>,
        subnet: &'a Subnet<F>,
        index: usize,
    ) -> Option<Binding<'a, F>> {
        let side = wish.who.kind.side();
        let cursor = &self.snapshot.subnets[subnet.index].pools[side][index].cursors[side];
        let claim = |offset: u128| {
            let offset = offset.try_into().unwrap_or(u64::MAX - 1);
            cursor.fetch_max(offset.saturating_add(1), Relaxed) <= offset
        };
        let (pool, start) = (&subnet.pools_for(wish.who.kind)[index], cursor.load(Relaxed));
        let found = self.search_from(link, wish, subnet, pool, start.into(), claim);
        if found.is_none() {
            cursor.store(0, Relaxed);
        }
        found
    }

    /// Binds the first candidate at or after `offset` that `claim` agrees to.
    fn search_from(
        &mut self,
        link: &Link<'a, F>,
        wish: &Wish<'_>,
        subnet: &'a Subnet<F>,
        pool: &'a Pool<F>,
        mut offset: u128,
        claim: impl Fn(u128) -> bool,
    ) -> Option<Binding<'a, F>> {
        let kind = wish.who.kind;
        loop {
            let prefix = self.table().first_free(kind, rest_of(pool, offset)?, pool.delegated_length)?;
            offset = offset_of(pool, prefix);
            if !self.is_withheld(link, subnet, kind, prefix)
                && claim(offset)
                && let Some(binding) =
                    self.bind(link, wish, Spot { subnet, pool: Some(pool), prefix, excluded: pool.excluded })
            {
                return Some(binding);
            }
            offset = offset.checked_add(1)?;
        }
    }

    fn count_failure(&self, link: &Link<'a, F>, kind: LeaseKind) {
        let mut pools = self.subnets_of(link).flat_map(|subnet| subnet.pools_for(kind));
        let scope = if link.subnet.network.is_some() { Event::FailedInNetwork } else { Event::FailedInSubnet };
        let cause = if pools.any(|pool| self.passes(&pool.guard)) { Event::Failed } else { Event::FailedWithNoPools };
        // Kea counts the last for a client in any class, and every client is in ALL.
        for event in [scope, cause, Event::FailedWithClasses] {
            self.snapshot.count(event, Some(link.subnet));
        }
    }
}

fn shift<F: Family>(pool: &Pool<F>) -> u32 {
    (F::Addr::BITS - pool.delegated_length).into()
}

fn offset_of<F: Family>(pool: &Pool<F>, prefix: Prefix<F::Addr>) -> u128 {
    (prefix.first().to_u128() - pool.range.first().to_u128()).unbounded_shr(shift(pool))
}

/// The part of a pool from its lease number `offset` on.
fn rest_of<F: Family>(pool: &Pool<F>, offset: u128) -> Option<AddressRange<F::Addr>> {
    let first = (offset < pool.capacity()).then(|| pool.range.first().to_u128() + offset.unbounded_shl(shift(pool)))?;
    AddressRange::new(F::Addr::from_u128(first), pool.range.last())
}
