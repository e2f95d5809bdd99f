//! The record that an exchange keeps of its decisions while it is rehearsed for `explain`.

use super::{Link, Protocol, Visit};
use crate::allocation::{Binding, Spot};
use crate::config::{ClassId, Host, Pool, Subnet};
use crate::family::Family;
use crate::lease::{Lease, LeaseKind};

/// How a client came to be in a class.
#[derive(Clone, Copy)]
pub(crate) enum Why<'a, F: Family> {
    BuiltIn,
    Test,
    /// By this template class.
    Spawned(ClassId),
    Reservation(&'a Host<F>),
    Additional,
}

/// What a subnet is looked for by.
#[derive(Clone, Copy)]
pub(crate) enum Clue<F: Family> {
    /// Link selection or subnet selection (DHCPv4).
    NamedLink(F::Addr),
    ListedRelay(F::Addr),
    Relay(F::Addr),
    Sender(F::Addr),
    Interface,
    InterfaceAddress(F::Addr),
    InterfaceId,
}

/// How an address or prefix was picked.
#[derive(Clone, Copy)]
pub(crate) enum Pick<'a, F: Family> {
    Reserved(&'a Host<F>),
    Held,
    Requested,
    NextFree,
    Random,
}

pub(crate) struct Grant<'a, F: Family> {
    pub spot: Spot<'a, F>,
    pub lease: Lease<F>,
    pub pick: Pick<'a, F>,
    /// Its lifetimes are what remains of a young lease's.
    pub is_cached: bool,
    /// The subnet that set its lifetimes and timers.
    pub timed_by: &'a Subnet<F>,
    /// The classes that have a say in its valid and its preferred lifetime.
    pub timing_classes: [Option<ClassId>; 2],
}

/// A search that found nothing.
pub(crate) struct Shortage<'a, F: Family> {
    pub kind: LeaseKind,
    /// The pools of the subnets that admit the client, and whether each admits it too.
    pub pools: Vec<(&'a Subnet<F>, &'a Pool<F>, bool)>,
    /// The subnets on the link that do not.
    pub barred: Vec<&'a Subnet<F>>,
}

#[derive(Default)]
pub(crate) struct Trace<'a, F: Family> {
    /// By name, since the configuration need not mention one that is made from the packet.
    pub classes: Vec<(Vec<u8>, Why<'a, F>)>,
    /// Those tried. If a subnet was selected, it was by the last.
    pub clues: Vec<Clue<F>>,
    /// Subnets that a clue pointed to, and that do not admit the client.
    pub barred: Vec<&'a Subnet<F>>,
    pub selected: Option<&'a Subnet<F>>,
    /// The subnet, reservation and pools whose options the reply takes.
    pub subnet: Option<&'a Subnet<F>>,
    pub host: Option<&'a Host<F>>,
    pub pools: Vec<&'a Pool<F>>,
    pub grants: Vec<Grant<'a, F>>,
    pub shortages: Vec<Shortage<'a, F>>,
    /// The client's leases that a real packet would end.
    pub revoked: Vec<Lease<F>>,
    pub prefers_ipv6: bool,
}

impl<'a, F: Family> Trace<'a, F> {
    pub fn join(&mut self, name: &[u8], why: Why<'a, F>) {
        if self.classes.iter().all(|class| class.0 != name) {
            self.classes.push((name.to_vec(), why));
        }
    }

    pub fn enter(&mut self, subnet: &'a Subnet<F>, host: Option<&'a Host<F>>) {
        (self.selected, self.subnet, self.host) = (Some(subnet), Some(subnet), host);
    }

    /// Says that the last grant came of a search.
    pub fn found(&mut self, pick: Pick<'a, F>) {
        if let Some(grant) = self.grants.last_mut() {
            grant.pick = pick;
        }
    }
}

impl<'a, F: Protocol> Visit<'a, F> {
    /// Has `write` add to the trace, if there is one. A real packet pays one test for this.
    #[inline]
    pub fn note(&self, write: impl FnOnce(&mut Trace<'a, F>)) {
        #[cold]
        fn seldom(work: impl FnOnce()) {
            work();
        }
        if let Some(trace) = &self.trace {
            seldom(|| write(&mut trace.borrow_mut()));
        }
    }

    pub fn grant(&self, link: &Link<'a, F>, binding: &Binding<'a, F>, is_own: bool, is_cached: bool) -> Grant<'a, F> {
        let Binding { spot, ref lease, timed_by: (timed_by, _), .. } = *binding;
        let reserves = |host: &&Host<F>| match lease.kind {
            LeaseKind::Prefix => host.prefixes.iter().any(|kept| kept.prefix == spot.prefix),
            _ => host.addresses.contains(&lease.address),
        };
        let host = link.local_host(spot.subnet).into_iter().chain(link.global_host).find(reserves);
        let pick = host.map_or(if is_own { Pick::Held } else { Pick::Requested }, Pick::Reserved);
        let timing_classes = [
            self.class_setting(|class| class.valid_lifetime.and(Some(class.id))),
            self.class_setting(|class| class.preferred_lifetime.and(Some(class.id))),
        ];
        Grant { spot, lease: lease.clone(), pick, is_cached, timed_by, timing_classes }
    }

    pub fn shortage(&self, link: &Link<'a, F>, kind: LeaseKind) -> Shortage<'a, F> {
        let (open, barred): (Vec<_>, _) =
            self.config().subnets.link_of(link.subnet).partition(|it| self.is_admitted(it));
        let pools_of =
            |subnet: &'a Subnet<F>| subnet.pools_for(kind).iter().map(move |it| (subnet, it, self.passes(&it.guard)));
        Shortage { kind, pools: open.into_iter().flat_map(pools_of).collect(), barred }
    }
}
