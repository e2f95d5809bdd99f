//! Decides on DHCPDISCOVER and DHCPREQUEST.

use std::net::Ipv4Addr;

use super::query::Query4;
use crate::allocation::{Binding, Commitment, Wish};
use crate::exchange::{DropReason, Link, Visit};
use crate::family::V4;
use crate::lease::{Lease, LeaseKind::Address};
use crate::server::Event;
use crate::types::{Lifetime, Prefix};
use crate::wire::take_u32;
use crate::wire::v4::{code, kind};

/// What to answer.
pub(super) enum Verdict<'a> {
    Offer(Binding<'a, V4>),
    Ack(Binding<'a, V4>),
    Nak,
    /// Options alone.
    Inform,
}

impl<'a> Verdict<'a> {
    pub fn binding(&self) -> Option<&Binding<'a, V4>> {
        match self {
            Self::Offer(binding) | Self::Ack(binding) => Some(binding),
            Self::Nak | Self::Inform => None,
        }
    }
}

pub(super) fn assign<'a>(
    visit: &mut Visit<'a, V4>,
    query: &Query4<'_>,
    link: Option<&Link<'a, V4>>,
) -> Result<Verdict<'a>, DropReason> {
    let message = &query.message;
    let requested = message.address_option(code::REQUESTED_ADDRESS);
    let rebooting = requested.is_some() && message.option(code::SERVER_ID).is_none();
    let wanted = requested.or(message.ciaddr());
    let Some(link) = link else {
        let silent = rebooting && !visit.config().parameters.authoritative;
        return if silent { Err(DropReason::NoSubnet) } else { Ok(Verdict::Nak) };
    };
    let parameters = &link.subnet.parameters;
    let wish = Wish {
        who: query.claimant(parameters.match_client_id),
        valid: message.option(code::LEASE_TIME).and_then(take_u32).map(|(seconds, _)| Lifetime(seconds)),
        preferred: None,
        prefix_length: None,
        name: query.name(),
        commitment: if visit.kind == kind::DISCOVER { Commitment::Offer } else { Commitment::Lease },
    };
    let who = &wish.who;
    let _client = visit.snapshot.state.lock_client(if who.hardware.is_empty() { who.id } else { who.hardware });
    let held = visit.held(link, who);
    if wish.commitment == Commitment::Offer {
        return choose(visit, link, &wish, &held, wanted).map(Verdict::Offer).ok_or(DropReason::NoAddress);
    }

    // A server with no record of a rebooting client stays silent, as another may have one (RFC 2131 section 4.3.2).
    let refuse = |certain: bool| match certain || parameters.authoritative {
        true => Ok(Verdict::Nak),
        false => Err(DropReason::UnknownLease),
    };
    if rebooting && !held.iter().any(|lease| Some(lease.address) == wanted) {
        return refuse(!held.is_empty());
    }
    let binding = match wanted {
        None => choose(visit, link, &wish, &held, None),
        Some(address) => match confirm(visit, link, &wish, address) {
            None => return refuse(is_ours(visit, link, &wish, address)),
            binding => binding,
        },
    };
    let Some(binding) = binding else { return Ok(Verdict::Nak) };
    // One lease for each client on a link; but a lease under another identifier may be another client's.
    let superseded = held.iter().filter(|lease| lease.client.id().is_empty() || lease.client.id() == who.id);
    for lease in superseded.filter(|lease| lease.address != binding.lease.address) {
        visit.revoke(who, lease.address);
    }
    Ok(Verdict::Ack(binding))
}

/// The best address: the reserved one, the client's last, the one it asks for, or any.
fn choose<'a>(
    visit: &mut Visit<'a, V4>,
    link: &Link<'a, V4>,
    wish: &Wish<'_>,
    held: &[Lease<V4>],
    hint: Option<Ipv4Addr>,
) -> Option<Binding<'a, V4>> {
    for spot in visit.reserved(link, Address) {
        match visit.bind(link, wish, spot) {
            None => visit.snapshot.count(Event::ReservationConflict, Some(spot.subnet)),
            binding => return binding,
        }
    }
    let mut known = held.iter().map(|lease| lease.address).chain(hint);
    known
        .find_map(|address| visit.bind(link, wish, visit.pooled(link, Address, Prefix::single(address))?))
        .or_else(|| visit.allocate(link, wish))
}

/// Grants exactly `address`, unless the client should move to its reservation.
fn confirm<'a>(
    visit: &mut Visit<'a, V4>,
    link: &Link<'a, V4>,
    wish: &Wish<'_>,
    address: Ipv4Addr,
) -> Option<Binding<'a, V4>> {
    let reserved = visit.reserved(link, Address);
    let spot = match reserved.iter().find(|spot| spot.prefix.first() == address) {
        Some(&spot) => spot,
        None if reserved.iter().any(|spot| visit.is_available(&wish.who, spot)) => return None,
        None => visit.pooled(link, Address, Prefix::single(address))?,
    };
    visit.bind(link, wish, spot)
}

/// Whether this server knows enough to refuse `address`; if not, it may be another server's to give.
fn is_ours<'a>(visit: &Visit<'a, V4>, link: &Link<'a, V4>, wish: &Wish<'_>, address: Ipv4Addr) -> bool {
    let config = visit.config();
    let mut subnets = config.subnets.link_of(link.subnet);
    subnets.any(|subnet| subnet.pool_of(address).is_some() || subnet.hosts.by_address(address).next().is_some())
        || config.hosts.by_address(address).next().is_some()
        || !visit.reserved(link, Address).is_empty()
        || visit.table().inspect(address, |lease| lease.is_some_and(|it| it.is_active(visit.now) && !wish.who.owns(it)))
}
