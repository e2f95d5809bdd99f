//! Which options a DHCPv4 reply carries, and how they are made to fit.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;

use nestor_dhcp_core::{Datagram, V4};
use serde_json::{Value, json};

use crate::bench::Bench;
use crate::v4::{DISCOVER, Query, config, host};

/// The size of the reply, and its options with their pieces joined.
fn offer(config: &Value, query: &Query) -> (usize, BTreeMap<u8, Vec<u8>>) {
    let datagram = Datagram {
        payload: &query.0,
        source: Ipv4Addr::UNSPECIFIED,
        source_port: 68,
        destination: Ipv4Addr::BROADCAST,
        interface: "eth0",
        interface_addresses: &[host(1)],
    };
    let (reply, _) = Bench::<V4>::new(config, ()).handle(&datagram).unwrap().unwrap();
    let mut options = BTreeMap::<u8, Vec<u8>>::new();
    for (bit, mut area) in [(0, &reply[240..]), (1, &reply[108..236]), (2, &reply[44..108])] {
        if bit != 0 && options.get(&52).is_none_or(|overload| overload[0] & bit == 0) {
            continue;
        }
        while let [code @ 0..=254, length, rest @ ..] = area {
            let piece;
            (piece, area) = rest.split_at(usize::from(*length));
            options.entry(*code).or_default().extend(piece);
        }
        assert_eq!(area[0], 255);
    }
    (reply.len(), options)
}

#[test]
fn closest_scope_gives_the_value_and_any_scope_forces_or_withholds_it() {
    let set = |codes: &[u8], last: u8| -> Vec<Value> {
        codes.iter().map(|code| json!({"code": code, "data": host(last).to_string()})).collect()
    };
    let mut global = set(&[4, 5, 7, 8, 9], 5);
    global.push(json!({"code": 10, "data": "192.0.2.5", "always-send": true}));
    global.push(json!({"code": 11, "data": "192.0.2.5", "never-send": true}));
    let config = json!({
        "option-data": global,
        "client-classes": [{"name": "any", "test": "member('ALL')", "option-data": set(&[4, 5, 7, 8], 4)}],
        "subnet4": [{"id": 1, "subnet": "192.0.2.0/24", "option-data": set(&[4, 5, 7, 10, 11], 3),
            "pools": [{"pool": "192.0.2.16/28", "option-data": set(&[4, 5], 2)}],
            "reservations": [{"hw-address": "02:00:00:00:00:01", "option-data": set(&[4], 1)}]}],
    });
    let (_, options) = offer(&config, &Query::new(DISCOVER, 1).option(55, &[4, 5, 7, 8, 9, 11]));
    let scopes = [4, 5, 7, 8, 9, 10, 11].map(|code| options.get(&code).map(|address| address[3]));
    assert_eq!(scopes, [Some(1), Some(2), Some(3), Some(4), Some(5), Some(3), None]);
}

#[test]
fn long_option_arrives_whole_or_not_at_all_within_the_clients_limit() {
    let query = Query::new(DISCOVER, 1).option(55, &[17]).option(57, &576u16.to_be_bytes());
    for length in (250..500).step_by(7) {
        let mut config = config();
        config["option-data"] = json!([{"code": 17, "data": "p".repeat(length)}]);
        let (size, options) = offer(&config, &query);
        assert!((300..=548).contains(&size));
        match options.get(&17) {
            Some(path) => assert_eq!(*path, vec![b'p'; length]),
            None => assert!(length > 440, "{length} bytes would have fitted"),
        }
    }
}

#[test]
fn vendor_options_go_to_a_client_that_names_the_vendor() {
    let mut config = config();
    config["option-def"] = json!([{"name": "url", "code": 2, "space": "vendor-9", "type": "string"}]);
    config["option-data"] = json!([{"name": "url", "space": "vendor-9", "data": "ab", "always-send": true}]);
    let (_, options) = offer(&config, &Query::new(DISCOVER, 1).option(124, &[0, 0, 0, 9, 0]));
    assert_eq!(options[&125], [0, 0, 0, 9, 4, 2, 2, b'a', b'b']);
    assert!(!offer(&config, &Query::new(DISCOVER, 1)).1.contains_key(&125));
}

#[test]
fn asked_lifetime_is_bounded_and_the_timers_follow_it() {
    let mut config = config();
    config["max-valid-lifetime"] = json!(2000);
    config["calculate-tee-times"] = json!(true);
    let (_, options) = offer(&config, &Query::new(DISCOVER, 1).option(51, &9000u32.to_be_bytes()));
    assert_eq!([51, 58, 59].map(|code| &options[&code][..]), [2000u32, 1000, 1750].map(u32::to_be_bytes));
}

#[test]
fn partial_name_is_qualified_and_the_client_is_told_that_no_update_is_made() {
    let mut config = config();
    config["ddns-qualifying-suffix"] = json!("lan");
    let (_, options) = offer(&config, &Query::new(DISCOVER, 1).option(81, b"\x05\0\0\x03Box"));
    assert_eq!(options[&81], b"\x0e\0\0\x03box\x03lan\0");
}
