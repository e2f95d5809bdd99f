//! What a number of ranges cover. They may overlap, as stored prefixes can, and each can be taken out again.

use super::runs::Runs;
use crate::family::Address;
use crate::types::AddressRange;

pub(super) struct Cover<A> {
    runs: Runs<A>,
    /// What is covered more than once, with one covering less.
    again: Option<Box<Self>>,
}

impl<A> Default for Cover<A> {
    fn default() -> Self {
        Self { runs: Runs::default(), again: None }
    }
}

impl<A: Address> Cover<A> {
    /// The end of the highest covered stretch that overlaps `range`.
    pub fn overlap(&self, range: AddressRange<A>) -> Option<A> {
        self.runs.overlap(range)
    }

    /// Adds a range that is known to overlap no other.
    pub fn insert_clear(&mut self, range: AddressRange<A>) {
        self.runs.insert(range);
    }

    pub fn insert(&mut self, range: AddressRange<A>) {
        self.runs.within(range).for_each(|part| self.again.get_or_insert_default().insert(part));
        self.runs.insert(range);
    }

    /// Takes out a range that was put in. What others cover of it stays.
    pub fn remove(&mut self, range: AddressRange<A>) {
        self.runs.remove(range);
        let Some(again) = &mut self.again else { return };
        for part in again.runs.within(range).collect::<Vec<_>>() {
            again.remove(part);
            self.runs.insert(part);
        }
    }
}

#[cfg(test)]
mod tests {
    use std::net::Ipv4Addr;

    use super::*;

    #[test]
    fn an_address_is_covered_while_any_range_holds_it() {
        let range = |first, last| AddressRange::new(Ipv4Addr::from_bits(first), Ipv4Addr::from_bits(last)).unwrap();
        let (mut random, mut cover, mut ranges) = (fastrand::Rng::with_seed(1), Cover::default(), Vec::new());
        for _ in 0..2000 {
            if random.usize(..12) < ranges.len() {
                cover.remove(ranges.swap_remove(random.usize(..ranges.len())));
            } else {
                let first = random.u32(..24);
                let new = range(first, first + random.u32(..8));
                cover.insert(new);
                ranges.push(new);
            }
            for at in (0..32).map(|at| range(at, at)) {
                assert_eq!(cover.overlap(at).is_some(), ranges.iter().any(|it| it.contains(at.first())));
            }
        }
    }
}
