//! What is refused, and whether real Kea agrees.

use nestor_dhcp_core::{Config, Family, V4, V6};
use serde_json::{Value, json};

use crate::errors;
use crate::reference::kea_accepts;

fn assert_both_refuse<F: Family>(server: &Value, expected: &str) {
    let errors = errors::<F>(server);
    assert!(matches!(&errors[..], [only] if only.contains(expected)), "{errors:?} is not {expected}");
    assert!(!kea_accepts::<F>(server), "Kea takes {server}");
}

fn in_subnet<F: Family>(mut members: Value) -> Value {
    members["id"] = 1.into();
    members["subnet"] = if F::IS_V4 { "10.0.0.0/24" } else { "2001:db8::/64" }.into();
    json!({F::SUBNETS: [members]})
}

#[test]
fn dhcpv4_mistakes_are_refused_as_kea_refuses_them() {
    let subnet = in_subnet::<V4>;
    let host = |mac, address| json!({"hw-address": mac, "ip-address": address});
    let option = |entry| json!({"option-data": [entry]});
    let two = |id, prefix| json!({"subnet4": [{"id": 1, "subnet": "10.0.0.0/8"}, {"id": id, "subnet": prefix}]});
    assert!(kea_accepts::<V4>(&two(2, "11.0.0.0/8")));
    for (server, expected) in [
        (two(1, "11.0.0.0/8"), "subnet4[1].id: subnet id 1 is already that of 10.0.0.0/8"),
        (two(2, "10.0.0.0/8"), "subnet4[1].subnet: subnet 10.0.0.0/8 is already defined"),
        (two(2, "11.0.0.0/33"), "is not a prefix"),
        (json!({"subnet4": [{"subnet": "10.0.0.0/8"}]}), "a subnet needs \"id\""),
        (subnet(json!({"pools": [{"pool": "10.0.0.9-10.0.1.9"}]})), "pools[0].pool: pool 10.0.0.9-10.0.1.9 is outside"),
        (subnet(json!({"pools": [{"pool": "10.0.0.9-10.0.0.1"}]})), "ends before it starts"),
        (subnet(json!({"pools": [{"pool": "10.0.0.9/28"}]})), "did you mean 10.0.0.0/28?"),
        (subnet(json!({"pools": [{"pool": "10.0.0.0/28"}, {"pool": "10.0.0.15-10.0.0.20"}]})), "overlaps"),
        (subnet(json!({"reservations": [host("01:02", "10.0.1.1")]})), "outside subnet"),
        (subnet(json!({"reservations": [host("01:02", "10.0.0.1"), host("01:03", "10.0.0.1")]})), "already reserved"),
        (subnet(json!({"reservations": [host("01:02", "10.0.0.1"), host("01:02", "10.0.0.2")]})), "reserved twice"),
        (subnet(json!({"reservations": [{"hostname": "a"}]})), "exactly one of"),
        (subnet(json!({"calculate-tee-times": true, "t1-percent": 0.9})), "must be below t2-percent"),
        (subnet(json!({"cache-threshold": 1.5})), "cache-threshold"),
        (subnet(json!({"hostname-char-set": "[a"})), "not a regular expression"),
        (subnet(json!({"client-class": "a", "client-classes": ["b"]})), "cannot stand beside"),
        (subnet(json!({"boot-file-name": "x".repeat(129)})), "its field holds 127"),
        (json!({"min-valid-lifetime": 8000}), "min-valid-lifetime (8000) is above valid-lifetime (7200)"),
        (json!({"shared-networks": [{"name": "a"}, {"name": "a"}]}), "defined twice"),
        (
            json!({"shared-networks": [{"name": "a", "subnet4": subnet(json!({"authoritative": true}))["subnet4"]}]}),
            "differs",
        ),
        (json!({"client-classes": [{"name": "a", "test": "member('b')"}, {"name": "b"}]}), "client-classes[0].test"),
        (json!({"client-classes": [{"name": "a"}, {"name": "a"}]}), "defined twice"),
        (json!({"option-def": [{"name": "x", "code": 3, "type": "uint8"}]}), "cannot be redefined"),
        (json!({"option-def": [{"name": "x", "code": 230, "type": "string", "array": true}]}), "no array"),
        (option(json!({"name": "router", "data": "10.0.0.1"})), "did you mean \"routers\"?"),
        (option(json!({"name": "routers", "code": 6, "data": "10.0.0.1"})), "is named \"domain-name-servers\""),
        (option(json!({"name": "default-ip-ttl", "data": "256"})), "does not fit uint8"),
        (option(json!({"code": 3, "csv-format": false, "data": "0a00000102"})), "4 bytes each"),
        (option(json!({"code": 43, "csv-format": false, "data": "10.0.0.1"})), "neither hexadecimal"),
        (option(json!({"code": 43, "data": "0102"})), "add \"csv-format\": false"),
        (option(json!({"code": 230, "data": "text"})), "no definition"),
    ] {
        assert_both_refuse::<V4>(&server, expected);
    }
}

#[test]
fn dhcpv6_mistakes_are_refused_as_kea_refuses_them() {
    let subnet = in_subnet::<V6>;
    let pool = |prefix, delegated| json!({"prefix": prefix, "prefix-len": 48, "delegated-len": delegated});
    assert!(kea_accepts::<V6>(&subnet(json!({"pd-pools": [pool("3fff::", 56)]}))));
    for (server, expected) in [
        (subnet(json!({"pd-pools": [pool("3fff::", 40)]})), "is below prefix-len"),
        (subnet(json!({"pd-pools": [pool("3fff::1", 56)]})), "bits set past its length"),
        (subnet(json!({"pd-pools": [pool("3fff::", 56), pool("3fff::", 64)]})), "overlaps"),
        (subnet(json!({"pools": [{"pool": "10.0.0.1-10.0.0.9"}]})), "not an IPv6 range"),
        (subnet(json!({"interface": "lo", "interface-id": "a"})), "not both"),
        (subnet(json!({"allocator": "flq"})), "flq"),
        (subnet(json!({"min-preferred-lifetime": 1, "max-preferred-lifetime": 9})), "need a preferred-lifetime"),
        (json!({"mac-sources": ["remote"]}), "unknown MAC source"),
        (json!({"relay-supplied-options": ["nothing"]}), "not the name or code"),
    ] {
        assert_both_refuse::<V6>(&server, expected);
    }
}

#[test]
fn what_cannot_be_served_is_refused_by_name() {
    for (server, name) in [
        (json!({"lease-database": {"type": "cql"}}), "cql"),
        (
            json!({"hosts-databases": [{"type": "mysql", "name": "a", "password": "secret", "cipher-list": "x"}]}),
            "cipher-list",
        ),
        (json!({"config-control": {"config-databases": [{"type": "mysql"}]}}), "config-control"),
        (json!({"dhcp4o6-port": 786}), "dhcp4o6-port"),
    ] {
        let errors = errors::<V4>(&server);
        let [only] = &errors[..] else { panic!("{errors:?}") };
        assert!(only.contains(&format!("{name:?}")) && only.contains("is not supported"), "{only}");
        assert!(!only.contains("secret"));
    }
}

#[test]
fn settings_that_ask_for_nothing_are_accepted_and_one_with_no_effect_warns() {
    let (_, warnings) = Config::<V4>::from_json(&json!({
        "dhcp-ddns": {"enable-updates": false, "server-ip": "127.0.0.1"}, "ddns-send-updates": true,
        "dhcp4o6-port": 0, "hooks-libraries": [], "store-extended-info": false, "statistic-default-sample-count": 20,
        "control-socket": {"socket-type": "unix", "socket-name": "/any/where"}, "loggers": [{"name": "kea-dhcp4"}],
        "lease-database": {"type": "memfile", "host": "db"},
    }))
    .unwrap();
    assert_eq!(warnings.iter().map(|w| w.path.to_string()).collect::<Vec<_>>(), ["lease-database.host"]);
}

#[test]
fn type_of_a_lease_database_may_be_in_any_case() {
    for kind in ["Memfile", "MySQL"] {
        assert_eq!(errors::<V4>(&json!({"lease-database": {"type": kind, "name": "a"}})), [""; 0]);
    }
}
