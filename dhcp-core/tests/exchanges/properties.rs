//! What holds for any sequence of clients.

use std::collections::HashMap;
use std::net::{Ipv4Addr, Ipv6Addr};
use std::ops::Bound;

use fastrand::Rng;
use nestor_dhcp_core::{Prefix, Protocol, V4};

use crate::bench::Bench;
use crate::v4::{self, Query};
use crate::v6;

fn assert_journal_matches_table<F: Protocol>(bench: &Bench<F>) {
    assert_eq!(bench.server.leases(Bound::Unbounded, 1000), bench.stored.values().cloned().collect::<Vec<_>>());
}

#[test]
fn no_address_is_ever_promised_to_two_clients() {
    for seed in 0..40 {
        let (mut random, mut config) = (Rng::with_seed(seed), v4::config());
        config["allocator"] = ["iterative", "random"][seed as usize % 2].into();
        let mut bench = Bench::<V4>::new(&config, ());
        // Each client's address, and until when it may use it.
        let mut promised: HashMap<u8, (Ipv4Addr, u32)> = HashMap::new();
        let mut acks = 0;
        for _ in 0..300 {
            bench.wait(random.u32(..150));
            let (client, any) = (random.u8(1..7), v4::host(random.u8(9..14)));
            let query = match random.u8(..6) {
                0 => Query::new(v4::RELEASE, client).has(promised.remove(&client).map_or(any, |(own, _)| own)),
                1 => Query::new(v4::REQUEST, client).has(any),
                2 => Query::new(v4::DISCOVER, client),
                _ => Query::selecting(client, any),
            };
            let Ok(Some(reply)) = bench.broadcast(query) else { continue };
            if reply.kind() == v4::ACK {
                promised.retain(|&holder, (_, until)| holder != client && *until > bench.now);
                assert!(promised.values().all(|(address, _)| *address != reply.address()), "seed {seed}");
                promised.insert(client, (reply.address(), bench.now + reply.lifetime()));
                acks += 1;
            }
        }
        assert!(acks > 10);
        assert_journal_matches_table(&bench);
    }
}

#[test]
fn prefixes_never_overlap_even_when_the_delegated_length_changes() {
    for seed in 0..40 {
        let (mut random, mut config) = (Rng::with_seed(seed), v6::config());
        let mut bench = v6::bench(&config);
        let mut promised: HashMap<u8, (Prefix<Ipv6Addr>, u32)> = HashMap::new();
        let mut grants = 0;
        for _ in 0..300 {
            bench.wait(random.u32(..150));
            if random.u8(..20) == 0 {
                config["subnet6"][0]["pd-pools"][0]["delegated-len"] = random.u8(55..58).into();
                bench.reconfigure(&config);
            }
            let client = random.u8(1..9);
            let own = promised.remove(&client).map(|(prefix, _)| (prefix.first(), prefix.length()));
            let kind = [v6::REQUEST, v6::RENEW, v6::RELEASE][random.usize(..3)];
            for (first, length, lifetime) in bench.ask(kind, client, &[v6::ia_pd(1, own)]).prefixes() {
                let given = Prefix::new(first, length).unwrap();
                let overlaps = |held: &Prefix<_>| held.contains(first) || given.contains(held.first());
                if lifetime > 0 {
                    assert!(
                        !promised.values().any(|(held, until)| *until > bench.now && overlaps(held)),
                        "seed {seed}"
                    );
                    promised.insert(client, (given, bench.now + lifetime));
                    grants += 1;
                }
            }
        }
        assert!(grants > 10);
        assert_journal_matches_table(&bench);
    }
}
