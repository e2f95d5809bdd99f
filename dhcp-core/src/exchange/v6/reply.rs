//! Writes an Advertise or a Reply.

use std::net::Ipv6Addr;

use smallvec::SmallVec;

use super::assign::Bindings;
use super::query::Query6;
use crate::allocation::{Binding, Commitment, SentName, name_client};
use crate::config::{Config, Naming};
use crate::exchange::options::{Scopes, fqdn_flags};
use crate::exchange::{Link, Visit};
use crate::family::V6;
use crate::lease::LeaseKind;
use crate::types::{Lifetime, Prefix};
use crate::wire::v6::{Association, FQDN_NO_UPDATE, Resource, Status, Writer, code, kind};
use crate::wire::{self, Name};

/// What has been decided about a message.
#[derive(Default)]
pub(super) struct Response<'a, 'm> {
    pub advertises: bool,
    pub rapid_commit: bool,
    /// The status of the whole of a Confirm or Release.
    pub status: Option<Status>,
    pub registered: Option<Binding<'a, V6>>,
    pub answers: SmallVec<[Answer<'a, 'm>; 2]>,
}

/// What has been decided about one IA.
pub(super) struct Answer<'a, 'm> {
    pub to: Association<'m>,
    pub bindings: Bindings<'a>,
    pub withdrawn: SmallVec<[Prefix<Ipv6Addr>; 1]>,
    pub statuses: SmallVec<[Status; 1]>,
}

impl<'m> Answer<'_, 'm> {
    pub fn new(to: Association<'m>) -> Self {
        Self { to, bindings: SmallVec::new(), withdrawn: SmallVec::new(), statuses: SmallVec::new() }
    }
}

/// Writes the reply and returns its type.
pub(super) fn write<'a>(
    visit: &mut Visit<'a, V6>,
    query: &Query6<'_>,
    link: Option<&Link<'a, V6>>,
    response: &Response<'a, '_>,
    out: &mut Vec<u8>,
) -> u8 {
    let message = &query.message;
    let bindings = response.answers.iter().flat_map(|answer| &answer.bindings).chain(&response.registered);
    let subnet = link.map(Link::current);
    let host = link.and_then(Link::host);
    let in_subnet = |binding: &&Binding<'a, V6>| subnet.is_some_and(|it| it.index == binding.spot.subnet.index);
    let mut pools: SmallVec<[_; 2]> = bindings.clone().filter(in_subnet).filter_map(|it| it.spot.pool).collect();
    // In Kea the pool with the lowest address comes first, whatever its kind.
    pools.sort_unstable_by_key(|pool| pool.range.first());
    if let Some(subnet) = subnet {
        visit.add_late_classes(query, host, subnet, &pools);
    }
    let address = bindings.clone().find(|binding| binding.lease.kind == LeaseKind::Address);
    let assigns = !matches!(message.kind, kind::CONFIRM | kind::INFORMATION_REQUEST | kind::RELEASE | kind::DECLINE);
    let fqdn = assigns.then(|| settle_name(visit, query, link, address)).flatten();
    let scopes = Scopes::new(visit, host, subnet, &pools);

    let kind = match response {
        Response { advertises: true, .. } => kind::ADVERTISE,
        Response { registered: Some(_), .. } => kind::ADDR_REG_REPLY,
        _ => kind::REPLY,
    };
    Writer(out).through(&message.relays, |writer| {
        writer.0.extend([kind].iter().chain(&message.transaction));
        if let Some(duid) = message.option(code::CLIENT_ID) {
            writer.option(code::CLIENT_ID, duid);
        }
        writer.option(code::SERVER_ID, visit.snapshot.identity.as_bytes());
        if let Some(address) = message.option(code::IA_ADDRESS).filter(|_| response.registered.is_some()) {
            writer.option(code::IA_ADDRESS, address);
        }
        let excludes = message.requested().any(|code| code == code::PD_EXCLUDE);
        response.answers.iter().for_each(|answer| write_answer(writer, answer, excludes));
        if let Some(status) = response.status {
            writer.status(status);
        }
        if matches!(message.kind, kind::RELEASE | kind::DECLINE) {
            return write_supplied(writer, visit.config(), query, &[]);
        }
        if response.rapid_commit {
            writer.option(code::RAPID_COMMIT, &[]);
        }
        if let Some(flags) = fqdn {
            writer.nested(code::FQDN, |writer| {
                writer.0.push(flags);
                Name::encode(&visit.scratch.name, writer.0);
            });
        }
        write_options(writer, visit.config(), query, &scopes);
    });
    kind
}

fn write_answer(writer: &mut Writer<'_>, answer: &Answer<'_, '_>, excludes: bool) {
    let shortest = answer.bindings.iter().min_by_key(|binding| binding.lease.preferred_lifetime);
    let [t1, t2] = shortest.map(Binding::timers).unwrap_or_default();
    // A client discards an IA whose T1 is after its T2, so Kea leaves such a T1 to the client.
    let t1 = if t1 < t2 || t2 == Lifetime::INFINITE { t1 } else { Lifetime::ZERO };
    writer.association(&answer.to, [t1, t2], |writer| {
        for binding in &answer.bindings {
            let (preferred, valid) = (binding.lease.preferred_lifetime, binding.lease.valid_lifetime);
            let resource = Resource { prefix: binding.spot.prefix, preferred, valid };
            writer.resource(answer.to.kind, resource, binding.spot.excluded.filter(|_| excludes));
        }
        for &prefix in &answer.withdrawn {
            writer.resource(
                answer.to.kind,
                Resource { prefix, preferred: Lifetime::ZERO, valid: Lifetime::ZERO },
                None,
            );
        }
        answer.statuses.iter().for_each(|&status| writer.status(status));
    });
}

/// Whether the reply tells the client its name (RFC 4704 section 6): if so, puts the name in the scratch buffer and
/// returns the flags. A name that stands for an address is left empty until the address is the client's.
fn settle_name<'a>(
    visit: &mut Visit<'a, V6>,
    query: &Query6<'_>,
    link: Option<&Link<'a, V6>>,
    address: Option<&Binding<'a, V6>>,
) -> Option<u8> {
    let plain = Naming::default();
    let subnet = address.map(|binding| binding.spot.subnet).or(link.map(Link::current));
    let naming = address.map(|it| it.spot.naming()).or(subnet.map(|it| &it.parameters.naming)).unwrap_or(&plain);
    let sent = query.message.fqdn();
    if sent.is_none() && !naming.names_unasked() {
        return None;
    }
    let reserved = link.zip(subnet).and_then(|(link, subnet)| link.hosts_in(subnet).next()?.hostname.as_deref());
    let granted = address.filter(|binding| binding.commitment == Commitment::Lease).map(|it| it.lease.address.into());
    let (chosen, name) =
        (visit.hooked.as_ref().and_then(|it| it.errand.asks.hostname.as_deref()), &mut visit.scratch.name);
    let as_sent = SentName::Fqdn(sent.map_or(Name::Encoded(&[]), |(_, name)| name));
    let generated = name_client(naming, chosen.or(reserved), Some(as_sent), granted, name);
    name.make_ascii_lowercase();
    let [asks_forward, asks_none] = query.update_flags();
    let is_skipped = visit.hooked.as_ref().is_some_and(|it| it.errand.asks.skips_dns);
    let directions = naming.updates.directions(asks_forward, asks_none).map(|it| it && !is_skipped);
    let flags = fqdn_flags((asks_forward && !is_skipped).into(), FQDN_NO_UPDATE, directions);
    (generated || !visit.scratch.name.is_empty()).then_some(flags)
}

/// A relay's option gives way to the server's `own`, and to that of a relay nearer the client (RFC 6422 section 6).
fn write_supplied(writer: &mut Writer<'_>, config: &Config<V6>, query: &Query6<'_>, own: &[(u16, &[u8])]) {
    let mut sent = SmallVec::<[u16; 8]>::new();
    let supplied = query.message.relays.iter().rev().filter_map(|relay| relay.option(code::RELAY_SUPPLIED));
    for (code, payload) in supplied.flat_map(wire::options::<V6>) {
        if config.relay_supplied_options.contains(&code) && !sent.contains(&code) && own.iter().all(|it| it.0 != code) {
            sent.push(code);
            writer.option(code, payload);
        }
    }
}

fn write_options(writer: &mut Writer<'_>, config: &Config<V6>, query: &Query6<'_>, scopes: &Scopes<'_>) {
    let selected = scopes.select(query.message.requested());
    write_supplied(writer, config, query, &selected);
    let mut vendor_selected = false;
    for (code, payload) in selected {
        match code {
            code::VENDOR_OPTIONS => vendor_selected = true,
            code::VENDOR_CLASS => scopes.per_vendor(code).into_iter().for_each(|vendor| writer.option(code, vendor.1)),
            // One time source to an option (RFC 5908 section 4).
            code::NTP_SERVER if scopes.is_container(code) && !payload.is_empty() => {
                for (inner, source) in wire::options::<V6>(payload) {
                    writer.nested(code, |writer| writer.option(inner, source));
                }
            }
            _ => writer.option(code, payload),
        }
    }
    scopes.vendor_options::<V6>(code::VENDOR_OPTIONS, vendor_selected, query, |enterprise, options| {
        writer.nested(code::VENDOR_OPTIONS, |writer| {
            writer.0.extend(enterprise.to_be_bytes());
            options.iter().for_each(|&(code, payload)| writer.option(code, payload));
        });
    });
}
