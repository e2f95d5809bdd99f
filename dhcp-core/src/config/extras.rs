//! Settings that Kea has no key for. They stand in `user-context`, under `nestor`, where Kea passes over them.

use hashbrown::HashMap;

use crate::family::Address;
use crate::grammar::Node;
use crate::types::{Lifetime, Prefix};

/// The timers of a pool or of a reserved lease, which beat those of its subnet and of the client's classes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Timers {
    /// The valid lifetime.
    pub valid: Option<Lifetime>,
    /// The preferred lifetime (DHCPv6).
    pub preferred: Option<Lifetime>,
    /// T1.
    pub renew: Option<Lifetime>,
    /// T2.
    pub rebind: Option<Lifetime>,
}

/// What a pool has beyond Kea's keys.
#[derive(Clone, Debug, Default)]
pub struct PoolExtras {
    /// Its name in an IETF model.
    pub name: Option<Box<str>>,
    /// The utilisation, in percent, above which it is reported.
    pub threshold: Option<u8>,
    /// Its own timers.
    pub timers: Timers,
}

/// What a subnet has beyond Kea's keys.
#[derive(Clone, Debug)]
pub struct SubnetExtras<A> {
    /// Its name in an IETF model.
    pub name: Option<Box<str>>,
    /// The timers of reserved addresses and prefixes, by their first address.
    pub reserved_timers: HashMap<A, Timers>,
}

impl PoolExtras {
    pub(super) fn read(pool: &Node<'_>) -> Self {
        let own = section(pool, &["name", "threshold", "timers"]);
        let threshold = own.get("threshold").and_then(|node| {
            let percent = node.as_integer().filter(|percent| (1..=100).contains(percent));
            percent.or_else(|| node.refuse("threshold must be a percentage from 1 to 100"))
        });
        Self { name: name(&own), threshold, timers: timers(&own.section("timers")) }
    }
}

impl<A: Address> SubnetExtras<A> {
    pub(super) fn read(subnet: &Node<'_>, reserved_timers: HashMap<A, Timers>) -> Self {
        Self {
            name: name(&section(subnet, &["name", "ping-check"][..1 + usize::from(A::BITS == 32)])),
            reserved_timers,
        }
    }
}

/// The timers that one of a subnet's reservations gives, each with the first address of what it is for.
pub(super) fn reserved_timers<A: Address>(host: &Node<'_>) -> Vec<(A, Timers)> {
    let mut all = Vec::new();
    if host.value().get("user-context").is_none() {
        return all;
    }
    for (reserved, node) in section(host, &["timers"]).section("timers").members() {
        let first = reserved.parse().ok().or_else(|| reserved.parse().ok().map(Prefix::<A>::first));
        match first {
            Some(first) => all.push((first, timers(&node))),
            None => node.error(format!("{reserved:?} is not a reserved address or prefix")),
        }
    }
    all
}

fn section<'a>(scope: &Node<'a>, known: &[&str]) -> Node<'a> {
    let own = scope.section("user-context").section("nestor");
    refuse_unknown(&own, known);
    own
}

fn refuse_unknown(object: &Node<'_>, known: &[&str]) {
    for (key, node) in object.members().filter(|(key, _)| !known.contains(key)) {
        node.error(format!("unknown key {key:?}; Nestor reads {} here", known.join(", ")));
    }
}

fn name(own: &Node<'_>) -> Option<Box<str>> {
    let node = own.get("name")?;
    node.as_text().map(Box::from).or_else(|| node.refuse("name must be a string"))
}

fn timers(object: &Node<'_>) -> Timers {
    const KEYS: [&str; 4] = ["valid-lifetime", "preferred-lifetime", "renew-timer", "rebind-timer"];
    refuse_unknown(object, &KEYS);
    let [valid, preferred, renew, rebind] = KEYS.map(|key| {
        let node = object.get(key)?;
        node.as_integer().map(Lifetime).or_else(|| node.refuse(format!("{key} must be a number of seconds")))
    });
    for (shorter, longer, rule) in
        [(preferred, valid, "preferred-lifetime is above valid-lifetime"), (renew, rebind, "T1 is after T2")]
    {
        if shorter.zip(longer).is_some_and(|(shorter, longer)| shorter > longer) {
            object.error(rule);
        }
    }
    Timers { valid, preferred, renew, rebind }
}
