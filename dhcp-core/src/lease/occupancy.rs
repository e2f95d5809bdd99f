//! Which addresses are taken. It knows nothing of pools, so a new configuration needs no rebuilding.

use parking_lot::Mutex;

use super::cover::Cover;
use super::runs::after;
use super::{Lease, LeaseKind};
use crate::family::{Address, Family};
use crate::types::{AddressRange, Prefix};

/// Addresses are dealt to the locks in blocks of this many.
const BLOCK: u128 = 4096;
const STRIPES: u128 = 61;

/// What the leases that are neither retired nor lapsed cover. Renewals never touch it.
pub(super) struct Occupancy<F: Family> {
    addresses: Box<[Mutex<Cover<F::Addr>>]>,
    /// Prefixes of different lengths can overlap, so one lock must see them all.
    prefixes: Mutex<Cover<F::Addr>>,
}

impl<F: Family> Occupancy<F> {
    pub fn new() -> Self {
        Self { addresses: (0..STRIPES).map(|_| Mutex::default()).collect(), prefixes: Mutex::default() }
    }

    fn runs(&self, kind: LeaseKind, address: F::Addr) -> &Mutex<Cover<F::Addr>> {
        match kind {
            LeaseKind::Prefix => &self.prefixes,
            _ => &self.addresses[(address.to_u128() / BLOCK % STRIPES) as usize],
        }
    }

    /// Whether nothing but `own` overlaps `prefix`.
    pub fn has_room(&self, kind: LeaseKind, prefix: Prefix<F::Addr>, own: Option<&Lease<F>>) -> bool {
        let own = extent(own).filter(|own| own.0 == kind).map(|own| own.1);
        own == Some(prefix.range()) || is_clear(&self.runs(kind, prefix.first()).lock(), prefix.range(), own)
    }

    /// Follows a change of the lease at one address. Unless forced, refuses one that would overlap another lease.
    pub fn replace(&self, old: Option<&Lease<F>>, new: Option<&Lease<F>>, force: bool) -> bool {
        let (old, new) = (extent(old), extent(new));
        if old == new {
            return true;
        }
        let (own, other) = if old.map(|old| old.0) == new.map(|new| new.0) { (old, None) } else { (None, old) };
        if let Some((kind, range)) = new {
            let mut runs = self.runs(kind, range.first()).lock();
            if !force && !is_clear(&runs, range, own.map(|own| own.1)) {
                return false;
            }
            if let Some((_, range)) = own {
                runs.remove(range);
            }
            // An address has one lease, and a new prefix that is not forced has just been checked.
            if kind == LeaseKind::Prefix && (force || own.is_some()) {
                runs.insert(range);
            } else {
                runs.insert_clear(range);
            }
        }
        if let Some((kind, range)) = other {
            self.runs(kind, range.first()).lock().remove(range);
        }
        true
    }

    /// The lowest free prefix of `length` bits within `range`, which must start on such a prefix.
    pub fn first_free(&self, kind: LeaseKind, range: AddressRange<F::Addr>, length: u8) -> Option<Prefix<F::Addr>> {
        let mut next = range.first();
        loop {
            let candidate = Prefix::new(next, length).filter(|prefix| prefix.last() <= range.last())?;
            let Some(taken) = self.runs(kind, next).lock().overlap(candidate.range()) else { return Some(candidate) };
            next = after(Prefix::new(taken, length)?.last())?;
        }
    }
}

/// An IA_TA address takes the same room as any other.
fn extent<F: Family>(lease: Option<&Lease<F>>) -> Option<(LeaseKind, AddressRange<F::Addr>)> {
    let lease = lease.filter(|lease| !lease.state.is_retired())?;
    Some((if lease.kind == LeaseKind::Prefix { lease.kind } else { LeaseKind::Address }, lease.prefix().range()))
}

/// `own` starts where `range` does, so only what lies beyond it matters.
fn is_clear<A: Address>(runs: &Cover<A>, range: AddressRange<A>, own: Option<AddressRange<A>>) -> bool {
    let first = own.map_or(Some(range.first()), |own| after(own.last()));
    first.and_then(|first| AddressRange::new(first, range.last())).is_none_or(|rest| runs.overlap(rest).is_none())
}
