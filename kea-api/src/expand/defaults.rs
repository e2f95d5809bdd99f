//! The values that Kea shows for what a configuration leaves out.

use nestor_dhcp_core::Family;
use serde_json::{Value, json};

use super::fill;

/// What a shared network or a subnet shows of the scope around it.
pub const INHERITED: &[&str] = &[
    "allocator",
    "pd-allocator",
    "cache-threshold",
    "cache-max-age",
    "calculate-tee-times",
    "t1-percent",
    "t2-percent",
    "renew-timer",
    "rebind-timer",
    "valid-lifetime",
    "min-valid-lifetime",
    "max-valid-lifetime",
    "preferred-lifetime",
    "min-preferred-lifetime",
    "max-preferred-lifetime",
    "offer-lifetime",
    "store-extended-info",
    "relay",
];

pub fn server<F: Family>() -> Value {
    let mut defaults = match F::IS_V4 {
        true => json!({
            "authoritative": false, "echo-client-id": true, "match-client-id": true, "stash-agent-options": false,
            "calculate-tee-times": false, "t2-percent": 0.875,
            "host-reservation-identifiers": ["hw-address", "duid", "circuit-id", "client-id"],
            "dhcp-queue-control": {"queue-type": "kea-ring4"}, "dhcp-ddns": {},
        }),
        false => json!({
            "pd-allocator": "iterative", "mac-sources": ["any"],
            "calculate-tee-times": true, "t2-percent": 0.8, "host-reservation-identifiers": ["hw-address", "duid"],
            "server-id": {"type": "LLT", "identifier": "", "htype": 0, "time": 0, "enterprise-id": 0, "persist": true},
            "dhcp-queue-control": {"queue-type": "kea-ring6"},
        }),
    };
    let leases = json!({
        "allocator": "iterative", "cache-threshold": 0.25, "t1-percent": 0.5, "valid-lifetime": 7200,
        "decline-probation-period": 86400, "store-extended-info": false, "lease-database": {"type": "memfile"},
        "sanity-checks": {"extended-info-checks": "fix", "lease-checks": "warn"},
        "expired-leases-processing": {
            "flush-reclaimed-timer-wait-time": 25, "hold-reclaimed-time": 3600, "max-reclaim-leases": 100,
            "max-reclaim-time": 250, "reclaim-timer-wait-time": 10, "unwarned-reclaim-cycles": 5,
        },
    });
    let hosts = json!({
        "early-global-reservations-lookup": false, "ip-reservations-unique": true, "reservations-global": false,
        "reservations-in-subnet": true, "reservations-lookup-first": false, "reservations-out-of-pool": false,
    });
    let names = json!({
        "ddns-conflict-resolution-mode": "check-with-dhcid", "ddns-generated-prefix": "myhost",
        "ddns-override-client-update": false, "ddns-override-no-update": false, "ddns-qualifying-suffix": "",
        "ddns-replace-client-name": "never", "ddns-send-updates": true, "ddns-update-on-renew": false,
        "hostname-char-replacement": "", "hostname-char-set": "[^A-Za-z0-9.-]",
        "dhcp-ddns": {
            "enable-updates": false, "max-queue-size": 1024, "ncr-format": "JSON", "ncr-protocol": "UDP",
            "sender-ip": "0.0.0.0", "sender-port": 0, "server-ip": "127.0.0.1", "server-port": 53001,
        },
    });
    let process = json!({
        "dhcp-queue-control": {"capacity": 64, "enable-queue": false}, "dhcp4o6-port": 0, "hooks-libraries": [],
        "interfaces-config": {"interfaces": [], "re-detect": true}, "parked-packet-limit": 256, "server-tag": "",
        "multi-threading": {"enable-multi-threading": true, "packet-queue-size": 64, "thread-pool-size": 0},
        "statistic-default-sample-age": 0, "statistic-default-sample-count": 20,
    });
    [boot::<F>(), leases, hosts, names, process].iter().for_each(|part| fill(&mut defaults, part));
    defaults
}

pub fn boot<F: Family>() -> Value {
    if F::IS_V4 { json!({"next-server": "0.0.0.0", "server-hostname": "", "boot-file-name": ""}) } else { json!({}) }
}

pub fn agent() -> Value {
    json!({"http-host": "127.0.0.1", "http-port": 8000, "control-sockets": {}, "hooks-libraries": []})
}

pub fn ddns() -> Value {
    json!({
        "ip-address": "127.0.0.1", "port": 53001, "dns-server-timeout": 500, "ncr-protocol": "UDP", "ncr-format": "JSON",
        "forward-ddns": {"ddns-domains": []}, "reverse-ddns": {"ddns-domains": []}, "tsig-keys": [], "hooks-libraries": [],
    })
}
