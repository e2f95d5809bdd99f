//! The classification language, seen through the class `DROP`.

use nestor_dhcp_core::{Config, DropReason, V4};
use serde_json::{Value, json};

use crate::bench::Bench;
use crate::v4::{DISCOVER, Query};
use crate::{v4, v6};

fn dropping(mut config: Value, test: &str) -> Value {
    config["client-classes"] = json!([{"name": "DROP", "test": test}]);
    config
}

/// Checks that each test holds and that its negation does not.
fn assert_true(tests: &[&str], drops: impl Fn(&str) -> bool) {
    for test in tests {
        assert!(drops(test) && !drops(&format!("not ({test})")), "{test}");
    }
}

#[test]
fn dhcpv4_expressions_read_the_packet() {
    let query = Query::new(DISCOVER, 7)
        .option(77, b"iPXE")
        .option(12, b"Box\0")
        .option(82, &[1, 2, b'p', b'1'])
        .option(125, &[0, 0, 0x11, 0x8b, 3, 2, 1, b'x']);
    let tests = [
        "option[77].hex == 'iPXE' and option[host-name].text == 'Box' and not option[60].exists",
        "relay4[1].hex == 'p1' and option[82].option[1].exists and relay4[2].hex == ''",
        "pkt4.mac == 0x020000000007 and pkt4.hlen == 6 and pkt4.msgtype == 1 and pkt4.giaddr == 0.0.0.0",
        "pkt.iface == 'eth0' and addrtotext(pkt.dst) == '255.255.255.255'",
        "vendor[4491].option[2].hex == 'x' and vendor.enterprise == 4491 and not vendor-class[*].exists",
        "substring('abcdef', 1, 2) + substring('abcdef', -1, -2) + substring('abc', 1, all) == 'bcdebc'",
        "substring('abc', 3, 1) == '' and split('a.b..c', '.', 4) == 'c' and split('a.b', '.', 3) == ''",
        "'x' + hexstring(0x0a1b, ':') == concat('x', '0a:1b') and ucase('a') + lcase('B') == 'Ab'",
        "int8totext(0xff) == '-1' and uint16totext(0xffff) == '65535' and 1 == 0x00000001",
        "ifelse(option[1].exists, 'y', 'n') == 'n' and match('i.*E', option[77].hex) and not match('P', 'iPXE')",
        "'a' == 'a' or 'a' == 'b' and 'a' == 'c'",
        "unknown and member('ALL')",
    ];
    assert_true(&tests, |test| {
        Bench::<V4>::new(&dropping(v4::config(), test), ()).broadcast(query.clone()).err()
            == Some(DropReason::DropClass)
    });
}

#[test]
fn dhcpv6_expressions_count_relays_from_either_end() {
    let inner = v6::relayed("2001:db8:2::1", b"near", &v6::query(v6::REQUEST, 1, &[]));
    let query = v6::relayed("::", b"far", &inner);
    let tests = [
        "relay6[0].option[18].hex == 'far' and relay6[-1].option[18].hex == 'near'",
        "relay6[1].linkaddr == 2001:db8:2::1 and relay6[0].peeraddr == fe80::9 and relay6[2].linkaddr == ''",
        "pkt6.msgtype == 3 and pkt6.transid == 0x00010203 and option[1].exists",
    ];
    assert_true(&tests, |test| {
        v6::bench(&dropping(v6::config(), test)).multicast(&query) == Err(DropReason::DropClass)
    });
}

#[test]
fn bad_expression_is_refused_with_the_reason() {
    let deep = "(".repeat(100_000);
    for (test, reason) in [
        ("option[77].hex", "where true or false is needed"),
        ("option[300].exists", "from 0 to 255"),
        ("pkt6.msgtype == 1", "DHCPv6 only"),
        ("'é' == 'b", "no closing quote (at character 8"),
        ("match('a)|(b', 'a')", "bad regular expression"),
        (&deep, "deeper than 128"),
    ] {
        let errors = Config::<V4>::from_json(&dropping(v4::config(), test)).unwrap_err();
        assert!(format!("{errors:?}").contains(reason), "{reason}");
    }
}
