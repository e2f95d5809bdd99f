//! Records an address that a client made for itself (RFC 9686).

use super::query::Query6;
use crate::allocation::{Binding, Commitment, Spot};
use crate::exchange::{DropReason, Link, Visit};
use crate::family::V6;
use crate::hook::{Act, Change};
use crate::lease::{Edit, Lease, LeaseKind::Address, LeaseState};
use crate::server::Event;
use crate::wire::v6::code;

pub(super) fn register<'a>(
    visit: &mut Visit<'a, V6>,
    query: &Query6<'_>,
    link: Option<&Link<'a, V6>>,
) -> Result<Binding<'a, V6>, DropReason> {
    let (message, link) = (&query.message, link.ok_or(DropReason::NoSubnet)?);
    let whole = message.as_association();
    let mut resources = whole.resources();
    let (Some(resource), None) = (resources.next(), resources.next()) else { return Err(DropReason::RfcViolation) };
    let address = resource.prefix.first();
    // A client may register only the address that it sends from (section 4.2.1).
    if address != query.client_address()
        || [code::IA_NA, code::IA_TA, code::IA_PD].iter().any(|&it| message.option(it).is_some())
    {
        return Err(DropReason::RfcViolation);
    }
    let subnet = visit.subnets_of(link).find(|subnet| subnet.prefix.contains(address)).ok_or(DropReason::NoSubnet)?;
    if subnet.hosts.by_address(address).next().is_some() {
        return Err(DropReason::AddressInUse);
    }
    link.move_to(subnet);
    let spot = Spot { pool: None, ..Spot::new(subnet, Address, resource.prefix) };
    let wish = query.wish(&whole, Commitment::Lease);
    let lease = Lease {
        state: LeaseState::Registered,
        valid_lifetime: resource.valid,
        preferred_lifetime: resource.preferred,
        ..visit.draft(link, &wish.who, &wish, &spot).0
    };
    let mut before = None;
    let stored = visit.table().edit(address, visit.journal, |old| {
        before = old.cloned();
        if old.is_none_or(|old| old.state == LeaseState::Registered) { Edit::Store(lease.clone()) } else { Edit::Keep }
    });
    if stored && before.is_none() {
        visit.snapshot.count(Event::Registered, Some(subnet));
    }
    if stored {
        let was_own = before.as_ref().is_some_and(|old| old.client.id() == lease.client.id());
        visit.changed(|| Change { was_own, ..Change::stored(Act::Registered, before, lease.clone()) });
    }
    stored
        .then_some(Binding { spot, lease, commitment: wish.commitment, timed_by: (subnet, resource.preferred) })
        .ok_or(DropReason::AddressInUse)
}
