//! The queries of one client, and what matters in the replies.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use crate::Mode;

const FIRST_LINK4: u32 = Ipv4Addr::new(16, 0, 0, 1).to_bits();
const FIRST_RENEWED: u32 = Ipv4Addr::new(16, 1, 0, 0).to_bits();
const RELAY_HEADER6: usize = 34;

pub fn server_port(server: IpAddr) -> u16 {
    if server.is_ipv4() { 67 } else { 547 }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Step {
    Discover,
    Request,
    Release,
}

#[derive(Clone, Copy)]
pub struct Client {
    pub number: u64,
    pub link: u64,
    pub mode: Mode,
    /// 24 bits, as DHCPv6 has.
    pub transaction: u32,
}

pub struct Reply<'a> {
    pub transaction: u32,
    /// It is an offer or an advertisement, as against the last word.
    pub is_offer: bool,
    pub address: Option<IpAddr>,
    /// The values of the server's identifier and, in DHCPv6, of the identity association.
    echoed: [&'a [u8]; 2],
}

impl Client {
    fn mac(&self) -> [u8; 6] {
        let [.., a, b, c, d, e] = self.number.to_be_bytes();
        [2, a, b, c, d, e]
    }

    /// `last` is the reply that this query follows.
    pub fn write4(&self, step: Step, last: Option<&Reply<'_>>, out: &mut Vec<u8>) {
        let given =
            last.and_then(|reply| reply.address).map(|it| if let IpAddr::V4(it) = it { it.to_bits() } else { 0 });
        let own = match (self.mode, step) {
            (Mode::Renew, _) => FIRST_RENEWED + self.number as u32,
            (_, Step::Release) => given.unwrap_or(0),
            _ => 0,
        };
        let (flags, relay) =
            if self.mode == Mode::Direct { (0x8000, 0) } else { (0, FIRST_LINK4 + ((self.link as u32) << 8)) };
        let start = out.len();
        out.extend([1, 1, 6, u8::from(relay != 0)]);
        out.extend([self.transaction, flags, own, 0, 0, relay].into_iter().flat_map(u32::to_be_bytes));
        out.extend(self.mac());
        out.resize(start + 236, 0);
        out.extend([99, 130, 83, 99, 53, 1, [1, 3, 7][step as usize], 55, 4, 1, 3, 6, 15, 61, 7, 1]);
        out.extend(self.mac());
        let vendor = (self.number % 100) as u8;
        out.extend([60, 3, b'v', b'0' + vendor / 10, b'0' + vendor % 10]);
        if let Some(reply) = last {
            out.extend([54, reply.echoed[0].len() as u8].iter().chain(reply.echoed[0]));
            out.extend([50, 4].into_iter().chain(given.unwrap_or(0).to_be_bytes()).filter(|_| step == Step::Request));
        }
        out.push(255);
        out.resize(out.len().max(start + 300), 0);
    }

    pub fn write6(&self, last: Option<&Reply<'_>>, out: &mut Vec<u8>) {
        let link = Ipv6Addr::new(0x2001, 0xdb8, (self.link >> 16) as u16, self.link as u16, 0, 0, 0, 1);
        let peer = Ipv6Addr::new(0xfe80, 0, 0, 0, 0, 0, 0, 1);
        out.extend([12, 0].into_iter().chain(link.octets()).chain(peer.octets()).chain([0, 9, 0, 0]));
        let start = out.len();
        out.extend((self.transaction | if last.is_some() { 3 } else { 1 } << 24).to_be_bytes());
        let mut option = |code: u16, parts: &[&[u8]]| {
            let length = parts.iter().map(|part| part.len() as u16).sum();
            out.extend([code, length].into_iter().flat_map(u16::to_be_bytes));
            parts.iter().for_each(|part| out.extend_from_slice(part));
        };
        option(1, &[&[0, 3, 0, 1], &self.mac()]);
        option(8, &[&[0, 0]]);
        option(6, &[&[0, 23]]);
        last.inspect(|reply| option(2, &[reply.echoed[0]]));
        option(if self.mode == Mode::Prefix { 25 } else { 3 }, &[last.map_or(&[0; 12], |reply| reply.echoed[1])]);
        let length = (out.len() - start) as u16;
        out[start - 2..start].copy_from_slice(&length.to_be_bytes());
    }
}

pub fn read4(bytes: &[u8]) -> Option<Reply<'_>> {
    let word = |at: usize| Some(u32::from_be_bytes(*bytes.get(at..)?.first_chunk()?));
    let (mut rest, mut kind, mut server) = (bytes.get(240..)?, 0, &[][..]);
    while let [code @ ..=254, length, tail @ ..] = rest {
        let value;
        (value, rest) = tail.split_at_checked(usize::from(*length))?;
        match code {
            53 => kind = *value.first()?,
            54 => server = value,
            _ => {}
        }
    }
    let address = Some(Ipv4Addr::from_bits(word(16)?).into()).filter(|it: &IpAddr| !it.is_unspecified());
    Some(Reply { transaction: word(4)?, is_offer: kind <= 2, address, echoed: [server, &[]] })
}

fn find6<'a>(mut options: &'a [u8], codes: &[u16]) -> Option<&'a [u8]> {
    while let [a, b, c, d, tail @ ..] = options {
        let (value, rest) = tail.split_at_checked(usize::from(u16::from_be_bytes([*c, *d])))?;
        if codes.contains(&u16::from_be_bytes([*a, *b])) {
            return Some(value);
        }
        options = rest;
    }
    None
}

pub fn read6(bytes: &[u8]) -> Option<Reply<'_>> {
    let (head, options) = find6(bytes.get(RELAY_HEADER6..)?, &[9])?.split_first_chunk()?;
    let association = find6(options, &[3, 25])?;
    let inner = association.get(12..)?;
    let first = find6(inner, &[5]).or_else(|| find6(inner, &[26])?.get(9..));
    Some(Reply {
        transaction: u32::from_be_bytes(*head) & 0xff_ffff,
        is_offer: head[0] <= 2,
        address: first.and_then(<[u8]>::first_chunk::<16>).map(|octets| IpAddr::from(*octets)),
        echoed: [find6(options, &[2]).unwrap_or_default(), association],
    })
}
