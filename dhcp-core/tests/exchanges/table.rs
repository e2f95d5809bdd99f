//! The lease table as a whole: several workers at once, paging, and the counts.

use std::collections::{BTreeMap, BTreeSet};
use std::net::Ipv4Addr;
use std::ops::Bound;
use std::sync::{Arc, Mutex};
use std::thread;

use nestor_dhcp_core::{Config, Datagram, Lease, LeaseChange, Timestamp, V4, V6, Worker};
use serde_json::json;

use crate::bench::Bench;
use crate::v4::{DISCOVER, Query, RELEASE, config, host};
use crate::v6;

#[test]
fn journal_and_gauges_stay_true_while_workers_race_and_configurations_are_prepared() {
    let bench = Bench::<V4>::new(&config(), ());
    let (server, snapshot, now) = (&bench.server, &bench.snapshot, Timestamp(bench.now));
    let stored = Mutex::new(BTreeMap::<Ipv4Addr, Lease<V4>>::new());
    let journal = |change: LeaseChange<'_, V4>| match change {
        LeaseChange::Removed(lease) => assert!(stored.lock().unwrap().remove(&lease.address).is_some()),
        LeaseChange::Stored(lease) => {
            let old = stored.lock().unwrap().insert(lease.address, lease.clone());
            assert!(old.is_none_or(|old| !old.is_active(now) || old.client == lease.client));
        }
    };
    let work = |seed| {
        let (mut worker, mut random, mut journal) = (Worker::new(seed), fastrand::Rng::with_seed(seed), journal);
        for _ in 0..5000 {
            let (client, address) = (random.u8(..6), host(random.u8(10..13)));
            let query = if random.bool() {
                Query::selecting(client, address)
            } else {
                Query::new(RELEASE, client).has(address)
            };
            let datagram = Datagram {
                payload: &query.0,
                source: Ipv4Addr::UNSPECIFIED,
                source_port: 68,
                destination: Ipv4Addr::BROADCAST,
                interface: "eth0",
                interface_addresses: &[host(1)],
            };
            worker.handle(snapshot, &datagram, now, &mut Vec::new(), &mut journal);
        }
    };
    let prepared: Vec<_> = thread::scope(|scope| {
        for seed in 0..4 {
            scope.spawn(move || work(seed));
        }
        (0..8).map(|_| server.prepare(Arc::new(Config::from_json(&config()).unwrap().0), ())).collect()
    });
    let leases = server.leases(Bound::Unbounded, 10);
    assert_eq!(leases, stored.into_inner().unwrap().into_values().collect::<Vec<_>>());
    let active = leases.iter().filter(|lease| lease.is_active(now)).count() as u64;
    for snapshot in prepared.iter().chain([snapshot]) {
        assert_eq!(snapshot.usage()[0].pools[0].assigned, active);
    }
    assert_eq!(bench.statistic("pkt4-received"), 20_000);
}

#[test]
fn pages_give_every_lease_once_in_address_order() {
    let (bench, mut random) = (Bench::<V4>::new(&config(), ()), fastrand::Rng::with_seed(1));
    let addresses: BTreeSet<_> = (0..2000).map(|_| Ipv4Addr::from_bits(random.u32(..))).collect();
    addresses.iter().for_each(|&address| bench.server.load(Lease::new(address)));
    let mut paged = Vec::new();
    while let page @ [_, ..] =
        &bench.server.leases(paged.last().map_or(Bound::Unbounded, |&it| Bound::Excluded(it)), 97)[..]
    {
        paged.extend(page.iter().map(|lease| lease.address));
    }
    assert_eq!(paged, Vec::from_iter(addresses));
}

#[test]
fn each_allocator_finds_the_last_free_address_again_and_again() {
    for allocator in ["iterative", "random"] {
        let subnet = json!({"id": 1, "subnet": "192.0.0.0/16", "pools": [{"pool": "192.0.32.0/19"}]});
        let mut bench = Bench::<V4>::new(&json!({"allocator": allocator, "subnet4": [subnet]}), ());
        let free = Ipv4Addr::new(192, 0, 50, 3);
        for address in (0xc000_2000..0xc000_4000).map(Ipv4Addr::from_bits).filter(|&address| address != free) {
            bench.server.load(Lease { last_seen: Timestamp(u32::MAX), ..Lease::new(address) });
        }
        for client in 0..8 {
            assert_eq!(bench.broadcast(Query::new(DISCOVER, client)).unwrap().unwrap().address(), free);
        }
    }
}

#[test]
fn reset_zeroes_counters_and_leaves_gauges() {
    let mut bench = Bench::<V4>::new(&config(), ());
    bench.broadcast(Query::selecting(1, host(10))).unwrap();
    bench.reconfigure(&config());
    let names = ["pkt4-ack-sent", "subnet[1].pool[0].cumulative-assigned-addresses", "subnet[1].assigned-addresses"];
    assert_eq!(names.map(|name| bench.statistic(name)), [1, 1, 1]);
    bench.server.reset_statistics(&bench.snapshot, |_, _| true);
    assert_eq!(names.map(|name| bench.statistic(name)), [0, 0, 1]);
}

#[test]
fn total_of_a_huge_pool_is_exact() {
    let subnet = json!({"id": 1, "subnet": "2001:db8::/32", "pools": [{"pool": "2001:db8::/48"}]});
    let bench: Bench<V6> = v6::bench(&json!({"subnet6": [subnet]}));
    assert_eq!(bench.statistic("subnet[1].total-nas"), 1 << 80);
}
