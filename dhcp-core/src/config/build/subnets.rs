//! `subnet4`, `subnet6` and `shared-networks`.

use std::sync::Arc;

use hashbrown::{HashMap, HashSet};

use super::hosts::SubnetHosts;
use super::parameters::check_for_subnet;
use super::{Builder, address};
use crate::config::subnets::OddSpellings;
use crate::config::{Parameters, SharedNetwork, Subnet, SubnetExtras, Subnets};
use crate::family::{Address, Family};
use crate::grammar::Node;
use crate::types::{Prefix, SubnetId};

/// Kea keeps 0 for global reservations, and the highest number for "no subnet".
const MAX_ID: u32 = u32::MAX - 1;

/// The subnets read so far, and the ids and prefixes that are taken.
pub(in crate::config) struct Collected<F: Family> {
    pub subnets: Vec<Arc<Subnet<F>>>,
    pub odd_spellings: OddSpellings<F::Addr>,
    pub prefixes_by_id: HashMap<SubnetId, Prefix<F::Addr>>,
    /// Kea tells `192.0.2.1/24` from `192.0.2.0/24`, which is how one prefix is served twice.
    pub ids_by_spelling: HashMap<(F::Addr, u8), SubnetId>,
}

impl<F: Family> Default for Collected<F> {
    fn default() -> Self {
        Self {
            subnets: Vec::new(),
            odd_spellings: OddSpellings::default(),
            prefixes_by_id: HashMap::new(),
            ids_by_spelling: HashMap::new(),
        }
    }
}

/// What the subnets of a shared network must have in common. The first subnet that has a value settles it.
#[derive(Default)]
pub(in crate::config) struct Agreement {
    interface: Option<Box<str>>,
    rapid_commit: Option<bool>,
}

impl Agreement {
    pub fn join<F: Family>(&mut self, subnet: &Subnet<F>) {
        if self.interface.is_none() {
            self.interface = subnet.interface.clone();
        }
        self.rapid_commit.get_or_insert(subnet.parameters.rapid_commit);
    }
}

/// Reports a shared network's name if it is empty, or if `is_taken` says that another network has it.
pub(in crate::config) fn check_name<'a>(network: &Node<'a>, is_taken: impl FnOnce(&'a str) -> bool) {
    let Some(name) = network.text("name") else { return };
    if name.is_empty() {
        network.section("name").error("a shared network needs a name that is not empty");
    } else if is_taken(name) {
        network.section("name").error(format!("shared network {name:?} is defined twice"));
    }
}

/// The address in a subnet's prefix, with any host bits that it is written with.
fn written_address<A: Address>(subnet: &Node<'_>) -> Option<A> {
    subnet.text("subnet")?.split('/').next()?.trim().parse().ok()
}

impl<'a, F: Family> Builder<'a, F> {
    pub(super) fn subnets(&mut self, server: &Node<'a>, global: &Parameters) -> Subnets<F> {
        let mut all = Collected::default();
        let mut networks = Vec::new();
        let mut names = HashSet::new();
        for (key, list) in server.members().filter(|(key, _)| [F::SUBNETS, "shared-networks"].contains(key)) {
            for node in list.elements() {
                if key == F::SUBNETS {
                    self.add_subnet(&node, None, global, &mut all);
                    continue;
                }
                check_name(&node, |name| !names.insert(name));
                let members = node.list(F::SUBNETS);
                networks.push(self.network(&node, networks.len(), members, Agreement::default(), &mut all));
            }
        }
        Subnets::new(all.subnets, networks, all.odd_spellings)
    }

    /// Reads the network at the place `index`, and adds `members` to `all`. `agreement` is that of its other subnets.
    pub fn network(
        &mut self,
        node: &Node<'a>,
        index: usize,
        members: impl Iterator<Item = Node<'a>>,
        mut agreement: Agreement,
        all: &mut Collected<F>,
    ) -> SharedNetwork {
        let shared = self.parameters(node);
        // Read for their faults, which must show even if every subnet overrides them.
        relays::<F>(node);

        if let Some(interface) = node.filled("interface").and_then(|name| name.as_text()) {
            agreement.interface = Some(interface.into());
        }
        for member in members {
            let Some(subnet) = self.add_subnet(&member, Some(index), &shared, all) else { continue };
            agreement.join(subnet);
            let agreements = [
                ("interface", subnet.interface.is_none() || subnet.interface == agreement.interface),
                ("authoritative", subnet.parameters.authoritative == shared.authoritative),
                ("rapid-commit", Some(subnet.parameters.rapid_commit) == agreement.rapid_commit),
            ];
            for (key, _) in agreements.iter().filter(|(_, agrees)| !agrees) {
                member.section(key).error(format!(
                    "subnet {} differs from its shared network in {key:?}; set it once, on the network",
                    subnet.prefix
                ));
            }
        }
        SharedNetwork {
            name: node.text("name").unwrap_or_default().into(),
            subnets: Vec::new(),
            guard: self.guard(node),
            additional_classes: self.additional_classes(node),
            options: self.options(node),
        }
    }

    pub fn add_subnet<'c>(
        &mut self,
        node: &Node<'a>,
        network: Option<usize>,
        inherited: &Parameters,
        all: &'c mut Collected<F>,
    ) -> Option<&'c Subnet<F>> {
        let subnet = self.subnet(node, network, inherited)?;
        let Subnet { id, prefix, .. } = subnet;
        if !(1..=MAX_ID).contains(&id.0) {
            node.section("id").error(format!("subnet id {id} is outside 1 to {MAX_ID}"));
        } else if let Some(other) = all.prefixes_by_id.insert(id, prefix) {
            node.section("id").error(format!("subnet id {id} is already that of {other}"));
        }
        let written = written_address(node)?;
        if let Some(other) = all.ids_by_spelling.insert((written, prefix.length()), id) {
            node.section("subnet").error(format!("subnet {prefix} is already defined, with id {other}"));
        }
        if written != prefix.first() {
            all.odd_spellings.insert(id, written);
        }
        all.subnets.push(Arc::new(subnet));
        all.subnets.last().map(|subnet| &**subnet)
    }

    fn subnet(&mut self, node: &Node<'a>, network: Option<usize>, inherited: &Parameters) -> Option<Subnet<F>> {
        let prefix = node.get("subnet").and_then(|node| node.accept(node.as_text()?.parse()));
        let id = node.integer("id").map(SubnetId);
        let parameters = self.subnet_parameters(node, inherited);
        check_for_subnet::<F>(node, &parameters);

        let around = node.parent().and_then(Node::parent).filter(|_| network.is_some());
        let text = |key| node.filled(key).or_else(|| around?.filled(key))?.as_text();
        let (interface, interface_id) = (text("interface"), text("interface-id"));
        if interface.is_some() && interface_id.is_some() {
            node.error("a subnet takes \"interface\" for local clients or \"interface-id\" for relayed ones, not both");
        }
        let relays = Some(relays::<F>(node)).filter(|own| !own.is_empty()).or_else(|| around.map(relays::<F>));
        let (pools, pd_pools) = (self.address_pools(node, prefix, id.unwrap_or_default()), self.prefix_pools(node));
        let kept = id.and_then(|id| self.kept(node, id));
        let SubnetHosts { hosts, timers } = kept.unwrap_or_else(|| self.subnet_hosts(node, prefix));
        let options = self.options(node);
        Some(Subnet {
            guard: self.guard(node),
            additional_classes: self.additional_classes(node),
            id: id?,
            prefix: prefix?,
            // Set, like a network's list of members, once all subnets are in order.
            index: 0,
            network,
            interface: interface.map(Box::from),
            interface_id: interface_id.map(|id| id.as_bytes().into()),
            relays: relays.unwrap_or_default(),
            parameters,
            pools,
            pd_pools,
            hosts,
            options,
            extras: SubnetExtras::read(node, timers),
        })
    }

    /// The reservations that this subnet takes over from an earlier configuration, in place of those in its node.
    fn kept(&mut self, node: &Node<'a>, id: SubnetId) -> Option<SubnetHosts<F>> {
        if let Some(hosts) = self.kept_hosts.remove(&id) {
            return Some(hosts);
        }
        let earlier = self.earlier.filter(|earlier| earlier.kept.contains(&id))?;
        match earlier.subnet(id, &mut self.classes) {
            Some(subnet) => Some(SubnetHosts::of(subnet)),
            None => node.refuse("its reservations must be read again"),
        }
    }
}

fn relays<F: Family>(scope: &Node<'_>) -> Box<[F::Addr]> {
    let mut seen = HashSet::new();
    let addresses = scope.section("relay").list("ip-addresses").filter_map(|node| {
        let relay = address(&node)?;
        if seen.insert(relay) { Some(relay) } else { node.refuse(format!("relay {relay} is listed twice")) }
    });
    addresses.collect()
}
