//! One lease, with every column of Kea's lease file.

use std::time::UNIX_EPOCH;

use super::Client;
use crate::family::{Address, Family};
use crate::types::{Lifetime, Prefix, SubnetId};

/// Seconds since 1970, which last until 2106.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Timestamp(pub u32);

impl Timestamp {
    /// By the system's clock. This is for callers: the core is always told the time.
    pub fn now() -> Self {
        Self(UNIX_EPOCH.elapsed().map_or(0, |since| since.as_secs()).try_into().unwrap_or(u32::MAX))
    }
}

/// What is leased.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum LeaseKind {
    /// A DHCPv4 address, or one in an IA_NA.
    Address,
    /// An address in an IA_TA. Never granted, but a lease file may hold one.
    Temporary,
    /// A delegated prefix.
    Prefix,
}

impl LeaseKind {
    /// Its place in a pair of things kept for addresses and for prefixes.
    pub(crate) fn side(self) -> usize {
        usize::from(self == Self::Prefix)
    }

    /// Its number in Kea's `lease_type` column.
    pub fn code(self) -> u8 {
        self as u8
    }

    /// The kind with that number.
    pub fn from_code(code: u8) -> Option<Self> {
        [Self::Address, Self::Temporary, Self::Prefix].get(usize::from(code)).copied()
    }
}

/// Where a lease is in its life.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum LeaseState {
    /// A client holds it, or did until it expired.
    Assigned,
    /// A client found the address in use, so it rests.
    Declined,
    /// It expired, and is remembered in case its client returns.
    Reclaimed,
    /// Its client gave it back, and it is remembered likewise.
    Released,
    /// A client made the address itself and announced it (RFC 9686).
    Registered,
}

impl LeaseState {
    /// Its number in Kea's `state` column.
    pub fn code(self) -> u8 {
        self as u8
    }

    /// The state with that number.
    pub fn from_code(code: u8) -> Option<Self> {
        [Self::Assigned, Self::Declined, Self::Reclaimed, Self::Released, Self::Registered]
            .get(usize::from(code))
            .copied()
    }

    /// Whether the lease is only remembered, and its address free.
    pub fn is_retired(self) -> bool {
        matches!(self, Self::Reclaimed | Self::Released)
    }
}

/// An address or prefix, and who has it until when.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Lease<F: Family> {
    /// The address, or the first of the prefix.
    pub address: F::Addr,
    /// What is leased.
    pub kind: LeaseKind,
    /// The length of a prefix; the full width for an address.
    pub prefix_length: u8,
    /// Where it is in its life.
    pub state: LeaseState,
    /// The subnet that it was granted in.
    pub subnet: SubnetId,
    /// The `pool-id` of its pool, or 0.
    pub pool_id: u32,
    /// When the lifetimes began: Kea's `cltt`.
    pub last_seen: Timestamp,
    /// How long it is valid.
    pub valid_lifetime: Lifetime,
    /// How long it is preferred (DHCPv6).
    pub preferred_lifetime: Lifetime,
    /// The client's identity association (DHCPv6).
    pub iaid: u32,
    /// The type of the link-layer address.
    pub hardware_type: u16,
    /// Kea's number for where the link-layer address was learnt (DHCPv6).
    pub hardware_source: u32,
    /// A forward DNS record was made for it.
    pub fqdn_forward: bool,
    /// A reverse DNS record was made for it.
    pub fqdn_reverse: bool,
    /// Who holds it.
    pub client: Client,
}

impl<F: Family> Lease<F> {
    /// An assigned address with no client, subnet or lifetime, to be filled in.
    pub fn new(address: F::Addr) -> Self {
        Self {
            address,
            kind: LeaseKind::Address,
            prefix_length: F::Addr::BITS,
            state: LeaseState::Assigned,
            subnet: SubnetId(0),
            pool_id: 0,
            last_seen: Timestamp(0),
            valid_lifetime: Lifetime::ZERO,
            preferred_lifetime: Lifetime::ZERO,
            iaid: 0,
            hardware_type: 1,
            hardware_source: 0,
            fqdn_forward: false,
            fqdn_reverse: false,
            client: Client::default(),
        }
    }

    /// The end of the valid lifetime in seconds since 1970: Kea's `expire` column.
    pub fn expires(&self) -> u64 {
        u64::from(self.last_seen.0) + u64::from(self.valid_lifetime.0)
    }

    /// The addresses that it covers.
    pub fn prefix(&self) -> Prefix<F::Addr> {
        let delegated = Prefix::new(self.address, self.prefix_length).filter(|_| self.kind == LeaseKind::Prefix);
        delegated.unwrap_or(Prefix::single(self.address))
    }

    /// Whether it keeps other clients off its address at `now`.
    pub fn is_active(&self, now: Timestamp) -> bool {
        !self.state.is_retired() && u64::from(now.0) <= self.expires()
    }

    /// Whether it is assigned to a client, and still active.
    pub fn is_held(&self, now: Timestamp) -> bool {
        self.state == LeaseState::Assigned && self.is_active(now)
    }
}

/// What happened to a lease.
#[derive(Clone, Copy, Debug)]
pub enum LeaseChange<'a, F: Family> {
    /// It was added or replaced.
    Stored(&'a Lease<F>),
    /// It is gone.
    Removed(&'a Lease<F>),
}

/// Where lease changes go.
pub trait Journal<F: Family> {
    /// Takes one change. The address is locked meanwhile, so calls for one address come in their true order; this
    /// must be quick and must not call the server.
    fn record(&mut self, change: LeaseChange<'_, F>);

    /// The same, for a journal that has a use for the lease that was on the address. This is what the server calls.
    fn replace(&mut self, _old: Option<&Lease<F>>, change: LeaseChange<'_, F>) {
        self.record(change);
    }
}

/// Follows every change of the lease table, whatever its cause.
pub trait Watcher<F: Family>: Send + Sync {
    /// The address is locked meanwhile, so this must be quick and must not call the server.
    fn replace(&self, old: Option<&Lease<F>>, new: Option<&Lease<F>>);
}

impl<F: Family, T: FnMut(LeaseChange<'_, F>)> Journal<F> for T {
    fn record(&mut self, change: LeaseChange<'_, F>) {
        self(change);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::family::{V4, V6};

    #[test]
    fn a_lease_stays_compact() {
        assert!(size_of::<Option<Lease<V4>>>() <= 80);
        assert!(size_of::<Option<Lease<V6>>>() <= 96);
    }
}
