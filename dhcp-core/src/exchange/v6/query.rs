//! What a DHCPv6 message says about its client and link.

use std::net::Ipv6Addr;

use super::hardware::Hardware;
use crate::allocation::{Claimant, Commitment, SentName, Wish};
use crate::config::{Config, IdentifierKind, Subnet};
use crate::exchange::classify::Query;
use crate::exchange::trace::Clue;
use crate::exchange::{Datagram, Visit};
use crate::expression::{Field, Subject};
use crate::family::V6;
use crate::lease::{LeaseKind, Relayed};
use crate::types::Lifetime;
use crate::wire::take_u32;
use crate::wire::v6::{Association, FQDN_NO_UPDATE, Message, Relay, code, kind, tuples};

pub(super) struct Query6<'a> {
    pub message: Message<'a>,
    datagram: &'a Datagram<'a, V6>,
    hardware: Hardware,
    /// What a hook has put in the place of the DUID.
    other_id: Option<Vec<u8>>,
    pub ignores_iaid: bool,
}

impl<'a> Query6<'a> {
    pub fn new(config: &Config<V6>, message: Message<'a>, datagram: &'a Datagram<'a, V6>) -> Self {
        let hardware = Hardware::learn(&config.mac_sources, &message, datagram.source);
        Self { hardware, message, datagram, other_id: None, ignores_iaid: false }
    }

    /// The subnet by the interface-id of the relay nearest the client, or the nearest link address; otherwise, as for a
    /// direct client or a layer 2 relay (RFC 6221), by the interface or the sender's address.
    pub fn select_subnet<'c>(&self, visit: &Visit<'c, V6>) -> Option<&'c Subnet<V6>> {
        let (subnets, relays) = (&visit.config().subnets, self.message.relays.iter().rev());
        let interface_id = self.message.relays.last().and_then(|relay| relay.option(code::INTERFACE_ID));
        let by_id = |id| visit.first_admitted(Clue::InterfaceId, subnets.by_interface_id(id));
        if let Some(subnet) = interface_id.and_then(by_id) {
            return Some(subnet);
        }
        let (mut links, sender) = (relays.map(Relay::link_address), self.datagram.source);
        match links.find(|link| !link.is_unspecified() && !link.is_unicast_link_local()) {
            Some(link) => visit
                .first_admitted(Clue::ListedRelay(link), subnets.by_relay(link))
                .or_else(|| visit.first_admitted(Clue::Relay(link), subnets.by_address(link))),
            None => visit
                .first_admitted(Clue::Interface, subnets.by_interface(self.datagram.interface))
                .or_else(|| visit.first_admitted(Clue::Sender(sender), subnets.by_address(sender))),
        }
    }

    /// A link-layer address that came out of the client's own DUID goes with it.
    pub fn replace_duid(&mut self, duid: Option<Vec<u8>>) {
        const FROM_DUID: u32 = 2;
        if duid.is_some() && self.hardware.source == FROM_DUID {
            self.hardware.address.clear();
        }
        self.other_id = duid;
    }

    pub fn duid(&self) -> &[u8] {
        self.other_id.as_deref().or(self.message.option(code::CLIENT_ID)).unwrap_or_default()
    }

    pub fn claimant(&self, association: &Association<'_>) -> Claimant<'_> {
        let is_alone = || self.message.associations().filter(|it| it.kind == association.kind).count() == 1;
        Claimant {
            id: self.duid(),
            iaid: if self.ignores_iaid && is_alone() { 0 } else { association.iaid },
            kind: association.kind,
            hardware: &self.hardware.address,
            hardware_type: self.hardware.kind,
            hardware_source: self.hardware.source,
        }
    }

    pub fn wish(&self, association: &Association<'_>, commitment: Commitment) -> Wish<'_> {
        let (hint, relays) = (association.resources().next(), &self.message.relays[..]);
        let delegating = association.kind == LeaseKind::Prefix;
        Wish {
            who: self.claimant(association),
            valid: hint.map(|hint| hint.valid).filter(|&lifetime| lifetime != Lifetime::ZERO),
            preferred: hint.map(|hint| hint.preferred).filter(|&lifetime| lifetime != Lifetime::ZERO),
            prefix_length: hint
                .map(|hint| hint.prefix.length())
                .filter(|length| delegating && (1..128).contains(length)),
            name: self.message.fqdn().map(|(_, name)| SentName::Fqdn(name)),
            update_flags: self.update_flags(),
            query: self,
            relayed: (!relays.is_empty()).then_some(Relayed::Relays(relays)),
            commitment,
            hold: Lifetime::ZERO,
            resumes: matches!(self.message.kind, kind::SOLICIT | kind::REQUEST),
        }
    }

    /// The flags S and N. A client that sends no FQDN option leaves both records to the server.
    pub fn update_flags(&self) -> [bool; 2] {
        self.message.fqdn().map_or([true, false], |(flags, _)| [flags & 1 != 0, flags & FQDN_NO_UPDATE != 0])
    }

    /// The address that the client sent from.
    pub fn client_address(&self) -> Ipv6Addr {
        self.message.relays.last().map_or(self.datagram.source, Relay::peer_address)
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

    fn vendor_list(&self, class: bool) -> Vec<(u32, &[u8])> {
        self.vendors(class).collect()
    }

    fn hardware(&self) -> (&[u8], u16, u32) {
        (&self.hardware.address, self.hardware.kind, self.hardware.source)
    }

    fn client_id(&self) -> &[u8] {
        self.duid()
    }

    fn addresses(&self) -> Vec<u128> {
        /// Bounds what one packet can have a database look up.
        const MOST: usize = 64;
        let associations = self.message.associations().chain([self.message.as_association()]);
        associations.flat_map(|it| it.resources()).take(MOST).map(|it| it.prefix.first().to_bits()).collect()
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
