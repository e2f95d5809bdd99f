//! Syntax, encodings, includes, and the places in messages.

use nestor_dhcp_core::{Config, V4, file};
use serde_json::json;

use crate::{read, read_files};

const UNTIDY: &str = "# one\n{ // two\n\"Dhcp4\": { /* three\n */ \"comment\": \"Zürich # // /* 🦉\",\n\
                      \"t1-percent\": .25, \"subnet4\": [{\"id\": 1, \"subnet\": \"10.0.0.0/8\",},],},}\n";

#[test]
fn every_ordinary_way_of_saving_a_file_gives_the_same_result() {
    let utf16 = |text: &str, unit: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(unit).collect::<Vec<u8>>();
    let marked = format!("\u{feff}{UNTIDY}");
    let expected =
        json!({"comment": "Zürich # // /* 🦉", "t1-percent": 0.25, "subnet4": [{"id": 1, "subnet": "10.0.0.0/8"}]});
    for bytes in [
        UNTIDY.into(),
        UNTIDY.replace('\n', "\r\n").into(),
        [b"# Latin-1 \xfc\n", UNTIDY.as_bytes()].concat(),
        utf16(UNTIDY, u16::to_le_bytes),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        marked.into(),
    ] {
        assert_eq!(read(bytes).unwrap().dhcp4.as_ref(), Some(&expected));
    }
}

#[test]
fn decoding_drops_the_byte_order_mark_and_refuses_what_is_not_text() {
    assert_eq!(file::decode(b"\xff\xfe<\0\xfc\0").as_deref(), Some("<ü"));
    assert_eq!(file::decode(b"\xef\xbb\xbf<").as_deref(), Some("<"));
    assert_eq!([file::decode(b"<\xfc"), file::decode(b"\xff\xfe<")], [None, None]);
}

#[test]
fn a_finding_inside_an_include_names_that_file() {
    let subnet = "{\"id\": 7, \"subnet\": \"10.0.1.0/24\",\r\n \"pools\": [{\"pool\": \"10.0.2.10 - 10.0.2.99\"}]}";
    let main = br#"{"Dhcp4": {"subnet4": [<?include "lan.json"?>]}}"#;
    let document = read_files(&[("etc/kea.conf", main), ("etc/lan.json", subnet.as_bytes())]).unwrap();
    let findings = Config::<V4>::from_json(document.dhcp4.as_ref().unwrap()).unwrap_err();
    assert_eq!(
        document.locate::<V4>(&findings[0]).to_string(),
        "etc/lan.json:2:13: pool 10.0.2.10-10.0.2.99 is outside subnet 10.0.1.0/24 (id 7)"
    );
}

#[test]
fn all_errors_are_reported_in_file_order() {
    let text = r#"{"Dhcp4": {
"valid-lifetme": 1,
"pools": [],
"authoritative": true, "authoritative": false,
"comment": "é", "renew-timer": "60",
"preferred-lifetime": 5,
"dhcp4o6-port": 786,
"reservations": [{"hw-address": "aa:bb:cc:00:00:01"}, {"hw-address": "AABB.CC00.0001"}]
}, "dhcp6": {}}"#;
    assert_eq!(
        read(text).unwrap_err(),
        [
            r#"kea.conf:2:1: unknown key "valid-lifetme" in the global scope; did you mean "valid-lifetime"?"#,
            r#"kea.conf:3:1: "pools" does not belong in the global scope, but in a subnet"#,
            r#"kea.conf:4:24: duplicate key "authoritative" in one object; keep one of them"#,
            r#"kea.conf:5:17: "renew-timer" takes a whole number from 0 to 4294967295, not "60""#,
            r#"kea.conf:6:1: "preferred-lifetime" in the global scope is for DHCPv6 only; did you mean "offer-lifetime"?"#,
            r#"kea.conf:7:1: "dhcp4o6-port": 786 is not supported: Nestor does not serve DHCPv4 over DHCPv6"#,
            r#"kea.conf:8:56: hw-address aa:bb:cc:00:00:01 is reserved twice; merge the two reservations"#,
            r#"kea.conf:9:4: unknown section "dhcp6"; did you mean "Dhcp6"?"#,
        ]
    );
}

#[test]
fn a_syntax_error_names_its_cause() {
    let deep = format!("{{\"a\": {}", "[".repeat(100_000));
    for (text, expected) in [
        ("", "1:1: expected { to begin the configuration, found the end of the file"),
        ("{\"a\": 1\n \"b\": 2}", "2:2: expected a comma or }, found a string"),
        ("{\"a\": True}", "1:7: write True in lower case"),
        ("{“a”: 1}", "1:2: unexpected character '“'"),
        ("{\"a\": \"b\n}", "1:7: this string is not closed"),
        ("{\"a\": \"\\q\"}", "1:7: this string has a bad escape"),
        ("{\"a\": 99999999999999999999}", "1:7: the number 99999999999999999999 is too large"),
        ("{ /* ", "1:3: this comment is never closed"),
        ("{} }", "1:4: expected nothing after"),
        ("{<?include \"gone\"?>}", "1:2: cannot include \"gone\""),
        ("<?include \"kea.conf\"?>", "1:1: includes pass the limit of 10 levels"),
        (&deep, "1:134: nesting passes the limit of 128 levels"),
    ] {
        let errors = read(text).unwrap_err();
        assert!(errors[0].starts_with(&format!("kea.conf:{expected}")), "{errors:?} lacks {expected}");
    }
}

#[test]
fn includes_count_towards_the_size_limit() {
    let main = format!("{{{}}}", "<?include \"empty\"?>".repeat(300_000));
    let errors = read_files(&[("kea.conf", main.as_bytes()), ("empty", b"")]).unwrap_err();
    assert!(errors[0].ends_with("passes the limit of 256 MiB"), "{errors:?}");
}

#[test]
fn one_file_may_hold_several_servers_and_what_cannot_be_served() {
    let text = r#"{"Dhcp4": {"lease-database": {"type": "mysql"}}, "Dhcp6": {}, "DhcpDdns": {}, "Control-agent": {}}"#;
    let document = read(text).unwrap();
    assert!(document.dhcp4.is_some() && document.dhcp6.is_some());
    assert_eq!(document.other_sections, ["DhcpDdns", "Control-agent"]);
}

#[test]
fn missing_commas_and_capitalised_keywords_do_not_hide_other_errors() {
    let text = r#"{"Dhcp4": {"valid-lifetme": 1
"authoritative": True,
"client-classes": [{"name": "a"} {"name": "b"}]}}"#;
    assert_eq!(
        read(text).unwrap_err(),
        [
            "kea.conf:2:1: expected a comma or }, found a string",
            "kea.conf:2:18: write True in lower case",
            "kea.conf:3:34: expected a comma or ], found {",
            r#"kea.conf:1:12: unknown key "valid-lifetme" in the global scope; did you mean "valid-lifetime"?"#,
        ]
    );
}

#[test]
fn one_mistake_draws_one_error_that_names_it() {
    for (text, expected) in [
        ("{\"Dhcp4\": {\n\"subnet4\": [{}\n}}", "3:1: expected a comma or ], found }; the [ of line 2 is still open"),
        ("{\n\"Dhcp4\": {}\n", "3:1: expected a comma or }, found the end of the file; the { of line 1 is still open"),
        (r#"{"Dhcp4": {"subnet4": [{"id": 1, "subnt": "10.0.0.0/8"}]}}"#, r#"1:34: unknown key "subnt""#),
        (r#"{"Dhcp4": {"hooks-libraries": ["a.so"]}}"#, r#"1:32: each entry of "hooks-libraries" takes an object"#),
        (r#"{"Dhcp4": {"renew-timer": 1, "renew-timer": "x"}}"#, r#"1:30: duplicate key "renew-timer""#),
        (r#"{"arguments": {"Dhcp4": {}}}"#, "1:2: this is a command to Kea or its reply"),
    ] {
        let errors = read(text).unwrap_err();
        assert!(matches!(&errors[..], [only] if only.starts_with(&format!("kea.conf:{expected}"))), "{errors:?}");
    }
}
