//! The addresses and prefixes in a reply, with their lifetimes. The values are read from the reply itself.

use serde_json::{Value, json};

use super::obstacles::shown;
use super::report::Report;
use crate::exchange::trace::{Grant, Pick};
use crate::family::{Address, Family, V6};
use crate::lease::LeaseKind;
use crate::wire::{self, take_u32, v4, v6};

/// The keys that set a lease's four times.
const TIMES: [&str; 4] = ["valid-lifetime", "preferred-lifetime", "renew-timer", "rebind-timer"];

type Times = [Option<u32>; 4];

impl<F: Family> Report<'_, '_, F> {
    pub fn leases(&self) -> Vec<Value> {
        if F::IS_V4 { Vec::from_iter(self.lease4()) } else { self.leases6() }
    }

    fn lease4(&self) -> Option<Value> {
        use v4::code::{LEASE_TIME, REBINDING_TIME, RENEWAL_TIME};
        let reply = v4::Message::parse(self.reply)?;
        let seconds = |code| Some(take_u32(reply.option(code)?)?.0);
        let times = [seconds(LEASE_TIME), None, seconds(RENEWAL_TIME), seconds(REBINDING_TIME)];
        Some(self.lease(self.trace.grants.first()?, times))
    }

    fn leases6(&self) -> Vec<Value> {
        let mut leases = Vec::new();
        for (code, payload) in wire::options::<V6>(options6(self.reply)) {
            let Some(association) = v6::Association::parse(code, payload) else { continue };
            let timer = |at: usize| Some(take_u32(payload.get(at..)?)?.0).filter(|&seconds| seconds != 0);
            if association.resources().next().is_none() {
                let (kind, refusal) = (kind_name(association.kind), self.lack(association.kind));
                leases.push(json!({"kind": kind, "iaid": association.iaid, "refusal": refusal}));
            }
            for given in association.resources() {
                let times = [Some(given.valid.0), Some(given.preferred.0), timer(4), timer(8)];
                let is_it = |grant: &&Grant<'_, F>| grant.lease.address.to_u128() == given.prefix.first().to_u128();
                leases.extend(self.trace.grants.iter().find(is_it).map(|grant| self.lease(grant, times)));
            }
        }
        leases
    }

    fn lease(&self, grant: &Grant<'_, F>, times: Times) -> Value {
        let (places, spot) = (self.places, &grant.spot);
        let pool = || places.pool(spot.subnet, spot.pool?);
        let (chosen_by, node) = match grant.pick {
            Pick::Reserved(host) => ("reservation", places.host(host)),
            Pick::Held => ("lease", pool()),
            Pick::Requested => ("request", pool()),
            Pick::NextFree => ("next-free", pool()),
            Pick::Random => ("random", pool()),
        };
        let times =
            times.into_iter().enumerate().filter_map(|(which, seconds)| Some(self.time(grant, which, seconds?)));
        let is_excluding = self.packet.requested.contains(&v6::code::PD_EXCLUDE);
        json!({
            "kind": kind_name(grant.lease.kind),
            "iaid": (!F::IS_V4).then_some(grant.lease.iaid),
            "address": shown::<F>(spot.prefix),
            "excluded-prefix": spot.excluded.filter(|_| is_excluding).map(|prefix| prefix.to_string()),
            "chosen-by": chosen_by,
            "pool": spot.pool.map(|pool| pool.range.to_string()),
            "source": places.source(node),
            "time": times.collect::<Value>(),
        })
    }

    /// One of [`TIMES`], with what set it.
    fn time(&self, grant: &Grant<'_, F>, which: usize, seconds: u32) -> Value {
        let (places, spot, key) = (self.places, &grant.spot, TIMES[which]);
        let own = spot.subnet.own_timers(spot.pool, grant.lease.address);
        let own = [own.valid, own.preferred, own.renew, own.rebind][which].and_then(|_| match grant.pick {
            Pick::Reserved(host) if spot.subnet.extras.reserved_timers.contains_key(&grant.lease.address) => {
                places.host(host)
            }
            _ => places.pool(spot.subnet, spot.pool?),
        });
        let class = grant.timing_classes.get(which).copied().flatten().and_then(|class| places.class(class));
        let inherited = |key| places.subnet(grant.timed_by)?.inherited(key);
        let node = own.or(class.map(|class| class.get(key).unwrap_or(class))).or_else(|| inherited(key));
        let configured = node.as_ref().and_then(|node| node.as_integer::<u32>());
        let (reason, node) = match (which, node) {
            (0 | 1, _) if grant.is_cached => (Some("what remains of its lease"), inherited("cache-threshold")),
            (_, node @ Some(_)) if configured.is_none_or(|configured| configured == seconds) => (None, node),
            (_, node @ Some(_)) => (Some("adjusted for this client"), node),
            (0, None) => (Some("the default"), None),
            (1, None) => (Some("a share of the valid lifetime"), None),
            _ => (Some("a share of the lifetime"), inherited(if which == 2 { "t1-percent" } else { "t2-percent" })),
        };
        json!({"name": key, "seconds": seconds, "reason": reason, "source": places.source(node)})
    }
}

fn kind_name(kind: LeaseKind) -> &'static str {
    if kind == LeaseKind::Prefix { "prefix" } else { "address" }
}

/// The options of a DHCPv6 reply, from inside any Relay-reply.
pub(super) fn options6(reply: &[u8]) -> &[u8] {
    if reply.first() != Some(&v6::kind::RELAY_REPLY) {
        return reply.get(v6::HEADER..).unwrap_or_default();
    }
    let inner = reply.get(v6::RELAY_HEADER..).and_then(|options| wire::find::<V6>(options, v6::code::RELAY_MESSAGE));
    options6(inner.unwrap_or_default())
}
