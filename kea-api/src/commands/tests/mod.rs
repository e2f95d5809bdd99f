//! The commands ask for enough of the configuration, and for no more.
#![allow(clippy::unwrap_used)]

mod daemon;
mod partial;

use std::mem;

use nestor_dhcp_core::config::Extent;
use serde_json::{Value, json};

use self::daemon::TestDaemon;
use crate::Section;
use crate::commands::entries;

const DONE: u64 = 0;
const FAILED: u64 = 1;
const EMPTY: u64 = 3;

fn host(mac: &str, address: &str) -> Value {
    json!({"hw-address": mac, "ip-address": address})
}

fn subnet(id: u8) -> Value {
    json!({"id": id, "subnet": format!("10.0.{id}.0/24")})
}

/// A subnet whose reservations are spelled in two ways.
fn peopled(id: u8) -> Value {
    let mut named = host("0A0B0C0D0E02", &format!("10.0.{id}.2"));
    named["hostname"] = "Printer".into();
    let mut subnet = subnet(id);
    subnet["reservations"] = json!([host("0a:0b:0c:0d:0e:01", &format!("10.0.{id}.1")), named]);
    subnet
}

fn config() -> Value {
    json!({
        "valid-lifetime": 600,
        "client-classes": [{"name": "phones"}, {"name": "desks"}],
        "reservations": [host("0a:0b:0c:0d:0e:01", "10.0.1.9"), {"client-id": "'gate'"}],
        "subnet4": [peopled(1), peopled(2), {"id": 7, "subnet": "10.0.2.1/24"}],
        "shared-networks": [
            {"name": "floor", "valid-lifetime": 60, "subnet4": [peopled(3), peopled(4)]},
            {"name": "roof", "subnet4": [peopled(5), peopled(6)]},
        ],
    })
}

fn reservation(subnet: u8, mac: &str, address: &str) -> Value {
    json!({"reservation": {"subnet-id": subnet, "hw-address": mac, "ip-address": address}})
}

fn by_mac(subnet: u8, mac: &str) -> Value {
    json!({"subnet-id": subnet, "identifier-type": "hw-address", "identifier": mac})
}

/// Commands, each with its result and the most reservations that it may be given.
fn script() -> Vec<(&'static str, Value, u64, usize)> {
    let second = "0a:0b:0c:0d:0e:02";
    vec![
        ("reservation-get", by_mac(3, second), DONE, 1),
        ("reservation-get", by_mac(9, second), EMPTY, 0),
        ("reservation-get", json!({"subnet-id": 0, "ip-address": "10.0.1.9"}), DONE, 1),
        ("reservation-get", json!({"subnet-id": 1, "ip-address": "::1"}), EMPTY, 0),
        ("reservation-get-all", json!({"subnet-id": 4}), DONE, 2),
        ("reservation-get-all", json!({"subnet-id": 0}), DONE, 2),
        ("reservation-get-all", json!({"subnet-id": 9}), FAILED, 0),
        ("reservation-get-by-address", json!({"ip-address": "10.0.5.1"}), DONE, 1),
        ("reservation-get-by-hostname", json!({"hostname": "pRINTER"}), DONE, 6),
        ("reservation-get-by-id", json!({"identifier-type": "client-id", "identifier": "67617465"}), DONE, 1),
        ("reservation-get-page", json!({"limit": 3}), DONE, 3),
        ("reservation-add", reservation(3, "0a:0b:0c:0d:0e:03", "10.0.3.3"), DONE, 1),
        ("reservation-add", reservation(3, second, "10.0.3.4"), FAILED, 1),
        ("reservation-add", reservation(3, "0a:0b:0c:0d:0e:04", "10.0.3.1"), FAILED, 0),
        ("reservation-add", reservation(9, second, "10.0.9.1"), FAILED, 0),
        ("reservation-add", json!({"reservation": host(second, "10.0.1.8")}), DONE, 1),
        ("reservation-update", reservation(1, second, "10.0.1.7"), DONE, 1),
        ("reservation-update", reservation(1, "0a:0b:0c:0d:0e:05", "10.0.1.5"), FAILED, 0),
        ("reservation-del", by_mac(2, second), DONE, 0),
        ("reservation-del", json!({"subnet-id": 0, "ip-address": "10.0.1.9"}), DONE, 0),
        ("reservation-del", by_mac(2, second), EMPTY, 0),
        ("class-add", json!({"client-classes": [{"name": "tills", "test": "member('phones')"}]}), DONE, 0),
        ("class-add", json!({"client-classes": [{"name": "desks"}]}), FAILED, 0),
        ("class-update", json!({"client-classes": [{"name": "phones", "valid-lifetime": 5}]}), DONE, 0),
        ("class-get", json!({"name": "phones"}), DONE, 0),
        ("class-del", json!({"name": "desks"}), DONE, 0),
        ("class-list", json!({}), DONE, 0),
        ("subnet4-get", json!({"id": 3}), DONE, 0),
        ("subnet4-get", json!({"subnet": "10.0.4.0/24"}), DONE, 0),
        ("subnet4-get", json!({"subnet": "10.0.9.0/24"}), EMPTY, 0),
        ("subnet4-add", json!({"subnet4": [subnet(8)]}), DONE, 0),
        ("subnet4-add", json!({"subnet4": [subnet(4)]}), FAILED, 0),
        ("subnet4-update", json!({"subnet4": [{"id": 3, "subnet": "10.0.3.0/25"}]}), DONE, 0),
        ("subnet4-delta-add", json!({"subnet4": [{"id": 1, "subnet": "10.0.1.0/24", "renew-timer": 9}]}), DONE, 0),
        ("subnet4-delta-del", json!({"subnet4": [{"id": 1, "subnet": "10.0.1.0/24", "renew-timer": 9}]}), DONE, 0),
        ("subnet4-del", json!({"id": 2}), DONE, 0),
        ("subnet4-del", json!({"id": 0}), EMPTY, 0),
        ("network4-get", json!({"name": "floor"}), DONE, 0),
        ("network4-add", json!({"shared-networks": [{"name": "yard", "subnet4": [subnet(9)]}]}), DONE, 0),
        ("network4-add", json!({"shared-networks": [{"name": "roof"}]}), FAILED, 0),
        ("network4-add", json!({"shared-networks": [{"name": "shed", "subnet4": [subnet(1)]}]}), FAILED, 0),
        ("network4-subnet-add", json!({"name": "yard", "id": 1}), DONE, 2),
        ("network4-subnet-del", json!({"name": "floor", "id": 4}), DONE, 2),
        ("network4-subnet-del", json!({"name": "floor", "id": 5}), EMPTY, 2),
        ("network4-del", json!({"name": "floor"}), DONE, 3),
        ("network4-del", json!({"name": "roof", "subnets-action": "delete"}), DONE, 0),
        ("network4-list", json!({}), DONE, 0),
        ("subnet4-list", json!({}), DONE, 0),
    ]
}

#[test]
fn a_command_does_the_same_with_only_the_entries_that_it_asks_for() {
    let [exact, generous] = [true, false].map(|is_exact| TestDaemon::new(config(), is_exact));
    for (command, arguments, result, most_hosts) in script() {
        let reply = exact.ask(command, &arguments);
        assert_eq!(reply, generous.ask(command, &arguments), "{command} {arguments}");
        assert_eq!(reply["result"], result, "{command} {arguments}: {reply}");

        let asked = mem::take(&mut *exact.asked.lock());
        let json = exact.json.lock().clone();
        assert_eq!(json, *generous.json.lock(), "{command} {arguments}");
        assert!(!asked.everything && !asked.all_subnets && !asked.all_classes, "{command} {arguments}");
        let copy = partial::cut(&json, &asked).to_string();
        let hosts = copy.matches("hw-address").count() + copy.matches("client-id").count();
        assert!(hosts <= most_hosts, "{command} {arguments} asks for {asked:?}");
    }
}

#[test]
fn a_command_that_is_not_about_the_configuration_reads_only_the_global_settings() {
    let daemon = TestDaemon::new(config(), true);
    let is_about_entries = |library: &str| ["host_cmds", "subnet_cmds", "class_cmds"].contains(&library);
    let others = entries(Section::Dhcp4).filter(|it| !is_about_entries(it.library) && !it.name.starts_with("config-"));
    let arguments = json!({"ip-address": "10.0.1.50", "hw-address": "0a:0b:0c:0d:0e:09", "name": "pkt4-received"});
    for name in others.map(|entry| &*entry.name).chain(["subnet4-list", "network4-list", "class-list"]) {
        daemon.ask(name, &arguments);
        assert_eq!(*daemon.asked.lock(), Extent::default(), "{name}");
    }
}

#[test]
fn subnets_that_differ_only_in_host_bits_are_told_apart() {
    let daemon = TestDaemon::new(config(), true);
    let id_of = |prefix| daemon.ask("subnet4-get", &json!({"subnet": prefix}))["arguments"]["subnet4"][0]["id"].clone();
    assert_eq!([id_of("10.0.2.0/24"), id_of("10.0.2.1/24")], [2, 7]);
    assert_eq!(daemon.ask("subnet4-list", &json!({}))["arguments"]["subnets"][6]["subnet"], "10.0.2.1/24");
}

/// The pages of `reservation-get-page`, as the number of hosts on each.
fn page_sizes(daemon: &TestDaemon, mut arguments: Value) -> Vec<u64> {
    let mut sizes = Vec::new();
    loop {
        let reply = daemon.ask("reservation-get-page", &arguments);
        if reply["result"] != DONE {
            return sizes;
        }
        sizes.push(reply["arguments"]["count"].as_u64().unwrap());
        arguments["from"] = reply["arguments"]["next"]["from"].clone();
    }
}

#[test]
fn paging_goes_on_past_a_page_that_another_writer_has_deleted() {
    let daemon = TestDaemon::new(config(), true);
    assert_eq!(page_sizes(&daemon, json!({"limit": 5})), [5, 5, 4]);

    let arguments = json!({"subnet-id": 1, "limit": 1});
    let first = &daemon.ask("reservation-get-page", &arguments)["arguments"]["hosts"][0];
    *daemon.rival.lock() = Some(("reservation-del", json!({"subnet-id": 1, "ip-address": first["ip-address"]})));
    assert_eq!(page_sizes(&daemon, arguments), [1]);
}

#[test]
fn an_edit_follows_a_reservation_that_another_writer_has_just_spelled_anew() {
    let daemon = TestDaemon::new(config(), true);
    *daemon.rival.lock() = Some(("reservation-update", reservation(1, "0a0b0c0d0e01", "10.0.1.5")));
    assert_eq!(daemon.ask("reservation-del", &by_mac(1, "0a:0b:0c:0d:0e:01"))["result"], DONE);
    assert_eq!(daemon.json.lock()["subnet4"][0]["reservations"], json!([peopled(1)["reservations"][1]]));
}

#[test]
fn an_address_that_another_writer_has_just_freed_is_not_reported_as_deleted() {
    let daemon = TestDaemon::new(config(), true);
    *daemon.rival.lock() = Some(("reservation-update", reservation(1, "0a:0b:0c:0d:0e:01", "10.0.1.5")));
    assert_eq!(daemon.ask("reservation-del", &json!({"subnet-id": 1, "ip-address": "10.0.1.1"}))["result"], EMPTY);
    assert_eq!(daemon.json.lock()["subnet4"][0]["reservations"][0]["ip-address"], "10.0.1.5");
}

#[test]
fn a_subnet_that_has_just_joined_a_network_leaves_it_with_its_reservations() {
    let daemon = TestDaemon::new(config(), true);
    *daemon.rival.lock() = Some(("network4-subnet-add", json!({"name": "roof", "id": 1})));
    assert_eq!(daemon.ask("network4-del", &json!({"name": "roof"}))["result"], DONE);
    assert_eq!(daemon.json.lock()["subnet4"][4], peopled(1));
}
