//! Fills in a DHCPv4 reply, and says where it goes.

use std::net::Ipv4Addr;

use smallvec::SmallVec;

use super::assign::Verdict;
use super::query::Query4;
use crate::allocation::Binding;
use crate::config::{BootFields, Config, Host, SocketType, Subnet};
use crate::exchange::options::{Scopes, fqdn_flags};
use crate::exchange::{Destination, Link, Visit};
use crate::family::V4;
use crate::types::Lifetime;
use crate::wire::Name;
use crate::wire::v4::{self, FQDN_ENCODED, agent, at, code, kind};
use crate::wire::v4_writer::{Writer, append};

const SERVER_PORT: u16 = 67;
const CLIENT_PORT: u16 = 68;
const ETHERNET: u8 = 1;
const FQDN_NO_UPDATE: u8 = 8;

/// Kea sends these unasked, for clients that take them for granted.
const BASIC_OPTIONS: [u8; 3] = [code::ROUTERS, code::NAME_SERVERS, code::DOMAIN_NAME];

/// Writes the reply and returns its type.
pub(super) fn write<'a>(
    visit: &mut Visit<'a, V4>,
    query: &Query4<'_>,
    link: Option<&Link<'a, V4>>,
    verdict: &Verdict<'a>,
    source: Ipv4Addr,
    out: &mut Vec<u8>,
) -> u8 {
    let (message, binding) = (&query.message, verdict.binding());
    let subnet = binding.map(|it| it.spot.subnet).or_else(|| Some(subnet_of_client(visit, query, link?)));
    let host = link.zip(subnet).and_then(|(link, subnet)| link.hosts_in(subnet).next());
    let pool = binding.and_then(|binding| binding.spot.pool);
    if let Some(subnet) = subnet {
        visit.add_late_classes(query, host, subnet, pool.as_slice());
    }
    let mut buffer = std::mem::take(&mut visit.scratch.bytes);
    let scopes = Scopes::new(visit, host, subnet, pool.as_slice());

    let kind = match verdict {
        Verdict::Offer(_) => kind::OFFER,
        Verdict::Ack(_) | Verdict::Inform => kind::ACK,
        Verdict::Nak => kind::NAK,
    };
    // The answer to a DHCPINFORM bypasses the relay, which would have taken its option out.
    let bypass = matches!(verdict, Verdict::Inform) && message.ciaddr().is_some();
    let mut writer = Writer::new(out, message, kind, message.option(code::RELAY_AGENT).filter(|_| !bypass));
    if bypass {
        writer.set_address(at::GIADDR, Ipv4Addr::UNSPECIFIED);
    }
    match message.ciaddr() {
        Some(ciaddr) if kind == kind::ACK => writer.set_address(at::CIADDR, ciaddr),
        // With no yiaddr, a relay can reach the client only by broadcast (RFC 2131 section 4.3.2).
        _ if binding.is_none() && message.giaddr().is_some() => writer.set_broadcast(),
        _ => {}
    }
    let configured = || scopes.get(code::SERVER_ID.into()).and_then(v4::address);
    writer.option(code::SERVER_ID, &query.server_id_override().or_else(configured).unwrap_or(source).octets());
    if let Some(binding) = binding {
        write_lease(&mut writer, binding);
    }
    for echoed in [code::CLIENT_ID, code::SUBNET_SELECTION] {
        if let Some(payload) =
            message.option(echoed).filter(|_| echoed != code::CLIENT_ID || visit.config().echo_client_id)
        {
            writer.option(echoed, payload);
        }
    }
    if let Some(subnet) = subnet.filter(|_| kind != kind::NAK) {
        write_boot_fields(&mut writer, visit, host, subnet);
        let mask = code::SUBNET_MASK;
        if !scopes.withholds(mask.into()) {
            writer.option(mask, scopes.get(mask.into()).unwrap_or(&subnet.prefix.mask().octets()));
        }
        if let Some(binding) = binding {
            write_name(&mut writer, query, &scopes, binding.lease.client.hostname(), &mut buffer);
        }
        write_options(&mut writer, query, &scopes, &mut buffer);
    }
    writer.finish();
    drop(scopes);
    visit.scratch.bytes = buffer;
    kind
}

/// The subnet of a link that holds the client's own address, or else the selected one.
fn subnet_of_client<'a>(visit: &Visit<'a, V4>, query: &Query4<'_>, link: &Link<'a, V4>) -> &'a Subnet<V4> {
    let holding = |address| visit.subnets_of(link).find(|subnet| subnet.prefix.contains(address));
    query.message.ciaddr().and_then(holding).unwrap_or(link.subnet)
}

/// A timer is sent only if it comes before the next.
fn write_lease(writer: &mut Writer<'_>, binding: &Binding<'_, V4>) {
    let mut ceiling = binding.lease.valid_lifetime;
    writer.set_address(at::YIADDR, binding.lease.address);
    writer.option(code::LEASE_TIME, &ceiling.0.to_be_bytes());
    let [renewal, rebinding] = binding.timers(ceiling);
    for (code, timer) in [(code::REBINDING_TIME, rebinding), (code::RENEWAL_TIME, renewal)] {
        if Lifetime::ZERO < timer && timer < ceiling {
            writer.option(code, &timer.0.to_be_bytes());
            ceiling = timer;
        }
    }
}

/// Each field comes from the host, or else a class, or else the subnet.
fn write_boot_fields(writer: &mut Writer<'_>, visit: &Visit<'_, V4>, host: Option<&Host<V4>>, subnet: &Subnet<V4>) {
    let classes = visit.scratch.classes.iter().filter_map(|&id| visit.config().classes.get(id));
    let scopes: SmallVec<[&BootFields; 8]> = (host.map(|host| &host.boot).into_iter())
        .chain(classes.map(|class| &class.boot))
        .chain([&subnet.parameters.boot])
        .collect();
    if let Some(server) = scopes.iter().find_map(|boot| boot.next_server) {
        writer.set_address(at::SIADDR, server);
    }
    writer.set_boot_names(
        scopes.iter().find_map(|boot| boot.boot_file_name.as_deref()).unwrap_or_default(),
        scopes.iter().find_map(|boot| boot.server_hostname.as_deref()).unwrap_or_default(),
    );
}

/// Tells the client its name, in the form that it used (RFC 4702 section 4).
fn write_name(writer: &mut Writer<'_>, query: &Query4<'_>, scopes: &Scopes<'_>, name: &str, buffer: &mut Vec<u8>) {
    buffer.clear();
    let flags = query.message.fqdn().map(|(flags, _)| flags);
    if let Some(flags) = flags {
        buffer.extend([fqdn_flags(flags, FQDN_NO_UPDATE) | flags & FQDN_ENCODED, 255, 255]);
    }
    if flags.is_some_and(|flags| flags & FQDN_ENCODED != 0) {
        Name::encode(name, buffer);
    } else {
        buffer.extend(name.bytes());
    }
    let code = if flags.is_some() { code::FQDN } else { code::HOST_NAME };
    if !buffer.is_empty() && !scopes.withholds(code.into()) {
        writer.option(code, buffer);
    }
}

fn write_options(writer: &mut Writer<'_>, query: &Query4<'_>, scopes: &Scopes<'_>, buffer: &mut Vec<u8>) {
    let requested = query.message.option(code::REQUEST_LIST).unwrap_or_default();
    let mut vendor_selected = false;
    for (code, payload) in scopes.select(requested.iter().chain(&BASIC_OPTIONS).map(|&code| code.into())) {
        match code as u8 {
            code::VENDOR_OPTIONS => vendor_selected = true,
            code::VENDOR_CLASS => {
                buffer.clear();
                buffer.extend(scopes.per_vendor(code).into_iter().flat_map(|vendor| vendor.1));
                writer.option(code::VENDOR_CLASS, buffer);
            }
            code => writer.option(code, payload),
        }
    }
    buffer.clear();
    scopes.vendor_options::<V4>(code::VENDOR_OPTIONS.into(), vendor_selected, query, |enterprise, options| {
        append_vendor(buffer, enterprise, options);
    });
    if !buffer.is_empty() {
        writer.option(code::VENDOR_OPTIONS, buffer);
    }
}

/// Appends a vendor's part of option 125, repeating the enterprise when its one-byte length would overflow.
fn append_vendor(out: &mut Vec<u8>, enterprise: u32, options: &[(u16, &[u8])]) {
    let begin = |out: &mut Vec<u8>| {
        out.extend(enterprise.to_be_bytes().into_iter().chain([0]));
        out.len() - 1
    };
    let mut length_at = begin(out);
    for &(code, payload) in options {
        for piece in payload.chunks(253).chain(payload.is_empty().then_some(payload)) {
            let size = piece.len() as u8 + 2;
            if out[length_at].checked_add(size).is_none() {
                length_at = begin(out);
            }
            out[length_at] += size;
            append(out, code as u8, piece);
        }
    }
}

/// RFC 2131 section 4.1, and RFC 8357 for a relay that is not on port 67.
pub(super) fn destination(
    config: &Config<V4>,
    query: &Query4<'_>,
    verdict: &Verdict<'_>,
    source: Ipv4Addr,
) -> Destination<V4> {
    let message = &query.message;
    let client = |address| Destination { source, address, port: CLIENT_PORT, hardware: None };
    match (verdict, message.giaddr(), message.ciaddr()) {
        (Verdict::Inform, _, Some(address)) | (_, None, Some(address)) => client(address),
        (_, Some(relay), _) => {
            let port = message.agent_option(agent::RELAY_PORT).map_or(SERVER_PORT, |_| query.datagram.source_port);
            Destination { port, ..client(relay) }
        }
        (Verdict::Inform, ..) => client(query.datagram.source),
        (Verdict::Nak, ..) => client(Ipv4Addr::BROADCAST),
        (Verdict::Offer(binding) | Verdict::Ack(binding), ..) => {
            let can_unicast = config.interfaces.socket_type == SocketType::Raw
                && message.hardware_type() == ETHERNET
                && !message.wants_broadcast();
            match message.hardware().try_into() {
                Ok(mac) if can_unicast => Destination { hardware: Some(mac), ..client(binding.lease.address) },
                _ => client(Ipv4Addr::BROADCAST),
            }
        }
    }
}
