//! One host reservation.

use std::fmt;

use smallvec::SmallVec;

use super::{BootFields, ClassId};
use crate::family::Family;
use crate::option::OptionSet;
use crate::types::Prefix;

/// What a reservation knows its client by.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum IdentifierKind {
    /// The link-layer address.
    HwAddress,
    /// The DUID; in DHCPv4, the one inside an RFC 4361 client identifier.
    Duid,
    /// The relay's circuit id (DHCPv4).
    CircuitId,
    /// Option 61 (DHCPv4).
    ClientId,
    /// A value that the flex-id hook computes.
    FlexId,
}

impl IdentifierKind {
    /// Every kind, in Kea's default order of lookup.
    pub const ALL: [Self; 5] = [Self::HwAddress, Self::Duid, Self::CircuitId, Self::ClientId, Self::FlexId];

    /// Its key in Kea JSON.
    pub fn key(self) -> &'static str {
        match self {
            Self::HwAddress => "hw-address",
            Self::Duid => "duid",
            Self::CircuitId => "circuit-id",
            Self::ClientId => "client-id",
            Self::FlexId => "flex-id",
        }
    }
}

impl fmt::Display for IdentifierKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.key())
    }
}

/// A delegated prefix kept for one client.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ReservedPrefix<A> {
    /// The prefix.
    pub prefix: Prefix<A>,
    /// The part that the client must leave alone (RFC 6603).
    pub excluded: Option<Prefix<A>>,
}

/// One reservation.
#[derive(Clone, Debug)]
pub struct Host<F: Family> {
    /// What `identifier` is.
    pub kind: IdentifierKind,
    /// The client's identifier.
    pub identifier: Box<[u8]>,
    /// The reserved addresses; at most one in DHCPv4.
    pub addresses: SmallVec<[F::Addr; 1]>,
    /// The reserved prefixes (DHCPv6).
    pub prefixes: Box<[ReservedPrefix<F::Addr>]>,
    /// The client's name.
    pub hostname: Option<Box<str>>,
    /// Classes that the client is put in.
    pub classes: Box<[ClassId]>,
    /// Its boot fields (DHCPv4).
    pub boot: BootFields,
    /// Its options.
    pub options: OptionSet,
}
