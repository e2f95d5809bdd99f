//! Fills in a DHCPv4 reply, and says where it goes.

use std::net::Ipv4Addr;

use super::assign::Verdict;
use super::query::Query4;
use crate::allocation::Binding;
use crate::config::{Config, Host, OutboundInterface, SocketType, Subnet};
use crate::exchange::options::{Scopes, fqdn_flags};
use crate::exchange::{Destination, Link, Visit};
use crate::family::{Family, V4};
use crate::types::Lifetime;
use crate::wire::v4::{self, FQDN_ENCODED, FQDN_NO_UPDATE, agent, at, code, kind};
use crate::wire::v4_writer::{PIECE, Writer, append};
use crate::wire::{self, Name};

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
    let subnet = link.map(Link::current);
    let host = link.and_then(Link::host);
    let pool = binding.and_then(|binding| binding.spot.pool);
    if let Some(subnet) = subnet {
        visit.add_late_classes(query, host, subnet, pool.as_slice());
    }
    let mut buffer = std::mem::take(&mut visit.scratch.bytes);
    let scopes = Scopes::new(visit, host, subnet, pool.as_slice());

    let kind = match verdict {
        Verdict::Nak => kind::NAK,
        _ if visit.kind == kind::DISCOVER => kind::OFFER,
        _ => kind::ACK,
    };
    // As in Kea, a DHCPINFORM from a link with no subnet gets no configured option, not even a global one.
    let is_served = kind != kind::NAK && link.is_some();
    // The answer to a DHCPINFORM bypasses the relay, which would have taken its option out.
    let bypass = matches!(verdict, Verdict::Inform) && message.ciaddr().is_some();
    let mut writer = Writer::new(out, message, kind, query.fresh_agent_option().filter(|_| !bypass));
    if bypass {
        writer.forget_relay();
    }
    match message.ciaddr() {
        Some(ciaddr) if kind == kind::ACK => writer.set_address(at::CIADDR, ciaddr),
        // With no yiaddr, a relay can reach the client only by broadcast (RFC 2131 section 4.3.2).
        _ if matches!(verdict, Verdict::Nak | Verdict::Inform) && message.giaddr().is_some() => writer.set_broadcast(),
        _ => {}
    }
    let configured = scopes.get(code::SERVER_ID.into()).filter(|_| is_served).and_then(v4::address);
    writer.option(code::SERVER_ID, &configured.unwrap_or(source).octets());
    if let Some(binding) = binding {
        write_lease(&mut writer, binding);
    }
    let echoes_id = visit.config().echo_client_id || query.other_id.is_some();
    for echoed in [code::CLIENT_ID, code::SUBNET_SELECTION] {
        if let Some(payload) = message.option(echoed).filter(|_| echoed != code::CLIENT_ID || echoes_id) {
            writer.option(echoed, payload);
        }
    }
    if kind != kind::NAK {
        write_boot_fields(&mut writer, visit, host, subnet);
        if let Some(binding) = binding {
            writer.option(code::SUBNET_MASK, &binding.spot.subnet.prefix.mask().octets());
            write_name(
                &mut writer,
                query,
                binding,
                visit.hooked.as_ref().is_some_and(|it| it.errand.asks.skips_dns),
                &mut buffer,
            );
        }
    }
    if is_served {
        write_options(&mut writer, query, &scopes, &mut buffer);
    }
    writer.finish();
    drop(scopes);
    visit.scratch.bytes = buffer;
    kind
}

/// A timer is sent only if it comes before the next.
fn write_lease(writer: &mut Writer<'_>, binding: &Binding<'_, V4>) {
    let mut ceiling = binding.timed_by.1;
    writer.set_address(at::YIADDR, binding.lease.address);
    writer.option(code::LEASE_TIME, &binding.lease.valid_lifetime.0.to_be_bytes());
    let [renewal, rebinding] = binding.timers();
    for (code, timer) in [(code::REBINDING_TIME, rebinding), (code::RENEWAL_TIME, renewal)] {
        if Lifetime::ZERO < timer && timer < ceiling {
            writer.option(code, &timer.0.to_be_bytes());
            ceiling = timer;
        }
    }
}

/// Each field comes from the host, or else a class, or else the subnet.
fn write_boot_fields(
    writer: &mut Writer<'_>,
    visit: &Visit<'_, V4>,
    host: Option<&Host<V4>>,
    subnet: Option<&Subnet<V4>>,
) {
    let classes = visit.scratch.classes.iter().filter_map(|&id| visit.config().classes.get(id));
    let scopes = (host.map(|host| &host.boot).into_iter())
        .chain(classes.map(|class| &class.boot))
        .chain(subnet.map(|subnet| &subnet.parameters.boot));
    let (next_server, file, name) = scopes.fold((None, None, None), |(next_server, file, name), boot| {
        (
            next_server.or(boot.next_server),
            file.or(boot.boot_file_name.as_deref()),
            name.or(boot.server_hostname.as_deref()),
        )
    });
    if let Some(server) = next_server {
        writer.set_address(at::SIADDR, server);
    }
    writer.set_boot_names(file.unwrap_or_default(), name.unwrap_or_default());
}

/// Tells the client its name, in the form that it used (RFC 4702 section 4).
fn write_name(
    writer: &mut Writer<'_>,
    query: &Query4<'_>,
    binding: &Binding<'_, V4>,
    skips_dns: bool,
    buffer: &mut Vec<u8>,
) {
    buffer.clear();
    let (flags, name) = (query.message.fqdn().map(|(flags, _)| flags), binding.lease.client.hostname());
    if let Some(flags) = flags {
        let [asks_forward, asks_none] = query.update_flags();
        let directions = binding.spot.naming().updates.directions(asks_forward, asks_none).map(|it| it && !skips_dns);
        buffer
            .extend([fqdn_flags(if skips_dns { 0 } else { flags }, FQDN_NO_UPDATE, directions) | flags & FQDN_ENCODED]);
        buffer.extend(query.message.option(code::FQDN).and_then(|sent| sent.get(1..3)).unwrap_or_default());
    }
    if flags.is_some_and(|flags| flags & FQDN_ENCODED != 0) {
        Name::encode(name, buffer);
    } else {
        buffer.extend(name.bytes());
    }
    if flags.is_some() {
        buffer[3..].make_ascii_lowercase();
    }
    let code = if flags.is_some() { code::FQDN } else { code::HOST_NAME };
    if !name.is_empty() {
        writer.option(code, buffer);
    }
}

fn write_options(writer: &mut Writer<'_>, query: &Query4<'_>, scopes: &Scopes<'_>, buffer: &mut Vec<u8>) {
    let requested = query.message.option(code::REQUEST_LIST).unwrap_or_default();
    let mut vendor_selected = false;
    for &(code, payload) in &scopes.select(requested.iter().chain(&BASIC_OPTIONS).map(|&code| code.into())) {
        match code as u8 {
            code::VENDOR_OPTIONS => vendor_selected = true,
            code::VENDOR_CLASS => scopes.per_vendor(code).into_iter().for_each(|it| writer.instance(code as u8, it.1)),
            // Each piece of a long container is then sound by itself, for a client that does not join them.
            _ if payload.len() > PIECE && scopes.is_container(code) => {
                writer.in_pieces(code as u8, wire::options::<V4>(payload).map(|it| it.1.len() + 2), payload);
            }
            code => writer.option(code, payload),
        }
    }
    scopes.vendor_options::<V4>(code::VENDOR_OPTIONS.into(), vendor_selected, query, |enterprise, options| {
        write_vendor(writer, enterprise, options, buffer);
    });
}

/// Writes option 125 for one vendor; if that would be too long, once for each sub-option.
fn write_vendor(writer: &mut Writer<'_>, enterprise: u32, options: &[(u16, &[u8])], buffer: &mut Vec<u8>) {
    const ROOM: usize = PIECE - 5;
    let mut send = |options: &[(u16, &[u8])]| {
        buffer.clear();
        buffer.extend(enterprise.to_be_bytes().into_iter().chain([0]));
        options.iter().for_each(|&(code, payload)| append(buffer, code as u8, payload));
        buffer[4] = (buffer.len() - 5) as u8;
        writer.instance(code::VENDOR_OPTIONS, buffer);
    };
    if options.iter().map(|option| option.1.len() + 2).sum::<usize>() <= ROOM {
        return send(options);
    }
    for &(code, payload) in options {
        payload.chunks(ROOM - 2).chain(payload.is_empty().then_some(payload)).for_each(|piece| send(&[(code, piece)]));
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
    let client = |address| Destination { source, address, port: V4::CLIENT_PORT, hardware: None };
    match (verdict, message.giaddr(), message.ciaddr()) {
        (Verdict::Inform, _, Some(address)) | (_, None, Some(address)) => client(address),
        (_, Some(relay), _) => {
            let port = message.agent_option(agent::RELAY_PORT).map_or(V4::SERVER_PORT, |_| query.datagram.source_port);
            let routed = config.interfaces.outbound == OutboundInterface::UseRouting;
            Destination { port, source: if routed { Ipv4Addr::UNSPECIFIED } else { source }, ..client(relay) }
        }
        (Verdict::Inform, ..) => client(query.datagram.source),
        _ => {
            let can_unicast = config.interfaces.socket_type == SocketType::Raw && !message.wants_broadcast();
            // Any six bytes will do: some clients on Ethernet give another `htype`.
            let hardware = message.hardware().try_into().ok().filter(|_| can_unicast);
            let yiaddr = verdict.binding().map_or(Ipv4Addr::UNSPECIFIED, |binding| binding.lease.address);
            let is_for_all = hardware.is_none() || matches!(verdict, Verdict::Nak);
            Destination { hardware, ..client(if is_for_all { Ipv4Addr::BROADCAST } else { yiaddr }) }
        }
    }
}
