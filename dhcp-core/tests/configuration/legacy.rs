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
        (network(json!({"ip-address": "0.0.0.0"})), network(json!({"ip-addresses": []}))),
        (json!({"dhcp-ddns": {"always-include-fqdn": false}}), json!({"dhcp-ddns": {}})),
        (json!({"dhcp-ddns": {"allow-client-update": true}}), json!({"dhcp-ddns": {}})),
        (json!({"ddns-replace-client-name": "False"}), json!({"ddns-replace-client-name": "never"})),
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

#[test]
fn the_hash_of_a_saved_config_get_is_dropped() {
    assert_eq!(rewritten(json!({"Dhcp4": {}, "hash": "0A1B"})), json!({}));
}

#[test]
fn each_server_is_numbered_from_one_under_a_single_warning() {
    let file =
        json!({"Dhcp4": {"subnet4": [{"subnet": "10.0.0.0/8"}]}, "Dhcp6": {"subnet6": [{"subnet": "3fff::/64"}]}});
    assert_eq!(read(file.to_string()).unwrap().dhcp6.unwrap()["subnet6"][0]["id"], 1);
    assert_eq!(rewritten(file)["subnet4"][0]["id"], 1);
}

#[test]
fn an_old_form_that_cannot_be_rewritten_is_refused() {
    for (file, expected) in [
        (json!({"Dhcp4": {"reservation-mode": "pool"}}), r#"1:11: "reservation-mode" takes one of all, out-of-pool"#),
        (
            json!({"Dhcp4": {"reservation-mode": "global", "reservations-global": false}}),
            r#"1:11: "reservation-mode" contradicts "reservations-global""#,
        ),
        (json!({"Dhcp4": {}, "Logging": []}), r#"1:13: "Logging" takes an object"#),
    ] {
        let errors = read(file.to_string()).unwrap_err();
        assert!(matches!(&errors[..], [only] if only.contains(expected)), "{errors:?}");
    }
}

#[test]
fn a_lifetime_of_minus_one_never_ends() {
    let server = |lifetime: i64| json!({"valid-lifetime": lifetime, "client-classes": [{"name": "a", "valid-lifetime": lifetime}]});
    assert_eq!(rewritten(json!({"Dhcp4": server(-1)})), server(u32::MAX.into()));
}
