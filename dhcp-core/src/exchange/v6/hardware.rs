//! Learns a DHCPv6 client's link-layer address, which the protocol does not carry outright.

use std::net::Ipv6Addr;

use smallvec::SmallVec;

use crate::config::MacSource;
use crate::family::V6;
use crate::wire::v6::{Message, code};
use crate::wire::{CABLE_LABS, find, take_u32};

const ETHERNET: u16 = 1;
const CMTS_MODEM_ADDRESS: u16 = 1026;
const MODEM_DEVICE_ID: u16 = 36;
const MAX_LENGTH: usize = 20;

/// The sources that can yield an address, in the order that `any` tries them, with Kea's number for each.
const SOURCES: [(MacSource, u32); 6] = [
    (MacSource::ClientLinkAddrOption, 0x08),
    (MacSource::Duid, 0x02),
    (MacSource::Ipv6LinkLocal, 0x04),
    (MacSource::RemoteId, 0x10),
    (MacSource::DocsisCmts, 0x40),
    (MacSource::DocsisModem, 0x80),
];

#[derive(Default)]
pub(super) struct Hardware {
    pub address: SmallVec<[u8; MAX_LENGTH]>,
    pub kind: u16,
    pub source: u32,
}

impl Hardware {
    /// The address from the first of `sources` that has one; empty if none does.
    pub fn learn(sources: &[MacSource], message: &Message<'_>, sender: Ipv6Addr) -> Self {
        let mut tried = sources
            .iter()
            .flat_map(|&listed| SOURCES.into_iter().filter(move |known| listed == MacSource::Any || listed == known.0));
        tried.find_map(|(source, number)| Self::read(source, number, message, sender)).unwrap_or_default()
    }

    fn read(source: MacSource, number: u32, message: &Message<'_>, sender: Ipv6Addr) -> Option<Self> {
        let typed = |bytes: &[u8], skip: usize| {
            let (&kind, rest) = bytes.split_first_chunk()?;
            Self::new(u16::from_be_bytes(kind), rest.get(skip..)?, number)
        };
        let docsis = |payload: &[u8], code| {
            let (_, options) = take_u32(payload).filter(|vendor| vendor.0 == CABLE_LABS)?;
            Self::new(ETHERNET, find::<V6>(options, code)?, number)
        };
        let nearest = message.relays.last();
        match source {
            MacSource::ClientLinkAddrOption => typed(nearest?.option(code::CLIENT_LINK_ADDRESS)?, 0),
            MacSource::Duid => match message.option(code::CLIENT_ID)? {
                [0, 1, link_layer_and_time @ ..] => typed(link_layer_and_time, 4),
                [0, 3, link_layer @ ..] => typed(link_layer, 0),
                _ => None,
            },
            MacSource::Ipv6LinkLocal => match nearest.map_or(sender, |relay| relay.peer_address()).octets() {
                // A modified EUI-64 (RFC 4291 appendix A), of an address that is universal and not a group's.
                [0xfe, 0x80, .., a, b, c, 0xff, 0xfe, d, e, f] if a & 3 == 2 => {
                    Self::new(ETHERNET, &[a ^ 2, b, c, d, e, f], number)
                }
                _ => None,
            },
            MacSource::RemoteId => Self::new(ETHERNET, nearest?.option(code::REMOTE_ID)?.get(4..)?, number),
            MacSource::DocsisCmts => {
                message.relays.iter().find_map(|relay| docsis(relay.option(code::VENDOR_OPTIONS)?, CMTS_MODEM_ADDRESS))
            }
            MacSource::DocsisModem => message.all(code::VENDOR_OPTIONS).find_map(|it| docsis(it, MODEM_DEVICE_ID)),
            MacSource::Any | MacSource::Raw | MacSource::SubscriberId => None,
        }
    }

    fn new(kind: u16, address: &[u8], source: u32) -> Option<Self> {
        (1..=MAX_LENGTH).contains(&address.len()).then(|| Self { address: address.into(), kind, source })
    }
}
