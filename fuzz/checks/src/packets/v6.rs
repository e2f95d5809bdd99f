//! DHCPv6 queries to start from, and a strict reader of replies.

use std::net::Ipv6Addr;

use nestor_dhcp_core::{Datagram, Duid, V6};

use super::{Wire, piece};
use crate::pieces;

const SERVER: Ipv6Addr = address(1, 1);
const SERVER_DUID: &[u8] = &[0, 3, 0, 1, 2, 0, 0, 0, 0, 0xfe];
const LINK_LOCAL: Ipv6Addr = Ipv6Addr::new(0xfe80, 0, 0, 0, 0, 0xff, 0xfe00, 1);
const ALL_SERVERS: Ipv6Addr = Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 1, 2);
const FIRST: Ipv6Addr = address(1, 0x10);
const DELEGATED: Ipv6Addr = address(0x100, 0);

const SOLICIT: u8 = 1;
const REQUEST: u8 = 3;
const CONFIRM: u8 = 4;
const RENEW: u8 = 5;
const REBIND: u8 = 6;
const REPLY: u8 = 7;
const RELEASE: u8 = 8;
const DECLINE: u8 = 9;
const INFORMATION_REQUEST: u8 = 11;
const RELAY_FORWARD: u8 = 12;
const RELAY_REPLY: u8 = 13;
const ADDR_REG_INFORM: u8 = 36;

const IA_NA: u16 = 3;
const IA_ADDRESS: u16 = 5;
const RELAY_MESSAGE: u16 = 9;
const IA_PD: u16 = 25;
const IA_PREFIX: u16 = 26;

const UNICAST: u8 = 1;
const FROM_GLOBAL: u8 = 8;

pub const WORDS: &[&[u8]] = &[
    pieces::MARK,
    SERVER_DUID,
    &FIRST.octets(),
    &DELEGATED.octets(),
    b"\0\x0e\0\0",
    b"\0\x03\0\x0c\0\0\0\x09\0\0\0\0\0\0\0\0",
    b"\0\x04\0\x04\0\0\0\x09",
    b"\0\x19\0\x0c\0\0\0\x09\0\0\0\0\0\0\0\0",
];

const fn address(network: u16, host: u16) -> Ipv6Addr {
    Ipv6Addr::new(0x2001, 0xdb8, network, 0, 0, 0, 0, host)
}

fn option(code: u16, value: &[u8]) -> Vec<u8> {
    [&code.to_be_bytes(), &(value.len() as u16).to_be_bytes(), value].concat()
}

fn ia_address(address: Ipv6Addr) -> Vec<u8> {
    option(IA_ADDRESS, &[&address.octets()[..], &[0, 0, 1, 0, 0, 0, 2, 0]].concat())
}

fn ia(code: u16, iaid: u8, inner: &[u8]) -> Vec<u8> {
    option(code, &[&[0, 0, 0, iaid], &[0; 8][..], inner].concat())
}

fn ia_pd(iaid: u8, prefix: Ipv6Addr, length: u8) -> Vec<u8> {
    ia(IA_PD, iaid, &option(IA_PREFIX, &[&[0; 8][..], &[length], &prefix.octets()].concat()))
}

fn query(kind: u8, client: u8, options: &[Vec<u8>]) -> Vec<u8> {
    let names_server = [REQUEST, RENEW, RELEASE, DECLINE].contains(&kind);
    let server = if names_server { option(2, SERVER_DUID) } else { Vec::new() };
    [vec![kind, 9, 8, client], option(1, &[0, 3, 0, 1, 2, 0, 0, 0, 0, client]), server, options.concat()].concat()
}

fn relayed(link: Ipv6Addr, options: &[Vec<u8>], inner: &[u8]) -> Vec<u8> {
    let header = [&[RELAY_FORWARD, 0][..], &link.octets(), &LINK_LOCAL.octets()].concat();
    [header, options.concat(), option(RELAY_MESSAGE, inner)].concat()
}

fn talkative(kind: u8) -> Vec<u8> {
    let options = [
        ia(IA_NA, 1, &ia_address(FIRST)),
        ia_pd(2, Ipv6Addr::UNSPECIFIED, 60),
        option(6, &[0, 17, 0, 23, 0, 24, 0, 56, 0, 59, 0, 65, 0, 67, 0, 148, 3, 232]),
        option(8, &[0, 0]),
        option(15, b"\0\x04iPXE"),
        option(16, b"\0\0\x11\x8b\0\x02cm\0\x01x"),
        option(17, b"\0\0\x11\x8b\0\x01\0\x02\0\x20\0\x24\0\x06\x02\0\0\0\0\x07"),
        option(39, b"\x01\x03box\x03lan\0"),
    ];
    let near = [
        option(18, b"p1"),
        option(37, b"\0\0\0\x09\x02\0\0\0\0\x07"),
        option(38, b"line"),
        option(79, &[0, 1, 2, 0, 0, 0, 0, 7]),
        option(66, &option(65, b"\x03erp\0")),
        option(17, b"\0\0\x11\x8b\x04\x02\0\x06\x02\0\0\0\0\x07"),
    ];
    let far = [option(135, &[0, 0]), option(43, &[0, 37])];
    relayed(Ipv6Addr::UNSPECIFIED, &far, &relayed(SERVER, &near, &query(kind, 7, &options)))
}

/// Panics unless the options fill `bytes` exactly.
fn options(mut bytes: &[u8]) -> Vec<(u16, &[u8])> {
    let mut all = Vec::new();
    while let &[high, low, length_high, length_low, ref rest @ ..] = bytes {
        let length = u16::from_be_bytes([length_high, length_low]).into();
        let (value, rest) = rest.split_at_checked(length).expect("an option runs past its container");
        all.push((u16::from_be_bytes([high, low]), value));
        bytes = rest;
    }
    assert!(bytes.is_empty(), "bytes are left after the last option");
    all
}

/// What one identity association grants.
fn granted(association: &[u8]) -> impl Iterator<Item = Ipv6Addr> {
    options(&association[12..]).into_iter().filter_map(|(code, value)| {
        let (address, valid_lifetime, inner) = match code {
            IA_ADDRESS => (value, &value[20..24], &value[24..]),
            IA_PREFIX => (&value[9..], &value[4..8], &value[25..]),
            _ => return None,
        };
        options(inner);
        (valid_lifetime != [0; 4]).then(|| Ipv6Addr::from(*address.first_chunk::<16>().unwrap()))
    })
}

impl Wire for V6 {
    const CONFIG: &str = include_str!("../../seeds/dhcp6.conf");
    const DROPS: &str = "pkt6-drop-";

    fn identity() -> Duid {
        Duid::new(SERVER_DUID).unwrap()
    }

    fn arrive(way: u8, payload: &[u8]) -> Datagram<'_, Self> {
        let (interface, interface_addresses): (_, &[_]) = match way >> 1 & 3 {
            0 | 1 => ("eth0", &[SERVER]),
            2 => ("eth1", const { &[address(3, 1)] }),
            _ => ("eth2", &[]),
        };
        Datagram {
            payload,
            source: if way & FROM_GLOBAL == 0 { LINK_LOCAL } else { address(1, 0x99) },
            source_port: [546, 547, 1547, 0][usize::from(way >> 4 & 3)],
            destination: if way & UNICAST == 0 { ALL_SERVERS } else { SERVER },
            interface,
            interface_addresses,
        }
    }

    fn read_reply(query: &[u8], mut reply: &[u8]) -> Vec<Ipv6Addr> {
        assert!(reply.len() <= 65_527, "a reply of {} bytes", reply.len());
        assert_eq!(reply[0] == RELAY_REPLY, query[0] == RELAY_FORWARD);
        let echoed = if reply[0] == RELAY_REPLY { 1..34 } else { 1..4 };
        assert_eq!(reply[echoed.clone()], query[echoed]);
        while reply[0] == RELAY_REPLY {
            reply = options(&reply[34..]).into_iter().find(|option| option.0 == RELAY_MESSAGE).unwrap().1;
        }
        let options = options(&reply[4..]);
        assert!(reply[0] != REPLY || options.contains(&(2, SERVER_DUID)), "the reply does not name the server");
        let associations = options.iter().filter(|option| matches!(option.0, IA_NA | IA_PD));
        associations.flat_map(|option| granted(option.1)).filter(|_| reply[0] == REPLY).collect()
    }

    fn talkative_query() -> Vec<u8> {
        talkative(SOLICIT)
    }

    fn conversations() -> Vec<Vec<Vec<u8>>> {
        let held = [ia(IA_NA, 1, &ia_address(FIRST)), ia_pd(2, DELEGATED, 56)];
        let ask = |wait, kind, client| piece(wait, 0, &query(kind, client, &held));
        let many: Vec<_> = (1..=5).flat_map(|iaid| [ia(IA_NA, iaid, &[]), ia(IA_PD, iaid, &[])]).collect();
        let rapid = query(SOLICIT, 4, &[ia(IA_NA, 1, &[]), option(14, &[]), option(39, b"\0\x02pc")]);
        let registration = query(ADDR_REG_INFORM, 1, &[ia_address(address(1, 0x99))]);
        let by_interface_id = relayed(LINK_LOCAL, &[option(18, b"gold")], &query(REQUEST, 5, &held));
        vec![
            vec![ask(0, SOLICIT, 1), ask(0, REQUEST, 1), ask(3, RENEW, 1), ask(20, REBIND, 1), ask(1, RELEASE, 1)],
            vec![ask(0, REQUEST, 1), ask(0, CONFIRM, 1), ask(1, DECLINE, 1), ask(1, REQUEST, 2), ask(40, REQUEST, 3)],
            vec![ask(0, REQUEST, 1), ask(1, RENEW, 2), ask(41, REQUEST, 2), ask(200, RENEW, 1)],
            vec![piece(0, 0, &query(REQUEST, 1, &many)), ask(0, SOLICIT, 2), ask(0, REQUEST, 0xa2)],
            vec![ask(0, SOLICIT, 0xa1), ask(0, REQUEST, 0xa1), ask(0, REQUEST, 0xa2), ask(0, REQUEST, 0xa3)],
            vec![piece(0, UNICAST, &talkative(SOLICIT)), piece(0, 33, &talkative(REQUEST))],
            vec![piece(0, UNICAST, &relayed(address(2, 1), &[], &rapid)), piece(0, UNICAST, &by_interface_id)],
            vec![
                piece(0, 0, &query(INFORMATION_REQUEST, 1, &[option(6, &[0, 23, 0, 32])])),
                piece(0, FROM_GLOBAL, &registration),
                piece(0, UNICAST | FROM_GLOBAL, &query(REQUEST, 1, &held)),
                piece(0, 4, &query(SOLICIT, 1, &[option(15, b"\0\x06banned")])),
            ],
        ]
    }
}
