//! Why a client gets nothing, or less than the configuration seems to promise.

use serde_json::{Value, json};

use super::report::Report;
use crate::config::{ClassId, Guard, Subnet};
use crate::exchange::DropReason;
use crate::exchange::trace::{Pick, Shortage};
use crate::family::Family;
use crate::grammar::Node;
use crate::lease::LeaseKind;
use crate::types::Prefix;

/// How many pools, or subnets, are named for one failure.
const MOST_NAMED: usize = 16;

impl<F: Family> Report<'_, '_, F> {
    pub fn dropped(&self, reason: DropReason) -> Value {
        let text = match reason {
            DropReason::DropClass => "the client is in the class DROP".to_owned(),
            DropReason::NoSubnet => self.no_subnet(),
            DropReason::NoAddress => self.lack(LeaseKind::Address),
            DropReason::OtherServer => "it names another server".to_owned(),
            DropReason::RfcViolation => {
                "it has an option that is forbidden in it, or lacks one that it needs".to_owned()
            }
            DropReason::TooLarge => "it asks for more than one reply can hold".to_owned(),
            other => format!("the server counts it as {other}"),
        };
        let node = (reason == DropReason::DropClass).then(|| self.places.class(ClassId::DROP)).flatten();
        json!({"reason": reason.to_string(), "text": text, "source": self.places.source(node)})
    }

    fn no_subnet(&self) -> String {
        let clues: Vec<_> = self.trace.clues.iter().map(|&clue| self.clue(clue)).collect();
        let open = if self.trace.barred.is_empty() { "" } else { " that admits the client" };
        format!("no subnet{open} {}", clues.join(", or "))
    }

    /// Why there is nothing of this kind for the client.
    pub fn lack(&self, kind: LeaseKind) -> String {
        let what = if kind == LeaseKind::Prefix { "prefix" } else { "address" };
        match self.trace.shortages.iter().find(|shortage| shortage.kind == kind) {
            None => self.no_subnet(),
            Some(Shortage { pools, barred, .. }) if pools.is_empty() && barred.is_empty() => {
                format!("its link has no {what} pool")
            }
            Some(Shortage { pools, .. }) if pools.iter().all(|pool| !pool.2) => {
                format!("no {what} pool admits the client")
            }
            Some(_) => format!("no {what} is free in the pools that admit the client"),
        }
    }

    pub fn notes(&self) -> Vec<Value> {
        let (trace, places) = (self.trace, self.places);
        let mut notes = Vec::new();
        let mut note = |text: String, node: Option<Node<'_>>| {
            let note = json!({"text": text, "source": places.source(node)});
            if !notes.contains(&note) {
                notes.push(note);
            }
        };
        let barred = trace.barred.iter().chain(trace.shortages.iter().flat_map(|shortage| &shortage.barred));
        for subnet in barred.take(MOST_NAMED) {
            note(self.bar(subnet), places.subnet(subnet));
        }
        for &(subnet, pool, is_open) in trace.shortages.iter().flat_map(|it| it.pools.iter().take(MOST_NAMED)) {
            let state = if is_open { "has nothing free".to_owned() } else { self.only_for(&pool.guard) };
            note(format!("pool {} {state}", pool.range), places.pool(subnet, pool));
        }
        if let Some(host) = trace.host {
            let is_asked = |kind| {
                let unreserved = trace.grants.iter().filter(|grant| !matches!(grant.pick, Pick::Reserved(_)));
                unreserved.map(|it| it.lease.kind).chain(trace.shortages.iter().map(|it| it.kind)).any(|it| it == kind)
            };
            let addresses = host.addresses.iter().filter(|_| is_asked(LeaseKind::Address)).map(ToString::to_string);
            let prefixes = host.prefixes.iter().filter(|_| is_asked(LeaseKind::Prefix)).map(|it| it.prefix.to_string());
            for reserved in addresses.chain(prefixes).take(MOST_NAMED) {
                let causes = "it is taken, outside the subnet, or in a pool despite reservations-out-of-pool";
                note(format!("the reserved {reserved} cannot be given: {causes}"), places.host(host));
            }
        }
        for lease in &trace.revoked {
            note(format!("the client would lose its lease of {}", shown::<F>(lease.prefix())), None);
        }
        if trace.prefers_ipv6 {
            note("the client can do without IPv4 (option 108), so it is offered no address".to_owned(), None);
        }
        if F::IS_V4 && self.arrival.lacks_address() {
            note("0.0.0.0 stands in for the interface's address; give that as interface-address".to_owned(), None);
        }
        notes
    }

    fn bar(&self, subnet: &Subnet<F>) -> String {
        let mut rules = Vec::from_iter((!subnet.guard.is_open()).then(|| self.only_for(&subnet.guard)));
        if let Some(network) = self.places.config.subnets.network_of(subnet).filter(|it| !it.guard.is_open()) {
            rules.push(format!("is in a shared network that {}", self.only_for(&network.guard)));
        }
        format!("subnet {} ({}) {}", subnet.id, subnet.prefix, rules.join(", and "))
    }

    pub fn only_for(&self, guard: &Guard) -> String {
        let names: Vec<_> = guard.classes().iter().filter_map(|&id| self.places.config.classes.name(id)).collect();
        format!("is only for the class {}", names.join(" or "))
    }
}

/// An address, or a prefix with its length.
pub(super) fn shown<F: Family>(prefix: Prefix<F::Addr>) -> String {
    if prefix.first() == prefix.last() { prefix.first().to_string() } else { prefix.to_string() }
}
