//! DHCPv6.

use std::net::Ipv6Addr;

use nestor_dhcp_core::{Datagram, Destination, DropReason, Duid, LeaseState, V6};
use serde_json::{Value, json};

use crate::bench::{Answer, Bench};

pub const SOLICIT: u8 = 1;
pub const REQUEST: u8 = 3;
const CONFIRM: u8 = 4;
pub const RENEW: u8 = 5;
const REBIND: u8 = 6;
const REPLY: u8 = 7;
pub const RELEASE: u8 = 8;
const DECLINE: u8 = 9;
const INFORMATION_REQUEST: u8 = 11;
pub const SERVER_DUID: [u8; 5] = [0, 3, 0, 1, 0xee];

pub fn ip(text: &str) -> Ipv6Addr {
    text.parse().unwrap()
}

pub fn config() -> Value {
    json!({"valid-lifetime": 1000, "preferred-lifetime": 800, "option-data": [{"code": 23, "data": "2001:db8::53"}], "subnet6": [
        {"id": 1, "subnet": "2001:db8:1::/64", "interface": "eth0", "pools": [{"pool": "2001:db8:1::10/127"}],
         "pd-pools": [{"prefix": "2001:db8:100::", "prefix-len": 54, "delegated-len": 56}]},
        {"id": 2, "subnet": "2001:db8:2::/64", "interface-id": "port7", "pools": [{"pool": "2001:db8:2::10/127"}]},
    ]})
}

pub fn bench(config: &Value) -> Bench<V6> {
    Bench::new(config, Duid::new(&SERVER_DUID).unwrap())
}

fn option(code: u16, data: &[u8]) -> Vec<u8> {
    [&code.to_be_bytes()[..], &(data.len() as u16).to_be_bytes(), data].concat()
}

fn all(mut bytes: &[u8], wanted: u16) -> Vec<&[u8]> {
    let mut found = Vec::new();
    while let [a, b, c, d, tail @ ..] = bytes {
        let data;
        (data, bytes) = tail.split_at(usize::from(u16::from_be_bytes([*c, *d])));
        found.extend((u16::from_be_bytes([*a, *b]) == wanted).then_some(data));
    }
    found
}

pub fn ia_na(address: Option<Ipv6Addr>) -> Vec<u8> {
    let inner = address.map(|address| option(5, &[&address.octets()[..], &[0; 8]].concat())).unwrap_or_default();
    option(3, &[vec![0; 12], inner].concat())
}

pub fn ia_pd(iaid: u8, prefix: Option<(Ipv6Addr, u8)>) -> Vec<u8> {
    let inner = prefix.map(|(first, length)| option(26, &[&[0; 8][..], &[length], &first.octets()].concat()));
    option(25, &[vec![0, 0, 0, iaid], vec![0; 8], inner.unwrap_or_default()].concat())
}

pub fn query(kind: u8, client: u8, options: &[Vec<u8>]) -> Vec<u8> {
    let server = if [REQUEST, RENEW, RELEASE, DECLINE].contains(&kind) { option(2, &SERVER_DUID) } else { Vec::new() };
    [vec![kind, 1, 2, 3], option(1, &[0, 3, 0, 1, 2, 0, 0, 0, 0, client]), server, options.concat()].concat()
}

pub fn relayed(link: &str, interface_id: &[u8], inner: &[u8]) -> Vec<u8> {
    [&[12, 0][..], &ip(link).octets(), &ip("fe80::9").octets(), &option(18, interface_id), &option(9, inner)].concat()
}

pub struct Reply(pub Vec<u8>);

impl Reply {
    /// The options of code `inner` in those of code `ia`.
    fn within(&self, ia: u16, inner: u16) -> Vec<&[u8]> {
        all(&self.0[4..], ia).into_iter().flat_map(|ia| all(&ia[12..], inner)).collect()
    }

    /// Each with its valid lifetime.
    pub fn addresses(&self) -> Vec<(Ipv6Addr, u32)> {
        self.within(3, 5).into_iter().map(|data| (address(data), word(&data[20..]))).collect()
    }

    /// Each with its length and its valid lifetime.
    pub fn prefixes(&self) -> Vec<(Ipv6Addr, u8, u32)> {
        self.within(25, 26).into_iter().map(|data| (address(&data[9..]), data[8], word(&data[4..]))).collect()
    }

    fn status(&self) -> Option<u8> {
        all(&self.0[4..], 13).first().map(|status| status[1])
    }
}

fn address(bytes: &[u8]) -> Ipv6Addr {
    <[u8; 16]>::try_from(&bytes[..16]).unwrap().into()
}

fn word(bytes: &[u8]) -> u32 {
    u32::from_be_bytes(bytes[..4].try_into().unwrap())
}

impl Bench<V6> {
    pub fn multicast(&mut self, payload: &[u8]) -> Answer<V6> {
        let (source, destination) = (ip("fe80::2"), ip("ff02::1:2"));
        self.handle(&Datagram {
            payload,
            source,
            source_port: 546,
            destination,
            interface: "eth0",
            interface_addresses: &[],
        })
    }

    pub fn ask(&mut self, kind: u8, client: u8, options: &[Vec<u8>]) -> Reply {
        Reply(self.multicast(&query(kind, client, options)).unwrap().unwrap().0)
    }

    pub fn lease(&mut self, client: u8) -> Ipv6Addr {
        self.ask(REQUEST, client, &[ia_na(None)]).addresses()[0].0
    }
}

#[test]
fn advertise_stores_nothing_and_its_request_is_stored() {
    let (mut bench, first) = (bench(&config()), ip("2001:db8:1::10"));
    let advertise = bench.ask(SOLICIT, 1, &[ia_na(None), ia_pd(1, None)]);
    assert_eq!((&advertise.0[..4], all(&advertise.0[4..], 2)), (&[2, 1, 2, 3][..], vec![&SERVER_DUID[..]]));
    assert_eq!(
        (advertise.addresses(), advertise.prefixes()),
        (vec![(first, 1000)], vec![(ip("2001:db8:100::"), 56, 1000)])
    );
    let timers = all(&advertise.0[4..], 3)[0];
    assert_eq!((word(&timers[4..]), word(&timers[8..])), (400, 640));
    assert!(bench.stored.is_empty());
    assert_eq!(bench.ask(REQUEST, 1, &[ia_na(Some(first))]).addresses(), [(first, 1000)]);
    assert_eq!(bench.stored.keys().collect::<Vec<_>>(), [&first]);
}

#[test]
fn rapid_commit_needs_both_sides() {
    let mut rapid = config();
    assert_eq!(bench(&rapid).ask(SOLICIT, 1, &[ia_na(None), option(14, &[])]).0[0], 2);
    rapid["subnet6"][0]["rapid-commit"] = true.into();
    let mut bench = bench(&rapid);
    assert_eq!(bench.ask(SOLICIT, 1, &[ia_na(None)]).0[0], 2);
    assert_eq!(bench.ask(SOLICIT, 1, &[ia_na(None), option(14, &[])]).0[0], REPLY);
    assert_eq!(bench.stored.len(), 1);
}

#[test]
fn renew_and_rebind_extend_the_lease() {
    let mut bench = bench(&config());
    let own = bench.lease(1);
    for kind in [RENEW, REBIND] {
        bench.wait(700);
        assert_eq!(bench.ask(kind, 1, &[ia_na(Some(own))]).addresses(), [(own, 1000)]);
        assert_eq!(bench.stored[&own].last_seen.0, bench.now);
    }
}

#[test]
fn renewing_somebody_elses_address_withdraws_it() {
    let mut bench = bench(&config());
    let taken = bench.lease(1);
    assert_eq!(bench.ask(RENEW, 2, &[ia_na(Some(taken))]).addresses(), [(ip("2001:db8:1::11"), 1000), (taken, 0)]);
}

#[test]
fn release_frees_only_the_clients_own_lease() {
    let mut bench = bench(&config());
    let own = bench.lease(1);
    assert_eq!(bench.ask(RELEASE, 2, &[ia_na(Some(own))]).within(3, 13)[0][1], 3);
    assert_eq!(bench.statistic("subnet[1].assigned-nas"), 1);
    assert_eq!(bench.ask(RELEASE, 1, &[ia_na(Some(own))]).status(), Some(0));
    assert_eq!(bench.statistic("subnet[1].assigned-nas"), 0);
}

#[test]
fn declined_address_is_not_given_again() {
    let mut bench = bench(&config());
    let bad = bench.lease(1);
    assert_eq!(bench.ask(DECLINE, 1, &[ia_na(Some(bad))]).within(3, 13)[0][..2], [0, 0]);
    assert_eq!(bench.stored[&bad].state, LeaseState::Declined);
    assert_ne!(bench.ask(REQUEST, 1, &[ia_na(Some(bad))]).addresses()[0].0, bad);
}

#[test]
fn confirm_says_whether_addresses_are_on_the_link() {
    let mut bench = bench(&config());
    assert_eq!(bench.ask(CONFIRM, 1, &[ia_na(Some(ip("2001:db8:1::77")))]).status(), Some(0));
    assert_eq!(bench.ask(CONFIRM, 1, &[ia_na(Some(ip("2001:db8:2::77")))]).status(), Some(4));
    assert!(bench.multicast(&query(CONFIRM, 1, &[ia_na(None)])).is_err());
}

#[test]
fn information_request_gets_the_options_that_it_asks_for() {
    let mut bench = bench(&config());
    let reply = bench.ask(INFORMATION_REQUEST, 1, &[option(6, &[0, 23])]);
    assert_eq!((reply.0[0], all(&reply.0[4..], 23)), (REPLY, vec![&ip("2001:db8::53").octets()[..]]));
    assert!(all(&bench.ask(INFORMATION_REQUEST, 1, &[]).0[4..], 23).is_empty());
}

#[test]
fn message_for_another_server_is_dropped() {
    let other = query(INFORMATION_REQUEST, 1, &[option(2, &[0, 3, 0, 1, 7])]);
    assert_eq!(bench(&config()).multicast(&other), Err(DropReason::OtherServer));
}

#[test]
fn duid_that_stands_for_nobody_gets_no_lease() {
    let request = [vec![REQUEST, 1, 2, 3], option(1, &[0; 3]), option(2, &SERVER_DUID), ia_na(None)].concat();
    assert_eq!(bench(&config()).multicast(&request), Err(DropReason::RfcViolation));
}

#[test]
fn two_prefixes_are_given_while_the_address_pool_is_empty() {
    let mut bench = bench(&config());
    assert_ne!(bench.lease(1), bench.lease(2));
    let reply = bench.ask(REQUEST, 3, &[ia_na(None), ia_pd(1, None), ia_pd(2, None)]);
    assert_eq!(reply.prefixes(), [(ip("2001:db8:100::"), 56, 1000), (ip("2001:db8:100:100::"), 56, 1000)]);
    assert_eq!((reply.within(3, 13)[0][1], reply.status()), (2, None));
}

#[test]
fn relay_with_no_link_address_selects_by_interface_id_and_gets_it_back() {
    for link in ["::", "fe80::1"] {
        let forwarded = relayed(link, b"port7", &query(SOLICIT, 1, &[ia_na(None)]));
        let (bytes, Destination { port, .. }) = bench(&config()).multicast(&forwarded).unwrap().unwrap();
        assert_eq!((bytes[0], &bytes[1..34], port), (13, &forwarded[1..34], 547));
        assert_eq!(all(&bytes[34..], 18), [b"port7"]);
        assert_eq!(Reply(all(&bytes[34..], 9)[0].to_vec()).addresses()[0].0, ip("2001:db8:2::10"));
    }
}

#[test]
fn relays_nest_up_to_32_deep() {
    let nested =
        |depth| (0..depth).fold(query(SOLICIT, 1, &[ia_na(None)]), |inner, _| relayed("2001:db8:1::1", b"x", &inner));
    assert!(bench(&config()).multicast(&nested(32)).unwrap().is_some());
    assert_eq!(bench(&config()).multicast(&nested(33)), Err(DropReason::Malformed));
}
