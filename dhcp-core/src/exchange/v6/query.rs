//! What a DHCPv6 message says about its client and link.

use super::hardware::Hardware;
use crate::allocation::Claimant;
use crate::config::{Config, IdentifierKind, Subnet};
use crate::exchange::classify::Query;
use crate::exchange::{Datagram, Visit};
use crate::expression::{Field, Subject};
use crate::family::V6;
use crate::wire::take_u32;
use crate::wire::v6::{Association, Message, Relay, code, tuples};

pub(super) struct Query6<'a> {
    pub message: Message<'a>,
    datagram: &'a Datagram<'a, V6>,
    hardware: Hardware,
}

impl<'a> Query6<'a> {
    pub fn new(config: &Config<V6>, message: Message<'a>, datagram: &'a Datagram<'a, V6>) -> Self {
        Self { hardware: Hardware::learn(&config.mac_sources, &message, datagram.source), message, datagram }
    }

    /// The subnet by interface-id or link address, from the relay nearest the client that gives one; otherwise, as
    /// for a direct client or a layer 2 relay (RFC 6221), by the interface or the sender's address.
    pub fn select_subnet<'c>(&self, visit: &Visit<'c, V6>) -> Option<&'c Subnet<V6>> {
        let (subnets, relays) = (&visit.config().subnets, self.message.relays.iter().rev());
        let mut interface_ids = relays.clone().filter_map(|relay| relay.option(code::INTERFACE_ID));
        if let Some(subnet) = interface_ids.find_map(|id| visit.first_admitted(subnets.by_interface_id(id))) {
            return Some(subnet);
        }
        let mut links = relays.map(Relay::link_address);
        match links.find(|link| !link.is_unspecified() && !link.is_unicast_link_local()) {
            Some(link) => {
                visit.first_admitted(subnets.by_relay(link)).or_else(|| visit.first_admitted(subnets.by_address(link)))
            }
            None => visit
                .first_admitted(subnets.by_interface(self.datagram.interface))
                .or_else(|| visit.first_admitted(subnets.by_address(self.datagram.source))),
        }
    }

    pub fn duid(&self) -> &'a [u8] {
        self.message.option(code::CLIENT_ID).unwrap_or_default()
    }

    pub fn claimant(&self, association: &Association<'_>) -> Claimant<'_> {
        Claimant {
            id: self.duid(),
            iaid: association.iaid,
            kind: association.kind,
            hardware: &self.hardware.address,
            hardware_type: self.hardware.kind,
            hardware_source: self.hardware.source,
        }
    }

    fn relay(&self, level: i8) -> Option<&Relay<'a>> {
        let relays = &self.message.relays;
        relays.get((if level < 0 { relays.len() } else { 0 }).checked_add_signed(level.into())?)
    }
}

impl Query for Query6<'_> {
    fn identifier(&self, kind: IdentifierKind) -> Option<&[u8]> {
        match kind {
            IdentifierKind::Duid => Some(self.duid()),
            IdentifierKind::HwAddress => Some(&self.hardware.address),
            IdentifierKind::CircuitId | IdentifierKind::ClientId | IdentifierKind::FlexId => None,
        }
    }

    fn vendor_class(&self) -> Option<&[u8]> {
        tuples(self.vendors(true).next()?.1).next()
    }
}

impl Subject for Query6<'_> {
    fn option(&self, code: u16) -> Option<&[u8]> {
        self.message.option(code)
    }

    fn relay_option(&self, level: i8, code: u16) -> Option<&[u8]> {
        self.relay(level)?.option(code)
    }

    fn vendors(&self, class: bool) -> impl Iterator<Item = (u32, &[u8])> {
        let payloads = self.message.all(if class { code::VENDOR_CLASS } else { code::VENDOR_OPTIONS });
        payloads.filter_map(|payload| take_u32(payload))
    }

    fn field(&self, field: Field, out: &mut Vec<u8>) {
        match field {
            Field::Interface => out.extend(self.datagram.interface.bytes()),
            Field::Source => out.extend(self.datagram.source.octets()),
            Field::Destination => out.extend(self.datagram.destination.octets()),
            Field::Length => out.extend((self.datagram.payload.len() as u32).to_be_bytes()),
            Field::MessageType => out.extend([0, 0, 0, self.message.kind]),
            Field::TransactionId => out.extend([0].iter().chain(&self.message.transaction)),
            Field::PeerAddress(level) => out.extend(self.relay(level).iter().flat_map(|it| it.peer_address().octets())),
            Field::LinkAddress(level) => out.extend(self.relay(level).iter().flat_map(|it| it.link_address().octets())),
            // The others belong to DHCPv4, and do not compile here.
            _ => {}
        }
    }
}
