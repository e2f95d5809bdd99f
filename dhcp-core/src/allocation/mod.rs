//! Chooses and grants addresses and prefixes, the same way for both families.

mod end;
mod grant;
mod lifetimes;
mod naming;
mod scan;
mod search;

use smallvec::SmallVec;

pub(crate) use grant::{Binding, Commitment};
pub(crate) use naming::{SentName, name_client};

use crate::config::{Host, Naming, Pool, Subnet};
use crate::exchange::{Link, Protocol, Query, Visit};
use crate::family::Family;
use crate::lease::{ClientKey, Lease, LeaseKind, LeaseState, Relayed};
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
    /// The client as a subnet sees it. One with no MAC address keeps its identifier whatever `match-client-id` says.
    pub fn within<F: Family>(self, subnet: &Subnet<F>) -> Self {
        let by_id = subnet.parameters.match_client_id || self.hardware.is_empty();
        Self { id: if by_id { self.id } else { &[] }, ..self }
    }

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
    /// The client's flags S and N.
    pub update_flags: [bool; 2],
    pub query: &'a dyn Query,
    pub relayed: Option<Relayed<'a>>,
    pub commitment: Commitment,
    /// How long an offer holds its address; zero holds nothing.
    pub hold: Lifetime,
    /// A DHCPv6 Solicit or Request: a lease that the client has already is given again as it is, not renewed.
    pub resumes: bool,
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
    pub fn new(subnet: &'a Subnet<F>, kind: LeaseKind, prefix: Prefix<F::Addr>) -> Self {
        let pool = subnet.pool_index(kind, prefix.first()).map(|index| &subnet.pools_for(kind)[index]);
        Self { subnet, pool, prefix, excluded: pool.and_then(|pool| pool.excluded) }
    }

    pub fn naming(&self) -> &'a Naming {
        self.pool.and_then(|pool| pool.naming.as_deref()).unwrap_or(&self.subnet.parameters.naming)
    }
}

/// A client's leases, each with its subnet.
pub(crate) type Held<'a, F> = SmallVec<[(Lease<F>, &'a Subnet<F>); 1]>;

impl<'a, F: Protocol> Visit<'a, F> {
    /// The client's leases on this link: those under its identifier first, and then by the order of their subnets.
    pub fn held(&self, link: &Link<'a, F>, who: &Claimant<'_>) -> Held<'a, F> {
        let by_mac_somewhere = link.subnet.network.is_some() || who.within(link.subnet).id.is_empty();
        let keys = [
            (!who.id.is_empty()).then_some(ClientKey::Id(who.id, who.iaid)),
            F::IS_V4.then_some(ClientKey::HardwareAlone(who.hardware)),
            (F::IS_V4 && by_mac_somewhere).then_some(ClientKey::HardwareWithId(who.hardware)),
        ];
        let mut held = Held::new();
        for key in keys.into_iter().flatten() {
            self.table().by_client(key, |lease| {
                if let Some(subnet) = self.snapshot.subnet_of(lease).filter(|subnet| link.includes(subnet))
                    && who.within(subnet).owns(lease)
                    && held.iter().all(|other| other.0.address != lease.address)
                {
                    held.push((lease.clone(), subnet));
                }
            });
        }
        held.sort_unstable_by_key(|(lease, subnet)| {
            let by_mac = lease.client.id().is_empty() || who.within(subnet).id.is_empty();
            (by_mac, subnet.index.wrapping_sub(link.current().index), !lease.is_active(self.now), lease.address)
        });
        held
    }

    /// What is reserved for the client on this link. A global address counts only in a subnet that holds it.
    pub fn reserved(&self, link: &Link<'a, F>, kind: LeaseKind) -> SmallVec<[Spot<'a, F>; 2]> {
        let mut spots = SmallVec::<[Spot<'a, F>; 2]>::new();
        if !link.is_known() {
            return spots;
        }
        for subnet in self.subnets_of(link) {
            // In DHCPv6, Kea lets the current subnet say for the whole link whether a global reservation holds.
            let judge = if F::IS_V4 { subnet } else { link.current() };
            let global = link.global_host.filter(|_| judge.parameters.reservations_global);
            for host in link.local_host(subnet).into_iter().chain(global) {
                let is_global = global.is_some_and(|global| std::ptr::eq(global, host));
                // `reservations-out-of-pool` promises that no pool holds a reservation, so none is looked for there.
                let counts = |spot: &Spot<'a, F>| {
                    is_global || spot.pool.is_none() || !subnet.parameters.reservations_out_of_pool
                };
                if kind == LeaseKind::Prefix {
                    let spot = |prefix, excluded| Spot { excluded, ..Spot::new(subnet, kind, prefix) };
                    spots.extend(host.prefixes.iter().map(|kept| spot(kept.prefix, kept.excluded)).filter(counts));
                } else {
                    let addresses = host.addresses.iter().filter(|&&address| subnet.prefix.contains(address));
                    spots.extend(addresses.map(|&it| Spot::new(subnet, kind, Prefix::single(it))).filter(counts));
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

    /// Whether a pool of `subnet` must pass over `prefix`, because it is reserved. In DHCPv4 a client's own
    /// reservation does not count.
    pub fn is_withheld(
        &self,
        link: &Link<'a, F>,
        subnet: &Subnet<F>,
        kind: LeaseKind,
        prefix: Prefix<F::Addr>,
    ) -> bool {
        if self.reserved_until(subnet, kind, prefix).is_some() {
            return true;
        }
        let parameters = &subnet.parameters;
        if subnet.hosts.is_empty() && self.hooked.is_none()
            || !parameters.reservations_in_subnet
            || parameters.reservations_out_of_pool && subnet.pool_index(kind, prefix.first()).is_some()
        {
            return false;
        }
        let is_ours = || F::IS_V4 && link.hosts_in(subnet).any(|host| host.addresses.contains(&prefix.first()));
        if self.snapshot.hooks.iter().any(|hook| hook.withholds(subnet.id, prefix)) && !is_ours() {
            return true;
        }
        if kind == LeaseKind::Prefix {
            return false;
        }
        let mut owners = subnet.hosts.by_address(prefix.first()).peekable();
        let is_ours = |owner: &Host<F>| F::IS_V4 && link.hosts_in(subnet).any(|host| std::ptr::eq(host, owner));
        owners.peek().is_some() && !owners.any(is_ours)
    }

    /// Where the reserved prefixes end that `prefix` runs into.
    fn reserved_until(&self, subnet: &Subnet<F>, kind: LeaseKind, prefix: Prefix<F::Addr>) -> Option<F::Addr> {
        (kind == LeaseKind::Prefix)
            .then(|| self.snapshot.reserved_prefixes.end_of(&self.config().subnets, subnet, prefix))?
    }
}
