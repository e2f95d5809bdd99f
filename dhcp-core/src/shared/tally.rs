//! A set that counts how often each member was added, and keeps it until it has been removed as often.

use super::SharedMap;

#[derive(Clone)]
pub(crate) struct Tally<K>(SharedMap<K, u32>);

impl<K> Default for Tally<K> {
    fn default() -> Self {
        Self(SharedMap::default())
    }
}

impl<K: Ord + Clone> Tally<K> {
    pub fn add(&mut self, member: K) {
        let count = self.0.get(&member).copied().unwrap_or(0);
        self.0.insert(member, count + 1);
    }

    pub fn remove(&mut self, member: K) {
        if let Some(count) = self.0.remove(&member)
            && count > 1
        {
            self.0.insert(member, count - 1);
        }
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn contains(&self, member: &K) -> bool {
        self.0.get(member).is_some()
    }

    /// The highest member that is not above `bound`.
    pub fn at_or_below(&self, bound: &K) -> Option<&K> {
        self.0.at_or_below(bound).map(|(member, _)| member)
    }

    /// The members from `bound` on, in order.
    pub fn starting_at<'a>(&'a self, bound: &K) -> impl Iterator<Item = &'a K> + use<'a, K> {
        self.0.starting_at(bound).map(|(member, _)| member)
    }
}
