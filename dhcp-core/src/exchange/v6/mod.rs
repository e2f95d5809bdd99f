//! The DHCPv6 exchanges (RFC 8415 section 18.3).

mod assign;
mod hardware;
mod query;
mod register;
mod reply;

use std::net::Ipv6Addr;

use query::Query6;
use reply::Response;

use super::visit::{Sent, Served};
use super::{Datagram, Destination, DropReason, Exchange, Link, MessageType, Notice, Query, Visit};
use crate::allocation::Commitment;
use crate::config::Config;
use crate::family::{Family, V6};
use crate::hook::{Library, Reader};
use crate::lease::LeaseKind;
use crate::types::Duid;
use crate::wire::v6::{Message, Status, Writer, code, kind};

/// Bounds the work and the leases that one packet can cause.
const MAX_ASSOCIATIONS: usize = 64;

impl Exchange for V6 {
    const MESSAGES: &'static [MessageType] = &[
        MessageType::client(0, "unknown", "unknown").in_kea("UNKNOWN"),
        MessageType::client(1, "Solicit", "solicit").in_kea("SOLICIT"),
        MessageType::server(2, "Advertise", "advertise").in_kea("ADVERTISE"),
        MessageType::client(3, "Request", "request").in_kea("REQUEST"),
        MessageType::client(4, "Confirm", "confirm").in_kea("CONFIRM"),
        MessageType::client(5, "Renew", "renew").in_kea("RENEW"),
        MessageType::client(6, "Rebind", "rebind").in_kea("REBIND"),
        MessageType::server(7, "Reply", "reply").in_kea("REPLY"),
        MessageType::client(8, "Release", "release").in_kea("RELEASE"),
        MessageType::client(9, "Decline", "decline").in_kea("DECLINE"),
        MessageType::client(10, "Reconfigure", "reconfigure").in_kea("RECONFIGURE"),
        MessageType::client(11, "Information-request", "infrequest").in_kea("INFORMATION_REQUEST"),
        MessageType::client(20, "DHCPV4-QUERY", "dhcpv4-query").in_kea("DHCPV4_QUERY"),
        MessageType::server(21, "DHCPV4-RESPONSE", "dhcpv4-response").in_kea("DHCPV4_RESPONSE"),
        MessageType::client(36, "ADDR-REG-INFORM", "addr-reg-inform").in_kea("ADDR_REG_INFORM"),
        MessageType::server(37, "ADDR-REG-REPLY", "addr-reg-reply").in_kea("ADDR_REG_REPLY"),
    ];

    fn serve(visit: &mut Visit<'_, Self>, datagram: &Datagram<'_, Self>, out: &mut Vec<u8>) -> Served<Self> {
        let message = Message::parse(datagram.payload).ok_or(DropReason::Malformed)?;
        let mut query = Query6::new(visit.config(), message, datagram);
        let (message, received) = (&query.message, visit.consult(&query, (None, None), |hook, it| hook.receive(it)));
        visit.note_message(message.kind, message.ignored())?;
        received?;
        if let Err(reason) = accept(visit, message, datagram) {
            if reason == DropReason::RfcViolation {
                let client = message.option(code::CLIENT_ID).unwrap_or_default().into();
                (visit.notify)(Notice::InvalidClient { message: message.kind, client, reason });
            }
            return Err(reason.into());
        }
        visit.classify(&query)?;
        if let Some(asks) = visit.asks() {
            query.replace_duid(asks.client_id.clone().filter(|duid| Duid::names_client(duid)));
            query.ignores_iaid = asks.ignores_iaid;
        }
        let message = &query.message;
        let link = visit.enter(&query, query.select_subnet(visit))?;
        let link = link.as_ref();

        let mut response = Response::default();
        match message.kind {
            kind::INFORMATION_REQUEST => {}
            kind::ADDR_REG_INFORM => response.registered = Some(register::register(visit, &query, link)?),
            kind::CONFIRM => response.status = Some(confirm(message, link)?),
            kind::RELEASE | kind::DECLINE => assign::give_back(visit, &query, &mut response),
            // Another server may know the prefix (RFC 8415 section 18.3.5).
            kind::REBIND if link.is_none() && message.option(code::IA_PD).is_some() => {
                return Err(DropReason::NoSubnet.into());
            }
            _ => {
                response.rapid_commit = message.kind == kind::SOLICIT
                    && message.option(code::RAPID_COMMIT).is_some()
                    && link.is_some_and(|link| link.subnet.parameters.rapid_commit);
                response.advertises = message.kind == kind::SOLICIT && !response.rapid_commit;
                let commitment = if response.advertises { Commitment::Offer } else { Commitment::Lease };
                assign::assign(visit, &query, link, commitment, &mut response);
            }
        }
        let kind = reply::write(visit, &query, link, &response, out);
        visit.conclude(&query, link, out);
        if out.len() > Writer::MAX_LENGTH {
            return Err(DropReason::TooLarge.into());
        }
        let mut statuses = response.answers.iter().flat_map(|answer| &answer.statuses).chain(&response.status);
        if let Some(&status) = statuses.find(|status| !matches!(status, Status::Success)) {
            (visit.notify)(Notice::Unsuccessful {
                client: query.duid().into(),
                code: status as u16,
                message: status.text(),
            });
        }
        let acknowledges =
            kind != kind::ADVERTISE && !matches!(message.kind, kind::INFORMATION_REQUEST | kind::CONFIRM);
        Ok(Some(Sent { to: destination(visit.config(), message, datagram), kind, acknowledges }))
    }

    fn read(config: &Config<Self>, datagram: &Datagram<'_, Self>, look: &mut dyn FnMut(&dyn Query)) {
        Message::parse(datagram.payload).into_iter().for_each(|it| look(&Query6::new(config, it, datagram)));
    }

    fn reader(library: &Library) -> Option<Reader<Self>> {
        library.v6
    }
}

/// Checks that the message is a sound one, and meant for this server (RFC 8415 section 16).
fn accept(visit: &Visit<'_, V6>, message: &Message<'_>, datagram: &Datagram<'_, V6>) -> Result<(), DropReason> {
    let (client_ids, server_ids) = match message.kind {
        kind::SOLICIT | kind::CONFIRM | kind::REBIND | kind::ADDR_REG_INFORM => (1..=1, 0..=0),
        kind::REQUEST | kind::RENEW | kind::RELEASE | kind::DECLINE => (1..=1, 1..=1),
        kind::INFORMATION_REQUEST => (0..=1, 0..=1),
        _ => return Err(DropReason::UnsupportedType),
    };
    if message.option(code::SERVER_ID).is_some_and(|named| named != visit.snapshot.identity.as_bytes()) {
        return Err(DropReason::OtherServer);
    }
    let must_multicast = server_ids.contains(&0) && message.relays.is_empty() && message.kind != kind::ADDR_REG_INFORM;
    if !client_ids.contains(&message.all(code::CLIENT_ID).count())
        || !server_ids.contains(&message.all(code::SERVER_ID).count())
        || message.option(code::CLIENT_ID).is_some_and(|duid| !Duid::names_client(duid))
        || must_multicast && !datagram.destination.is_multicast()
    {
        return Err(DropReason::RfcViolation);
    }
    if message.associations().count() > MAX_ASSOCIATIONS { Err(DropReason::TooLarge) } else { Ok(()) }
}

/// Whether the client's addresses suit its link (RFC 8415 section 18.3.3). Like Kea, this looks at the selected subnet
/// alone, not at its shared network.
fn confirm(message: &Message<'_>, link: Option<&Link<'_, V6>>) -> Result<Status, DropReason> {
    let associations = message.associations().filter(|association| association.kind == LeaseKind::Address);
    let mut addresses = associations.flat_map(|it| it.resources()).map(|it| it.prefix.first()).peekable();
    addresses.peek().ok_or(DropReason::UnknownLease)?;
    let on_link = addresses.all(|address| link.is_some_and(|link| link.subnet.prefix.contains(address)));
    Ok(if on_link { Status::Success } else { Status::NotOnLink })
}

/// The reply comes from the address that was asked; or else from one that the server listens on, of the sender's scope.
fn destination(config: &Config<V6>, message: &Message<'_>, datagram: &Datagram<'_, V6>) -> Destination<V6> {
    let port = match message.relays.first() {
        None => V6::CLIENT_PORT,
        Some(relay) => relay.option(code::RELAY_PORT).map_or(V6::SERVER_PORT, |_| datagram.source_port),
    };
    let link_local = || datagram.interface_addresses.iter().copied().find(Ipv6Addr::is_unicast_link_local);
    let asked = Some(datagram.destination).filter(|address| !address.is_multicast());
    let listed = config.interfaces.interfaces.iter().filter(|_| !datagram.source.is_unicast_link_local());
    let global = || listed.filter(|it| it.name == datagram.interface).find_map(|it| it.address);
    let source = asked.or_else(global).or_else(link_local).unwrap_or(Ipv6Addr::UNSPECIFIED);
    Destination { source, address: datagram.source, port, hardware: None }
}
