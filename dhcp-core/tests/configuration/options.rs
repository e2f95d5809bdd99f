//! The bytes that `option-data` becomes.

use nestor_dhcp_core::{Config, Family, V4, V6, hex};
use serde_json::{Value, json};

use crate::{build, errors};

fn assert_payload<F: Family>(server: Value, expected: &str) {
    let config = build::<F>(server.clone());
    assert_eq!(*config.options.all()[0].data, hex::decode(expected).unwrap(), "{server}");
}

#[test]
fn standard_dhcpv4_options_are_encoded_by_their_types() {
    for (name, data, expected) in [
        ("routers", "10.0.0.1, 10.0.0.2", "0a000001 0a000002"),
        ("time-offset", "-2", "fffffffe"),
        ("interface-mtu", "0x5dc", "05dc"),
        ("domain-name", "a.b", "612e62"),
        ("pcode", r"a\,b", "612c62"),
        ("domain-search", "a.b., c", "0161016200 016300"),
        ("classless-static-route", "192.168.30.0/24 - 192.168.31.1", "18c0a81e c0a81f01"),
        ("classless-static-route", "0.0.0.0/0-10.0.0.1, 10.128.0.0/9-10.0.0.2", "00 0a000001 090a80 0a000002"),
        ("slp-directory-agent", "true, 10.0.0.1, 10.0.0.2", "01 0a000001 0a000002"),
        ("v4-portparams", "6, 5/3", "06 03a000"),
        ("v4-sztp-redirect", "a, bc", "000161 00026263"),
        ("vivso-suboptions", "9", "00000009 00"),
        (
            "v4-dnr",
            "1, a., 10.0.0.1, port=53 alpn=h2 | 2, b",
            "0018 0001 03016100 040a000001 00010003026832 000300020035 0006 0002 03016200",
        ),
    ] {
        assert_payload::<V4>(json!({"option-data": [{"name": name, "data": data}]}), expected);
    }
}

#[test]
fn standard_dhcpv6_options_are_encoded_by_their_types() {
    for (name, data, expected) in [
        ("dns-servers", "2001:db8::1", "20010db8000000000000000000000001"),
        ("bootfile-param", "a, bc", "000161 00026263"),
        ("remote-id", "9, 0a0b", "00000009 0a0b"),
        ("v6-dnr", "7, a.", "0007 0003016100"),
    ] {
        assert_payload::<V6>(json!({"option-data": [{"name": name, "data": data}]}), expected);
    }
}

#[test]
fn raw_bytes_in_option_43_are_sent_as_they_are() {
    for data in ["C0A81463", "0xc0a81463", "c0:a8:14:63", "C0 A8 14 63"] {
        assert_payload::<V4>(json!({"option-data": [{"code": 43, "csv-format": false, "data": data}]}), "c0a81463");
    }
    assert_payload::<V4>(json!({"option-data": [{"code": 43, "csv-format": false, "data": "'ab'"}]}), "6162");
}

#[test]
fn sub_options_are_packed_into_their_parents() {
    let space = "vendor-encapsulated-options-space";
    let server = json!({
        "option-def": [
            {"name": "box", "code": 2, "space": space, "type": "uint8", "encapsulate": "inner"},
            {"name": "pair", "code": 255, "space": "inner", "type": "record", "record-types": "boolean, string"},
        ],
        "option-data": [
            {"name": "pair", "space": "inner", "data": "true, x"}, {"name": "box", "space": space, "data": "7"},
            {"code": 1, "space": space, "csv-format": false, "data": "aa"}, {"code": 43, "data": ""},
        ],
    });
    assert_payload::<V4>(server, "0101aa 020507 ff020178");
    let server = json!({"option-data": [
        {"name": "s46-cont-mapt"}, {"name": "s46-dmr", "space": "s46-cont-mapt-options", "data": "2001:db8::/32"},
    ]});
    assert_payload::<V6>(server, "005b0005 2020010db8");
}

#[test]
fn a_class_may_give_option_43_its_own_layout() {
    let config = build::<V4>(json!({"client-classes": [{
        "name": "phones",
        "option-def": [{"name": "controller", "code": 43, "type": "ipv4-address"}],
        "option-data": [{"name": "controller", "data": "10.0.0.5"}],
    }]}));
    assert_eq!(*config.classes.defined()[0].options.get(43)[0].data, [10, 0, 0, 5]);
}

#[test]
fn vendor_options_stay_apart_and_tagged_entries_come_first() {
    let config = build::<V4>(json!({"option-data": [
        {"name": "tftp-servers", "space": "vendor-4491", "data": "10.0.0.1", "always-send": true},
        {"name": "domain-name", "data": "a"}, {"name": "domain-name", "never-send": true, "client-classes": ["x"]},
    ]}));
    assert!(config.options.vendor(4491)[0].always_send && config.options.get(2).is_empty());
    assert_eq!(config.options.get(15).iter().map(|option| option.never_send).collect::<Vec<_>>(), [true, false]);
}

#[test]
fn data_that_would_be_left_out_draws_a_warning() {
    for (entry, expected) in [
        (json!({"name": "domain-name", "data": "a, b"}), "1 value(s) too many"),
        (json!({"code": 1, "space": "lost", "csv-format": false, "data": "01"}), "never sent"),
    ] {
        let (_, warnings) = Config::<V4>::from_json(&json!({"option-data": [entry]})).unwrap();
        assert!(warnings[0].message.contains(expected), "{warnings:?}");
    }
}

#[test]
fn spaces_that_contain_each_other_are_refused() {
    let definition =
        |space, inner| json!({"name": "o", "code": 230, "space": space, "type": "empty", "encapsulate": inner});
    let errors = errors::<V4>(&json!({
        "option-def": [definition("dhcp4", "a"), definition("a", "b"), definition("b", "a")],
        "option-data": [{"code": 230}, {"code": 230, "space": "a"}, {"code": 230, "space": "b"}],
    }));
    assert!(errors[0].contains("contains itself"), "{errors:?}");
}
