//! Turns a chosen address into a lease.

use super::lifetimes::cached;
use super::naming::{SentName, name_client};
use super::{Claimant, Spot, Wish};
use crate::config::Subnet;
use crate::exchange::{Link, Protocol, Scene, Visit};
use crate::family::Family;
use crate::hook::{Act, Change};
use crate::lease::{Client, Edit, Lease, LeaseKind, LeaseState};
use crate::server::Event;
use crate::types::Lifetime;
use crate::wire::Name;

/// Whether an answer binds the server.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Commitment {
    /// Nothing is stored, unless `offer-lifetime` is set.
    Offer,
    Lease,
}

/// What a client is told. The lifetimes of `lease` are those that remain.
pub(crate) struct Binding<'a, F: Family> {
    pub spot: Spot<'a, F>,
    pub lease: Lease<F>,
    pub commitment: Commitment,
    /// The subnet that sets its timers, and the lifetime that they are shares of.
    pub timed_by: (&'a Subnet<F>, Lifetime),
}

impl<F: Family> Binding<'_, F> {
    /// T1 and T2.
    pub fn timers(&self) -> [Lifetime; 2] {
        let (subnet, lifetime) = self.timed_by;
        subnet.renewal_times(self.spot.subnet.own_timers(self.spot.pool, self.lease.address), lifetime)
    }
}

impl<'a, F: Protocol> Visit<'a, F> {
    /// Whether somebody else holds an address.
    pub fn is_taken(&self, who: &Claimant<'_>, address: F::Addr) -> bool {
        self.table().inspect(address, |old| old.is_some_and(|old| old.is_active(self.now) && !who.owns(old)))
    }

    /// Offers or grants a spot, unless somebody else holds it or this reply already gives it away.
    pub fn bind(&mut self, link: &Link<'a, F>, wish: &Wish<'_>, spot: Spot<'a, F>) -> Option<Binding<'a, F>> {
        self.bind_under(link, wish, spot, spot.subnet)
    }

    /// As [`Self::bind`], with the lifetimes, timers and options of `subnet`.
    pub fn bind_under(
        &mut self,
        link: &Link<'a, F>,
        wish: &Wish<'_>,
        spot: Spot<'a, F>,
        subnet: &'a Subnet<F>,
    ) -> Option<Binding<'a, F>> {
        let (first, last) = (spot.prefix.first(), spot.prefix.last());
        if self.given.iter().any(|given| given.first() <= last && first <= given.last()) {
            return None;
        }
        let (who, parameters) = (wish.who.within(subnet), &subnet.parameters);
        let ((mut lease, has_generated_name), terms) =
            (self.draft(link, &who, wish, &spot), self.terms(wish, &spot, subnet));
        let (snapshot, now, offering) = (self.snapshot, self.now, wish.commitment == Commitment::Offer);
        let (is_rehearsal, mut is_own, mut is_cached) = (self.trace.is_some(), false, false);
        let holds = offering && wish.hold != Lifetime::ZERO;
        let (mut settled, mut fresh, mut displaced, mut held_for) = (false, false, None, holds.then_some(wish.hold));
        let mut change = None;
        let stored = self.table().edit_prefix(who.kind, spot.prefix, self.journal, |old, has_room| {
            let active = old.filter(|old| old.is_active(now) || old.state == LeaseState::Registered);
            if active.is_some_and(|old| !who.owns(old)) || !has_room {
                return Edit::Keep;
            }
            let own = old.filter(|old| who.owns(old));
            is_own = own.is_some();
            terms.apply(wish, own, &mut lease);
            let kept = own.map_or("", |old| old.client.user_context());
            let resumed = own.filter(|_| wish.resumes);
            let noted = wish
                .relayed
                .filter(|_| parameters.store_extended_info && resumed.is_none())
                .map(|relayed| relayed.note_in(kept));
            if noted.is_some() || !kept.is_empty() {
                lease.client = lease.client.with_user_context(noted.as_deref().unwrap_or(kept));
            }
            if let Some(hooked) = &mut self.hooked {
                let (classes, host) = (&self.scratch.classes[..], link.hosts_in(spot.subnet).next());
                let scene = Scene { snapshot, now, query: wish.query, classes, subnet: Some(spot.subnet), host };
                let no_reply = &mut Vec::new();
                let mut context = hooked.context(scene, no_reply);
                if !snapshot.hooks.iter().all(|hook| hook.lease(&mut context, old, &mut lease)) {
                    self.is_refused = true;
                    return Edit::Keep;
                }
                change = Some(old.cloned());
            }
            let mut record = lease.clone();
            if holds {
                // So that the request finds the names still to be entered.
                (record.valid_lifetime, record.fqdn_forward, record.fqdn_reverse) = (wish.hold, false, false);
            }
            let reusable = active.filter(|_| !has_generated_name && (F::IS_V4 || !offering));
            if let Some(cached) = reusable.and_then(|old| cached(old, &record, parameters)) {
                snapshot.count(Event::reused(lease.kind), Some(spot.subnet));
                (settled, held_for) = (true, held_for.and(Some(cached.valid_lifetime)));
                if !holds {
                    (lease, is_cached) = (cached, true);
                }
                return Edit::Keep;
            }
            if offering && !holds || is_rehearsal {
                settled = true;
                return Edit::Keep;
            }
            fresh = resumed.map_or(active.is_none(), |old| old.state.is_retired());
            displaced = old.filter(|old| resumed.is_none() && old.state != LeaseState::Reclaimed).cloned();
            Edit::Store(record)
        });
        if stored && fresh {
            displaced.inspect(|expired| snapshot.count_reclaimed(expired));
            snapshot.count_lease(Event::assigned(lease.kind), &lease);
        }
        (stored || settled).then(|| {
            self.given.push(spot.prefix);
            if let Some(old) = change {
                let act = if offering { Act::Offered } else { [Act::Reused, Act::Granted][usize::from(stored)] };
                let lease = old.clone().filter(|_| act == Act::Reused).unwrap_or_else(|| lease.clone());
                let is_reserved = self.reserved(link, lease.kind).iter().any(|it| it.prefix == spot.prefix);
                self.changed(|| Change {
                    is_stored: stored,
                    is_reserved,
                    was_own: is_own,
                    ..Change::stored(act, old, lease)
                });
            }
            link.move_to(subnet);
            let lifetime = held_for.unwrap_or(if F::IS_V4 { lease.valid_lifetime } else { lease.preferred_lifetime });
            let binding = Binding { spot, lease, commitment: wish.commitment, timed_by: (subnet, lifetime) };
            self.note(|trace| trace.grants.push(self.grant(link, &binding, is_own, is_cached)));
            binding
        })
    }

    /// The lease that the client would get afresh, but for its lifetimes, and whether its name is a generated one.
    pub fn draft(
        &mut self,
        link: &Link<'a, F>,
        who: &Claimant<'_>,
        wish: &Wish<'_>,
        spot: &Spot<'a, F>,
    ) -> (Lease<F>, bool) {
        let address = spot.prefix.first();
        let (naming, asks) = (spot.naming(), self.hooked.as_ref().map(|hooked| &hooked.errand.asks));
        let unasked = (!F::IS_V4 && naming.names_unasked()).then_some(SentName::Fqdn(Name::Encoded(&[])));
        let sent = wish.name.or(unasked);
        let named = (F::IS_V4 || who.kind == LeaseKind::Address && sent.is_some()).then(|| address.into());
        let host = link.hosts_in(spot.subnet).next();
        let chosen = asks.and_then(|asks| asks.hostname.as_deref()).filter(|_| F::IS_V4 || sent.is_some());
        let reserved = host.and_then(|host| host.hostname.as_deref());
        // A name is made for only the first of a DHCPv6 client's addresses.
        let named = named.filter(|_| F::IS_V4 || self.given.iter().all(|given| given.length() != 128));
        let generated =
            name_client(naming, chosen.or(reserved), sent, named, &mut self.scratch.name) && named.is_some();
        let is_entered = (F::IS_V4 || sent.is_some()) && (generated || !self.scratch.name.is_empty() || !F::IS_V4);
        let is_entered = is_entered && !asks.is_some_and(|asks| asks.skips_dns);
        let [asks_forward, asks_none] = wish.update_flags;
        let [fqdn_forward, fqdn_reverse] =
            naming.updates.directions(asks_forward, asks_none).map(|it| it && is_entered);
        // With no FQDN option to answer and no reserved lease to name, Kea stores the name as it is written.
        let is_name_only = host.is_some_and(|host| host.addresses.is_empty() && host.prefixes.is_empty());
        if let Some(name) = reserved.filter(|_| !F::IS_V4 && sent.is_none() && is_name_only) {
            name.clone_into(&mut self.scratch.name);
        }
        let lease = Lease {
            kind: who.kind,
            prefix_length: spot.prefix.length(),
            subnet: spot.subnet.id,
            pool_id: spot.pool.map_or(0, |pool| pool.id),
            last_seen: self.now,
            iaid: who.iaid,
            hardware_type: who.hardware_type,
            hardware_source: who.hardware_source,
            fqdn_forward,
            fqdn_reverse,
            client: Client::new(who.hardware, who.id, &self.scratch.name, ""),
            ..Lease::new(address)
        };
        (lease, generated)
    }
}
