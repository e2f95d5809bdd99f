//! Reads DHCPv4 messages (RFC 2131, RFC 2132).

use std::borrow::Cow;
use std::iter;
use std::net::Ipv4Addr;
use std::ops::Range;

use smallvec::SmallVec;

use super::{Name, take_u32, trim_nuls};
use crate::family::V4;

/// Option codes.
#[expect(missing_docs, reason = "the names are those of the RFCs")]
pub mod code {
    pub const PAD: u8 = 0;
    pub const SUBNET_MASK: u8 = 1;
    pub const ROUTERS: u8 = 3;
    pub const NAME_SERVERS: u8 = 6;
    pub const HOST_NAME: u8 = 12;
    pub const DOMAIN_NAME: u8 = 15;
    pub const REQUESTED_ADDRESS: u8 = 50;
    pub const LEASE_TIME: u8 = 51;
    pub const OVERLOAD: u8 = 52;
    pub const MESSAGE_TYPE: u8 = 53;
    pub const SERVER_ID: u8 = 54;
    pub const REQUEST_LIST: u8 = 55;
    pub const MAX_MESSAGE_SIZE: u8 = 57;
    pub const RENEWAL_TIME: u8 = 58;
    pub const REBINDING_TIME: u8 = 59;
    pub const VENDOR_CLASS_ID: u8 = 60;
    pub const CLIENT_ID: u8 = 61;
    pub const FQDN: u8 = 81;
    pub const RELAY_AGENT: u8 = 82;
    pub const IPV6_ONLY_PREFERRED: u8 = 108;
    pub const SUBNET_SELECTION: u8 = 118;
    pub const VENDOR_CLASS: u8 = 124;
    pub const VENDOR_OPTIONS: u8 = 125;
    pub const END: u8 = 255;
}

/// Sub-options of option 82.
pub(crate) mod agent {
    pub const CIRCUIT_ID: u16 = 1;
    pub const REMOTE_ID: u16 = 2;
    pub const LINK_SELECTION: u16 = 5;
    pub const SERVER_ID_OVERRIDE: u16 = 11;
    pub const RELAY_ID: u16 = 12;
    pub const RELAY_PORT: u16 = 19;
}

/// Message types.
#[expect(missing_docs, reason = "the names are those of the RFCs")]
pub mod kind {
    pub const DISCOVER: u8 = 1;
    pub const OFFER: u8 = 2;
    pub const REQUEST: u8 = 3;
    pub const DECLINE: u8 = 4;
    pub const ACK: u8 = 5;
    pub const NAK: u8 = 6;
    pub const RELEASE: u8 = 7;
    pub const INFORM: u8 = 8;
}

/// Where the fixed fields lie.
#[expect(missing_docs, reason = "the names are those of the RFCs")]
pub mod at {
    use std::ops::Range;

    pub const HOPS: usize = 3;
    pub const XID: usize = 4;
    pub const FLAGS: usize = 10;
    pub const CIADDR: usize = 12;
    pub const YIADDR: usize = 16;
    pub const SIADDR: usize = 20;
    pub const GIADDR: usize = 24;
    pub const CHADDR: usize = 28;
    pub const SNAME: Range<usize> = 44..108;
    pub const FILE: Range<usize> = 108..236;
    pub const OPTIONS: usize = 240;
}

pub(crate) const COOKIE: [u8; 4] = [99, 130, 83, 99];
/// The flag of option 81 that says its name is encoded.
pub(crate) const FQDN_ENCODED: u8 = 4;
/// The one that says that no DNS update is to be made.
pub(crate) const FQDN_NO_UPDATE: u8 = 8;
/// Its flags N and S, which cannot both be set (RFC 4702 section 2.1).
const FQDN_CONTRADICTION: u8 = 9;

/// The areas that option 52 can lend to options, by its bit, in the order they are read (RFC 3396 section 5).
pub const OVERLOADED: [(u8, Range<usize>); 2] = [(1, at::FILE), (2, at::SNAME)];

/// The codes and payloads in one area of a message, up to END or the first that is cut short.
pub fn options(mut area: &[u8]) -> impl Iterator<Item = (u8, &[u8])> {
    iter::from_fn(move || take_option(&mut area))
}

/// Splits padding and one option off the front. If there is no option, what stopped it is left there.
#[inline]
fn take_option<'a>(area: &mut &'a [u8]) -> Option<(u8, &'a [u8])> {
    while let [code::PAD, rest @ ..] = *area {
        *area = rest;
    }
    let [code @ ..=254, length, rest @ ..] = *area else { return None };
    let payload;
    (payload, *area) = rest.split_at_checked(usize::from(*length))?;
    Some((*code, payload))
}

/// A set of option codes.
#[derive(Default)]
pub(crate) struct Codes([u64; 4]);

impl Codes {
    /// Says whether it is new.
    #[inline]
    pub fn insert(&mut self, code: u8) -> bool {
        let is_new = !self.contains(code);
        self.0[usize::from(code / 64)] |= 1 << (code % 64);
        is_new
    }

    #[inline]
    fn contains(&self, code: u8) -> bool {
        self.0[usize::from(code / 64)] & 1 << (code % 64) != 0
    }
}

/// A message. Only an option that came in several pieces is copied.
pub(crate) struct Message<'a> {
    pub header: &'a [u8; at::OPTIONS],
    options: SmallVec<[(u8, Cow<'a, [u8]>); 16]>,
    /// No other code is among them. Most searches are for an option that is absent, and end here.
    seen: Codes,
    /// How many options were malformed, and so left out.
    pub ignored: u64,
}

impl<'a> Message<'a> {
    /// Fails only if the fixed header is unusable.
    pub fn parse(packet: &'a [u8]) -> Option<Self> {
        let (header, options) = packet.split_first_chunk::<{ at::OPTIONS }>()?;
        if !header.ends_with(&COOKIE) || header[2] > 16 {
            return None;
        }
        let mut message = Self { header, options: SmallVec::new(), seen: Codes::default(), ignored: 0 };
        message.read(options);
        if let Some(&[overload]) = message.option(code::OVERLOAD) {
            for (_, area) in OVERLOADED.into_iter().filter(|(bit, _)| overload & bit != 0) {
                message.read(&header[area]);
            }
        }
        let read = message.options.len();
        message.options.retain(|(code, payload)| is_well_formed(*code, payload));
        message.ignored += (read - message.options.len()) as u64;
        Some(message)
    }

    fn read(&mut self, mut area: &'a [u8]) {
        while let Some((code, payload)) = take_option(&mut area) {
            let is_repeated = !self.seen.insert(code);
            match is_repeated.then(|| self.options.iter_mut().find(|option| option.0 == code)).flatten() {
                // Some clients repeat an option of fixed size, which cannot be the pieces of a long one.
                Some(_) if fixed_length(code) == Some(payload.len()) => {}
                Some((_, joined)) => joined.to_mut().extend_from_slice(payload),
                None => self.options.push((code, payload.into())),
            }
        }
        self.ignored += u64::from(!matches!(area, [] | [code::END, ..]));
    }

    /// Its length without the magic cookie, padding and END.
    pub fn bare_length(&self) -> usize {
        at::OPTIONS - COOKIE.len() + self.options.iter().map(|option| 2 + option.1.len()).sum::<usize>()
    }

    pub fn hardware_type(&self) -> u8 {
        self.header[1]
    }

    pub fn hardware(&self) -> &'a [u8] {
        &self.header[at::CHADDR..][..usize::from(self.header[2])]
    }

    pub fn wants_broadcast(&self) -> bool {
        self.header[at::FLAGS] & 0x80 != 0
    }

    /// The four bytes at `offset`.
    pub fn word(&self, offset: usize) -> [u8; 4] {
        std::array::from_fn(|index| self.header[offset + index])
    }

    pub fn ciaddr(&self) -> Option<Ipv4Addr> {
        address(&self.word(at::CIADDR))
    }

    pub fn giaddr(&self) -> Option<Ipv4Addr> {
        address(&self.word(at::GIADDR)).filter(|relay| !relay.is_broadcast())
    }

    pub fn kind(&self) -> Option<u8> {
        self.option(code::MESSAGE_TYPE)?.first().copied()
    }

    #[inline]
    pub fn option(&self, code: u8) -> Option<&[u8]> {
        self.seen.contains(code).then(|| self.search(code))?
    }

    #[inline(never)]
    fn search(&self, code: u8) -> Option<&[u8]> {
        self.options.iter().find(|option| option.0 == code).map(|option| &*option.1)
    }

    /// Adds an option that the sender left out.
    pub fn supply(&mut self, code: u8, payload: Vec<u8>) {
        self.options.retain(|option| option.0 != code);
        self.options.push((code, payload.into()));
        self.seen.insert(code);
    }

    pub fn address_option(&self, code: u8) -> Option<Ipv4Addr> {
        address(self.option(code)?)
    }

    pub fn agent_option(&self, code: u16) -> Option<&[u8]> {
        super::find::<V4>(self.option(code::RELAY_AGENT)?, code)
    }

    /// The flags and name of option 81.
    #[inline]
    pub fn fqdn(&self) -> Option<(u8, Name<'_>)> {
        fqdn(self.option(code::FQDN)?)
    }
}

/// The address in four bytes, unless it is 0.0.0.0.
pub(crate) fn address(bytes: &[u8]) -> Option<Ipv4Addr> {
    <[u8; 4]>::try_from(bytes).ok().map(Ipv4Addr::from).filter(|address| !address.is_unspecified())
}

/// The enterprise numbers and payloads in option 124 or 125 (RFC 3925).
pub(crate) fn vendors(mut rest: &[u8]) -> impl Iterator<Item = (u32, &[u8])> {
    iter::from_fn(move || {
        let (enterprise, tail) = take_u32(rest)?;
        let (&length, tail) = tail.split_first().unwrap_or((&0, tail));
        let payload;
        (payload, rest) = tail.split_at_checked(length.into())?;
        Some((enterprise, payload))
    })
}

fn fqdn(payload: &[u8]) -> Option<(u8, Name<'_>)> {
    let (&[flags, ..], name) =
        payload.split_first_chunk::<3>().filter(|split| split.0[0] & FQDN_CONTRADICTION != FQDN_CONTRADICTION)?;
    Some((flags, if flags & FQDN_ENCODED == 0 { Name::Text(trim_nuls(name)) } else { Name::encoded(name)? }))
}

fn fixed_length(code: u8) -> Option<usize> {
    match code {
        code::OVERLOAD | code::MESSAGE_TYPE => Some(1),
        code::MAX_MESSAGE_SIZE => Some(2),
        code::REQUESTED_ADDRESS | code::LEASE_TIME | code::SERVER_ID | code::SUBNET_SELECTION => Some(4),
        _ => None,
    }
}

fn is_well_formed(code: u8, payload: &[u8]) -> bool {
    match code {
        code::HOST_NAME | code::VENDOR_CLASS_ID => !trim_nuls(payload).is_empty(),
        code::CLIENT_ID => (2..=255).contains(&payload.len()),
        code::FQDN => fqdn(payload).is_some(),
        _ => fixed_length(code).is_none_or(|length| length == payload.len()),
    }
}
