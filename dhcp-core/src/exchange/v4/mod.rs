//! The DHCPv4 exchanges (RFC 2131 section 4.3).

mod assign;
mod query;
mod reply;

use std::net::Ipv4Addr;

use assign::Verdict;
use query::Query4;

use super::visit::{Sent, Served};
use super::{Datagram, DropReason, Exchange, MessageType, Query, Visit};
use crate::config::Config;
use crate::family::V4;
use crate::hook::{Library, Reader};
use crate::wire::v4::{Message, code, kind};

impl Exchange for V4 {
    const MESSAGES: &'static [MessageType] = &[
        MessageType::client(0, "unknown", "unknown").in_kea("UNKNOWN"),
        MessageType::client(1, "DHCPDISCOVER", "discover"),
        MessageType::server(2, "DHCPOFFER", "offer"),
        MessageType::client(3, "DHCPREQUEST", "request"),
        MessageType::client(4, "DHCPDECLINE", "decline"),
        MessageType::server(5, "DHCPACK", "ack"),
        MessageType::server(6, "DHCPNAK", "nak"),
        MessageType::client(7, "DHCPRELEASE", "release"),
        MessageType::client(8, "DHCPINFORM", "inform"),
    ];

    fn serve(visit: &mut Visit<'_, Self>, datagram: &Datagram<'_, Self>, out: &mut Vec<u8>) -> Served<Self> {
        let message = Message::parse(datagram.payload).ok_or(DropReason::Malformed)?;
        let mut query = Query4::new(visit.config(), message, datagram);
        let received = visit.consult(&query, (None, None), |hook, context| hook.receive(context));
        if let Some(kind) = visit.asks().and_then(|asks| asks.kind) {
            query.message.supply(code::MESSAGE_TYPE, vec![kind]);
        }
        visit.note_message(query.message.kind().unwrap_or(0), query.message.ignored)?;
        received?;
        if visit.kind == kind::REQUEST && visit.config().stash_agent_options {
            query.recover_agent_option(visit);
        }
        accept(visit, &query)?;
        visit.classify(&query)?;
        query.other_id = visit.asks().and_then(|asks| asks.client_id.clone());
        let message = &query.message;
        let link = visit.enter(&query, query.select_subnet(visit))?;

        if matches!(visit.kind, kind::RELEASE | kind::DECLINE) {
            let who = query.claimant();
            let ended = if visit.kind == kind::RELEASE {
                message.ciaddr().is_some_and(|address| visit.release(&who, address))
            } else {
                visit.decline(&who, message.address_option(code::REQUESTED_ADDRESS).ok_or(DropReason::RfcViolation)?)
            };
            visit.conclude(&query, link.as_ref(), out);
            return if ended { Ok(None) } else { Err(DropReason::UnknownLease.into()) };
        }
        let source = query.server_address(visit.config(), link.as_ref()).ok_or(DropReason::NoServerAddress)?;
        let verdict = match visit.kind {
            kind::INFORM => Verdict::Inform,
            _ => assign::assign(visit, &query, link.as_ref())?,
        };
        let kind = reply::write(visit, &query, link.as_ref(), &verdict, source, out);
        let to = reply::destination(visit.config(), &query, &verdict, source);
        visit.conclude(&query, link.as_ref(), out);
        Ok(Some(Sent { to, kind, acknowledges: matches!(verdict, Verdict::Ack(_)) }))
    }

    fn read(config: &Config<Self>, datagram: &Datagram<'_, Self>, look: &mut dyn FnMut(&dyn Query)) {
        Message::parse(datagram.payload).into_iter().for_each(|it| look(&Query4::new(config, it, datagram)));
    }

    fn reader(library: &Library) -> Option<Reader<Self>> {
        library.v4
    }
}

/// Checks that the message is a sound one, and meant for this server.
fn accept(visit: &Visit<'_, V4>, query: &Query4<'_>) -> Result<(), DropReason> {
    let message = &query.message;
    if visit.kind == 0 || V4::message(visit.kind).from_server {
        return Err(DropReason::UnsupportedType);
    }
    let anonymous = message.hardware().is_empty() && message.option(code::CLIENT_ID).is_none();
    let unreachable = message.ciaddr().or(message.giaddr()).is_none() && query.datagram.source.is_unspecified();
    let unanswerable = if visit.kind == kind::INFORM { unreachable } else { anonymous };
    if unanswerable {
        return Err(DropReason::RfcViolation);
    }
    let is_ours = |named: Ipv4Addr| {
        query.datagram.interface_addresses.contains(&named)
            || visit.config().compatibility.ignore_dhcp_server_identifier
            || query.is_unicast && named == query.datagram.destination
            || query.server_id_override() == Some(named)
            || visit.snapshot.server_ids.contains(named.octets())
            || visit.snapshot.state.addresses.read().contains(&named)
    };
    match message.address_option(code::SERVER_ID) {
        Some(named) if !is_ours(named) => Err(DropReason::OtherServer),
        Some(_) if visit.kind == kind::DISCOVER => Err(DropReason::RfcViolation),
        _ => Ok(()),
    }
}
