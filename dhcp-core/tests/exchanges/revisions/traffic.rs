//! Random packets and leases for the configurations of [`super::random`].

use std::net::Ipv4Addr;

use fastrand::Rng;
use nestor_dhcp_core::{Family, Lease, LeaseKind, LeaseState, Lifetime, Protocol, SubnetId, Timestamp, V4, V6};

use super::random::{CLIENTS, LINKS, address, delegated};
use crate::bench::Bench;
use crate::v4::{self, Query};
use crate::v6;

pub trait Traffic: Protocol {
    /// Sends a packet by way of a relay, and describes the answer.
    fn exchange(bench: &mut Bench<Self>, random: &mut Rng) -> String;
}

impl Traffic for V4 {
    fn exchange(bench: &mut Bench<V4>, random: &mut Rng) -> String {
        let parse = |link, host| address::<V4>(link, host).parse::<Ipv4Addr>().unwrap();
        let (client, link) = (random.u8(..CLIENTS), random.u8(..LINKS));
        let wanted = parse(link, random.u8(2..12));
        let query = match random.u8(..4) {
            0 => Query::new(v4::DISCOVER, client),
            1 => Query::selecting(client, wanted),
            // It names a server identifier that the configuration may give out.
            _ => Query::new(v4::REQUEST, client).wants(wanted).option(54, &parse(99, random.u8(1..5)).octets()),
        };
        let reply = bench.broadcast(query.at(24, &parse(link, 1).octets()));
        format!("{:?}", reply.map(|reply| reply.map(|reply| reply.bytes)))
    }
}

impl Traffic for V6 {
    fn exchange(bench: &mut Bench<V6>, random: &mut Rng) -> String {
        let kind = *random.choice(&[v6::SOLICIT, v6::SOLICIT, v6::REQUEST]).unwrap();
        let hint = random.bool().then(|| (v6::ip(&delegated(random.u8(..32))), 56));
        let query = v6::query(kind, random.u8(..CLIENTS), &[v6::ia_na(None), v6::ia_pd(1, hint)]);
        format!("{:?}", bench.multicast(&v6::relayed(&address::<V6>(random.u8(..LINKS), 1), b"", &query)))
    }
}

/// A lease that need not fit the subnet that it names.
pub fn lease<F: Family>(random: &mut Rng, now: u32) -> Lease<F> {
    let parse = |text: String| Lease::new(text.parse().ok().unwrap());
    let lease = if F::IS_V4 || random.bool() {
        parse(address::<F>(random.u8(..LINKS), random.u8(2..16)))
    } else {
        Lease { kind: LeaseKind::Prefix, prefix_length: 56, ..parse(delegated(random.u8(..40))) }
    };
    Lease {
        state: *random.choice(&[LeaseState::Assigned, LeaseState::Declined, LeaseState::Registered]).unwrap(),
        subnet: SubnetId(random.u32(1..10)),
        last_seen: Timestamp(now),
        valid_lifetime: Lifetime(random.u32(500..3000)),
        ..lease
    }
}
