//! Decides what each IA_NA and IA_PD gets, and takes back what is released or declined.

use smallvec::SmallVec;

use super::query::Query6;
use super::reply::{Answer, Response};
use crate::allocation::{Binding, Commitment, Held, Spot, Wish};
use crate::exchange::{Link, Visit};
use crate::family::V6;
use crate::lease::{Lease, LeaseKind};
use crate::types::Lifetime;
use crate::wire::v6::{Status, kind};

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
    for association in query.message.associations_in_order() {
        if response.answers.iter().any(|it| (it.to.kind, it.to.iaid) == (association.kind, association.iaid)) {
            continue;
        }
        let mut answer = Answer::new(association);
        if let Some(link) = link {
            fill(visit, link, &query.wish(&association, commitment), extending, &mut answer);
        }
        answer.statuses.extend(answer.bindings.is_empty().then_some(match association.kind {
            _ if extending && link.is_none() => Status::NoBinding,
            LeaseKind::Prefix => Status::NoPrefixAvail,
            _ => Status::NoAddrsAvail,
        }));
        response.answers.push(answer);
    }
}

fn fill<'a>(
    visit: &mut Visit<'a, V6>,
    link: &Link<'a, V6>,
    wish: &Wish<'_>,
    extending: bool,
    answer: &mut Answer<'a, '_>,
) {
    let (kind, held) = (wish.who.kind, visit.held(link, &wish.who));
    let reserved = visit.reserved(link, kind);
    let hints: SmallVec<[_; 2]> = answer.to.resources().take(MAX_HINTS).map(|hint| hint.prefix).collect();
    // In a shared network, Kea moves to the subnet of a lease that is renewed, but not of one that is resumed.
    let keep = |visit: &mut Visit<'a, V6>, spot: Spot<'a, V6>| {
        visit.bind_under(link, wish, spot, if wish.resumes { link.current() } else { spot.subnet })
    };

    // The first of these that yields anything: the reserved leases that the IA holds, one other reserved lease, what
    // it holds or held from a pool, and any.
    let kept = reserved.iter().filter_map(|spot| as_held(*spot, &held));
    let mut bindings: Bindings<'a> = kept.filter_map(|spot| keep(visit, spot)).collect();
    let was_released = !bindings.is_empty() && held.iter().all(|it| it.0.valid_lifetime == Lifetime::ZERO);
    if bindings.is_empty() {
        bindings.extend(reserved.iter().find_map(|&spot| visit.bind(link, wish, spot)));
    }
    if let Some(binding) = bindings.first().filter(|_| !was_released) {
        link.home.set(Some(binding.spot.subnet));
    }
    if bindings.is_empty() {
        let from_pool = |prefix| visit.pooled(link, kind, prefix).and_then(|spot| keep(visit, spot));
        bindings.extend(held.iter().map(|(lease, _)| lease.prefix()).filter_map(from_pool));
    }
    let is_given = |bindings: &Bindings<'a>, prefix| bindings.iter().any(|it| it.spot.prefix == prefix);
    let lost = held.iter().map(|(lease, _)| lease).filter(|lease| !is_given(&bindings, lease.prefix()));
    let mut lost: SmallVec<[_; 1]> = lost.inspect(|lease| visit.revoke(lease)).map(Lease::prefix).collect();
    if bindings.is_empty() {
        bindings.extend(visit.allocate(link, wish, hints.first().map(|hint| hint.first())));
        // Kea says nothing of a lease that it has replaced from a pool, unless the client names it.
        lost.retain(|_| bindings.is_empty());
    }
    // What the client has or believes it has, and is not given, goes back with no lifetime (RFC 8415 section 18.3.4).
    let named = hints.into_iter().filter(|hint| kind == LeaseKind::Address || !hint.first().is_unspecified());
    for prefix in lost.into_iter().chain(named).filter(|_| extending) {
        if !answer.withdrawn.contains(&prefix) && !is_given(&bindings, prefix) {
            answer.withdrawn.push(prefix);
        }
    }
    answer.bindings = bindings;
}

/// A reserved spot, if the client has a lease on it. A global prefix suits every subnet, and stays in its lease's.
fn as_held<'a>(mut spot: Spot<'a, V6>, held: &Held<'a, V6>) -> Option<Spot<'a, V6>> {
    spot.subnet = held.iter().find(|(lease, _)| lease.prefix() == spot.prefix)?.1;
    Some(spot)
}

/// Answers Release and Decline. Prefixes cannot be declined.
pub(super) fn give_back<'a, 'm>(visit: &mut Visit<'a, V6>, query: &Query6<'m>, response: &mut Response<'a, 'm>) {
    let releasing = query.message.kind == kind::RELEASE;
    for association in query.message.associations().filter(|it| releasing || it.kind == LeaseKind::Address) {
        let who = query.claimant(&association);
        let end = if releasing { Visit::release } else { Visit::decline };
        let resources = association.resources().take(if releasing { 1 } else { MAX_HINTS });
        let mut answer = Answer::new(association);
        for resource in resources {
            let ended = end(visit, &who, resource.prefix.first());
            answer.statuses.push(if ended { Status::Success } else { Status::NoBinding });
        }
        answer.statuses.extend(answer.statuses.is_empty().then_some(Status::NoBinding));
        response.answers.push(answer);
    }
    // As in Kea, a Release fails as a whole if any IA does, and a Decline has no status of its own.
    let failure =
        response.answers.iter().flat_map(|answer| &answer.statuses).copied().find(|&it| it != Status::Success);
    response.status = releasing.then_some(failure.unwrap_or(Status::Success));
}
