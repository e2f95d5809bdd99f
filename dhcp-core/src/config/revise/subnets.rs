//! Revises the subnets. One whose reservations alone change stays in its place. Any other change takes the subnet out,
//! reads it again, and indexes all subnets anew.

use std::sync::Arc;

use hashbrown::HashSet;

use super::Reviser;
use super::hosts::has_same_hosts;
use super::networks::Remaining;
use super::outline::{Placed, id_of, is_same_but_for};
use crate::config::build::{Agreement, Collected, SubnetHosts, check_name};
use crate::config::{Parameters, Subnet, Subnets};
use crate::family::Family;
use crate::grammar::Node;
use crate::types::Prefix;

impl<'a, F: Family> Reviser<'a, F> {
    /// `global` are the server's parameters.
    pub(super) fn subnets(&mut self, global: &Parameters) -> Subnets<F> {
        let mut subnets = self.earlier.subnets.clone();
        if self.changes.settings && self.before.subnets.len() != subnets.len() {
            self.needed.all_subnets = true;
        }
        let changed_networks = self.changed_networks();
        for (&id, old) in &self.before.subnets {
            let Some(index) = subnets.index_of(id) else {
                self.needed.everything = true;
                continue;
            };
            self.follow_subnet(&mut subnets, index, old, &changed_networks);
        }

        let has_more = self.after_has_more();
        self.changes.layout = has_more || !changed_networks.is_empty() || !self.changes.subnets.is_empty();
        if self.changes.layout { self.rearranged(&subnets, global, &changed_networks) } else { subnets }
    }

    /// Revises the reservations of a subnet of `before`. If anything else about it changes, that is noted.
    fn follow_subnet(&mut self, subnets: &mut Subnets<F>, index: usize, old: &Placed<'a>, networks: &HashSet<&str>) {
        let earlier = self.earlier.subnets.at(index);
        let id = earlier.id;
        let new = self.after.subnets.get(&id);
        let Some(new) = new.filter(|new| prefix_of::<F>(&new.node) == Some(earlier.prefix)) else {
            // The reservations go with the subnet. If it has only another prefix, they must be checked against that.
            if new.is_none() || self.has_all_hosts(earlier, &old.node) {
                self.changes.remove_all(id, &earlier.hosts);
            }
            self.changes.subnets.insert(id);
            return;
        };

        if !has_same_hosts(&old.node, &new.node) {
            self.revise_hosts(subnets.make_mut(index), &old.node, &new.node);
        }
        let has_new_surroundings = self.changes.settings
            || old.network_name() != new.network_name()
            || old.network_name().is_some_and(|name| networks.contains(name));
        if has_new_surroundings || !is_same_but_for(old.node.value(), new.node.value(), &["reservations"]) {
            self.changes.subnets.insert(id);
            self.builder.kept_hosts.insert(id, SubnetHosts::of(subnets.at(index)));
        }
    }

    /// Whether `after` has a subnet or network that `before` lacks.
    fn after_has_more(&self) -> bool {
        let root = &self.after.root;
        if root.list("shared-networks").any(|network| self.is_new_network(&network)) {
            return true;
        }
        let scopes = root.list("shared-networks").chain([root.clone()]);
        scopes.flat_map(|scope| scope.list(F::SUBNETS)).any(|subnet| self.must_be_read(&subnet))
    }

    fn is_new_network(&self, network: &Node<'a>) -> bool {
        !self.after.name_for(network).is_some_and(|name| self.before.networks.contains_key(name))
    }

    /// Whether a subnet of `after` is new, or has changed in more than its reservations.
    fn must_be_read(&self, subnet: &Node<'_>) -> bool {
        match self.after.id_for(subnet) {
            Some(id) => !self.before.subnets.contains_key(&id) || self.changes.subnets.contains(&id),
            None => true,
        }
    }

    /// Whether a subnet of the earlier configuration is taken over without being read.
    fn stays(&self, subnet: &Subnet<F>) -> bool {
        !self.changes.subnets.contains(&subnet.id)
    }

    /// The subnets that stay, together with those that must be read.
    fn rearranged(&mut self, subnets: &Subnets<F>, global: &Parameters, networks: &HashSet<&str>) -> Subnets<F> {
        let with_kept_hosts: HashSet<_> = self.builder.kept_hosts.keys().copied().collect();
        let mut remaining = self.remaining_networks();
        let mut read = Collected::default();
        let root = &self.after.root;
        for (key, list) in root.members().filter(|(key, _)| [F::SUBNETS, "shared-networks"].contains(key)) {
            for node in list.elements() {
                if key != F::SUBNETS {
                    self.read_network(&node, networks, &mut remaining, &mut read);
                } else if self.must_be_read(&node) {
                    self.note_rivals(&node, &mut read);
                    self.builder.add_subnet(&node, None, global, &mut read);
                }
            }
        }

        let mut all = Vec::with_capacity(subnets.len() + read.subnets.len());
        for subnet in subnets.shared().filter(|subnet| self.stays(subnet)) {
            let mut subnet = subnet.clone();
            let network = subnet.network.and_then(|place| remaining.moves[place]);
            if subnet.network != network {
                Arc::make_mut(&mut subnet).network = network;
            }
            all.push(subnet);
        }
        let mut odd_spellings = subnets.odd_spellings().clone();
        odd_spellings.retain(|id, _| !self.changes.subnets.contains(id));
        odd_spellings.extend(read.odd_spellings);

        for subnet in read.subnets {
            if !with_kept_hosts.contains(&subnet.id) {
                self.changes.add_all(subnet.id, &subnet.hosts);
            }
            self.changes.subnets.insert(subnet.id);
            all.push(subnet);
        }
        Subnets::new(all, remaining.networks, odd_spellings)
    }

    /// Reads a network of `after` with those of its subnets that must be read, unless there is nothing new in it.
    fn read_network(
        &mut self,
        node: &Node<'a>,
        changed: &HashSet<&str>,
        remaining: &mut Remaining<'a>,
        read: &mut Collected<F>,
    ) {
        let name = node.text("name").unwrap_or_default();
        let members: Vec<_> = node.list(F::SUBNETS).filter(|member| self.must_be_read(member)).collect();
        for member in &members {
            self.note_rivals(member, read);
        }
        if self.is_new_network(node) {
            let place = remaining.networks.len();
            check_name(node, |name| remaining.places.insert(name, place).is_some());
            let network = self.builder.network(node, place, members.into_iter(), Agreement::default(), read);
            remaining.networks.push(network);
            return;
        }
        if members.is_empty() && !changed.contains(name) {
            return;
        }

        let Some(&place) = remaining.places.get(name) else {
            self.needed.everything = true;
            return;
        };
        let mut agreement = Agreement::default();
        let siblings = remaining.networks[place].subnets.iter().map(|&index| self.earlier.subnets.at(index));
        for sibling in siblings.filter(|sibling| self.stays(sibling)) {
            agreement.join(sibling);
        }
        remaining.networks[place] = self.builder.network(node, place, members.into_iter(), agreement, read);
    }

    /// Tells `read` of the subnets that stay and have the id or the prefix of `node`, so that it reports the clash.
    fn note_rivals(&self, node: &Node<'_>, read: &mut Collected<F>) {
        let earlier = &self.earlier.subnets;
        if let Some(rival) = id_of(node).and_then(|id| earlier.by_id(id))
            && self.stays(rival)
        {
            read.prefixes_by_id.insert(rival.id, rival.prefix);
        }
        let Some(prefix) = prefix_of::<F>(node) else { return };
        for rival in earlier.by_prefix(prefix).filter(|rival| self.stays(rival)) {
            read.ids_by_spelling.insert((earlier.written_address(rival), prefix.length()), rival.id);
        }
    }
}

fn prefix_of<F: Family>(subnet: &Node<'_>) -> Option<Prefix<F::Addr>> {
    subnet.text("subnet")?.parse().ok()
}
