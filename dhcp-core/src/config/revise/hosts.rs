//! Revises the reservations of one scope, by taking out those that have gone and reading those that are new.

use std::sync::Arc;

use hashbrown::HashMap;
use serde_json::Value;

use super::Reviser;
use super::outline::entries;
use crate::config::build::{SubnetHosts, identifier};
use crate::config::extras::reserved_timers;
use crate::config::{Hosts, IdentifierKind, Subnet};
use crate::family::Family;
use crate::grammar::Node;
use crate::types::{Prefix, SubnetId};

const RESERVATIONS: &str = "reservations";
const GLOBAL: SubnetId = SubnetId(0);

/// The reservations that differ between two copies of a scope. One that has changed is in both lists.
struct Difference<'a> {
    gone: Vec<Node<'a>>,
    new: Vec<Node<'a>>,
}

impl<'a> Difference<'a> {
    fn between(before: &Node<'a>, after: &Node<'a>) -> Self {
        let mut unmatched: HashMap<_, _> = before.list(RESERVATIONS).map(|old| (key_of(old.value()), old)).collect();
        let mut difference = Self { gone: Vec::new(), new: Vec::new() };
        for node in after.list(RESERVATIONS) {
            let old = unmatched.remove(&key_of(node.value()));
            if old.as_ref().map(Node::value) != Some(node.value()) {
                difference.gone.extend(old);
                difference.new.push(node);
            }
        }
        difference.gone.extend(unmatched.into_values());
        difference
    }
}

/// The kind and the spelling of a reservation's identifier.
fn key_of(host: &Value) -> Option<(IdentifierKind, &str)> {
    IdentifierKind::ALL.into_iter().find_map(|kind| Some((kind, host.get(kind.key())?.as_str()?)))
}

pub(super) fn has_same_hosts(before: &Node<'_>, after: &Node<'_>) -> bool {
    entries(before, RESERVATIONS) == entries(after, RESERVATIONS)
}

impl<'a, F: Family> Reviser<'a, F> {
    pub(super) fn global_hosts(&mut self) -> Hosts<F> {
        let mut hosts = self.earlier.hosts.clone();
        let difference = Difference::between(&self.before.root, &self.after.root);
        self.apply(&difference, &mut hosts, GLOBAL, None);
        hosts
    }

    /// Brings the reservations of `subnet` from those of `before` to those of `after`.
    pub(super) fn revise_hosts(&mut self, subnet: &mut Subnet<F>, before: &Node<'a>, after: &Node<'a>) {
        let difference = Difference::between(before, after);
        let timers = &mut subnet.extras.reserved_timers;
        let mut has_rivals = subnet.hosts.has_rival_timers;
        for (first, _) in difference.gone.iter().flat_map(reserved_timers::<F::Addr>) {
            timers.remove(&first);
        }
        for (first, own) in difference.new.iter().flat_map(reserved_timers) {
            has_rivals |= timers.insert(first, own).is_some();
        }

        if !has_rivals {
            self.apply(&difference, Arc::make_mut(&mut subnet.hosts), subnet.id, Some(subnet.prefix));
        } else if self.has_all_hosts(subnet, before) {
            // Of two reservations that give timers for one address the later wins, so their order must be known.
            let SubnetHosts { hosts, timers } = self.builder.subnet_hosts(after, Some(subnet.prefix));
            self.changes.remove_all(subnet.id, &subnet.hosts);
            self.changes.add_all(subnet.id, &hosts);
            subnet.hosts = hosts;
            subnet.extras.reserved_timers = timers;
        }
    }

    /// Whether `before` shows every reservation of `subnet`. If not, they are asked for.
    pub(super) fn has_all_hosts(&mut self, subnet: &Subnet<F>, before: &Node<'_>) -> bool {
        let has_all = entries(before, RESERVATIONS).len() == subnet.hosts.len();
        if !has_all {
            self.needed.all_reservations_of.insert(subnet.id);
        }
        has_all
    }

    fn apply(
        &mut self,
        difference: &Difference<'a>,
        hosts: &mut Hosts<F>,
        scope: SubnetId,
        prefix: Option<Prefix<F::Addr>>,
    ) {
        // All go before any comes, since a new one may take the address of an old one.
        let mut removed = HashMap::new();
        for node in &difference.gone {
            let found = identifier::<F>(node).and_then(|(kind, bytes)| hosts.reservation_for(kind, &bytes).cloned());
            let Some(reservation) = found else {
                self.needed.everything = true;
                return;
            };
            hosts.remove(&reservation);
            removed.insert(key_of(node.value()), reservation.clone());
            self.changes.removed.push((scope, reservation));
        }

        self.builder.mentions.clear();
        for node in &difference.new {
            if let Some((host, spelling)) = self.builder.newcomer(node, prefix, hosts) {
                let replaced = removed.remove(&key_of(node.value()));
                self.changes.added.push((scope, hosts.insert(host, spelling, replaced.as_deref())));
            }
        }
        self.builder.note_mentions(hosts);
    }
}
