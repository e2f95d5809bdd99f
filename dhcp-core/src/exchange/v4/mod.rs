//! The DHCPv4 exchanges (RFC 2131 section 4.3).

mod assign;
mod query;
mod reply;

use assign::Verdict;
use query::Query4;

use super::visit::{Sent, Served};
use super::{Datagram, DropReason, Exchange, MessageType, Visit};
use crate::family::V4;
use crate::wire::v4::{Message, code, kind};

impl Exchange for V4 {
    const MESSAGES: &'static [MessageType] = &[
        MessageType::client("unknown", "unknown"),
        MessageType::client("DHCPDISCOVER", "discover"),
        MessageType::server("DHCPOFFER", "offer"),
        MessageType::client("DHCPREQUEST", "request"),
        MessageType::client("DHCPDECLINE", "decline"),
        MessageType::server("DHCPACK", "ack"),
        MessageType::server("DHCPNAK", "nak"),
        MessageType::client("DHCPRELEASE", "release"),
        MessageType::client("DHCPINFORM", "inform"),
    ];

    fn serve(visit: &mut Visit<'_, Self>, datagram: &Datagram<'_, Self>, out: &mut Vec<u8>) -> Served<Self> {
        let message = Message::parse(datagram.payload).ok_or(DropReason::Malformed)?;
        visit.note_message(message.kind().unwrap_or(0), message.ignored);
        let query = Query4::new(visit.config(), message, datagram);
        let message = &query.message;
        accept(visit, &query)?;
        visit.classify(&query)?;
        let link = visit.enter(&query, query.select_subnet(visit))?;

        if matches!(visit.kind, kind::RELEASE | kind::DECLINE) {
            let who = query.claimant(true);
            let ended = if visit.kind == kind::RELEASE {
                message.ciaddr().is_some_and(|address| visit.release(&who, address))
            } else {
                message.address_option(code::REQUESTED_ADDRESS).is_some_and(|address| visit.decline(&who, address))
            };
            return if ended { Ok(None) } else { Err(DropReason::UnknownLease) };
        }
        // A broadcast on a link with no subnet is for some other server, however authoritative this one is.
        if link.is_none() && (visit.kind != kind::REQUEST || !query.is_unicast && message.giaddr().is_none()) {
            return Err(DropReason::NoSubnet);
        }
        let source = query.server_address(visit.config(), link.as_ref()).ok_or(DropReason::NoServerAddress)?;
        let verdict = match visit.kind {
            kind::INFORM => Verdict::Inform,
            _ => assign::assign(visit, &query, link.as_ref())?,
        };
        let kind = reply::write(visit, &query, link.as_ref(), &verdict, source, out);
        let to = reply::destination(visit.config(), &query, &verdict, source);
        Ok(Some(Sent { to, kind, acknowledges: matches!(verdict, Verdict::Ack(_)) }))
    }
}

/// Checks that the message is a sound one, and meant for this server.
fn accept(visit: &Visit<'_, V4>, query: &Query4<'_>) -> Result<(), DropReason> {
    let message = &query.message;
    if visit.kind == 0 || V4::MESSAGES[usize::from(visit.kind)].from_server || !message.is_request() {
        return Err(DropReason::UnsupportedType);
    }
    let anonymous = message.hardware().is_empty() && message.option(code::CLIENT_ID).is_none();
    let unreachable = message.ciaddr().or(message.giaddr()).is_none() && query.datagram.source.is_unspecified();
    if if visit.kind == kind::INFORM { unreachable } else { anonymous } {
        return Err(DropReason::RfcViolation);
    }
    let named = message.address_option(code::SERVER_ID);
    let Some(named) = named.filter(|_| !visit.config().compatibility.ignore_dhcp_server_identifier) else {
        return Ok(());
    };
    let ours = query.datagram.interface_addresses.contains(&named)
        || query.is_unicast && named == query.datagram.destination
        || query.server_id_override() == Some(named)
        || visit.snapshot.server_ids.contains(&named.octets()[..]);
    match visit.kind {
        _ if !ours => Err(DropReason::OtherServer),
        kind::DISCOVER => Err(DropReason::RfcViolation),
        _ => Ok(()),
    }
}
