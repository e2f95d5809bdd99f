//! What a DHCPv4 message says about its client and link.

use std::net::Ipv4Addr;

use crate::allocation::{Claimant, SentName};
use crate::config::{Config, IdentifierKind, Subnet};
use crate::exchange::classify::Query;
use crate::exchange::trace::Clue;
use crate::exchange::{Datagram, Link, Visit};
use crate::expression::{Field, Subject};
use crate::family::V4;
use crate::lease::{LeaseKind, noted_agent_options};
use crate::wire::trim_nuls;
use crate::wire::v4::{self, Message, agent, at, code};

pub(super) struct Query4<'a> {
    pub message: Message<'a>,
    pub datagram: &'a Datagram<'a, V4>,
    /// It was sent to an address of this host.
    pub is_unicast: bool,
    /// What a hook has put in the place of option 61.
    pub other_id: Option<Vec<u8>>,
    is_agent_stashed: bool,
}

impl<'a> Query4<'a> {
    pub fn new(config: &Config<V4>, message: Message<'a>, datagram: &'a Datagram<'a, V4>) -> Self {
        let to = datagram.destination;
        let is_broadcast = || {
            let ends = |subnet: &Subnet<V4>| subnet.prefix.length() < 31 && subnet.prefix.last() == to;
            to.is_broadcast() || to.is_multicast() || to.is_unspecified() || config.subnets.by_address(to).any(ends)
        };
        let is_unicast = datagram.interface_addresses.contains(&to) || !is_broadcast();
        Self { message, datagram, is_unicast, other_id: None, is_agent_stashed: false }
    }

    /// The subnet by, in turn: link or subnet selection, the relay, the client's address, and the interface.
    pub fn select_subnet<'c>(&self, visit: &Visit<'c, V4>) -> Option<&'c Subnet<V4>> {
        let (config, message, datagram) = (visit.config(), &self.message, self.datagram);
        let by_address =
            |clue: fn(_) -> _, address| visit.first_admitted(clue(address), config.subnets.by_address(address));
        let link = message.agent_option(agent::LINK_SELECTION).and_then(v4::address);
        let link = link.filter(|_| !config.compatibility.ignore_rai_link_selection);
        if let Some(address) = link.or(message.address_option(code::SUBNET_SELECTION)) {
            return by_address(Clue::NamedLink, address);
        }
        if let Some(relay) = message.giaddr() {
            let listing = visit.first_admitted(Clue::ListedRelay(relay), config.subnets.by_relay(relay));
            return listing.or_else(|| by_address(Clue::Relay, relay));
        }
        let client = message.ciaddr().or(Some(datagram.source)).filter(|address| !address.is_unspecified());
        if let Some(address) = client.filter(|_| self.is_unicast) {
            return by_address(Clue::Sender, address);
        }
        visit
            .first_admitted(Clue::Interface, config.subnets.by_interface(datagram.interface))
            .or_else(|| datagram.interface_addresses.iter().find_map(|&own| by_address(Clue::InterfaceAddress, own)))
    }

    /// The address to answer from: the one asked, or else the interface's best one for the link.
    pub fn server_address(&self, config: &Config<V4>, link: Option<&Link<'_, V4>>) -> Option<Ipv4Addr> {
        if self.is_unicast {
            return Some(self.datagram.destination);
        }
        let own = self.datagram.interface_addresses;
        let mut subnets = link.into_iter().flat_map(|link| config.subnets.link_of(link.subnet));
        subnets.find_map(|subnet| own.iter().find(|&&address| subnet.prefix.contains(address))).or(own.first()).copied()
    }

    /// The address that the relay wants the client to take for the server's (RFC 5107). Like Kea, Nestor answers to it
    /// but does not send it.
    pub fn server_id_override(&self) -> Option<Ipv4Addr> {
        v4::address(self.message.agent_option(agent::SERVER_ID_OVERRIDE)?)
    }

    /// For a renewal, which no relay sees: takes option 82 from the client's lease (`stash-agent-options`).
    pub fn recover_agent_option(&mut self, visit: &Visit<'_, V4>) {
        let is_bare = self.message.giaddr().is_none() && self.fresh_agent_option().is_none();
        let Some(address) = self.message.ciaddr().filter(|_| is_bare) else { return };
        let stashed = visit.table().inspect(address, |lease| {
            let lease = lease.filter(|lease| lease.is_active(visit.now) && self.claimant().owns(lease))?;
            noted_agent_options(lease.client.user_context())
        });
        if let Some(payload) = stashed {
            self.message.supply(code::RELAY_AGENT, payload);
            self.is_agent_stashed = true;
        }
    }

    /// Option 82, if it came in this packet.
    pub fn fresh_agent_option(&self) -> Option<&[u8]> {
        self.message.option(code::RELAY_AGENT).filter(|payload| !payload.is_empty() && !self.is_agent_stashed)
    }

    pub fn claimant(&self) -> Claimant<'_> {
        Claimant {
            id: self.client_id(),
            iaid: 0,
            kind: LeaseKind::Address,
            hardware: self.message.hardware(),
            hardware_type: self.message.hardware_type().into(),
            hardware_source: 0,
        }
    }

    pub fn name(&self) -> Option<SentName<'_>> {
        let host = || self.message.option(code::HOST_NAME).map(trim_nuls).map(SentName::Host);
        self.message.fqdn().map(|(_, name)| SentName::Fqdn(name)).or_else(host)
    }

    /// The flags S and N. A client that sends no FQDN option leaves both records to the server.
    pub fn update_flags(&self) -> [bool; 2] {
        self.message.fqdn().map_or([true, false], |(flags, _)| [flags & 1 != 0, flags & v4::FQDN_NO_UPDATE != 0])
    }
}

impl Query for Query4<'_> {
    fn identifier(&self, kind: IdentifierKind) -> Option<&[u8]> {
        match kind {
            IdentifierKind::HwAddress => Some(self.message.hardware()),
            IdentifierKind::ClientId => Some(self.client_id()),
            // Type 255 and an IAID come first (RFC 4361 section 6.1).
            IdentifierKind::Duid => self.client_id().strip_prefix(&[255])?.get(4..),
            IdentifierKind::CircuitId => self.message.agent_option(agent::CIRCUIT_ID),
            IdentifierKind::FlexId => None,
        }
    }

    fn vendor_class(&self) -> Option<&[u8]> {
        self.message.option(code::VENDOR_CLASS_ID).map(trim_nuls)
    }

    fn vendor_list(&self, class: bool) -> Vec<(u32, &[u8])> {
        self.vendors(class).collect()
    }

    fn hardware(&self) -> (&[u8], u16, u32) {
        (self.message.hardware(), self.message.hardware_type().into(), 0)
    }

    fn client_id(&self) -> &[u8] {
        self.other_id.as_deref().or(self.message.option(code::CLIENT_ID)).unwrap_or_default()
    }

    fn addresses(&self) -> Vec<u128> {
        let named = [self.message.address_option(code::REQUESTED_ADDRESS), self.message.ciaddr()];
        named.into_iter().flatten().map(|address| address.to_bits().into()).collect()
    }
}

impl Subject for Query4<'_> {
    fn option(&self, code: u16) -> Option<&[u8]> {
        // Kea drops the NULs at the end of an option that it knows to be text.
        let is_text = matches!(code, 12 | 15 | 56 | 60 | 66 | 67);
        self.message.option(code.try_into().ok()?).map(|payload| if is_text { trim_nuls(payload) } else { payload })
    }

    fn vendors(&self, class: bool) -> impl Iterator<Item = (u32, &[u8])> {
        v4::vendors(
            self.message.option(if class { code::VENDOR_CLASS } else { code::VENDOR_OPTIONS }).unwrap_or_default(),
        )
    }

    fn field(&self, field: Field, out: &mut Vec<u8>) {
        let (message, number) = (&self.message, |value: usize| (value as u32).to_be_bytes());
        out.extend(match field {
            Field::Interface => return out.extend(self.datagram.interface.bytes()),
            Field::Mac => return out.extend(message.hardware()),
            Field::Source => self.datagram.source.octets(),
            Field::Destination => self.datagram.destination.octets(),
            Field::Length => number(message.bare_length()),
            Field::HardwareLength => number(message.hardware().len()),
            Field::HardwareType => number(message.hardware_type().into()),
            Field::MessageType => number(message.kind().unwrap_or(0).into()),
            Field::TransactionId => message.word(at::XID),
            Field::Ciaddr => message.word(at::CIADDR),
            Field::Giaddr => message.word(at::GIADDR),
            Field::Yiaddr => message.word(at::YIADDR),
            Field::Siaddr => message.word(at::SIADDR),
            Field::PeerAddress(_) | Field::LinkAddress(_) => return,
        });
    }
}
