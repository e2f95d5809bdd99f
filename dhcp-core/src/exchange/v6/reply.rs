//! Writes an Advertise or a Reply.

use std::net::Ipv6Addr;

use smallvec::SmallVec;

use super::assign::Bindings;
use super::query::Query6;
use crate::config::Config;
use crate::exchange::options::{Scopes, fqdn_flags};
use crate::exchange::{Link, Visit};
use crate::family::V6;
use crate::lease::LeaseKind;
use crate::types::{Lifetime, Prefix};
use crate::wire::v6::{Association, Resource, Status, Writer, code, kind};
use crate::wire::{self, Name};

const FQDN_NO_UPDATE: u8 = 4;

/// What has been decided about a message.
#[derive(Default)]
pub(super) struct Response<'a, 'm> {
    pub advertises: bool,
    pub rapid_commit: bool,
    /// Set for Confirm, Release and Decline, whose replies carry no configuration.
    pub status: Option<Status>,
    pub answers: SmallVec<[Answer<'a, 'm>; 2]>,
}

/// What has been decided about one IA.
pub(super) struct Answer<'a, 'm> {
    pub to: Association<'m>,
    pub bindings: Bindings<'a>,
    pub withdrawn: SmallVec<[Prefix<Ipv6Addr>; 1]>,
    pub status: Option<Status>,
}

impl<'m> Answer<'_, 'm> {
    pub fn new(to: Association<'m>) -> Self {
        Self { to, bindings: SmallVec::new(), withdrawn: SmallVec::new(), status: None }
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
    let bindings = response.answers.iter().flat_map(|answer| &answer.bindings);
    let subnet = bindings.clone().next().map(|binding| binding.spot.subnet).or(link.map(|link| link.subnet));
    let host = link.zip(subnet).and_then(|(link, subnet)| link.hosts_in(subnet).next());
    let pools: SmallVec<[_; 2]> = bindings.clone().filter_map(|binding| binding.spot.pool).collect();
    if let Some(subnet) = subnet {
        visit.add_late_classes(query, host, subnet, &pools);
    }
    let scopes = Scopes::new(visit, host, subnet, &pools);

    let kind = if response.advertises { kind::ADVERTISE } else { kind::REPLY };
    Writer(out).through(&message.relays, |writer| {
        writer.0.extend([kind].iter().chain(&message.transaction));
        if let Some(duid) = message.option(code::CLIENT_ID) {
            writer.option(code::CLIENT_ID, duid);
        }
        writer.option(code::SERVER_ID, visit.snapshot.identity.as_bytes());
        let excludes = message.requested().any(|code| code == code::PD_EXCLUDE);
        response.answers.iter().for_each(|answer| write_answer(writer, answer, excludes));
        if let Some(status) = response.status {
            return writer.status(status);
        }
        if response.rapid_commit {
            writer.option(code::RAPID_COMMIT, &[]);
        }
        let named = bindings.min_by_key(|binding| binding.lease.kind != LeaseKind::Address);
        let name = named.map(|binding| binding.lease.client.hostname()).filter(|name| !name.is_empty());
        if let Some(name) = name.filter(|_| !scopes.withholds(code::FQDN)) {
            write_name(writer, query, name);
        }
        write_options(writer, visit.config(), query, &scopes);
    });
    kind
}

fn write_answer(writer: &mut Writer<'_>, answer: &Answer<'_, '_>, excludes: bool) {
    let shortest = answer.bindings.iter().min_by_key(|binding| binding.lease.preferred_lifetime);
    let [t1, t2] = shortest.map(|it| it.timers(it.lease.preferred_lifetime)).unwrap_or_default();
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
        if let Some(status) = answer.status {
            writer.status(status);
        }
    });
}

/// Tells its name to a client that sent the FQDN option or asks for it (RFC 4704 section 6).
fn write_name(writer: &mut Writer<'_>, query: &Query6<'_>, name: &str) {
    let asked = || query.message.requested().any(|code| code == code::FQDN).then_some(0);
    if let Some(flags) = query.message.fqdn().map(|(flags, _)| flags).or_else(asked) {
        writer.nested(code::FQDN, |writer| {
            writer.0.push(fqdn_flags(flags, FQDN_NO_UPDATE));
            Name::encode(name, writer.0);
        });
    }
}

fn write_options(writer: &mut Writer<'_>, config: &Config<V6>, query: &Query6<'_>, scopes: &Scopes<'_>) {
    let mut selected: SmallVec<[(u16, &[u8]); 16]> = SmallVec::from_slice(&scopes.select(query.message.requested()));
    // A relay's option gives way to the server's own, and to that of a relay nearer the client (RFC 6422 section 6).
    let supplied = query.message.relays.iter().rev().filter_map(|relay| relay.option(code::RELAY_SUPPLIED));
    for (code, payload) in supplied.flat_map(wire::options::<V6>) {
        if config.relay_supplied_options.contains(&code)
            && selected.iter().all(|option| option.0 != code)
            && !scopes.withholds(code)
        {
            selected.push((code, payload));
        }
    }
    let mut vendor_selected = false;
    for (code, payload) in selected {
        match code {
            code::VENDOR_OPTIONS | code::VENDOR_CLASS if scopes.get(code).is_none() => writer.option(code, payload),
            code::VENDOR_OPTIONS => vendor_selected = true,
            code::VENDOR_CLASS => scopes.per_vendor(code).into_iter().for_each(|vendor| writer.option(code, vendor.1)),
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
