//! Delegated prefixes that overlap reservations, or each other.

use std::net::Ipv6Addr;

use nestor_dhcp_core::{Lease, LeaseKind, Lifetime, Timestamp, V6};
use serde_json::{Value, json};

use crate::bench::Bench;
use crate::v6::{REQUEST, bench, ia_pd, ip};

/// The reservation is for client 1.
fn reserving(prefix: &str) -> Value {
    json!([{"duid": "00:03:00:01:02:00:00:00:00:01", "prefixes": [prefix]}])
}

fn delegating(length: u8, delegated: u8) -> Value {
    json!({"id": 1, "subnet": "2001:db8:1::/64", "interface": "eth0",
           "pd-pools": [{"prefix": "3000::", "prefix-len": length, "delegated-len": delegated}]})
}

fn given(bench: &mut Bench<V6>, client: u8, hint: Option<(Ipv6Addr, u8)>) -> Option<Ipv6Addr> {
    bench.ask(REQUEST, client, &[ia_pd(1, hint)]).prefixes().first().map(|prefix| prefix.0)
}

#[test]
fn prefix_reserved_in_a_sibling_subnet_goes_to_its_host_alone() {
    let sibling = json!({"id": 2, "subnet": "2001:db8:2::/64", "reservations": reserving("3000::/56")});
    let mut bench = bench(&json!({"shared-networks": [{"name": "link", "subnet6": [delegating(55, 56), sibling]}]}));
    assert_eq!(given(&mut bench, 2, Some((ip("3000::"), 56))), Some(ip("3000:0:0:100::")));
    assert_eq!(given(&mut bench, 3, None), None);
    assert_eq!(given(&mut bench, 1, None), Some(ip("3000::")));
}

/// One prefix at a time, this would never end.
#[test]
fn search_passes_a_reserved_range_in_one_step() {
    for allocator in ["iterative", "random"] {
        for (reserved, has_rest) in [("3000::/17", true), ("3000::/16", false), ("2000::/3", false)] {
            let mut subnet = delegating(16, 64);
            subnet["reservations"] = reserving(reserved);
            let mut bench = bench(&json!({"pd-allocator": allocator, "subnet6": [subnet]}));
            for client in 2..8 {
                assert_eq!(given(&mut bench, client, None).map(|it| it >= ip("3000:8000::")), has_rest.then_some(true));
            }
        }
    }
}

#[test]
fn live_prefix_stays_taken_when_a_stored_one_around_it_lapses() {
    for order in [[0, 1], [1, 0]] {
        let mut bench = bench(&json!({"subnet6": [delegating(56, 56)]}));
        let leases = [("3000::", 56, 5000), ("3000:0:0:10::", 60, 0)].map(|(first, prefix_length, age)| Lease {
            kind: LeaseKind::Prefix,
            prefix_length,
            last_seen: Timestamp(bench.now - age),
            valid_lifetime: Lifetime(1000),
            ..Lease::new(ip(first))
        });
        order.into_iter().for_each(|index: usize| bench.server.load(leases[index].clone()));
        assert_eq!(given(&mut bench, 2, None), None);
        bench.now += 1001;
        assert_eq!(given(&mut bench, 2, None), Some(ip("3000::")));
    }
}
