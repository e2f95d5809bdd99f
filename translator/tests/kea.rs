//! The Kea models, in the cases that are not plain renaming. `tests/test_round_trip.py` checks against real Kea.
#![allow(clippy::unwrap_used)]

use nestor_dhcp_core::{JsonPath, Step};
use nestor_translator::{NodeError, Server, kea};
use serde_json::{Value, json};
use yang5::data::{Data, DataFormat, DataParserFlags, DataPrinterFlags, DataTree, DataValidationFlags};

/// Through text, so that what libyang sorts is sorted.
fn round_trip(server: Server, config: &Value) -> Value {
    let context = nestor_yang::context().unwrap();
    let tree = kea::to_yang(&context, server, config.clone()).unwrap();
    from_xml(server, &tree.print_string(DataFormat::XML, DataPrinterFlags::WITH_SIBLINGS).unwrap()).unwrap()
}

fn from_xml(server: Server, xml: &str) -> Result<Value, Vec<NodeError>> {
    let context = nestor_yang::context().unwrap();
    let tree =
        DataTree::parse_string(&context, xml, DataFormat::XML, DataParserFlags::STRICT, DataValidationFlags::PRESENT);
    kea::to_json(&tree.unwrap(), server)
}

fn refusals(server: Server, config: Value) -> Vec<String> {
    let context = nestor_yang::context().unwrap();
    let errors = kea::to_yang(&context, server, config).unwrap_err();
    errors.iter().map(|error| format!("{}: {}", error.path, error.message)).collect()
}

#[test]
fn entries_with_equal_keys_keep_their_places() {
    let tagged =
        |class: &str, data: &str| json!({"code": 6, "space": "dhcp4", "data": data, "client-classes": [class]});
    let config = json!({
        "option-data": [tagged("a", "10.0.0.1"), tagged("b", "10.0.0.1"), tagged("c", "10.0.0.2"), tagged("d", "10.0.0.1")],
        "control-sockets": [
            {"socket-type": "http", "socket-port": 1}, {"socket-type": "http", "socket-port": 2}, {"socket-type": "unix"},
        ],
        "hosts-databases": [{"type": "mysql", "name": "z"}, {"type": "mysql", "name": "a"}],
        "hooks-libraries": [{"library": "x.so", "parameters": {"n": 1}}, {"library": "x.so", "parameters": {"n": 2}}],
    });
    assert_eq!(round_trip(Server::Dhcp4, &config), config);
}

#[test]
fn values_beyond_the_published_types_are_kept() {
    let config = json!({
        "ddns-ttl-percent": 1.5,
        "subnet4": [{"id": 2, "subnet": "10.0.0.1/24"}, {"id": 1, "subnet": "10.0.0.0/24"}],
        "loggers": [{"name": "l", "output-options": [{"output": "f", "maxsize": 1_u64 << 33, "maxver": 0}]}],
        "multi-threading": {"enable-multi-threading": true, "user-context": {"text": "\u{0}\u{ffff}"}},
    });
    assert_eq!(round_trip(Server::Dhcp4, &config), config);
}

#[test]
fn excluded_prefix_returns_to_the_prefix_that_contains_it() {
    let config = json!({"reservations": [{
        "duid": "01:02:03",
        "prefixes": ["2001:db8:3::/48", "2001:db8:2::/48", "2001:db8:1::/48"],
        "excluded-prefixes": ["2001:db8:3:1::/64", "", "2001:db8:1:1::/64"],
    }]});
    assert_eq!(round_trip(Server::Dhcp6, &config), config);
}

#[test]
fn option_code_comes_from_the_closest_definition() {
    let definition = |code: u8| json!([{"name": "own", "code": code, "type": "empty"}]);
    let config = json!({
        "client-classes": [{"name": "c", "option-data": [{"name": "own"}], "option-def": definition(240)}],
        "option-data": [{"name": "own"}, {"name": "routers", "data": "10.0.0.1"}],
        "option-def": definition(230),
    });
    let copy = round_trip(Server::Dhcp4, &config);
    assert_eq!(copy["client-classes"][0]["option-data"][0]["code"], 240);
    assert_eq!(copy["option-data"][0], json!({"name": "own", "code": 230, "space": "dhcp4"}));
    assert_eq!(copy["option-data"][1]["code"], 3);
}

#[test]
fn every_value_that_does_not_fit_is_named() {
    let errors = refusals(
        Server::Dhcp4,
        json!({
            "valid-lifetime": -1,
            "server-tag": "a\u{0}b",
            "colour": "red",
            "subnet4": [{"id": 1, "subnet": "10.0.0.0/24", "pools": [{"pool": "10.0.0.5/30"}], "reservations": [{}]}],
            "host-reservation-identifiers": ["duid", "duid"],
        }),
    );
    let wanted = ["valid-lifetime", "U+0000", "colour", "10.0.0.4/30", "exactly one of", "twice"];
    assert_eq!(errors.len(), wanted.len(), "{errors:#?}");
    for (error, word) in errors.iter().zip(wanted) {
        assert!(error.contains(word), "{error} lacks {word}");
    }
}

#[test]
fn leaves_that_contradict_each_other_are_refused_at_their_node() {
    let xml = r#"<config xmlns="urn:ietf:params:xml:ns:yang:kea-dhcp4-server"><subnet4>
        <id>1</id><subnet>10.0.0.0/16</subnet><user-context>[1]</user-context>
        <pool><start-address>10.0.0.1</start-address><end-address>10.0.0.9</end-address><prefix>10.0.1.0/24</prefix></pool>
        </subnet4></config>"#;
    let paths: Vec<String> = from_xml(Server::Dhcp4, xml).unwrap_err().into_iter().map(|error| error.path).collect();
    let subnet = "/kea-dhcp4-server:config/subnet4[id='1']";
    let pool = format!("{subnet}/pool[start-address='10.0.0.1'][end-address='10.0.0.9']");
    assert_eq!(paths, [pool, format!("{subnet}/user-context")]);
}

#[test]
fn place_in_the_json_leads_back_to_its_node() {
    let context = nestor_yang::context().unwrap();
    let option = json!({"code": 15, "data": "x"});
    let config = json!({"subnet4": [
        {"id": 9, "subnet": "10.9.0.0/24"},
        {"id": 3, "subnet": "10.3.0.0/24", "option-data": [option, option], "reservations": [{"flex-id": "'a'"}]},
    ]});
    let tree = kea::to_yang(&context, Server::Dhcp4, config).unwrap();
    let locate = |list: &str, index: usize, key: &str| {
        let steps = vec![
            Step::Key("subnet4".into()),
            Step::Index(1),
            Step::Key(list.into()),
            Step::Index(index),
            Step::Key(key.into()),
        ];
        kea::locate(&tree, Server::Dhcp4, &JsonPath(steps)).replace("/kea-dhcp4-server:config/subnet4[id='3']", "")
    };
    assert_eq!(locate("option-data", 1, "data"), "/nestor-dhcp:extra-option-data[position='1']/data");
    assert_eq!(locate("reservations", 0, "flex-id"), "/host[identifier-type='flex-id'][identifier=\"'a'\"]");
    assert_eq!(locate("pools", 0, "pool"), "");
}
