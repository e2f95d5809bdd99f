//! The DHCPv6 exchanges (RFC 8415 section 18.3).

mod assign;
mod hardware;
mod query;
mod reply;

use std::net::Ipv6Addr;

use query::Query6;
use reply::Response;

use super::visit::{Sent, Served};
use super::{Datagram, Destination, DropReason, Exchange, Link, MessageType, Notice, Visit};
use crate::allocation::Commitment;
use crate::family::V6;
use crate::lease::LeaseKind;
use crate::wire::v6::{Message, Status, Writer, code, kind};

const CLIENT_PORT: u16 = 546;
const SERVER_PORT: u16 = 547;
/// Bounds the work and the leases that one packet can cause.
const MAX_ASSOCIATIONS: usize = 64;

impl Exchange for V6 {
    const MESSAGES: &'static [MessageType] = &[
        MessageType::client("unknown", "unknown"),
        MessageType::client("Solicit", "solicit"),
        MessageType::server("Advertise", "advertise"),
        MessageType::client("Request", "request"),
        MessageType::client("Confirm", "confirm"),
        MessageType::client("Renew", "renew"),
        MessageType::client("Rebind", "rebind"),
        MessageType::server("Reply", "reply"),
        MessageType::client("Release", "release"),
        MessageType::client("Decline", "decline"),
        MessageType::client("Reconfigure", "reconfigure"),
        MessageType::client("Information-request", "infrequest"),
    ];

    fn serve(visit: &mut Visit<'_, Self>, datagram: &Datagram<'_, Self>, out: &mut Vec<u8>) -> Served<Self> {
        let message = Message::parse(datagram.payload).ok_or(DropReason::Malformed)?;
        visit.note_message(message.kind, message.ignored());
        if let Err(reason) = accept(visit, &message, datagram) {
            if reason == DropReason::RfcViolation {
                let client = message.option(code::CLIENT_ID).unwrap_or_default().into();
                (visit.notify)(Notice::InvalidClient { message: message.kind, client, reason });
            }
            return Err(reason);
        }
        let query = Query6::new(visit.config(), message, datagram);
        let message = &query.message;
        visit.classify(&query)?;
        let link = visit.enter(&query, query.select_subnet(visit))?;
        let link = link.as_ref();

        let mut response = Response::default();
        match message.kind {
            kind::INFORMATION_REQUEST => {}
            kind::CONFIRM => response.status = Some(confirm(visit, message, link)?),
            kind::RELEASE | kind::DECLINE => assign::give_back(visit, &query, &mut response),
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
        if out.len() > Writer::MAX_LENGTH {
            return Err(DropReason::TooLarge);
        }
        let mut statuses = response.answers.iter().map(|answer| answer.status).chain([response.status]).flatten();
        if let Some(status) = statuses.find(|status| !matches!(status, Status::Success)) {
            (visit.notify)(Notice::Unsuccessful {
                client: query.duid().into(),
                code: status as u16,
                message: status.text(),
            });
        }
        let acknowledges = kind == kind::REPLY && !matches!(message.kind, kind::INFORMATION_REQUEST | kind::CONFIRM);
        Ok(Some(Sent { to: destination(message, datagram), kind, acknowledges }))
    }
}

/// Checks that the message is a sound one, and meant for this server (RFC 8415 section 16).
fn accept(visit: &Visit<'_, V6>, message: &Message<'_>, datagram: &Datagram<'_, V6>) -> Result<(), DropReason> {
    let (client_ids, server_ids) = match message.kind {
        kind::SOLICIT | kind::CONFIRM | kind::REBIND => (1..=1, 0..=0),
        kind::REQUEST | kind::RENEW | kind::RELEASE | kind::DECLINE => (1..=1, 1..=1),
        kind::INFORMATION_REQUEST => (0..=1, 0..=1),
        _ => return Err(DropReason::UnsupportedType),
    };
    if message.option(code::SERVER_ID).is_some_and(|named| named != visit.snapshot.identity.as_bytes()) {
        return Err(DropReason::OtherServer);
    }
    let must_multicast = server_ids.contains(&0) && message.relays.is_empty();
    if !client_ids.contains(&message.all(code::CLIENT_ID).count())
        || !server_ids.contains(&message.all(code::SERVER_ID).count())
        || message.option(code::CLIENT_ID).is_some_and(|duid| !(3..=130).contains(&duid.len()))
        || must_multicast && !datagram.destination.is_multicast()
    {
        return Err(DropReason::RfcViolation);
    }
    if message.associations().count() > MAX_ASSOCIATIONS { Err(DropReason::TooLarge) } else { Ok(()) }
}

/// Whether the client's addresses suit its link. A server that cannot tell stays silent (RFC 8415 section 18.3.3).
fn confirm(visit: &Visit<'_, V6>, message: &Message<'_>, link: Option<&Link<'_, V6>>) -> Result<Status, DropReason> {
    let subnets = visit.config().subnets.link_of(link.ok_or(DropReason::NoSubnet)?.subnet);
    let associations = message.associations().filter(|association| association.kind == LeaseKind::Address);
    let mut addresses = associations.flat_map(|it| it.resources()).map(|it| it.prefix.first()).peekable();
    addresses.peek().ok_or(DropReason::RfcViolation)?;
    let on_link = addresses.all(|address| subnets.clone().any(|subnet| subnet.prefix.contains(address)));
    Ok(if on_link { Status::Success } else { Status::NotOnLink })
}

fn destination(message: &Message<'_>, datagram: &Datagram<'_, V6>) -> Destination<V6> {
    let port = match message.relays.first() {
        None => CLIENT_PORT,
        Some(relay) => relay.option(code::RELAY_PORT).map_or(SERVER_PORT, |_| datagram.source_port),
    };
    let source = if datagram.destination.is_multicast() { Ipv6Addr::UNSPECIFIED } else { datagram.destination };
    Destination { source, address: datagram.source, port, hardware: None }
}
