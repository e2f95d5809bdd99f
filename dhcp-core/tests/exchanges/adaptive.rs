//! `adaptive-lease-time-threshold`, which the reference Kea is too old to have.

use nestor_dhcp_core::{Config, V4};
use serde_json::{Value, json};

use crate::bench::Bench;
use crate::v4::{self, Query};
use crate::v6;

fn config4() -> Value {
    json!({"min-valid-lifetime": 100, "valid-lifetime": 1000, "cache-threshold": 0, "adaptive-lease-time-threshold": 0.6,
        "subnet4": [{"id": 1, "subnet": "192.0.2.0/24", "pools": [{"pool": "192.0.2.10 - 192.0.2.13"}]}]})
}

fn lifetime(bench: &mut Bench<V4>, client: u8) -> u32 {
    let address = v4::host(9 + client);
    let offered = bench.ask(Query::new(v4::DISCOVER, client).wants(address)).lifetime();
    assert_eq!(bench.ask(Query::selecting(client, address)).lifetime(), offered);
    offered
}

#[test]
fn above_the_threshold_new_clients_get_the_minimum_and_renewing_ones_what_they_had_left() {
    let mut bench = Bench::new(&config4(), ());
    assert_eq!([1, 2, 3, 4].map(|client| lifetime(&mut bench, client)), [1000, 1000, 100, 100]);
    bench.wait(50);
    assert_eq!([1, 3].map(|client| lifetime(&mut bench, client)), [950, 100]);
    bench.wait(101);
    assert_eq!(lifetime(&mut bench, 1), 1000, "the short leases have ended");
}

#[test]
fn subnet_turns_an_inherited_threshold_off_with_1() {
    let mut config = config4();
    config["subnet4"][0]["adaptive-lease-time-threshold"] = 1.into();
    let mut bench = Bench::new(&config, ());
    assert_eq!([1, 2, 3, 4].map(|client| lifetime(&mut bench, client)), [1000; 4]);
}

#[test]
fn threshold_outside_0_to_1_is_refused() {
    for bad in [0.0, 1.5] {
        let errors = Config::<V4>::from_json(&json!({"adaptive-lease-time-threshold": bad})).unwrap_err();
        assert!(errors[0].message.contains("must be above 0, and at most 1"), "{errors:?}");
    }
}

#[test]
fn addresses_and_prefixes_fill_up_separately() {
    let mut config = v6::config();
    config["min-valid-lifetime"] = 100.into();
    config["adaptive-lease-time-threshold"] = 0.7.into();
    let mut bench = v6::bench(&config);
    let mut ask = |client| bench.ask(v6::REQUEST, client, &[v6::ia_na(None), v6::ia_pd(1, None)]);
    let replies = [1, 2, 3].map(&mut ask);
    assert_eq!([&replies[0], &replies[1]].map(|reply| reply.addresses()[0].1), [1000, 100]);
    assert_eq!(replies.map(|reply| reply.prefixes()[0].2), [1000, 1000, 100]);
}
