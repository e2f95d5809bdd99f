//! A set of addresses stored as runs, so that a full stretch of any size is skipped in one step.

use std::collections::BTreeMap;
use std::marker::PhantomData;

use crate::family::Address;
use crate::shared::SharedMap;
use crate::types::AddressRange;

/// Runs neither overlap nor touch.
#[derive(Clone, Debug)]
pub(crate) struct Runs<A, E = BTreeMap<A, A>>(E, PhantomData<A>);

/// Runs whose copies share their memory.
pub(crate) type SharedRuns<A> = Runs<A, SharedMap<A, A>>;

/// The last address of each run, by its first.
pub(crate) trait Ends<A>: Default {
    fn set(&mut self, first: A, last: A);
    fn unset(&mut self, first: A);
    /// The last run that starts no later than `address`.
    fn last_up_to(&self, address: A) -> Option<(A, A)>;
}

impl<A: Address> Ends<A> for BTreeMap<A, A> {
    fn set(&mut self, first: A, last: A) {
        self.insert(first, last);
    }

    fn unset(&mut self, first: A) {
        self.remove(&first);
    }

    fn last_up_to(&self, address: A) -> Option<(A, A)> {
        self.range(..=address).next_back().map(|(&first, &last)| (first, last))
    }
}

impl<A: Address> Ends<A> for SharedMap<A, A> {
    fn set(&mut self, first: A, last: A) {
        self.insert(first, last);
    }

    fn unset(&mut self, first: A) {
        self.remove(&first);
    }

    fn last_up_to(&self, address: A) -> Option<(A, A)> {
        self.at_or_below(&address).copied()
    }
}

impl<A, E: Default> Default for Runs<A, E> {
    fn default() -> Self {
        Self(E::default(), PhantomData)
    }
}

impl<A: Address> Runs<A> {
    /// How many runs there are.
    pub fn count(&self) -> usize {
        self.0.len()
    }

    /// Every run, from the lowest up.
    pub fn iter(&self) -> impl Iterator<Item = AddressRange<A>> {
        self.0.iter().filter_map(|(&first, &last)| AddressRange::new(first, last))
    }

    /// The parts of `range` that are in the set, from the highest down.
    pub fn within(&self, range: AddressRange<A>) -> impl Iterator<Item = AddressRange<A>> {
        let runs = self.0.range(..=range.last()).rev();
        runs.map_while(move |(&first, &last)| AddressRange::new(first.max(range.first()), last.min(range.last())))
    }
}

impl<A: Address, E: Ends<A>> Runs<A, E> {
    /// The end of the highest run that overlaps `range`.
    pub fn overlap(&self, range: AddressRange<A>) -> Option<A> {
        self.0.last_up_to(range.last()).map(|(_, last)| last).filter(|&last| last >= range.first())
    }

    pub fn insert(&mut self, range: AddressRange<A>) {
        let (first, mut last) = (range.first(), range.last());
        while let Some((start, end)) = self.0.last_up_to(after(last).unwrap_or(last)) {
            if after(end).is_some_and(|next| next < first) {
                break;
            }
            last = last.max(end);
            if start <= first {
                self.0.set(start, last);
                return;
            }
            self.0.unset(start);
        }
        self.0.set(first, last);
    }

    pub fn remove(&mut self, range: AddressRange<A>) {
        while let Some((start, end)) = self.0.last_up_to(range.last()).filter(|&(_, end)| end >= range.first()) {
            if start < range.first() {
                self.0.set(start, A::from_u128(range.first().to_u128() - 1));
            } else {
                self.0.unset(start);
            }
            if let Some(next) = after(range.last()).filter(|&next| next <= end) {
                self.0.set(next, end);
            }
        }
    }
}

/// The next address, unless this is the last of all.
pub(super) fn after<A: Address>(address: A) -> Option<A> {
    Some(A::from_u128(address.to_u128().wrapping_add(1))).filter(|&next| next > address)
}

#[cfg(test)]
mod tests {
    use std::net::Ipv4Addr;

    use super::*;

    #[test]
    fn runs_agree_with_a_bitmap_at_both_ends_of_the_address_space() {
        let mut random = fastrand::Rng::with_seed(1);
        for base in [0, u32::MAX - 63] {
            let range = |first: u32, last: u32| {
                AddressRange::new(Ipv4Addr::from_bits(base + first), Ipv4Addr::from_bits(base + last)).unwrap()
            };
            let (mut runs, mut bits) = (Runs::<Ipv4Addr>::default(), 0u64);
            for _ in 0..2000 {
                let first = random.u32(..64);
                let last = (first + random.u32(..6)).min(63);
                let mask = u64::MAX >> (63 - last) & u64::MAX << first;
                assert_eq!(runs.overlap(range(first, last)).is_some(), bits & mask != 0);
                if random.bool() {
                    runs.insert(range(first, last));
                    bits |= mask;
                } else {
                    runs.remove(range(first, last));
                    bits &= !mask;
                }
                assert_eq!(runs.0.len(), (bits & !(bits << 1)).count_ones() as usize);
            }
        }
    }
}
