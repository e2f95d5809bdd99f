//! Decides on DHCPDISCOVER and DHCPREQUEST.

use std::net::Ipv4Addr;

use super::query::Query4;
use crate::allocation::{Binding, Commitment, Spot, Wish};
use crate::exchange::{DropReason, Link, Visit};
use crate::family::V4;
use crate::lease::{Lease, LeaseKind::Address, Relayed};
use crate::server::Event;
use crate::types::{Lifetime, Prefix};
use crate::wire::take_u32;
use crate::wire::v4::{code, kind};

/// What to answer.
pub(super) enum Verdict<'a> {
    Offer(Binding<'a, V4>),
    /// An offer or acknowledgement of no address, to a client that can do without one (RFC 8925).
    Ipv6Only,
    Ack(Binding<'a, V4>),
    Nak,
    /// Options alone.
    Inform,
}

impl<'a> Verdict<'a> {
    pub fn binding(&self) -> Option<&Binding<'a, V4>> {
        match self {
            Self::Offer(binding) | Self::Ack(binding) => Some(binding),
            Self::Ipv6Only | Self::Nak | Self::Inform => None,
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
    let wanted = requested.or(message.ciaddr());
    let rebooting = requested.is_some() && message.option(code::SERVER_ID).is_none();
    let Some(link) = link else {
        let rebinding = requested.is_none() && !query.is_unicast && message.giaddr().is_none();
        let silent = visit.kind == kind::DISCOVER || rebinding || rebooting && !visit.config().parameters.authoritative;
        return if silent { Err(DropReason::NoSubnet) } else { Ok(Verdict::Nak) };
    };
    let asked = message.option(code::LEASE_TIME).and_then(take_u32).map(|(seconds, _)| Lifetime(seconds));
    let wish = Wish {
        who: query.claimant(),
        valid: asked.filter(|&lifetime| lifetime != Lifetime::ZERO),
        preferred: None,
        prefix_length: None,
        name: query.name(),
        update_flags: query.update_flags(),
        query,
        relayed: query.fresh_agent_option().map(Relayed::Agent),
        commitment: if visit.kind == kind::DISCOVER { Commitment::Offer } else { Commitment::Lease },
        hold: Lifetime::ZERO,
        resumes: false,
    };
    if prefers_ipv6(visit, query, link) {
        visit.note(|trace| trace.prefers_ipv6 = true);
        return Ok(Verdict::Ipv6Only);
    }
    let who = &wish.who;
    let _client = visit.snapshot.state.lock_client(if who.hardware.is_empty() { who.id } else { who.hardware });
    let held = visit.held(link, who);
    let last = held.iter().find(|(_, subnet)| visit.is_admitted(subnet));
    last.inspect(|(_, subnet)| link.move_to(subnet));
    let (last, origin) = (last.map(|(lease, _)| lease), link.current());
    let reserved = visit.reserved(link, Address).first().copied();
    if wish.commitment == Commitment::Offer {
        let hold = visit.class_setting(|class| class.offer_lifetime).unwrap_or(origin.parameters.offer_lifetime);
        return offer(visit, link, &Wish { hold, ..wish }, reserved, last, wanted)
            .map(Verdict::Offer)
            .ok_or(DropReason::NoAddress);
    }

    // A server with no record of a rebooting client stays silent, as another may have one (RFC 2131 section 4.3.2).
    let refuse = |certain: bool| if certain { Ok(Verdict::Nak) } else { Err(DropReason::UnknownLease) };
    if rebooting && last.map(|lease| lease.address) != wanted {
        return refuse(last.is_some() || link.subnet.parameters.authoritative);
    }
    let binding = match wanted.or(reserved.map(|spot| spot.prefix.first())) {
        None => offer(visit, link, &wish, None, last, None),
        Some(address) => match spot_for(visit, link, &wish, reserved, address) {
            Ok(spot) => visit.bind(link, &wish, spot),
            Err(certain) => return refuse(certain),
        },
    };
    let Some(binding) = binding else { return Ok(Verdict::Nak) };
    // One lease for each client on a link.
    last.filter(|lease| lease.address != binding.lease.address).inspect(|lease| visit.revoke(lease));
    Ok(Verdict::Ack(binding))
}

/// Whether the client asks for option 108, and the link has it. Only a subnet's or shared network's counts.
fn prefers_ipv6<'a>(visit: &Visit<'a, V4>, query: &Query4<'_>, link: &Link<'a, V4>) -> bool {
    let code = code::IPV6_ONLY_PREFERRED;
    if !query.message.option(code::REQUEST_LIST).is_some_and(|codes| codes.contains(&code)) {
        return false;
    }
    let own = visit.subnets_of(link).find(|subnet| !subnet.options.get(code.into()).is_empty());
    own.inspect(|subnet| link.move_to(subnet)).is_some()
        || visit.config().subnets.network_of(link.subnet).is_some_and(|it| !it.options.get(code.into()).is_empty())
}

/// The best address: the reserved one, the client's last, the one it asks for, or any.
fn offer<'a>(
    visit: &mut Visit<'a, V4>,
    link: &Link<'a, V4>,
    wish: &Wish<'_>,
    reserved: Option<Spot<'a, V4>>,
    last: Option<&Lease<V4>>,
    hint: Option<Ipv4Addr>,
) -> Option<Binding<'a, V4>> {
    if let Some(spot) = reserved {
        link.move_to(spot.subnet);
        match visit.bind(link, wish, spot) {
            None => visit.snapshot.count(Event::ReservationConflict, Some(spot.subnet)),
            binding => return binding,
        }
    }
    let held_until = u64::from(visit.now.0) + u64::from(wish.hold.0);
    let mut from_pool = |wish: &Wish<'_>, address| {
        let spot = visit.pooled(link, Address, Prefix::single(address))?;
        // If it is taken, the search starts from its subnet.
        link.move_to(spot.subnet);
        visit.bind(link, wish, spot)
    };
    // An offer does not cut short a lease from a pool.
    let hold_for = |lease: &Lease<V4>| if lease.expires() > held_until { Lifetime::ZERO } else { wish.hold };
    last.and_then(|lease| from_pool(&Wish { hold: hold_for(lease), ..*wish }, lease.address))
        .or_else(|| from_pool(wish, hint?))
        .or_else(|| visit.allocate(link, wish, None))
}

/// Where a client may have the `address` that it requests. If it may not, says whether this server can be sure: an
/// address that it knows nothing about may be another server's to give.
fn spot_for<'a>(
    visit: &Visit<'a, V4>,
    link: &Link<'a, V4>,
    wish: &Wish<'_>,
    reserved: Option<Spot<'a, V4>>,
    address: Ipv4Addr,
) -> Result<Spot<'a, V4>, bool> {
    let prefix = Prefix::single(address);
    let is_free = |spot: &Spot<'a, V4>| {
        visit.table().inspect(spot.prefix.first(), |lease| lease.is_none_or(|lease| !lease.is_active(visit.now)))
    };
    match reserved {
        Some(spot) if spot.prefix == prefix => Ok(spot),
        // The client is to move to its reservation.
        Some(spot) if is_free(&spot) => Err(true),
        _ => visit.pooled(link, Address, prefix).ok_or_else(|| {
            let mut subnets = visit.config().subnets.link_of(link.subnet);
            subnets.any(|subnet| subnet.pool_of(address).is_some())
                || visit.is_withheld(link, link.current(), Address, prefix)
                || visit.is_taken(&wish.who.within(link.current()), address)
        }),
    }
}
