//! The allocators: where in one subnet's pools a search begins, and how it goes on.

use std::cmp::Ordering;
use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;

use smallvec::SmallVec;

use super::{Binding, Spot, Wish};
use crate::config::{Allocator, Pool, Subnet};
use crate::exchange::trace::Pick;
use crate::exchange::{Link, Protocol, Visit};
use crate::family::{Address, Family};
use crate::lease::LeaseKind;
use crate::types::{AddressRange, Prefix};

/// One pass over a link's pools.
pub(super) struct Scan<'s, 'a, F: Family> {
    pub link: &'s Link<'a, F>,
    pub wish: &'s Wish<'s>,
    /// How a pool's delegated length must compare with the client's hint, if it gave one.
    pub fit: Ordering,
}

impl<'a, F: Protocol> Visit<'a, F> {
    pub(super) fn may_use(&self, scan: &Scan<'_, 'a, F>, pool: &Pool<F>) -> bool {
        scan.wish.prefix_length.is_none_or(|hint| pool.delegated_length.cmp(&hint) == scan.fit)
            && self.passes(&pool.guard)
    }

    /// Binds something from the pools of `subnet`, if anything there is free.
    pub(super) fn scan(&mut self, scan: &Scan<'_, 'a, F>, subnet: &'a Subnet<F>) -> Option<Binding<'a, F>> {
        let kind = scan.wish.who.kind;
        let pools = subnet.pools_for(kind);
        let usable: SmallVec<[usize; 8]> = (0..pools.len()).filter(|&it| self.may_use(scan, &pools[it])).collect();
        if usable.is_empty() {
            return None;
        }
        let iterative =
            [subnet.parameters.allocator, subnet.parameters.pd_allocator][kind.side()] == Allocator::Iterative;
        // Servers that share a database would otherwise go on offering the same addresses.
        if self.hooked.as_ref().is_some_and(|hooked| hooked.errand.scatters) {
            for &index in &usable {
                let place = self.scratch.random.u128(..pools[index].capacity().min(u64::MAX.into())) as u64;
                self.snapshot.subnets[subnet.index].pools[kind.side()][index].cursors[kind.side()]
                    .store(place, Relaxed);
            }
        }
        if iterative && let Some(binding) = self.iterate(scan, subnet, &usable) {
            self.note(|trace| trace.found(Pick::NextFree));
            return Some(binding);
        }
        // Also for the iterative allocator, whose cursors may have led it round some pools twice and others not at all.
        let first = self.scratch.random.usize(..usable.len());
        let binding = usable[first..].iter().chain(&usable[..first]).find_map(|&index| {
            let capacity = pools[index].capacity();
            let start = self.scratch.random.u128(..capacity);
            [start..capacity, 0..start].into_iter().find_map(|part| self.take(scan, subnet, index, part, |_| true))
        })?;
        self.note(|trace| trace.found(Pick::Random));
        Some(binding)
    }

    /// Goes on from where the last search ended, past as many leases as the pools hold. Each pool has a cursor, and all
    /// rewind when the last pool runs out. This is Kea's walk, but it skips what is taken in one step.
    fn iterate(&mut self, scan: &Scan<'_, 'a, F>, subnet: &'a Subnet<F>, usable: &[usize]) -> Option<Binding<'a, F>> {
        let (side, pools) = (scan.wish.who.kind.side(), subnet.pools_for(scan.wish.who.kind));
        let state = &self.snapshot.subnets[subnet.index];
        if subnet.network.is_some() {
            let turn = self.snapshot.server_ledger().turns[side].fetch_add(1, Relaxed);
            state.ledger.turns[side].store(turn + 1, Relaxed);
        }
        let (current, cursor_of) =
            (&state.ledger.cursors[side], |index: usize| &state.pools[side][index].cursors[side]);
        let mut place = usable.binary_search(&(current.load(Relaxed) as usize)).unwrap_or(0);
        let mut budget = usable.iter().map(|&index| pools[index].capacity()).fold(0, u128::saturating_add);
        // The rest of this round, and one more.
        for _ in 0..=2 * usable.len() {
            let index = usable[place];
            let (cursor, capacity) = (cursor_of(index), pools[index].capacity());
            let start = u128::from(cursor.load(Relaxed)).min(capacity);
            let end = start + budget.min(capacity - start);
            // Moving the cursor claims a candidate, so two workers do not offer the same one.
            let claim = |offset: u128| {
                let offset = offset.try_into().unwrap_or(u64::MAX - 1);
                cursor.fetch_max(offset.saturating_add(1), Relaxed) <= offset
            };
            if start < end {
                current.store(index as u64, Relaxed);
                if let Some(binding) = self.take(scan, subnet, index, start..end, claim) {
                    return Some(binding);
                } else if self.is_refused {
                    return None;
                }
                claim(end - 1);
            }
            budget -= end - start;
            if budget == 0 {
                break;
            }
            // Kea cannot tell a pool of one lease that has run out from one that has rewound.
            if capacity == 1 {
                cursor.store(0, Relaxed);
            }
            place = (place + 1) % usable.len();
            if place == 0 {
                usable.iter().for_each(|&index| cursor_of(index).store(0, Relaxed));
            }
        }
        None
    }

    /// Binds the first lease of a pool whose number is in `numbers`, and that `claim` agrees to.
    fn take(
        &mut self,
        scan: &Scan<'_, 'a, F>,
        subnet: &'a Subnet<F>,
        index: usize,
        mut numbers: Range<u128>,
        claim: impl Fn(u128) -> bool,
    ) -> Option<Binding<'a, F>> {
        let kind = scan.wish.who.kind;
        let pool = &subnet.pools_for(kind)[index];
        let taken = self.snapshot.census.gauges(subnet, kind).pools[index].assigned.load(Relaxed);
        self.is_refused = false;
        if kind == LeaseKind::Address && u128::from(taken) >= pool.capacity() && !self.table().has_lapsed() {
            return None;
        }
        let number_of = |at: F::Addr| (at.to_u128() - pool.range.first().to_u128()).unbounded_shr(shift(pool));
        while !self.is_refused {
            let prefix = self.table().first_free(kind, part_of(pool, &numbers)?, pool.delegated_length)?;
            let spot = Spot { subnet, pool: Some(pool), prefix, excluded: pool.excluded };
            if !self.is_withheld(scan.link, subnet, kind, prefix)
                && !self.is_edge(subnet, prefix.first())
                && claim(number_of(prefix.first()))
                && let Some(binding) = self.bind(scan.link, scan.wish, spot)
            {
                return Some(binding);
            }
            // One reservation can cover millions of the pool's prefixes.
            let passed = self.reserved_until(subnet, kind, prefix).unwrap_or(prefix.first());
            numbers.start = number_of(passed).checked_add(1)?;
        }
        None
    }

    /// Whether `exclude-first-last-24` leaves an address out.
    fn is_edge(&self, subnet: &Subnet<F>, address: F::Addr) -> bool {
        self.config().compatibility.exclude_first_last_24
            && subnet.prefix.length() <= 24
            && matches!(address.to_u128() as u8, 0 | 255)
    }
}

fn shift<F: Family>(pool: &Pool<F>) -> u32 {
    (F::Addr::BITS - pool.delegated_length).into()
}

/// The addresses of those leases of a pool that have these numbers.
fn part_of<F: Family>(pool: &Pool<F>, numbers: &Range<u128>) -> Option<AddressRange<F::Addr>> {
    let start = |number: u128| F::Addr::from_u128(pool.range.first().to_u128() + number.unbounded_shl(shift(pool)));
    let last = (!numbers.is_empty()).then(|| Prefix::new(start(numbers.end - 1), pool.delegated_length))??.last();
    AddressRange::new(start(numbers.start), last)
}
