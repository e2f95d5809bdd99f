//! What an operator may want to be told about a packet, beyond its counters.

use super::DropReason;
use crate::family::Family;
use crate::lease::LeaseKind;
use crate::types::SubnetId;

/// Something that happened while a packet was handled. A `client` is a DUID, or in DHCPv4 a hardware address.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Notice<F: Family> {
    /// A client found its address in use.
    Declined {
        /// The address.
        address: F::Addr,
        /// The client.
        client: Box<[u8]>,
    },
    /// A client's link had nothing free for it.
    Exhausted {
        /// The subnet that was selected.
        subnet: SubnetId,
        /// What it asked for.
        kind: LeaseKind,
    },
    /// A DHCPv6 message was dropped for breaking the protocol's rules.
    InvalidClient {
        /// The message's type.
        message: u8,
        /// The client, which may be empty or malformed.
        client: Box<[u8]>,
        /// Why.
        reason: DropReason,
    },
    /// This server's state in a high-availability relationship has changed.
    HighAvailability {
        /// Its name there.
        name: Box<str>,
        /// The state that it has left.
        from: &'static str,
        /// The state that it is in.
        to: &'static str,
    },
    /// A DHCPv6 client was sent a status other than Success.
    Unsuccessful {
        /// The client.
        client: Box<[u8]>,
        /// The status code.
        code: u16,
        /// Its text.
        message: &'static str,
    },
}
