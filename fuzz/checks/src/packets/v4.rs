//! DHCPv4 queries to start from, and a strict reader of replies.

use std::net::Ipv4Addr;

use nestor_dhcp_core::{Datagram, V4};

use super::{Wire, piece};
use crate::pieces;

const SERVER: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 1);
const COOKIE: [u8; 4] = [99, 130, 83, 99];
const FIRST: [u8; 4] = [192, 0, 2, 10];
const NONE: [u8; 4] = [0; 4];
const RELAY: [u8; 4] = [198, 51, 100, 1];

const DISCOVER: u8 = 1;
const REQUEST: u8 = 3;
const DECLINE: u8 = 4;
const ACK: u8 = 5;
const RELEASE: u8 = 7;
const INFORM: u8 = 8;

const UNICAST: u8 = 1;

pub const WORDS: &[&[u8]] =
    &[pieces::MARK, &COOKIE, &FIRST, &RELAY, b"\x34\x01\x03", b"\x36\x04\xc0\0\x02\x01", b"\x32\x04", b"\x50\0"];

fn query(kind: u8, client: u8, own: [u8; 4], relay: [u8; 4], options: &[(u8, &[u8])]) -> Vec<u8> {
    let mut packet =
        [&[1, 1, 6, 0, 9, 8, 7, client], &NONE[..], &own, &NONE, &NONE, &relay, &[2, 0, 0, 0, 0, client]].concat();
    packet.resize(236, 0);
    packet.extend(COOKIE);
    for (code, value) in [(53, &[kind][..])].iter().chain(options) {
        packet.extend([*code, value.len() as u8].iter().chain(*value));
    }
    packet.push(255);
    packet
}

fn talkative(kind: u8, relay: [u8; 4]) -> Vec<u8> {
    let options: [(u8, &[u8]); 15] = [
        (61, b"\xff\0\0\0\x01\0\x03\0\x01\x02\0\0\0\0\x07"),
        (50, &FIRST),
        (51, &[0, 0, 1, 0]),
        (12, b"Box,1\0"),
        (55, &[1, 3, 6, 15, 42, 43, 66, 67, 119, 121, 124, 125, 224]),
        (57, &[2, 64]),
        (60, b"PXEClient:Arch"),
        (43, b"\x01\x02hi"),
        (77, b"iP"),
        (77, b"XE"),
        (81, b"\x05\0\0\x03box\x03lan\0"),
        (93, &[0, 7]),
        (124, b"\0\0\x11\x8b\x03\x02cm"),
        (125, b"\0\0\x11\x8b\x06\x01\x01\x02\x02\x01x"),
        (82, b"\x01\x02p1\x02\x01r\x05\x04\xc0\0\x02\0\x0b\x04\xc0\0\x02\x01\x13\0"),
    ];
    query(kind, 7, NONE, relay, &options)
}

/// The host name is in `file`, and the requested address in `sname`.
fn overloaded() -> Vec<u8> {
    let mut packet = query(REQUEST, 5, NONE, NONE, &[(52, &[3]), (54, &SERVER.octets())]);
    packet[44..51].copy_from_slice(&[50, 4, 192, 0, 2, 11, 255]);
    packet[108..114].copy_from_slice(b"\0\x0c\x02pc\xff");
    packet
}

fn infiniband(id: &[u8]) -> Vec<u8> {
    let mut packet = query(REQUEST, 0, NONE, NONE, &[(61, id), (50, &FIRST), (54, &SERVER.octets())]);
    packet[1..3].copy_from_slice(&[32, 0]);
    packet
}

impl Wire for V4 {
    const CONFIG: &str = include_str!("../../seeds/dhcp4.conf");
    const DROPS: &str = "pkt4-drop-";

    fn identity() {}

    fn arrive(way: u8, payload: &[u8]) -> Datagram<'_, Self> {
        let field = |at: usize| payload.get(at..)?.first_chunk().copied().filter(|&address| address != NONE);
        let (relay, own) = (field(24), field(12));
        let (interface, interface_addresses): (_, &[_]) = match way >> 1 & 3 {
            0 | 1 => ("eth0", &[SERVER]),
            2 => ("eth1", const { &[Ipv4Addr::new(203, 0, 113, 1), Ipv4Addr::new(10, 0, 0, 1)] }),
            _ => ("eth2", &[]),
        };
        Datagram {
            payload,
            source: relay.or(own).unwrap_or(NONE).into(),
            source_port: [68, 67, 1067, 0][usize::from(way >> 3 & 3)],
            destination: if way & UNICAST == 0 { Ipv4Addr::BROADCAST } else { SERVER },
            interface,
            interface_addresses,
        }
    }

    fn read_reply(query: &[u8], reply: &[u8]) -> Vec<Ipv4Addr> {
        assert!((300..=65_507).contains(&reply.len()), "a reply of {} bytes", reply.len());
        assert_eq!((reply[0], &reply[4..8], &reply[236..240]), (2, &query[4..8], &COOKIE[..]));
        let &[53, 1, kind, ref options @ ..] = &reply[240..] else { panic!("the reply does not start with its type") };
        let mut rest = options;
        let padding = loop {
            rest = match rest {
                [255, padding @ ..] => break padding,
                [0, rest @ ..] => rest,
                [_, length, rest @ ..] if rest.len() >= usize::from(*length) => &rest[usize::from(*length)..],
                _ => panic!("the reply's options run past its end"),
            };
        };
        assert!(padding.iter().all(|&byte| byte == 0));
        let yours = Ipv4Addr::from(*reply[16..].first_chunk::<4>().unwrap());
        (kind == ACK && !yours.is_unspecified()).then_some(yours).into_iter().collect()
    }

    fn talkative_query() -> Vec<u8> {
        talkative(DISCOVER, SERVER.octets())
    }

    fn conversations() -> Vec<Vec<Vec<u8>>> {
        let server = (54, &SERVER.octets()[..]);
        let discover = |client, options: &[_]| piece(0, 0, &query(DISCOVER, client, NONE, NONE, options));
        let select = |wait, client, address: [u8; 4]| {
            piece(wait, 0, &query(REQUEST, client, NONE, NONE, &[server, (50, &address), (12, b"pc")]))
        };
        let holding = |wait, way, kind| piece(wait, way, &query(kind, 1, FIRST, NONE, &[]));
        let relayed = |kind, options: &[_]| piece(0, UNICAST, &query(kind, 4, NONE, RELAY, options));
        let release = piece(1, UNICAST, &query(RELEASE, 1, FIRST, NONE, &[server]));
        let decline = piece(1, 0, &query(DECLINE, 1, NONE, NONE, &[server, (50, &FIRST)]));
        let reboot = piece(2, 0, &query(REQUEST, 1, NONE, NONE, &[(50, &FIRST)]));
        vec![
            vec![discover(1, &[]), select(0, 1, FIRST), holding(3, UNICAST, REQUEST), holding(20, 0, REQUEST), release],
            vec![select(0, 1, FIRST), decline, select(1, 2, FIRST), select(40, 2, FIRST)],
            vec![select(0, 1, FIRST), select(1, 2, FIRST), reboot, select(41, 2, FIRST), select(200, 1, FIRST)],
            (1..=4).map(|client| select(0, client, [192, 0, 2, 9 + client])).chain([discover(5, &[])]).collect(),
            vec![discover(0xa1, &[]), select(0, 0xa1, [192, 0, 2, 50]), select(0, 0xa2, FIRST), discover(0xa3, &[])],
            vec![piece(0, UNICAST, &talkative(DISCOVER, RELAY)), piece(0, 17, &talkative(REQUEST, RELAY))],
            vec![piece(0, 0, &talkative(DISCOVER, NONE)), holding(0, UNICAST, INFORM)],
            vec![
                relayed(DISCOVER, &[(82, b"\x01\x04gold")]),
                relayed(REQUEST, &[server, (50, &[198, 51, 100, 50]), (82, b"\x01\x04gold")]),
                relayed(DISCOVER, &[(118, &[10, 0, 0, 0]), (60, b"voip"), (81, b"\0\0\0phone")]),
            ],
            vec![piece(0, 0, &overloaded()), discover(6, &[(55, &[108, 1])]), discover(8, &[(60, b"banned")])],
            vec![piece(0, 0, &infiniband(b"\xffone")), piece(0, 0, &infiniband(b"\xfftwo"))],
            vec![piece(0, 4, &query(DISCOVER, 1, NONE, NONE, &[(61, b"\x01abc")]))],
        ]
    }
}
