//! Turns a chosen address into a lease, and ends leases.

use super::naming::name_client;
use super::{Claimant, Spot, Wish};
use crate::config::{ClientClass, Parameters};
use crate::exchange::{Link, Notice, Protocol, Visit};
use crate::family::Family;
use crate::lease::{Client, Edit, Lease, LeaseState, Timestamp};
use crate::server::{Event, retired};
use crate::types::Lifetime;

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
}

impl<F: Family> Binding<'_, F> {
    /// T1 and T2 for a lifetime of this lease.
    pub fn timers(&self, lifetime: Lifetime) -> [Lifetime; 2] {
        let Spot { subnet, pool, .. } = self.spot;
        subnet.renewal_times(subnet.own_timers(pool, self.lease.address), lifetime)
    }
}

impl<'a, F: Protocol> Visit<'a, F> {
    /// Whether nobody else holds a spot.
    pub fn is_available(&self, who: &Claimant<'_>, spot: &Spot<'a, F>) -> bool {
        self.table().inspect(spot.prefix.first(), |old| old.is_none_or(|old| !old.is_active(self.now) || who.owns(old)))
    }

    /// Offers or grants a spot, unless somebody else holds it or this reply already gives it away.
    pub fn bind(&mut self, link: &Link<'a, F>, wish: &Wish<'_>, spot: Spot<'a, F>) -> Option<Binding<'a, F>> {
        let (first, last) = (spot.prefix.first(), spot.prefix.last());
        if self.given.iter().any(|given| given.first() <= last && first <= given.last()) {
            return None;
        }
        let mut lease = self.draft(link, wish, &spot);
        let hold = self.class_setting(|class| class.offer_lifetime).unwrap_or(spot.subnet.parameters.offer_lifetime);
        let (snapshot, table, now) = (self.snapshot, self.table(), self.now);
        let (mut settled, mut fresh, mut displaced) = (false, false, None);
        let stored = table.edit(first, self.journal, |old| {
            let active = old.filter(|old| old.is_active(now));
            if active.is_some_and(|old| !wish.who.owns(old)) || !table.has_room(lease.kind, spot.prefix, old) {
                return Edit::Keep;
            }
            if let Some(old) = old.filter(|old| !old.client.user_context().is_empty() && wish.who.owns(old)) {
                let new = &lease.client;
                lease.client = Client::new(new.hardware(), new.id(), new.hostname(), old.client.user_context());
            }
            if let Some(cached) = active.and_then(|old| cached(old, &lease, &spot.subnet.parameters, now)) {
                snapshot.count(Event::reused(lease.kind), Some(spot.subnet));
                (lease, settled) = (cached, true);
                return Edit::Keep;
            }
            let mut record = lease.clone();
            if wish.commitment == Commitment::Offer {
                record.valid_lifetime = hold;
                if hold == Lifetime::ZERO || active.is_some_and(|old| old.expires() >= record.expires()) {
                    settled = true;
                    return Edit::Keep;
                }
            }
            fresh = active.is_none();
            displaced = old.filter(|old| fresh && !old.state.is_retired()).cloned();
            Edit::Store(record)
        });
        if stored && fresh {
            displaced.inspect(|expired| snapshot.count_reclaimed(expired));
            snapshot.count_lease(Event::assigned(lease.kind), &lease);
        }
        (stored || settled).then(|| {
            self.given.push(spot.prefix);
            Binding { spot, lease }
        })
    }

    /// The lease that the client would get afresh. For lifetimes, a class beats the subnet.
    fn draft(&mut self, link: &Link<'a, F>, wish: &Wish<'_>, spot: &Spot<'a, F>) -> Lease<F> {
        let (who, parameters, address) = (&wish.who, &spot.subnet.parameters, spot.prefix.first());
        let valid = self.class_setting(|it| it.valid_lifetime).unwrap_or(parameters.valid_lifetime).grant(wish.valid);
        let preferred = self.class_setting(|class| class.preferred_lifetime).or(parameters.preferred_lifetime);
        let own = spot.subnet.own_timers(spot.pool, address);
        let valid = own.valid.unwrap_or(valid);
        let preferred = own
            .preferred
            .or(preferred.map(|range| range.grant(wish.preferred)))
            .filter(|it| (1..=valid.0).contains(&it.0));
        let reserved = link.hosts_in(spot.subnet).next().and_then(|host| host.hostname.as_deref());
        name_client(&parameters.naming, reserved, wish.name, address.into(), &mut self.scratch.name);
        Lease {
            kind: who.kind,
            prefix_length: spot.prefix.length(),
            subnet: spot.subnet.id,
            pool_id: spot.pool.map_or(0, |pool| pool.id),
            last_seen: self.now,
            valid_lifetime: valid,
            preferred_lifetime: if F::IS_V4 { Lifetime::ZERO } else { preferred.unwrap_or(fraction(valid, 0.625)) },
            iaid: who.iaid,
            hardware_type: who.hardware_type,
            hardware_source: who.hardware_source,
            client: Client::new(who.hardware, who.id, &self.scratch.name, ""),
            ..Lease::new(address)
        }
    }

    /// The setting of the client's first class that has it.
    pub fn class_setting<T>(&self, get: impl Fn(&'a ClientClass<F>) -> Option<T>) -> Option<T> {
        self.scratch.classes.iter().filter_map(|&id| self.config().classes.get(id)).find_map(get)
    }

    /// Takes away a lease that the client may no longer have.
    pub fn revoke(&mut self, who: &Claimant<'_>, address: F::Addr) {
        self.end(who, address, |_| Edit::Remove);
    }

    /// Frees an address that the client gives back, and says whether it was the client's.
    pub fn release(&mut self, who: &Claimant<'_>, address: F::Addr) -> bool {
        let (remember, now) = (self.snapshot.keeps_affinity(), self.now);
        self.end(who, address, |lease| {
            if !remember || lease.valid_lifetime == Lifetime::INFINITE {
                return Edit::Remove;
            }
            let (valid_lifetime, preferred_lifetime) = (Lifetime::ZERO, Lifetime::ZERO);
            Edit::Store(Lease {
                last_seen: now,
                valid_lifetime,
                preferred_lifetime,
                ..retired(lease, LeaseState::Released)
            })
        })
    }

    /// Puts an address that the client found in use on probation, and says whether it was the client's.
    pub fn decline(&mut self, who: &Claimant<'_>, address: F::Addr) -> bool {
        let (last_seen, valid_lifetime) = (self.now, self.config().decline_probation_period);
        let declined = self.end(who, address, |&Lease { subnet, pool_id, iaid, .. }| {
            let state = LeaseState::Declined;
            Edit::Store(Lease { state, subnet, pool_id, iaid, last_seen, valid_lifetime, ..Lease::new(address) })
        });
        if declined {
            (self.notify)(Notice::Declined { address, client: if F::IS_V4 { who.hardware } else { who.id }.into() });
        }
        declined
    }

    fn end(&mut self, who: &Claimant<'_>, address: F::Addr, how: impl FnOnce(&Lease<F>) -> Edit<F>) -> bool {
        self.table().edit(address, self.journal, |lease| {
            lease.filter(|lease| who.owns(lease) && !lease.state.is_retired()).map_or(Edit::Keep, how)
        })
    }
}

/// What remains of `old`, if it is so young, and so like `new`, that storing `new` is not worth a write.
fn cached<F: Family>(old: &Lease<F>, new: &Lease<F>, parameters: &Parameters, now: Timestamp) -> Option<Lease<F>> {
    let age = now.0.checked_sub(old.last_seen.0)?;
    let max_age = (f64::from(old.valid_lifetime.0) * parameters.cache_threshold) as u32;
    let max_age = max_age.min(parameters.cache_max_age.unwrap_or(Lifetime::INFINITE).0);
    if max_age == 0 || age > max_age {
        return None;
    }
    let left = |lifetime| match lifetime {
        Lifetime::INFINITE | Lifetime::ZERO => Some(lifetime),
        Lifetime(seconds) => seconds.checked_sub(age).filter(|&left| left > 0).map(Lifetime),
    };
    let renewed = Lease { last_seen: now, ..old.clone() };
    let (valid_lifetime, preferred_lifetime) = (left(old.valid_lifetime)?, left(old.preferred_lifetime)?);
    (renewed == *new).then_some(Lease { valid_lifetime, preferred_lifetime, ..renewed })
}

fn fraction(lifetime: Lifetime, share: f64) -> Lifetime {
    if lifetime == Lifetime::INFINITE { lifetime } else { Lifetime((f64::from(lifetime.0) * share) as u32) }
}
