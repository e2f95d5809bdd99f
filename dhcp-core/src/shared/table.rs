//! A hash table in shards that its copies share. A lookup in a large one touches less memory than in a
//! [`SharedMap`](super::SharedMap), which matters to the packet path.
//!
//! It grows by linear hashing: one shard is split at a time, so no insertion has to move all the values.

use std::mem;

use hashbrown::HashTable;

use super::SharedList;

/// A shard is added whenever there are more values than this for each.
const LOAD: usize = 48;

/// Each value is kept with its hash, so that a split need not look at it.
type Shard<T> = HashTable<(u64, T)>;

#[derive(Clone, Debug)]
pub(crate) struct SharedTable<T> {
    /// Most tables have only this shard, so it is not behind a pointer.
    first: Shard<T>,
    others: SharedList<Shard<T>>,
    shards: usize,
    len: usize,
}

impl<T> Default for SharedTable<T> {
    fn default() -> Self {
        Self { first: Shard::new(), others: SharedList::default(), shards: 1, len: 0 }
    }
}

impl<T: Clone> SharedTable<T> {
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn iter(&self) -> impl Iterator<Item = &T> {
        let others = self.others.iter().flat_map(|shard| shard.iter());
        self.first.iter().chain(others).map(|(_, value)| value)
    }

    pub fn find(&self, hash: u64, is_it: impl Fn(&T) -> bool) -> Option<&T> {
        let shard = match self.shard_of(hash) {
            0 => &self.first,
            number => &self.others[number - 1],
        };
        shard.find(hash, |entry| entry.0 == hash && is_it(&entry.1)).map(|(_, value)| value)
    }

    /// Adds a value, whether or not there is one like it.
    pub fn insert(&mut self, hash: u64, value: T) {
        self.len += 1;
        self.put(hash, value);
        if self.len > self.shards * LOAD {
            self.split();
        }
    }

    pub fn remove(&mut self, hash: u64, is_it: impl Fn(&T) -> bool) {
        let shard = self.shard_mut(self.shard_of(hash));
        if let Ok(entry) = shard.find_entry(hash, |entry| is_it(&entry.1)) {
            entry.remove();
            self.len -= 1;
        }
    }

    fn put(&mut self, hash: u64, value: T) {
        self.shard_mut(self.shard_of(hash)).insert_unique(hash, (hash, value), |entry| entry.0);
    }

    /// Adds a shard, which takes about half the values of the one whose number lacks only its highest bit.
    fn split(&mut self) {
        let source = self.shards - (1 << self.shards.ilog2());
        let entries = mem::take(self.shard_mut(source));
        self.others.push(Shard::new());
        self.shards += 1;
        for (hash, value) in entries {
            self.put(hash, value);
        }
    }

    /// It goes by the middle bits of the hash, since a shard uses the lowest and the highest.
    fn shard_of(&self, hash: u64) -> usize {
        let span = self.shards.next_power_of_two();
        let number = (hash >> 24) as usize % span;
        if number < self.shards { number } else { number - span / 2 }
    }

    fn shard_mut(&mut self, number: usize) -> &mut Shard<T> {
        if number == 0 { &mut self.first } else { self.others.make_mut(number - 1) }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn it_agrees_with_a_set_as_it_grows_and_leaves_its_copies_alone() {
        const VALUES: u64 = 3000;
        // Neighbours have one hash.
        let hash = |value: u64| fastrand::Rng::with_seed(value / 2).u64(..);
        let mut random = fastrand::Rng::with_seed(1);
        let mut table = SharedTable::default();
        let mut model = BTreeSet::new();
        let mut copies = Vec::new();
        for step in 0..5000 {
            let value = random.u64(..VALUES);
            if model.insert(value) {
                table.insert(hash(value), value);
            } else {
                model.remove(&value);
                table.remove(hash(value), |&other| other == value);
            }
            if step % 500 == 0 {
                copies.push((table.clone(), model.clone()));
            }
        }

        for (table, model) in copies {
            assert_eq!((table.len(), table.iter().count()), (model.len(), model.len()));
            for value in 0..VALUES {
                assert_eq!(table.find(hash(value), |&other| other == value), model.get(&value));
            }
        }
    }
}
