//! What a worker is given, and what it gives back.

use std::fmt;

use crate::family::Family;

/// A UDP datagram, and how it arrived.
#[derive(Clone, Copy, Debug)]
pub struct Datagram<'a, F: Family> {
    /// The DHCP message.
    pub payload: &'a [u8],
    /// The sender's address.
    pub source: F::Addr,
    /// The sender's port.
    pub source_port: u16,
    /// The address that it was sent to: one of this host's, or a broadcast or multicast one.
    pub destination: F::Addr,
    /// The interface that it came in on.
    pub interface: &'a str,
    /// That interface's addresses, the preferred one first.
    pub interface_addresses: &'a [F::Addr],
}

/// Where a reply goes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Destination<F: Family> {
    /// The address to send from; unspecified leaves the choice to the system, and in DHCPv4 the interface too.
    pub source: F::Addr,
    /// The address to send to, which may be the broadcast address.
    pub address: F::Addr,
    /// The port to send to.
    pub port: u16,
    /// The MAC address to send the frame to, for a DHCPv4 client that cannot answer ARP yet.
    pub hardware: Option<[u8; 6]>,
}

/// What came of a packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome<F: Family> {
    /// The reply buffer is to be sent.
    Reply {
        /// Where.
        to: Destination<F>,
        /// The type of the packet, such as `DHCPREQUEST`.
        query: &'static str,
        /// The type of the reply.
        answer: &'static str,
        /// It confirms the state of a lease, so it must wait until the journal is safe.
        acknowledges: bool,
    },
    /// The packet took effect, and the protocol has no reply to it.
    NoReply,
    /// The packet is not served.
    Drop(DropReason),
}

/// Why a packet is not served. Each is counted as `pkt4-drop-` or `pkt6-drop-` and its displayed name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum DropReason {
    /// It cannot be parsed.
    Malformed,
    /// A server does not handle its type; plain BOOTP has none.
    UnsupportedType,
    /// It lacks an option that its type needs, has one that is forbidden, or was unicast where it may not be.
    RfcViolation,
    /// It names another server.
    OtherServer,
    /// The client is in the class `DROP`.
    DropClass,
    /// No subnet is configured for its link.
    NoSubnet,
    /// No address is free.
    NoAddress,
    /// It is about a lease that is not the client's here, and the server is not authoritative or need not answer.
    UnknownLease,
    /// The interface has no address to answer from.
    NoServerAddress,
    /// It asks for more than one reply can hold.
    TooLarge,
    /// It registers an address that is leased or reserved.
    AddressInUse,
    /// It came faster than it could be read, and its queue had no room.
    QueueFull,
    /// Its lease could not be stored, so its reply was withheld.
    NotStored,
    /// An operator, a partner or a lost database has disabled the server.
    Disabled,
    /// It would begin an exchange while the server is behind with others.
    Overload,
    /// It is for the other server of a high-availability pair.
    OutOfScope,
    /// A hook library has refused it or its reply.
    Hook,
    /// It would have to wait, and `parked-packet-limit` packets are waiting.
    ParkingFull,
}

impl DropReason {
    /// Every reason.
    pub const ALL: [Self; 18] = [
        Self::Malformed,
        Self::UnsupportedType,
        Self::RfcViolation,
        Self::OtherServer,
        Self::DropClass,
        Self::NoSubnet,
        Self::NoAddress,
        Self::UnknownLease,
        Self::NoServerAddress,
        Self::TooLarge,
        Self::AddressInUse,
        Self::QueueFull,
        Self::NotStored,
        Self::Disabled,
        Self::Overload,
        Self::OutOfScope,
        Self::Hook,
        Self::ParkingFull,
    ];

    /// Whether Kea's `receive-drop` counts it. That leaves out a packet that was sound, and got no answer.
    pub(crate) fn is_rejection(self) -> bool {
        matches!(
            self,
            Self::Malformed
                | Self::UnsupportedType
                | Self::RfcViolation
                | Self::OtherServer
                | Self::DropClass
                | Self::ParkingFull
        )
    }
}

impl fmt::Display for DropReason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Malformed => "malformed",
            Self::UnsupportedType => "unsupported-type",
            Self::RfcViolation => "rfc-violation",
            Self::OtherServer => "other-server",
            Self::DropClass => "drop-class",
            Self::NoSubnet => "no-subnet",
            Self::NoAddress => "no-address",
            Self::UnknownLease => "unknown-lease",
            Self::NoServerAddress => "no-server-address",
            Self::TooLarge => "too-large",
            Self::AddressInUse => "address-in-use",
            Self::QueueFull => "queue-full",
            Self::NotStored => "not-stored",
            Self::Disabled => "disabled",
            Self::Overload => "overload",
            Self::OutOfScope => "out-of-scope",
            Self::Hook => "hook",
            Self::ParkingFull => "parking-full",
        })
    }
}
