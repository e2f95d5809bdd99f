//! `reservations`.

use std::ops::RangeInclusive;
use std::sync::Arc;

use hashbrown::{HashMap, HashSet};

use super::parameters::boot_fields;
use super::{Builder, address, exact_prefix};
use crate::config::extras::reserved_timers;
use crate::config::{Host, Hosts, IdentifierKind, ReservedPrefix, Subnet, Timers};
use crate::family::{Address, Family};
use crate::grammar::Node;
use crate::hex::{self, Colons};
use crate::types::Prefix;

/// The reservations of a subnet, with the timers that they give.
pub(in crate::config) struct SubnetHosts<F: Family> {
    pub hosts: Arc<Hosts<F>>,
    pub timers: HashMap<F::Addr, Timers>,
}

impl<F: Family> SubnetHosts<F> {
    pub fn of(subnet: &Subnet<F>) -> Self {
        Self { hosts: subnet.hosts.clone(), timers: subnet.extras.reserved_timers.clone() }
    }
}

impl<'a, F: Family> Builder<'a, F> {
    /// The reservations of the server, or of the subnet with this prefix.
    pub fn hosts(&mut self, scope: &Node<'a>, subnet: Option<Prefix<F::Addr>>) -> Hosts<F> {
        let mut hosts = Hosts::default();
        self.mentions.clear();
        for node in scope.list("reservations") {
            if let Some((host, spelling)) = self.newcomer(&node, subnet, &hosts) {
                hosts.insert(host, spelling, None);
            }
        }
        self.note_mentions(&mut hosts);
        hosts
    }

    pub fn subnet_hosts(&mut self, subnet: &Node<'a>, prefix: Option<Prefix<F::Addr>>) -> SubnetHosts<F> {
        let mut hosts = self.hosts(subnet, prefix);
        let mut timers = HashMap::new();
        for (first, own) in subnet.list("reservations").flat_map(|host| reserved_timers(&host)) {
            hosts.has_rival_timers |= timers.insert(first, own).is_some();
        }
        SubnetHosts { hosts: Arc::new(hosts), timers }
    }

    /// Reads a reservation that is to join `hosts`, and gives it with the spelling of its identifier.
    pub fn newcomer(
        &mut self,
        node: &Node<'a>,
        subnet: Option<Prefix<F::Addr>>,
        hosts: &Hosts<F>,
    ) -> Option<(Host<F>, &'a str)> {
        let host = self.host(node, subnet)?;
        if hosts.by_identifier(host.kind, &host.identifier).is_some() {
            let message = format!("{} is reserved twice; merge the two reservations", describe(&host));
            return node.section(host.kind.key()).refuse(message);
        }
        if self.unique_reservations {
            let addresses = host.addresses.iter().filter_map(|&a| Some((a, hosts.by_address(a).next()?)));
            let starts = host.prefixes.iter().map(|reserved| reserved.prefix.first());
            for (taken, owner) in addresses.chain(starts.filter_map(|a| Some((a, hosts.by_prefix(a).next()?)))) {
                node.error(format!(
                    "{taken} is already reserved for {}; to allow that, set \"ip-reservations-unique\": false",
                    describe(owner)
                ));
            }
        }
        let spelling = node.text(host.kind.key())?;
        Some((host, spelling))
    }

    /// Tells `hosts` of the classes that have been named since `mentions` was last emptied.
    pub fn note_mentions(&mut self, hosts: &mut Hosts<F>) {
        if !self.mentions.is_empty() {
            let mut seen: HashSet<_> = hosts.mentions.iter().copied().collect();
            hosts.mentions.extend(self.mentions.drain(..).filter(|&id| seen.insert(id)));
        }
    }

    pub(super) fn host(&mut self, node: &Node<'a>, subnet: Option<Prefix<F::Addr>>) -> Option<Host<F>> {
        let mut seen = HashSet::new();
        let addresses = node.filled("ip-address").into_iter().chain(node.list("ip-addresses")).filter_map(|node| {
            let address: F::Addr = address(&node)?;
            let ip = address.into();
            match subnet {
                _ if ip.is_unspecified() || ip.is_multicast() || (F::IS_V4 && address == F::Addr::from_u128(!0)) => {
                    node.refuse(format!("{address} is not an address that a host can have"))
                }
                Some(subnet) if !subnet.contains(address) => {
                    node.refuse(format!("reserved address {address} is outside subnet {subnet}"))
                }
                _ if !seen.insert(address) => node.refuse(format!("{address} is listed twice")),
                _ => Some(address),
            }
        });
        let addresses = addresses.collect();
        let prefixes = reserved_prefixes(node);
        let boot = boot_fields(|key| node.get(key));
        let options = self.options(node);
        let classes = self.class_list(node.list("client-classes"));
        let hostname = node.text("hostname").filter(|name| !name.is_empty()).map(Box::from);
        let (kind, identifier) = identifier::<F>(node)?;
        Some(Host { kind, identifier, addresses, prefixes, hostname, classes, boot, options })
    }
}

fn describe<F: Family>(host: &Host<F>) -> String {
    format!("{} {}", host.kind, Colons(&host.identifier))
}

fn kinds<F: Family>() -> &'static [IdentifierKind] {
    use IdentifierKind::*;
    if F::IS_V4 { &[HwAddress, Duid, CircuitId, ClientId] } else { &[HwAddress, Duid] }
}

fn lengths(kind: IdentifierKind) -> RangeInclusive<usize> {
    match kind {
        IdentifierKind::HwAddress => 1..=20,
        IdentifierKind::Duid => 1..=130,
        IdentifierKind::CircuitId | IdentifierKind::ClientId | IdentifierKind::FlexId => 1..=255,
    }
}

pub(in crate::config) fn identifier<F: Family>(host: &Node<'_>) -> Option<(IdentifierKind, Box<[u8]>)> {
    let mut given = IdentifierKind::ALL.into_iter().filter_map(|kind| Some((kind, host.get(kind.key())?)));
    let (Some((kind, node)), None) = (given.next(), given.next()) else {
        let keys: Vec<_> = kinds::<F>().iter().map(|kind| kind.key()).collect();
        return host.refuse(format!("a reservation needs exactly one of {}", keys.join(", ")));
    };
    let text = node.as_text()?;
    let lengths = lengths(kind);
    match hex::decode_or_quoted(text).filter(|bytes| lengths.contains(&bytes.len())) {
        Some(bytes) => Some((kind, bytes.into())),
        None => node.refuse(format!(
            "{text:?} is not a {kind}: write 1 to {} bytes in hexadecimal, or 'quoted text'",
            lengths.end()
        )),
    }
}

/// `excluded-prefixes` runs parallel to `prefixes`, with an empty string for a prefix that excludes nothing.
fn reserved_prefixes<A: Address>(host: &Node<'_>) -> Box<[ReservedPrefix<A>]> {
    let exclusions: Vec<_> = host.list("excluded-prefixes").collect();
    if !exclusions.is_empty() && exclusions.len() != host.list("prefixes").count() {
        host.section("excluded-prefixes").error("give one entry for each of \"prefixes\", with \"\" for none");
    }
    let prefixes = host.list("prefixes").enumerate().filter_map(|(index, node)| {
        let prefix: Prefix<A> = exact_prefix(&node, node.as_text()?)?;
        let excluded = exclusions.get(index).and_then(|node| {
            let excluded: Prefix<A> = exact_prefix(node, node.as_text().filter(|text| !text.is_empty())?)?;
            if excluded.length() <= prefix.length() || !prefix.contains(excluded.first()) {
                return node.refuse(format!("excluded prefix {excluded} is not a part of {prefix}"));
            }
            Some(excluded)
        });
        Some(ReservedPrefix { prefix, excluded })
    });
    prefixes.collect()
}

/// `host-reservation-identifiers`.
pub(super) fn identifier_order<F: Family>(server: &Node<'_>) -> Vec<IdentifierKind> {
    let words = IdentifierKind::ALL.map(|kind| (kind.key(), kind));
    let mut order = Vec::new();
    for node in server.list("host-reservation-identifiers") {
        match node.as_word(&words) {
            Some(kind) if order.contains(&kind) => node.error(format!("{kind} is listed twice")),
            kind => order.extend(kind),
        }
    }
    if order.is_empty() { kinds::<F>().to_vec() } else { order }
}
