//! What a revision asks for, what it reports, and what it leaves alone.

use std::ptr;
use std::sync::Arc;

use nestor_dhcp_core::config::{Extent, IdentifierKind, NextHook, Obstacle, Revision};
use nestor_dhcp_core::hook::read_libraries;
use nestor_dhcp_core::{Config, Lease, LeaseKind, Server, SubnetId, V4};
use serde_json::{Value, json};

use super::libraries::KNOWN;

fn host(number: u8) -> Value {
    json!({"hw-address": format!("02:00:00:00:00:{number:02x}"), "ip-address": format!("10.0.1.{number}")})
}

fn subnet(id: u8, hosts: &[Value]) -> Value {
    json!({"id": id, "subnet": format!("10.0.{id}.0/24"), "reservations": hosts})
}

/// The global settings, with the members of `entries`.
fn server(mut entries: Value) -> Value {
    entries["hooks-libraries"] = json!([{"library": "settings"}, {"library": "subnets"}, {"library": "classes"}]);
    entries
}

fn in_network(subnets: &[Value]) -> Value {
    server(json!({"shared-networks": [{"name": "floor", "subnet4": subnets}]}))
}

fn config() -> Config<V4> {
    let mut whole = in_network(&[subnet(1, &[host(1), host(2)]), subnet(2, &[])]);
    whole["subnet4"] = json!([subnet(3, &[])]);
    whole["client-classes"] = json!([{"name": "phones"}, {"name": "printers"}]);
    let (mut config, _) = Config::from_json(&whole).unwrap();
    read_libraries(&whole, &mut config, KNOWN);
    config
}

#[expect(clippy::result_large_err, reason = "a revision is larger than any extent")]
fn revise(config: &Config<V4>, before: &Value, after: &Value) -> Result<Revision<V4>, Obstacle> {
    config.revise(before, after, &Extent::default(), KNOWN)
}

fn needs(before: &Value, after: &Value) -> Extent {
    match revise(&config(), before, after) {
        Err(Obstacle::Needs(extent)) => extent,
        other => panic!("{:?}", other.err()),
    }
}

fn faults(before: &Value, after: &Value) -> Vec<String> {
    match revise(&config(), before, after) {
        Err(Obstacle::Faults(findings)) => findings.iter().map(ToString::to_string).collect(),
        other => panic!("{:?}", other.err()),
    }
}

fn extent(fill: impl FnOnce(&mut Extent)) -> Extent {
    let mut extent = Extent::default();
    fill(&mut extent);
    extent
}

#[test]
fn a_new_reservation_shares_the_other_reservations_subnets_and_hooks() {
    let old = config();
    let revision = revise(&old, &in_network(&[subnet(1, &[])]), &in_network(&[subnet(1, &[host(3)])])).unwrap();

    let new = &revision.config;
    let [old_host, new_host] = [&old, new].map(|config| {
        config.subnets.at(0).hosts.by_identifier(IdentifierKind::HwAddress, &[2, 0, 0, 0, 0, 1]).unwrap()
    });
    assert_eq!((old.subnets.at(0).hosts.len(), new.subnets.at(0).hosts.len()), (2, 3));
    assert!(ptr::eq(old_host, new_host));
    assert!(ptr::eq(old.subnets.at(1), new.subnets.at(1)));
    assert!(ptr::eq(old.subnets.networks(), new.subnets.networks()));
    assert!(matches!(revision.hooks[..], [NextHook::Kept(0), NextHook::Kept(1)]));
}

#[test]
fn a_changed_subnet_keeps_its_reservations_without_needing_them_or_its_network() {
    let old = config();
    let mut changed = subnet(1, &[]);
    changed["valid-lifetime"] = 60.into();
    let new = revise(&old, &in_network(&[subnet(1, &[])]), &in_network(&[changed])).unwrap().config;

    assert_eq!(new.subnets.at(0).parameters.valid_lifetime.default.0, 60);
    assert!(Arc::ptr_eq(&old.subnets.at(0).hosts, &new.subnets.at(0).hosts));
}

#[test]
fn a_new_class_needs_no_other_and_comes_last() {
    let after = server(json!({"client-classes": [{"name": "desks", "test": "member('phones')"}]}));
    let classes = revise(&config(), &server(json!({})), &after).unwrap().config.classes;
    let names: Vec<_> = classes.definitions().filter_map(|class| classes.name(class.id)).collect();
    assert_eq!(names, ["phones", "printers", "desks"]);
}

#[test]
fn a_wider_change_asks_for_what_it_concerns_and_no_more() {
    let settings = server(json!({}));
    let all_but_hosts = extent(|it| (it.all_subnets, it.all_classes) = (true, true));
    assert_eq!(needs(&settings, &server(json!({"valid-lifetime": 60}))), all_but_hosts);
    assert_eq!(needs(&settings, &server(json!({"ip-reservations-unique": false}))), Extent::everything());

    let with_class = server(json!({"client-classes": [{"name": "phones"}]}));
    assert_eq!(needs(&with_class, &settings), extent(|it| it.all_classes = true));

    let before = in_network(&[subnet(1, &[])]);
    let mut after = before.clone();
    after["shared-networks"][0]["valid-lifetime"] = 60.into();
    assert_eq!(needs(&before, &after), extent(|it| it.networks = ["floor".to_owned()].into()));

    let after = in_network(&[json!({"id": 1, "subnet": "10.0.1.0/25"})]);
    assert_eq!(needs(&before, &after), extent(|it| it.all_reservations_of = [SubnetId(1)].into()));

    let after = in_network(&[json!({"id": 1, "subnet": "10.0.1.0/24", "user-context": {"mark": 1}})]);
    assert_eq!(needs(&before, &after), extent(|it| it.all_subnets = true));
}

#[test]
fn a_copy_that_is_not_of_this_configuration_needs_everything() {
    let settings = server(json!({}));
    assert_eq!(needs(&server(json!({"subnet4": [subnet(9, &[])]})), &settings), Extent::everything());
    assert_eq!(needs(&server(json!({"reservations": [host(9)]})), &settings), Extent::everything());

    // It lacks the subnets that its extent promises.
    let promised = extent(|it| (it.all_subnets, it.all_classes) = (true, true));
    let outcome = config().revise(&settings, &server(json!({"valid-lifetime": 60})), &promised, KNOWN);
    assert!(matches!(outcome, Err(Obstacle::Needs(extent)) if extent.everything));
}

#[test]
fn a_clash_with_an_entry_that_is_not_shown_is_reported_at_the_new_entry() {
    let before = in_network(&[subnet(1, &[])]);
    let rival = json!({"hw-address": "02:00:00:00:00:09", "ip-address": "10.0.1.2"});
    assert_eq!(
        faults(&before, &in_network(&[subnet(1, &[rival, json!({"hw-address": "020000000001"})])])),
        [
            "shared-networks[0].subnet4[0].reservations[0]: 10.0.1.2 is already reserved for hw-address \
             02:00:00:00:00:02; to allow that, set \"ip-reservations-unique\": false",
            "shared-networks[0].subnet4[0].reservations[1].hw-address: hw-address 02:00:00:00:00:01 is reserved twice; \
             merge the two reservations",
        ]
    );
    assert_eq!(
        faults(&server(json!({})), &server(json!({"subnet4": [{"id": 2, "subnet": "10.0.3.0/24"}]}))),
        [
            "subnet4[0].id: subnet id 2 is already that of 10.0.2.0/24",
            "subnet4[0].subnet: subnet 10.0.3.0/24 is already defined, with id 3",
        ]
    );
}

#[test]
fn a_new_subnet_must_agree_with_those_of_its_network_that_are_not_shown() {
    let on = |id: u8, interface: &str| json!({"id": id, "subnet": format!("10.0.{id}.0/24"), "interface": interface});
    let before = in_network(&[]);
    let config = revise(&config(), &before, &in_network(&[on(4, "eth0")])).unwrap().config;

    assert!(revise(&config, &before, &in_network(&[on(5, "eth0")])).is_ok());
    let Err(Obstacle::Faults(findings)) = revise(&config, &before, &in_network(&[on(5, "eth1")])) else { panic!() };
    assert_eq!(findings[0].path.to_string(), "shared-networks[0].subnet4[0].interface");
}

#[test]
fn class_names_that_pile_up_lead_to_a_whole_build() {
    let names: Vec<_> = (0..11_000).map(|number| format!("class{number}")).collect();
    let after = server(json!({"reservations": [{"hw-address": "02:00:00:00:00:09", "client-classes": names}]}));
    assert_eq!(needs(&server(json!({})), &after), Extent::everything());
}

#[test]
fn two_successors_of_one_snapshot_both_count_leases_rightly() {
    let server = Server::<V4>::new();
    let first = server.prepare(Arc::new(config()), ());
    let load = |address: &str| server.load(Lease { subnet: SubnetId(1), ..Lease::new(address.parse().unwrap()) });
    load("10.0.1.10");

    let unchanged = self::server(json!({}));
    let successors = [(); 2].map(|()| {
        let revision = revise(first.config(), &unchanged, &unchanged).unwrap();
        first.successor(Arc::new(revision.config), &revision.changes, ())
    });
    let snapshots = successors.map(|successor| successor.activate());
    drop(first);
    load("10.0.1.11");

    for snapshot in &snapshots {
        assert_eq!(snapshot.usage_of(snapshot.config().subnets.at(0), LeaseKind::Address).0.assigned, 2);
    }
}
