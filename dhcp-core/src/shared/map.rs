//! An ordered map whose copies share their nodes: a B+ tree, in which a change copies the path to its leaf.
//!
//! A node that has become sparse is not merged with its neighbour. It goes when it is empty.

use std::borrow::Borrow;
use std::fmt;
use std::sync::Arc;

/// A node with more entries than this is split.
const WIDTH: usize = 32;

#[derive(Clone)]
pub(crate) struct SharedMap<K, V> {
    root: Option<Arc<Node<K, V>>>,
}

/// No node is empty.
#[derive(Clone)]
enum Node<K, V> {
    Leaf(Vec<(K, V)>),
    /// Each child, with the lowest key in it.
    Branch(Vec<(K, Arc<Self>)>),
}

impl<K, V> Default for SharedMap<K, V> {
    fn default() -> Self {
        Self { root: None }
    }
}

impl<K: Ord + Clone, V: Clone> SharedMap<K, V> {
    pub fn is_empty(&self) -> bool {
        self.root.is_none()
    }

    pub fn get<Q: Ord + ?Sized>(&self, key: &Q) -> Option<&V>
    where
        K: Borrow<Q>,
    {
        let (found, value) = self.at_or_below(key)?;
        (found.borrow() == key).then_some(value)
    }

    /// The entry with the highest key that is not above `key`.
    pub fn at_or_below<Q: Ord + ?Sized>(&self, key: &Q) -> Option<&(K, V)>
    where
        K: Borrow<Q>,
    {
        let (leaf, _) = self.leaf_for(key);
        leaf[..count_up_to(leaf, key)].last()
    }

    /// The entries from `key` on, in order.
    pub fn starting_at(&self, key: &K) -> Entries<'_, K, V> {
        let (leaf, next_leaf) = self.leaf_for(key);
        let start = leaf.partition_point(|entry| entry.0 < *key);
        Entries { map: self, rest: &leaf[start..], next_leaf }
    }

    pub fn iter(&self) -> Entries<'_, K, V> {
        Entries { map: self, rest: &[], next_leaf: self.root.as_deref().map(Node::lowest) }
    }

    /// The leaf where `key` belongs, and the lowest key of the leaf after it.
    fn leaf_for<Q: Ord + ?Sized>(&self, key: &Q) -> (&[(K, V)], Option<&K>)
    where
        K: Borrow<Q>,
    {
        let Some(mut node) = self.root.as_deref() else { return (&[], None) };
        let mut next_leaf = None;
        loop {
            match node {
                Node::Leaf(entries) => return (entries, next_leaf),
                Node::Branch(children) => {
                    let place = child_for(children, key);
                    if let Some((lowest, _)) = children.get(place + 1) {
                        next_leaf = Some(lowest);
                    }
                    node = &children[place].1;
                }
            }
        }
    }

    /// Adds an entry, in place of any with the same key.
    pub fn insert(&mut self, key: K, value: V) {
        let Some(root) = &mut self.root else {
            self.root = Some(Arc::new(Node::Leaf(vec![(key, value)])));
            return;
        };
        if let Some(upper) = Arc::make_mut(root).insert(key, value) {
            let children = vec![(root.lowest().clone(), root.clone()), (upper.lowest().clone(), Arc::new(upper))];
            *root = Arc::new(Node::Branch(children));
        }
    }

    pub fn remove(&mut self, key: &K) -> Option<V> {
        let root = Arc::make_mut(self.root.as_mut()?);
        let value = root.remove(key);
        if root.is_empty() {
            self.root = None;
        } else if let Node::Branch(children) = root
            && let [(_, only)] = &children[..]
        {
            self.root = Some(only.clone());
        }
        value
    }
}

impl<K: Ord + Clone, V: Clone> Node<K, V> {
    fn is_empty(&self) -> bool {
        match self {
            Self::Leaf(entries) => entries.is_empty(),
            Self::Branch(children) => children.is_empty(),
        }
    }

    fn lowest(&self) -> &K {
        match self {
            Self::Leaf(entries) => &entries[0].0,
            Self::Branch(children) => &children[0].0,
        }
    }

    /// Returns the upper half of this node, if it had to be split.
    fn insert(&mut self, key: K, value: V) -> Option<Self> {
        match self {
            Self::Leaf(entries) => {
                match entries.binary_search_by(|entry| entry.0.cmp(&key)) {
                    Ok(place) => entries[place].1 = value,
                    Err(place) => entries.insert(place, (key, value)),
                }
                split(entries).map(Self::Leaf)
            }
            Self::Branch(children) => {
                let place = child_for(children, &key);
                let (lowest, child) = &mut children[place];
                if key < *lowest {
                    *lowest = key.clone();
                }
                let upper = Arc::make_mut(child).insert(key, value)?;
                children.insert(place + 1, (upper.lowest().clone(), Arc::new(upper)));
                split(children).map(Self::Branch)
            }
        }
    }

    /// This may leave the node empty, and its parent must then drop it.
    fn remove(&mut self, key: &K) -> Option<V> {
        match self {
            Self::Leaf(entries) => {
                let place = entries.binary_search_by(|entry| entry.0.cmp(key)).ok()?;
                Some(entries.remove(place).1)
            }
            Self::Branch(children) => {
                let place = child_for(children, key);
                let (lowest, child) = &mut children[place];
                let value = Arc::make_mut(child).remove(key);
                if child.is_empty() {
                    children.remove(place);
                } else {
                    *lowest = child.lowest().clone();
                }
                value
            }
        }
    }
}

/// How many entries have a key that is not above `key`.
fn count_up_to<K: Borrow<Q>, Q: Ord + ?Sized, T>(entries: &[(K, T)], key: &Q) -> usize {
    entries.partition_point(|entry| entry.0.borrow() <= key)
}

/// The place of the child that has `key`, or would be given it.
fn child_for<K: Borrow<Q>, Q: Ord + ?Sized, T>(children: &[(K, T)], key: &Q) -> usize {
    count_up_to(children, key).saturating_sub(1)
}

/// Takes the upper half off a list that has grown too long.
fn split<T>(entries: &mut Vec<T>) -> Option<Vec<T>> {
    if entries.len() <= WIDTH {
        return None;
    }
    let upper = entries.split_off(entries.len() / 2);
    entries.shrink_to_fit();
    Some(upper)
}

/// Walks a map in the order of its keys.
pub(crate) struct Entries<'a, K, V> {
    map: &'a SharedMap<K, V>,
    /// What is left of the present leaf.
    rest: &'a [(K, V)],
    next_leaf: Option<&'a K>,
}

impl<'a, K: Ord + Clone, V: Clone> Iterator for Entries<'a, K, V> {
    type Item = &'a (K, V);

    fn next(&mut self) -> Option<Self::Item> {
        if self.rest.is_empty() {
            (self.rest, self.next_leaf) = self.map.leaf_for(self.next_leaf?);
        }
        self.rest.split_off_first()
    }
}

impl<K: Ord + Clone + fmt::Debug, V: Clone + fmt::Debug> fmt::Debug for SharedMap<K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.iter()).finish()
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;

    #[test]
    fn it_agrees_with_the_standard_map_and_leaves_its_copies_alone() {
        const KEYS: u32 = 3000;
        let mut random = fastrand::Rng::with_seed(1);
        let mut map = SharedMap::default();
        let mut model = BTreeMap::new();
        let mut copies = Vec::new();
        // It grows to three levels, is emptied, and grows again.
        for (steps, percent_inserts) in [(6000, 90), (40_000, 0), (2000, 60)] {
            for step in 0..steps {
                let key = random.u32(..KEYS);
                if random.u32(..100) < percent_inserts {
                    map.insert(key, step);
                    model.insert(key, step);
                } else {
                    assert_eq!(map.remove(&key), model.remove(&key));
                }

                let key = random.u32(..KEYS);
                assert_eq!(map.is_empty(), model.is_empty());
                assert_eq!(map.get(&key), model.get(&key));
                assert_eq!(map.at_or_below(&key).map(|it| &it.0), model.range(..=key).next_back().map(|it| it.0));
                assert!(map.starting_at(&key).take(3).map(|it| &it.0).eq(model.range(key..).take(3).map(|it| it.0)));
                if step % 1000 == 0 {
                    copies.push((map.clone(), model.clone()));
                }
            }
        }
        for (map, model) in copies {
            assert!(map.iter().copied().eq(model));
        }
    }
}
