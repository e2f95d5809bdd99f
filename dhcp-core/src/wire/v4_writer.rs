//! Writes DHCPv4 replies within the size that the client can take.

use std::net::Ipv4Addr;
use std::ops::Range;

use super::sort_options;
use super::v4::{COOKIE, Codes, Message, OVERLOADED, at, code};
use crate::family::V4;

/// Some relays drop anything shorter than a BOOTP message (RFC 1542 section 2.1).
pub(crate) const MIN_LENGTH: usize = 300;
const IP_AND_UDP_HEADERS: usize = 28;
/// Every client takes this much (RFC 2131 section 2).
const MIN_DATAGRAM: usize = 576;
/// What an Ethernet frame carries. As in Kea, a client that names no limit is sent more than the minimum.
const MAX_DATAGRAM: usize = 1500;

/// Kea cuts a long option into pieces of this size.
pub(crate) const PIECE: usize = 253;

/// A reply being written. The first option with a code wins.
pub(crate) struct Writer<'a> {
    out: &'a mut Vec<u8>,
    /// Where the options must end, leaving room for option 52, option 82 and END.
    limit: usize,
    /// What is still free of `file` and `sname`, short of their END.
    spare: [Range<usize>; 2],
    overload: u8,
    written: Codes,
    relay_agent: Option<&'a [u8]>,
}

impl<'a> Writer<'a> {
    /// Starts a reply of type `kind` to `query`, which will end with `relay_agent`.
    pub fn new(out: &'a mut Vec<u8>, query: &Message<'_>, kind: u8, relay_agent: Option<&'a [u8]>) -> Self {
        out.clear();
        out.resize(at::OPTIONS - COOKIE.len(), 0);
        out[0] = 2;
        // htype, hlen, hops and xid; flags; giaddr and chaddr.
        for field in [1..8, at::FLAGS..at::CIADDR, at::GIADDR..at::CHADDR + query.hardware().len()] {
            out[field.clone()].copy_from_slice(&query.header[field]);
        }
        out.extend(COOKIE);
        out.extend([code::MESSAGE_TYPE, 1, kind]);

        let datagram = match query.option(code::MAX_MESSAGE_SIZE) {
            Some(&[high, low]) => usize::from(u16::from_be_bytes([high, low])).clamp(MIN_DATAGRAM, MAX_DATAGRAM),
            _ => MAX_DATAGRAM,
        };
        // The relay strips its option, so a huge one need not crowd out those that make the reply a reply.
        let reserved = relay_agent.map_or(0, encoded_length).min(257) + 4;
        let mut written = Codes::default();
        for own in [code::PAD, code::MESSAGE_TYPE, code::RELAY_AGENT, code::END] {
            written.insert(own);
        }
        let spare = OVERLOADED.map(|(_, area)| area.start..area.end - 1);
        Self { out, limit: datagram - IP_AND_UDP_HEADERS - reserved, spare, overload: 0, written, relay_agent }
    }

    pub fn set_address(&mut self, offset: usize, address: Ipv4Addr) {
        self.out[offset..offset + 4].copy_from_slice(&address.octets());
    }

    pub fn set_broadcast(&mut self) {
        self.out[at::FLAGS] |= 0x80;
    }

    /// Makes it a reply that no relay will see.
    pub fn forget_relay(&mut self) {
        self.out[at::HOPS] = 0;
        self.set_address(at::GIADDR, Ipv4Addr::UNSPECIFIED);
    }

    /// Fills `file` and `sname`; this must come before any option that might overflow into them.
    pub fn set_boot_names(&mut self, file: &str, server: &str) {
        for (spare, text) in self.spare.iter_mut().zip([file, server]).filter(|(_, text)| !text.is_empty()) {
            let length = text.len().min(spare.len());
            self.out[spare.start..][..length].copy_from_slice(&text.as_bytes()[..length]);
            *spare = 0..0;
        }
    }

    /// Adds an option, or leaves it out whole if there is no room.
    #[inline]
    pub fn option(&mut self, code: u8, payload: &[u8]) {
        if !self.written.insert(code) || code == code::OVERLOAD && self.overload != 0 {
            return;
        }
        if code == code::OVERLOAD {
            self.spare = Default::default();
        }
        self.instance(code, payload);
    }

    /// As [`Self::option`], in pieces of these sizes if there is room for that.
    pub fn in_pieces(&mut self, code: u8, sizes: impl Iterator<Item = usize> + Clone, mut payload: &[u8]) {
        let (count, total) = sizes.clone().fold((0, 0), |(count, total), size| (count + 1, total + size));
        if total != payload.len() || self.out.len() + total + 2 * count > self.limit {
            return self.option(code, payload);
        }
        for size in sizes {
            let piece;
            (piece, payload) = payload.split_at(size);
            self.instance(code, piece);
        }
    }

    /// Adds an option that may come more than once.
    #[inline]
    pub fn instance(&mut self, code: u8, payload: &[u8]) {
        if payload.len() <= PIECE && self.out.len() + 2 + payload.len() <= self.limit {
            self.out.extend_from_slice(&[code, payload.len() as u8]);
            self.out.extend_from_slice(payload);
        } else {
            self.squeeze(code, payload);
        }
    }

    /// Finds room for an option that is long, or does not fit the rest.
    #[cold]
    fn squeeze(&mut self, code: u8, payload: &[u8]) {
        let room = self.limit.saturating_sub(self.out.len());
        if encoded_length(payload) <= room {
            append(self.out, code, payload);
        } else if let Some(area) = self.spare.iter().position(|spare| payload.len() + 2 <= spare.len()) {
            self.overflow(area, code, payload);
        } else {
            self.spread(code, payload, room);
        }
    }

    /// Splits an option over all three areas (RFC 3396).
    fn spread(&mut self, code: u8, payload: &[u8], room: usize) {
        let in_options = room.saturating_sub(2 * room.div_ceil(PIECE + 2).max(1));
        let in_spare = self.spare.clone().map(|spare| spare.len().saturating_sub(2));
        if payload.len() > in_options + in_spare[0] + in_spare[1] || payload.is_empty() {
            return;
        }
        let (first, mut rest) = payload.split_at(in_options.min(payload.len()));
        if !first.is_empty() {
            append(self.out, code, first);
        }
        for (area, capacity) in in_spare.into_iter().enumerate() {
            let piece;
            (piece, rest) = rest.split_at(capacity.min(rest.len()));
            if !piece.is_empty() {
                self.overflow(area, code, piece);
            }
        }
    }

    fn overflow(&mut self, area: usize, code: u8, payload: &[u8]) {
        let start = self.spare[area].start;
        let end = start + 2 + payload.len();
        self.out[start..start + 2].copy_from_slice(&[code, payload.len() as u8]);
        self.out[start + 2..end].copy_from_slice(payload);
        self.out[end] = code::END;
        self.spare[area].start = end;
        self.overload |= OVERLOADED[area].0;
    }

    /// Ends the reply, with option 82 last (RFC 3046 section 2.2).
    pub fn finish(self) {
        if self.overload != 0 {
            self.out.extend([code::OVERLOAD, 1, self.overload]);
        }
        // The message type stays first, where some clients look for it.
        sort_options::<V4>(self.out, at::OPTIONS + 3);
        if let Some(payload) = self.relay_agent {
            // A relay expects its option back in one piece, if it can be one.
            for piece in payload.chunks(u8::MAX.into()) {
                self.out.extend([code::RELAY_AGENT, piece.len() as u8].iter().chain(piece));
            }
        }
        self.out.push(code::END);
        self.out.resize(self.out.len().max(MIN_LENGTH), code::PAD);
    }
}

fn encoded_length(payload: &[u8]) -> usize {
    payload.len() + 2 * payload.len().div_ceil(PIECE).max(1)
}

/// Appends an option or sub-option, in pieces if it is long.
pub(crate) fn append(out: &mut Vec<u8>, code: u8, payload: &[u8]) {
    if payload.is_empty() {
        out.extend([code, 0]);
    }
    for piece in payload.chunks(PIECE) {
        out.extend([code, piece.len() as u8]);
        out.extend_from_slice(piece);
    }
}
