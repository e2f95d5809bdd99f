//! Inheritance and lookups in a checked configuration.

use std::net::Ipv4Addr;

use nestor_dhcp_core::config::{IdentifierKind, Subnet};
use nestor_dhcp_core::{Family, Lifetime, SubnetId, V4, V6};
use serde_json::{Value, json};

use crate::build;

fn ids<'a, F: Family>(subnets: impl Iterator<Item = &'a Subnet<F>>) -> Vec<u32> {
    subnets.map(|subnet| subnet.id.0).collect()
}

#[test]
fn an_empty_server_has_keas_defaults_and_serves_nothing() {
    let (v4, v6) = (build::<V4>(json!({})), build::<V6>(json!({})));
    assert!(v4.subnets.all().is_empty() && v4.interfaces.interfaces.is_empty() && !v4.interfaces.wildcard);
    assert_eq!(v4.parameters.valid_lifetime.default, Lifetime(7200));
    assert_eq!((v4.parameters.calculate_tee_times, v6.parameters.calculate_tee_times), (false, true));
    assert_eq!(v6.host_identifiers, [IdentifierKind::HwAddress, IdentifierKind::Duid]);
}

#[test]
fn each_key_comes_from_the_closest_scope_that_has_it() {
    let config = build::<V4>(json!({
        "valid-lifetime": 100, "max-valid-lifetime": 900, "renew-timer": 10, "next-server": "10.0.0.9",
        "shared-networks": [{
            "name": "n", "valid-lifetime": 200, "interface": "eth1", "relay": {"ip-addresses": ["10.9.9.9"]},
            "subnet4": [
                {"id": 1, "subnet": "10.1.0.0/16"},
                {"id": 2, "subnet": "10.2.0.0/16", "valid-lifetime": 300, "next-server": "0.0.0.0",
                 "relay": {"ip-addresses": ["10.8.8.8"]}},
            ],
        }],
    }));
    let [first, second] = config.subnets.all() else { panic!("two subnets") };
    assert_eq!(first.parameters.valid_lifetime.grant(Some(Lifetime(1))), Lifetime(200));
    assert_eq!(second.parameters.valid_lifetime.grant(None), Lifetime(300));
    assert_eq!(second.parameters.valid_lifetime.grant(Some(Lifetime::INFINITE)), Lifetime(900));
    assert_eq!(second.parameters.renew_timer, Some(Lifetime(10)));
    assert_eq!(first.parameters.boot.next_server, Some(Ipv4Addr::new(10, 0, 0, 9)));
    assert_eq!(second.parameters.boot.next_server, None);
    assert_eq!(ids(config.subnets.by_interface("eth1")), [1, 2]);
    assert_eq!(ids(config.subnets.by_relay(Ipv4Addr::new(10, 9, 9, 9))), [1]);
    assert_eq!(ids(config.subnets.link_of(second)), [2, 1]);
}

#[test]
fn overlapping_subnets_are_found_by_rising_id_and_not_by_file_order_or_longest_prefix() {
    let config = build::<V4>(json!({"subnet4": [
        {"id": 2, "subnet": "10.0.0.0/8"}, {"id": 1, "subnet": "10.0.0.0/16"},
        {"id": 3, "subnet": "10.0.0.1/16"}, {"id": 4, "subnet": "10.1.0.0/16"},
    ]}));
    assert_eq!(ids(config.subnets.by_address(Ipv4Addr::new(10, 0, 3, 4))), [1, 2, 3]);
}

#[test]
fn identifiers_are_read_in_any_case_and_with_any_separator() {
    for text in ["0a:1b:2c:3d:4e:5f", "A:1B:2C:3D:4E:5F", "0A-1B-2C-3D-4E-5F", "0a1b.2c3d.4e5f", "0A1b2c3d4e5f"] {
        for kind in [IdentifierKind::HwAddress, IdentifierKind::Duid] {
            let config = build::<V6>(json!({"reservations": [{kind.key(): text}]}));
            assert!(config.hosts.by_identifier(kind, &[0x0a, 0x1b, 0x2c, 0x3d, 0x4e, 0x5f]).is_some(), "{text}");
        }
    }
}

#[test]
fn prefix_pools_and_reserved_prefixes_are_found_by_address() {
    let config = build::<V6>(json!({"subnet6": [{
        "id": 1, "subnet": "2001:db8::/64", "interface-id": "port1",
        "pd-pools": [{"prefix": "3fff::", "prefix-len": 48, "delegated-len": 56}],
        "reservations": [{"duid": "00:03:01", "prefixes": ["3fff:1::/56", "3fff:2::/56"],
                          "excluded-prefixes": ["", "3fff:2::/64"]}],
    }]}));
    let subnet = config.subnets.by_interface_id(b"port1").next().unwrap();
    assert_eq!(subnet.pd_pool_of("3fff:0:0:ff00::".parse().unwrap()).unwrap().capacity(), 256);
    assert!(subnet.pd_pool_of("3fff:0:1::".parse().unwrap()).is_none());
    let host = subnet.hosts.by_prefix("3fff:2::".parse().unwrap()).next().unwrap();
    assert_eq!([host.prefixes[0].excluded, host.prefixes[1].excluded], [None, "3fff:2::/64".parse().ok()]);
}

#[test]
fn dependence_on_known_passes_through_other_classes() {
    let config = build::<V4>(json!({"client-classes": [
        {"name": "a", "test": "unknown"}, {"name": "b", "test": "member('a')"},
        {"name": "c", "test": "member('VENDOR_CLASS_x')"},
    ]}));
    let dependent: Vec<_> = config.classes.defined().iter().map(|class| class.depends_on_known).collect();
    assert_eq!(dependent, [true, true, false]);
}

#[test]
fn ten_thousand_subnets_with_their_reservations_are_all_indexed() {
    let address = |subnet: u32, host: u32| Ipv4Addr::from_bits(0x0a00_0000 | subnet << 8 | host);
    let subnet = |id: u32| {
        let host = |n| json!({"hw-address": format!("{id:08x}{n:04x}"), "ip-address": address(id, n).to_string()});
        json!({"id": id, "subnet": format!("{}/24", address(id, 0)), "reservations": (1..=10).map(host).collect::<Value>()})
    };
    let config = build::<V4>(json!({"subnet4": (1..=10_000).map(subnet).collect::<Value>()}));
    for id in 1..=10_000 {
        let subnet = config.subnets.by_address(address(id, 7)).next().unwrap();
        assert_eq!(subnet.id, SubnetId(id));
        assert_eq!(subnet.hosts.by_address(address(id, 7)).count(), 1);
    }
}
