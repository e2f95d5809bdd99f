//! Chooses and grants addresses and prefixes, the same way for both families.

mod grant;
mod naming;
mod search;

use smallvec::SmallVec;

pub(crate) use grant::{Binding, Commitment};
pub(crate) use naming::SentName;

use crate::config::{Host, Pool, Subnet};
use crate::exchange::{Link, Protocol, Visit};
use crate::family::{Address, Family};
use crate::lease::{ClientKey, Lease, LeaseKind, LeaseState};
use crate::types::{Lifetime, Prefix};

/// Who asks for a lease. An empty `id` or `hardware` is one that the client does not have.
#[derive(Clone, Copy)]
pub(crate) struct Claimant<'a> {
    pub id: &'a [u8],
    pub iaid: u32,
    pub kind: LeaseKind,
    pub hardware: &'a [u8],
    pub hardware_type: u16,
    pub hardware_source: u32,
}

impl Claimant<'_> {
    /// Identifiers decide when both sides have one; otherwise, in DHCPv4, the MAC address does.
    pub fn owns<F: Family>(&self, lease: &Lease<F>) -> bool {
        let client = &lease.client;
        if lease.kind != self.kind || matches!(lease.state, LeaseState::Declined | LeaseState::Registered) {
            false
        } else if !self.id.is_empty() && !client.id().is_empty() {
            self.id == client.id() && self.iaid == lease.iaid
        } else {
            F::IS_V4 && !self.hardware.is_empty() && self.hardware == client.hardware()
        }
    }
}

/// A request for one lease.
#[derive(Clone, Copy)]
pub(crate) struct Wish<'a> {
    pub who: Claimant<'a>,
    pub valid: Option<Lifetime>,
    pub preferred: Option<Lifetime>,
    pub prefix_length: Option<u8>,
    pub name: Option<SentName<'a>>,
    pub commitment: Commitment,
}

/// An address or prefix that the configuration lets a client have.
#[derive(Clone, Copy)]
pub(crate) struct Spot<'a, F: Family> {
    pub subnet: &'a Subnet<F>,
    pub pool: Option<&'a Pool<F>>,
    pub prefix: Prefix<F::Addr>,
    pub excluded: Option<Prefix<F::Addr>>,
}

impl<'a, F: Family> Spot<'a, F> {
    fn new(subnet: &'a Subnet<F>, kind: LeaseKind, prefix: Prefix<F::Addr>) -> Self {
        let pool = subnet.pool_index(kind, prefix.first()).map(|index| &subnet.pools_for(kind)[index]);
        Self { subnet, pool, prefix, excluded: pool.and_then(|pool| pool.excluded) }
    }
}

impl<'a, F: Protocol> Visit<'a, F> {
    /// The client's leases on this link: active ones first, and among those the latest.
    pub fn held(&self, link: &Link<'a, F>, who: &Claimant<'_>) -> SmallVec<[Lease<F>; 2]> {
        let keys = [
            (!who.id.is_empty()).then_some(ClientKey::Id(who.id, who.iaid)),
            F::IS_V4.then_some(ClientKey::HardwareAlone(who.hardware)),
            (F::IS_V4 && who.id.is_empty()).then_some(ClientKey::HardwareWithId(who.hardware)),
        ];
        let mut held = SmallVec::<[Lease<F>; 2]>::new();
        for key in keys.into_iter().flatten() {
            self.table().by_client(key, |lease| {
                if who.owns(lease) && self.snapshot.subnet_of(lease).is_some_and(|subnet| link.includes(subnet)) {
                    held.push(lease.clone());
                }
            });
        }
        held.sort_unstable_by_key(|lease| {
            (!lease.is_active(self.now), lease.client.id() != who.id, std::cmp::Reverse(lease.last_seen), lease.address)
        });
        held
    }

    /// What is reserved for the client on this link. A global address counts only in a subnet that holds it.
    pub fn reserved(&self, link: &Link<'a, F>, kind: LeaseKind) -> SmallVec<[Spot<'a, F>; 2]> {
        let mut spots = SmallVec::<[Spot<'a, F>; 2]>::new();
        for subnet in self.subnets_of(link).take_while(|_| link.is_known()) {
            for host in link.hosts_in(subnet) {
                if kind == LeaseKind::Prefix {
                    let spot = |prefix, excluded| Spot { excluded, ..Spot::new(subnet, kind, prefix) };
                    spots.extend(host.prefixes.iter().map(|kept| spot(kept.prefix, kept.excluded)));
                } else {
                    let addresses = host.addresses.iter().filter(|&&address| subnet.prefix.contains(address));
                    spots.extend(addresses.map(|&address| Spot::new(subnet, kind, Prefix::single(address))));
                }
            }
        }
        spots
    }

    /// `prefix` as a spot, if a pool that the client may use hands it out.
    pub fn pooled(&self, link: &Link<'a, F>, kind: LeaseKind, prefix: Prefix<F::Addr>) -> Option<Spot<'a, F>> {
        self.subnets_of(link).map(|subnet| Spot::new(subnet, kind, prefix)).find(|spot| {
            spot.pool.is_some_and(|pool| pool.delegated_length == prefix.length() && self.passes(&pool.guard))
                && !self.is_withheld(link, spot.subnet, kind, prefix)
        })
    }

    /// Whether a pool must pass over `prefix`, mostly because it is reserved for somebody else.
    fn is_withheld(&self, link: &Link<'a, F>, subnet: &Subnet<F>, kind: LeaseKind, prefix: Prefix<F::Addr>) -> bool {
        let (local, global) = (subnet.parameters.reservations_in_subnet, subnet.parameters.reservations_global);
        if kind == LeaseKind::Prefix {
            return local && self.snapshot.subnets[subnet.index].reserved_prefixes.overlap(prefix.range()).is_some()
                || global && self.snapshot.globally_reserved_prefixes.overlap(prefix.range()).is_some();
        }
        let address = prefix.first();
        let edge = F::IS_V4 && subnet.prefix.length() <= 24 && matches!(address.to_u128() as u8, 0 | 255);
        let scopes = [(local, &subnet.hosts), (global, &self.config().hosts)];
        let mut owners = scopes.into_iter().filter(|it| it.0).flat_map(|it| it.1.by_address(address)).peekable();
        let is_ours = |owner: &Host<F>| link.hosts_in(subnet).any(|host| std::ptr::eq(host, owner));
        edge && self.config().compatibility.exclude_first_last_24 || owners.peek().is_some() && !owners.any(is_ours)
    }
}
