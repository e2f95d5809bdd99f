//! Works out which shared networks a change leaves, and where.

use hashbrown::{HashMap, HashSet};

use super::Reviser;
use super::outline::{entries, is_same_but_for};
use crate::config::SharedNetwork;
use crate::family::Family;

/// The shared networks that are not deleted, in their earlier order.
pub(super) struct Remaining<'a> {
    pub networks: Vec<SharedNetwork>,
    /// The place in `networks` of each name.
    pub places: HashMap<&'a str, usize>,
    /// For each earlier network, its place in `networks`.
    pub moves: Vec<Option<usize>>,
}

impl<'a, F: Family> Reviser<'a, F> {
    /// The networks of `before` that are deleted, or whose own or inherited settings change. That concerns each of
    /// their subnets, so any that are missing are asked for.
    pub(super) fn changed_networks(&mut self) -> HashSet<&'a str> {
        let mut changed = HashSet::new();
        for (&name, old) in &self.before.networks {
            let new = self.after.networks.get(name);
            let is_same = new.is_some_and(|new| is_same_but_for(old.value(), new.value(), &[F::SUBNETS]));
            if self.changes.settings || !is_same {
                changed.insert(name);
            }
        }
        if changed.is_empty() {
            return changed;
        }

        let mut found = 0;
        for network in self.earlier.subnets.networks() {
            if changed.contains(&*network.name) {
                found += 1;
                if entries(&self.before.networks[&*network.name], F::SUBNETS).len() != network.subnets.len() {
                    self.needed.networks.insert(network.name.to_string());
                }
            }
        }
        self.needed.everything |= found != changed.len();
        changed
    }

    pub(super) fn remaining_networks(&self) -> Remaining<'a> {
        let mut remaining = Remaining { networks: Vec::new(), places: HashMap::new(), moves: Vec::new() };
        for network in self.earlier.subnets.networks() {
            let name = &*network.name;
            if self.before.networks.contains_key(name) && !self.after.networks.contains_key(name) {
                remaining.moves.push(None);
                continue;
            }
            let place = remaining.networks.len();
            remaining.networks.push(network.clone());
            remaining.places.insert(name, place);
            remaining.moves.push(Some(place));
        }
        remaining
    }
}
