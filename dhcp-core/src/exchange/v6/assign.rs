//! Decides what each IA_NA and IA_PD gets, and takes back what is released or declined.

use std::net::Ipv6Addr;

use smallvec::SmallVec;

use super::query::Query6;
use super::reply::{Answer, Response};
use crate::allocation::{Binding, Commitment, SentName, Wish};
use crate::exchange::{Link, Visit};
use crate::family::V6;
use crate::lease::{Lease, LeaseKind};
use crate::types::{Lifetime, Prefix};
use crate::wire::v6::{Association, Status, kind};

/// How many of the addresses or prefixes in one IA are looked at.
const MAX_HINTS: usize = 16;

pub(super) type Bindings<'a> = SmallVec<[Binding<'a, V6>; 1]>;

/// Answers Solicit, Request, Renew and Rebind. As in Kea, a renewal that finds no lease is given a new one.
pub(super) fn assign<'a, 'm>(
    visit: &mut Visit<'a, V6>,
    query: &Query6<'m>,
    link: Option<&Link<'a, V6>>,
    commitment: Commitment,
    response: &mut Response<'a, 'm>,
) {
    let _client = visit.snapshot.state.lock_client(query.duid());
    let extending = matches!(query.message.kind, kind::RENEW | kind::REBIND);
    for association in query.message.associations() {
        if response.answers.iter().any(|it| (it.to.kind, it.to.iaid) == (association.kind, association.iaid)) {
            continue;
        }
        let mut answer = Answer::new(association);
        if let Some(link) = link {
            fill(visit, link, &wish(query, &association, commitment), extending, &mut answer);
        }
        answer.status = answer.bindings.is_empty().then_some(match association.kind {
            _ if extending && link.is_none() => Status::NoBinding,
            LeaseKind::Prefix => Status::NoPrefixAvail,
            _ => Status::NoAddrsAvail,
        });
        response.answers.push(answer);
    }
}

fn wish<'q>(query: &'q Query6<'_>, association: &Association<'_>, commitment: Commitment) -> Wish<'q> {
    let hint = association.resources().next();
    let delegating = association.kind == LeaseKind::Prefix;
    Wish {
        who: query.claimant(association),
        valid: hint.map(|hint| hint.valid).filter(|&lifetime| lifetime != Lifetime::ZERO),
        preferred: hint.map(|hint| hint.preferred).filter(|&lifetime| lifetime != Lifetime::ZERO),
        prefix_length: hint.map(|hint| hint.prefix.length()).filter(|&length| delegating && length > 0),
        name: query.message.fqdn().map(|(_, name)| SentName::Fqdn(name)),
        commitment,
    }
}

fn fill<'a>(
    visit: &mut Visit<'a, V6>,
    link: &Link<'a, V6>,
    wish: &Wish<'_>,
    extending: bool,
    answer: &mut Answer<'a, '_>,
) {
    let held = visit.held(link, &wish.who);
    let hints = answer.to.resources().take(MAX_HINTS).map(|hint| hint.prefix).filter(|it| !it.first().is_unspecified());
    let hints: SmallVec<[_; 2]> = hints.collect();
    answer.bindings = choose(visit, link, wish, &held, &hints);
    if wish.commitment == Commitment::Offer {
        return;
    }
    // What the client has or believes it has, and is not given, goes back with no lifetime (RFC 8415 section 18.3.4).
    let live = held.iter().filter(|lease| !lease.state.is_retired()).map(Lease::prefix);
    for prefix in live.chain(hints.into_iter().filter(|_| extending)) {
        if !answer.withdrawn.contains(&prefix) && answer.bindings.iter().all(|it| it.spot.prefix != prefix) {
            answer.withdrawn.push(prefix);
        }
    }
    for lease in held.iter().filter(|lease| answer.bindings.iter().all(|it| it.lease.address != lease.address)) {
        visit.revoke(&wish.who, lease.address);
    }
}

/// The first of these that yields anything: the reserved leases that the IA holds, one other reserved lease, the
/// active leases that it holds, one that it held or asks for, and any.
fn choose<'a>(
    visit: &mut Visit<'a, V6>,
    link: &Link<'a, V6>,
    wish: &Wish<'_>,
    held: &[Lease<V6>],
    hints: &[Prefix<Ipv6Addr>],
) -> Bindings<'a> {
    let (kind, now) = (wish.who.kind, visit.now);
    let active = held.iter().filter(|lease| lease.is_active(now)).map(Lease::prefix);
    let reserved = visit.reserved(link, kind);
    let kept = reserved.iter().filter(|spot| active.clone().any(|prefix| prefix == spot.prefix));
    let mut bindings: Bindings<'a> = kept.filter_map(|&spot| visit.bind(link, wish, spot)).collect();
    if bindings.is_empty() {
        bindings.extend(reserved.iter().find_map(|&spot| visit.bind(link, wish, spot)));
    }
    let mut from_pool = |prefix| visit.bind(link, wish, visit.pooled(link, kind, prefix)?);
    if bindings.is_empty() {
        bindings.extend(active.filter_map(&mut from_pool));
    }
    if bindings.is_empty() {
        let known = held.iter().map(Lease::prefix).chain(hints.iter().copied()).find_map(from_pool);
        bindings.extend(known.or_else(|| visit.allocate(link, wish)));
    }
    bindings
}

/// Answers Release and Decline. Prefixes cannot be declined.
pub(super) fn give_back<'a, 'm>(visit: &mut Visit<'a, V6>, query: &Query6<'m>, response: &mut Response<'a, 'm>) {
    let releasing = query.message.kind == kind::RELEASE;
    for association in query.message.associations().filter(|it| releasing || it.kind == LeaseKind::Address) {
        let who = query.claimant(&association);
        let end = if releasing { Visit::release } else { Visit::decline };
        let resources = association.resources().take(MAX_HINTS);
        let ended = resources.filter(|resource| end(visit, &who, resource.prefix.first())).count();
        let status = if ended > 0 { Status::Success } else { Status::NoBinding };
        response.answers.push(Answer { status: Some(status), ..Answer::new(association) });
    }
    // The message succeeds whatever became of each IA (RFC 8415 sections 18.3.7 and 18.3.8).
    response.status = Some(Status::Success);
}
