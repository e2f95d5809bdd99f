//! Forms that older Kea took.

use nestor_dhcp_core::{Config, V4};
use serde_json::{Value, json};

use crate::read;

/// The rewritten DHCPv4 server, which must be valid and have drawn exactly one warning.
fn rewritten(file: Value) -> Value {
    let document = read(file.to_string()).unwrap();
    assert_eq!(document.warnings.len(), 1, "{:?}", document.warnings);
    let server = document.dhcp4.unwrap();
    Config::<V4>::from_json(&server).unwrap();
    server
}

#[test]
fn subnets_without_ids_are_numbered_in_file_order_around_those_taken() {
    let server = rewritten(json!({"Dhcp4": {
        "shared-networks": [{"name": "n", "subnet4": [{"subnet": "10.1.0.0/16"}]}],
        "subnet4": [{"subnet": "10.2.0.0/16", "id": 0}, {"subnet": "10.3.0.0/16", "id": 2}, {"subnet": "10.4.0.0/16"}],
    }}));
    let ids: Vec<_> = server["subnet4"].as_array().unwrap().iter().map(|subnet| &subnet["id"]).collect();
    assert_eq!(server["shared-networks"][0]["subnet4"][0]["id"], 1);
    assert_eq!(ids, [3, 2, 4]);
}

#[test]
fn top_level_logging_gives_each_server_its_own_loggers() {
    let logging = json!({"loggers": [{"name": "kea-dhcp4.leases"}, {"name": "kea-dhcp6"}]});
    assert_eq!(rewritten(json!({"Dhcp4": {}, "Logging": logging})), json!({"loggers": [{"name": "kea-dhcp4.leases"}]}));
}

#[test]
fn old_keys_become_their_modern_forms() {
    let network = |relay| json!({"shared-networks": [{"name": "n", "relay": relay}]});
    for (old, modern) in [
        (
            json!({"loggers": [{"name": "a", "output_options": [{"output": "stdout"}]}]}),
            json!({"loggers": [{"name": "a", "output-options": [{"output": "stdout"}]}]}),
        ),
        (network(json!({"ip-address": "10.0.0.1"})), network(json!({"ip-addresses": ["10.0.0.1"]}))),
        (
            json!({"reservation-mode": "out-of-pool"}),
            json!({"reservations-global": false, "reservations-in-subnet": true, "reservations-out-of-pool": true}),
        ),
        (
            json!({"dhcp-ddns": {"qualifying-suffix": "lan", "replace-client-name": true}}),
            json!({"dhcp-ddns": {}, "ddns-qualifying-suffix": "lan", "ddns-replace-client-name": "when-present"}),
        ),
    ] {
        assert_eq!(rewritten(json!({"Dhcp4": old})), modern);
    }
}

#[test]
fn deprecated_class_keys_are_honoured_with_one_warning_each() {
    let subnet = |id: u32| json!({"id": id, "subnet": format!("10.{id}.0.0/16"), "client-class": "a", "require-client-classes": ["b"]});
    let server =
        json!({"client-classes": [{"name": "b", "only-if-required": true}], "subnet4": [subnet(1), subnet(2)]});
    let (config, warnings) = Config::<V4>::from_json(&server).unwrap();
    assert_eq!(warnings.len(), 3, "{warnings:?}");
    let subnet = &config.subnets.all()[1];
    assert_eq!(subnet.guard.classes(), [config.classes.id("a").unwrap()]);
    assert!(config.classes.get(subnet.additional_classes[0]).unwrap().only_in_additional_list);
}
