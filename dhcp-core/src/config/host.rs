//! Host reservations, indexed by who they are for and by what they reserve.

use std::fmt;

use hashbrown::HashMap;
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

type Positions = SmallVec<[u32; 2]>;

/// The reservations of one subnet, or the global ones.
#[derive(Clone, Debug)]
pub struct Hosts<F: Family> {
    hosts: Vec<Host<F>>,
    by_identifier: HashMap<Box<[u8]>, Positions>,
    by_address: HashMap<F::Addr, Positions>,
    by_prefix: HashMap<F::Addr, Positions>,
    /// A bit for each kind of identifier that is in use, and the lowest and highest address. Most searches end at
    /// these, which spares them a cache miss.
    kinds: u8,
    span: Option<(F::Addr, F::Addr)>,
    /// The classes that they name, in order of first mention.
    pub(super) mentions: Box<[ClassId]>,
}

impl<F: Family> Default for Hosts<F> {
    fn default() -> Self {
        Self {
            hosts: Vec::new(),
            by_identifier: HashMap::new(),
            by_address: HashMap::new(),
            by_prefix: HashMap::new(),
            kinds: 0,
            span: None,
            mentions: Box::default(),
        }
    }
}

impl<F: Family> Hosts<F> {
    /// Every reservation, in file order.
    pub fn all(&self) -> &[Host<F>] {
        &self.hosts
    }

    /// Whether there is none.
    pub fn is_empty(&self) -> bool {
        self.hosts.is_empty()
    }

    /// The reservation for a client.
    pub fn by_identifier(&self, kind: IdentifierKind, identifier: &[u8]) -> Option<&Host<F>> {
        let is_used = self.kinds & 1 << kind as u8 != 0;
        self.at(is_used.then(|| self.by_identifier.get(identifier))?).find(|host| host.kind == kind)
    }

    /// Those that reserve an address: several only if `ip-reservations-unique` is off.
    pub fn by_address(&self, address: F::Addr) -> impl Iterator<Item = &Host<F>> {
        let span = self.span.filter(|&(lowest, highest)| (lowest..=highest).contains(&address));
        self.at(span.and_then(|_| self.by_address.get(&address)))
    }

    /// Those that reserve a prefix that starts at `first`.
    pub fn by_prefix(&self, first: F::Addr) -> impl Iterator<Item = &Host<F>> {
        self.at(self.by_prefix.get(&first))
    }

    fn at<'a>(&'a self, positions: Option<&'a Positions>) -> impl Iterator<Item = &'a Host<F>> {
        positions.into_iter().flatten().map(|&position| &self.hosts[position as usize])
    }

    pub(super) fn insert(&mut self, host: Host<F>) {
        let position = self.hosts.len() as u32;
        self.by_identifier.entry(host.identifier.clone()).or_default().push(position);
        self.kinds |= 1 << host.kind as u8;
        for &address in &host.addresses {
            let (lowest, highest) = self.span.unwrap_or((address, address));
            self.span = Some((lowest.min(address), highest.max(address)));
            self.by_address.entry(address).or_default().push(position);
        }
        for reserved in &host.prefixes {
            self.by_prefix.entry(reserved.prefix.first()).or_default().push(position);
        }
        self.hosts.push(host);
    }
}
