//! Reads and writes DHCPv6 messages (RFC 8415).

use std::iter;
use std::net::Ipv6Addr;

use smallvec::SmallVec;

use super::{Name, find, options, sort_options, take_u32};
use crate::family::V6;
use crate::lease::LeaseKind;
use crate::types::{Lifetime, Prefix};

/// Option codes.
#[expect(missing_docs, reason = "the names are those of the RFCs")]
pub mod code {
    pub const CLIENT_ID: u16 = 1;
    pub const SERVER_ID: u16 = 2;
    pub const IA_NA: u16 = 3;
    pub const IA_TA: u16 = 4;
    pub const IA_ADDRESS: u16 = 5;
    pub const REQUEST_LIST: u16 = 6;
    pub const RELAY_MESSAGE: u16 = 9;
    pub const STATUS: u16 = 13;
    pub const RAPID_COMMIT: u16 = 14;
    pub const VENDOR_CLASS: u16 = 16;
    pub const VENDOR_OPTIONS: u16 = 17;
    pub const INTERFACE_ID: u16 = 18;
    pub const IA_PD: u16 = 25;
    pub const IA_PREFIX: u16 = 26;
    pub const REMOTE_ID: u16 = 37;
    pub const FQDN: u16 = 39;
    pub const RELAY_ID: u16 = 53;
    pub const NTP_SERVER: u16 = 56;
    pub const RELAY_SUPPLIED: u16 = 66;
    pub const PD_EXCLUDE: u16 = 67;
    pub const CLIENT_LINK_ADDRESS: u16 = 79;
    pub const RELAY_PORT: u16 = 135;
}

/// Message types.
#[expect(missing_docs, reason = "the names are those of the RFCs")]
pub mod kind {
    pub const SOLICIT: u8 = 1;
    pub const ADVERTISE: u8 = 2;
    pub const REQUEST: u8 = 3;
    pub const CONFIRM: u8 = 4;
    pub const RENEW: u8 = 5;
    pub const REBIND: u8 = 6;
    pub const REPLY: u8 = 7;
    pub const RELEASE: u8 = 8;
    pub const DECLINE: u8 = 9;
    pub const INFORMATION_REQUEST: u8 = 11;
    pub const RELAY_FORWARD: u8 = 12;
    pub const RELAY_REPLY: u8 = 13;
    pub const ADDR_REG_INFORM: u8 = 36;
    pub const ADDR_REG_REPLY: u8 = 37;
}

/// Status codes (RFC 8415 section 21.13).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Status {
    Success = 0,
    NoAddrsAvail = 2,
    NoBinding = 3,
    NotOnLink = 4,
    NoPrefixAvail = 6,
}

impl Status {
    pub fn text(self) -> &'static str {
        match self {
            Self::Success => "success",
            Self::NoAddrsAvail => "no address is available",
            Self::NoBinding => "no such lease",
            Self::NotOnLink => "not on this link",
            Self::NoPrefixAvail => "no prefix is available",
        }
    }
}

/// The flag of option 39 that says that no DNS update is to be made.
pub(crate) const FQDN_NO_UPDATE: u8 = 4;
/// The flags N and S of option 39, which cannot both be set (RFC 4704 section 4.1).
const FQDN_CONTRADICTION: u8 = 5;
const MAX_RELAYS: usize = 32;
/// The bytes before the options of a message.
pub const HEADER: usize = 4;
/// The bytes before the options of a relay's message.
pub const RELAY_HEADER: usize = 34;

/// One Relay-forward around a message.
#[derive(Clone, Copy)]
pub(crate) struct Relay<'a> {
    header: &'a [u8; RELAY_HEADER],
    pub options: &'a [u8],
}

impl<'a> Relay<'a> {
    pub fn hop_count(&self) -> u8 {
        self.header[1]
    }

    pub fn link_address(&self) -> Ipv6Addr {
        std::array::from_fn::<u8, 16, _>(|index| self.header[2 + index]).into()
    }

    pub fn peer_address(&self) -> Ipv6Addr {
        std::array::from_fn::<u8, 16, _>(|index| self.header[18 + index]).into()
    }

    pub fn option(&self, code: u16) -> Option<&'a [u8]> {
        find::<V6>(self.options, code)
    }
}

/// A client's message, and the relays that it came through.
pub(crate) struct Message<'a> {
    pub kind: u8,
    pub transaction: [u8; 3],
    options: &'a [u8],
    /// From the one nearest the server to the one nearest the client.
    pub relays: SmallVec<[Relay<'a>; 2]>,
}

impl<'a> Message<'a> {
    pub fn parse(mut packet: &'a [u8]) -> Option<Self> {
        let mut relays = SmallVec::new();
        while packet.first() == Some(&kind::RELAY_FORWARD) {
            let (header, options) = packet.split_first_chunk().filter(|_| relays.len() < MAX_RELAYS)?;
            packet = find::<V6>(options, code::RELAY_MESSAGE)?;
            relays.push(Relay { header, options });
        }
        let (&[kind, transaction @ ..], options) = packet.split_first_chunk::<HEADER>()?;
        Some(Self { kind, transaction, options, relays })
    }

    /// How many options are malformed, and so have no effect.
    pub fn ignored(&self) -> u64 {
        let whole: usize = options::<V6>(self.options).map(|(_, payload)| 4 + payload.len()).sum();
        u64::from(whole < self.options.len()) + u64::from(self.option(code::FQDN).is_some() && self.fqdn().is_none())
    }

    pub fn option(&self, code: u16) -> Option<&'a [u8]> {
        find::<V6>(self.options, code)
    }

    /// Every payload with `code`.
    pub fn all(&self, code: u16) -> impl Iterator<Item = &'a [u8]> + use<'a> {
        options::<V6>(self.options).filter(move |option| option.0 == code).map(|option| option.1)
    }

    /// The flags and name of option 39.
    pub fn fqdn(&self) -> Option<(u8, Name<'a>)> {
        let (&flags, name) = self
            .option(code::FQDN)?
            .split_first()
            .filter(|split| split.0 & FQDN_CONTRADICTION != FQDN_CONTRADICTION)?;
        Some((flags, Name::encoded(name)?))
    }

    /// The codes that the client asks for.
    pub fn requested(&self) -> impl Iterator<Item = u16> + use<'a> {
        codes(self.option(code::REQUEST_LIST).unwrap_or_default())
    }

    /// The message as if it were an IA_NA, for one that has its address at the top level.
    pub fn as_association(&self) -> Association<'a> {
        Association { kind: LeaseKind::Address, iaid: 0, options: self.options }
    }

    /// The IA_NAs, then the IA_PDs: the order in which Kea serves them.
    pub fn associations_in_order(&self) -> impl Iterator<Item = Association<'a>> {
        let of_kind = |kind| self.associations().filter(move |association| association.kind == kind);
        of_kind(LeaseKind::Address).chain(of_kind(LeaseKind::Prefix))
    }

    pub fn associations(&self) -> impl Iterator<Item = Association<'a>> + use<'a> {
        options::<V6>(self.options).filter_map(|(code, payload)| Association::parse(code, payload))
    }
}

/// An IA_NA or IA_PD.
#[derive(Clone, Copy)]
pub(crate) struct Association<'a> {
    pub kind: LeaseKind,
    pub iaid: u32,
    options: &'a [u8],
}

/// An address or prefix inside an association.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Resource {
    pub prefix: Prefix<Ipv6Addr>,
    pub preferred: Lifetime,
    pub valid: Lifetime,
}

impl<'a> Association<'a> {
    /// `None` for any other option, and for one that is cut short.
    #[inline]
    pub fn parse(code: u16, payload: &'a [u8]) -> Option<Self> {
        let kind = match code {
            code::IA_NA => LeaseKind::Address,
            code::IA_PD => LeaseKind::Prefix,
            _ => return None,
        };
        Some(Self { kind, iaid: take_u32(payload)?.0, options: payload.get(12..)? })
    }

    pub fn resources(&self) -> impl Iterator<Item = Resource> + use<'a> {
        let kind = self.kind;
        options::<V6>(self.options).filter_map(move |(code, payload)| {
            let (address, length, lifetimes) = match (kind, code) {
                (LeaseKind::Address, code::IA_ADDRESS) => (*payload.first_chunk::<16>()?, 128, payload.get(16..)?),
                (LeaseKind::Prefix, code::IA_PREFIX) => (*payload.get(9..)?.first_chunk()?, payload[8], payload),
                _ => return None,
            };
            let (preferred, rest) = take_u32(lifetimes)?;
            let prefix = Prefix::new(address.into(), length)?;
            Some(Resource { prefix, preferred: Lifetime(preferred), valid: Lifetime(take_u32(rest)?.0) })
        })
    }
}

/// A list of option codes.
pub(crate) fn codes(list: &[u8]) -> impl Iterator<Item = u16> {
    list.as_chunks().0.iter().map(|&code| u16::from_be_bytes(code))
}

/// Strings that each follow a two-byte length. One that is cut short runs to the end, as some devices mean it to.
pub(crate) fn tuples(mut rest: &[u8]) -> impl Iterator<Item = &[u8]> {
    iter::from_fn(move || {
        let (&length, tail) = rest.split_first_chunk()?;
        let tuple;
        (tuple, rest) = tail.split_at(tail.len().min(u16::from_be_bytes(length).into()));
        Some(tuple)
    })
}

/// A reply being written. Lengths wrap if it passes [`Self::MAX_LENGTH`], so such a reply must not be sent.
pub(crate) struct Writer<'a>(pub &'a mut Vec<u8>);

impl Writer<'_> {
    /// The most that a UDP datagram carries.
    pub const MAX_LENGTH: usize = 65_527;

    /// Writes an option whose payload `fill` appends.
    pub fn nested(&mut self, code: u16, fill: impl FnOnce(&mut Self)) {
        self.0.extend(code.to_be_bytes());
        self.0.extend([0, 0]);
        let start = self.0.len();
        fill(self);
        let length = (self.0.len() - start) as u16;
        self.0[start - 2..start].copy_from_slice(&length.to_be_bytes());
    }

    pub fn option(&mut self, code: u16, payload: &[u8]) {
        self.nested(code, |writer| writer.0.extend_from_slice(payload));
    }

    pub fn status(&mut self, status: Status) {
        self.nested(code::STATUS, |writer| writer.0.extend([0, status as u8].iter().chain(status.text().as_bytes())));
    }

    pub fn association(&mut self, of: &Association<'_>, timers: [Lifetime; 2], fill: impl FnOnce(&mut Self)) {
        self.nested(if of.kind == LeaseKind::Prefix { code::IA_PD } else { code::IA_NA }, |writer| {
            writer.0.extend([of.iaid, timers[0].0, timers[1].0].map(u32::to_be_bytes).as_flattened());
            let start = writer.0.len();
            fill(writer);
            sort_options::<V6>(writer.0, start);
        });
    }

    pub fn resource(&mut self, kind: LeaseKind, resource: Resource, excluded: Option<Prefix<Ipv6Addr>>) {
        let lifetimes = [resource.preferred.0, resource.valid.0].map(u32::to_be_bytes);
        let (address, length) = (resource.prefix.first().octets(), resource.prefix.length());
        if kind != LeaseKind::Prefix {
            return self
                .nested(code::IA_ADDRESS, |writer| writer.0.extend(address.iter().chain(lifetimes.as_flattened())));
        }
        self.nested(code::IA_PREFIX, |writer| {
            writer.0.extend(lifetimes.as_flattened().iter().chain(&[length]).chain(&address));
            // Only the bits beyond the delegated prefix are sent (RFC 6603 section 4.2).
            if let Some(excluded) = excluded.filter(|excluded| excluded.length() > length) {
                let bits = (excluded.first().to_bits() << length).to_be_bytes();
                let bits = &bits[..usize::from(excluded.length() - length).div_ceil(8)];
                writer.nested(code::PD_EXCLUDE, |writer| writer.0.extend([excluded.length()].iter().chain(bits)));
            }
        });
    }

    /// Wraps what `fill` writes in a Relay-reply for each relay, echoing what each needs back (RFC 8357).
    pub fn through(&mut self, relays: &[Relay<'_>], fill: impl FnOnce(&mut Self)) {
        let start = self.0.len();
        let Some((relay, inner)) = relays.split_first() else {
            fill(self);
            return sort_options::<V6>(self.0, start + HEADER);
        };
        self.0.push(kind::RELAY_REPLY);
        self.0.extend(&relay.header[1..]);
        for code in [code::INTERFACE_ID, code::RELAY_PORT] {
            relay.option(code).inspect(|payload| self.option(code, payload));
        }
        self.nested(code::RELAY_MESSAGE, |writer| writer.through(inner, fill));
    }
}
