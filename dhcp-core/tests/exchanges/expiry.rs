//! What becomes of leases that are not renewed.

use nestor_dhcp_core::{LeaseChange, LeaseState, Protocol, Timestamp, V4};
use serde_json::json;

use crate::bench::Bench;
use crate::v4::{self, Query};
use crate::v6;

fn states<F: Protocol>(bench: &Bench<F>) -> Vec<LeaseState> {
    bench.stored.values().map(|lease| lease.state).collect()
}

#[test]
fn lease_holds_through_its_last_second_and_is_free_after_it_with_no_timer() {
    let mut bench = Bench::<V4>::new(&v4::config(), ());
    let [first, ..] = [1, 2, 3].map(|client| bench.lease(client));
    bench.now += 1000;
    assert!(bench.broadcast(Query::new(v4::DISCOVER, 4)).is_err());
    bench.now += 1;
    assert_eq!(bench.lease(4), first);
    assert_eq!(bench.statistic("reclaimed-leases"), 1);
    assert_eq!(bench.ask(Query::new(v4::REQUEST, 2).has(v4::host(11))).kind(), v4::ACK, "its own is still there");
    assert_eq!(bench.statistic("subnet[1].assigned-addresses"), 3);
}

#[test]
fn reclamation_goes_in_steps_of_the_size_asked_for() {
    let mut bench = Bench::<V4>::new(&v4::config(), ());
    (1..=3).for_each(|client| _ = bench.lease(client));
    let step =
        || bench.server.reclaim(&bench.snapshot, Timestamp(bench.now + 1001), 2, &mut |_: LeaseChange<'_, V4>| {});
    assert_eq!([step(), step(), step()], [2, 1, 0]);
}

#[test]
fn released_lease_is_remembered_for_the_hold_time() {
    let mut config = v4::config();
    config["expired-leases-processing"] = json!({"hold-reclaimed-time": 50});
    let mut bench = Bench::<V4>::new(&config, ());
    let address = bench.lease(1);
    assert!(bench.broadcast(Query::new(v4::RELEASE, 1).has(address)).is_ok());
    bench.wait(50);
    assert_eq!(bench.ask(Query::new(v4::DISCOVER, 1)).address(), address);
    bench.wait(1);
    assert_ne!(bench.ask(Query::new(v4::DISCOVER, 1)).address(), address);
    assert!(bench.stored.is_empty());
}

#[test]
fn lease_for_ever_never_expires() {
    let mut config = v4::config();
    config["valid-lifetime"] = u32::MAX.into();
    let mut bench = Bench::<V4>::new(&config, ());
    bench.lease(1);
    bench.wait(u32::MAX - bench.now);
    assert_eq!(states(&bench), [LeaseState::Assigned]);
}

#[test]
fn address_and_prefix_are_reclaimed_given_back_to_their_client_and_at_last_forgotten() {
    let mut bench = v6::bench(&v6::config());
    let both = [v6::ia_na(None), v6::ia_pd(1, None)];
    let before = bench.ask(v6::REQUEST, 1, &both);
    bench.wait(1000);
    assert_eq!(states(&bench), [LeaseState::Assigned; 2]);
    bench.wait(1);
    assert_eq!(states(&bench), [LeaseState::Reclaimed; 2]);
    assert_eq!((bench.statistic("assigned-nas"), bench.statistic("assigned-pds")), (0, 0));

    let after = bench.ask(v6::REQUEST, 1, &both);
    assert_eq!((after.addresses(), after.prefixes()), (before.addresses(), before.prefixes()));
    bench.wait(1000 + 3600);
    assert_eq!(bench.stored.len(), 2);
    bench.wait(1);
    assert!(bench.stored.is_empty());
}

#[test]
fn expired_prefix_makes_room_for_shorter_ones_and_cannot_then_be_renewed() {
    let mut config = v6::config();
    config["subnet6"][0]["pd-pools"][0]["delegated-len"] = 55.into();
    let mut bench = v6::bench(&config);
    bench.ask(v6::REQUEST, 1, &[v6::ia_pd(1, None)]);
    let (second, length, _) = bench.ask(v6::REQUEST, 2, &[v6::ia_pd(1, None)]).prefixes()[0];
    bench.now += 1001;
    config["subnet6"][0]["pd-pools"][0]["delegated-len"] = 54.into();
    bench.reconfigure(&config);
    assert_eq!(bench.ask(v6::REQUEST, 3, &[v6::ia_pd(1, None)]).prefixes()[0].1, 54);
    config["subnet6"][0]["pd-pools"][0]["delegated-len"] = 55.into();
    bench.reconfigure(&config);
    assert_eq!(bench.ask(v6::RENEW, 2, &[v6::ia_pd(1, Some((second, length)))]).prefixes(), [(second, length, 0)]);
}
