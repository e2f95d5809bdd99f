//! How long a lease lasts.

use std::sync::atomic::Ordering::Relaxed;

use super::{Spot, Wish};
use crate::config::{ClientClass, LifetimeRange, Parameters, Subnet, Subnets};
use crate::exchange::{Protocol, Visit};
use crate::family::Family;
use crate::lease::{Lease, Timestamp};
use crate::types::Lifetime;

/// The share of the valid lifetime that Kea makes the preferred one, when none that fits is configured.
const PREFERRED_SHARE: f64 = 0.625;

/// The lifetimes that the configuration allows at one spot.
pub(super) struct Terms<'a, F: Family> {
    subnets: &'a Subnets<F>,
    subnet: &'a Subnet<F>,
    /// What holds in place of any subnet's lifetimes.
    valid: Option<LifetimeRange>,
    preferred: Option<LifetimeRange>,
    /// Whether the pools are past `adaptive-lease-time-threshold`, without one more lease and with it.
    crowded: [bool; 2],
}

impl<'a, F: Protocol> Visit<'a, F> {
    /// A pool's or reservation's own timers beat a class's, and those beat the subnet's.
    pub(super) fn terms(&self, wish: &Wish<'_>, spot: &Spot<'a, F>, subnet: &'a Subnet<F>) -> Terms<'a, F> {
        let (parameters, own) = (&subnet.parameters, spot.subnet.own_timers(spot.pool, spot.prefix.first()));
        let fixed = |default| LifetimeRange { min: default, default, max: default };
        Terms {
            subnets: &self.config().subnets,
            subnet,
            valid: own.valid.map(fixed).or_else(|| self.class_setting(|class| class.valid_lifetime)),
            preferred: own.preferred.map(fixed).or_else(|| self.class_setting(|class| class.preferred_lifetime)),
            crowded: parameters.adaptive_threshold.map_or([false; 2], |threshold| {
                let (taken, total) = self.occupancy(wish, spot);
                [taken, taken + 1.0].map(|taken| spot.pool.is_some() && taken / total >= threshold)
            }),
        }
    }

    /// How many leases are taken in the pools of the subnet that the client may use, and how many they hold.
    fn occupancy(&self, wish: &Wish<'_>, spot: &Spot<'a, F>) -> (f64, f64) {
        let gauges = &self.snapshot.census.gauges(spot.subnet, wish.who.kind).pools;
        let pools =
            spot.subnet.pools_for(wish.who.kind).iter().zip(gauges.iter()).filter(|it| self.passes(&it.0.guard));
        pools.fold((0.0, 0.0), |(taken, total), (pool, gauge)| {
            (taken + gauge.assigned.load(Relaxed) as f64, total + pool.capacity() as f64)
        })
    }

    /// The setting of the client's first class that has it.
    pub fn class_setting<T>(&self, get: impl Fn(&'a ClientClass<F>) -> Option<T>) -> Option<T> {
        self.scratch.classes.iter().filter_map(|&id| self.config().classes.get(id)).find_map(get)
    }
}

impl<F: Family> Terms<'_, F> {
    /// Sets the lifetimes of `lease`, which starts now and takes the place of the client's `own`.
    pub fn apply(&self, wish: &Wish<'_>, own: Option<&Lease<F>>, lease: &mut Lease<F>) {
        let now = lease.last_seen;
        let active = own.filter(|old| old.is_active(now));
        let crowded = self.crowded[usize::from(active.is_none())];
        if let Some(old) = own.filter(|old| wish.resumes && !crowded && self.could_have_granted(old)) {
            return (lease.valid_lifetime, lease.preferred_lifetime) = (old.valid_lifetime, old.preferred_lifetime);
        }
        let grant = |range: LifetimeRange, asked, had: fn(&Lease<F>) -> Lifetime| match crowded {
            true => active.and_then(|old| left(old, had(old), now)).unwrap_or_default().max(range.min),
            false => range.grant(asked),
        };
        let (valid, preferred) = self.ranges_in(self.subnet);
        lease.valid_lifetime = grant(valid, wish.valid, |old| old.valid_lifetime);
        if !F::IS_V4 {
            let preferred = preferred.map(|range| grant(range, wish.preferred, |old| old.preferred_lifetime));
            lease.preferred_lifetime = fitted(preferred, lease.valid_lifetime);
        }
    }

    /// The valid and preferred lifetimes that the client may have in `subnet`.
    fn ranges_in(&self, subnet: &Subnet<F>) -> (LifetimeRange, Option<LifetimeRange>) {
        let parameters = &subnet.parameters;
        (self.valid.unwrap_or(parameters.valid_lifetime), self.preferred.or(parameters.preferred_lifetime))
    }

    /// Whether a lease's lifetimes are still allowed, here or in a subnet on the same link.
    fn could_have_granted(&self, lease: &Lease<F>) -> bool {
        let (valid, preferred) = (lease.valid_lifetime, lease.preferred_lifetime);
        self.subnets.link_of(self.subnet).map(|subnet| self.ranges_in(subnet)).any(|(valid_range, preferred_range)| {
            let could_be = |asked| fitted(preferred_range.map(|range| range.grant(Some(asked))), valid) == preferred;
            valid_range.grant(Some(valid)) == valid && (could_be(preferred) || could_be(Lifetime::INFINITE))
        })
    }
}

/// The preferred lifetime to go with `valid`.
fn fitted(preferred: Option<Lifetime>, valid: Lifetime) -> Lifetime {
    let share = Lifetime((f64::from(valid.0) * PREFERRED_SHARE) as u32);
    preferred.filter(|it| (1..=valid.0).contains(&it.0)).unwrap_or(share)
}

/// What remains at `now` of one of a lease's lifetimes, unless it has run out.
fn left<F: Family>(lease: &Lease<F>, lifetime: Lifetime, now: Timestamp) -> Option<Lifetime> {
    match lifetime {
        Lifetime::INFINITE | Lifetime::ZERO => Some(lifetime),
        Lifetime(seconds) => {
            seconds.checked_sub(now.0.checked_sub(lease.last_seen.0)?).filter(|&left| left > 0).map(Lifetime)
        }
    }
}

/// What remains of `old`, if it is so young, and so like `new`, that storing `new` is not worth a write.
pub(super) fn cached<F: Family>(old: &Lease<F>, new: &Lease<F>, parameters: &Parameters) -> Option<Lease<F>> {
    let now = new.last_seen;
    let by_share = (parameters.cache_threshold > 0.0)
        .then(|| (f64::from(new.valid_lifetime.0) * parameters.cache_threshold) as u32)?;
    let max_age = by_share.min(parameters.cache_max_age.unwrap_or(Lifetime::INFINITE).0);
    if max_age == 0 || now.0.checked_sub(old.last_seen.0)? > max_age {
        return None;
    }
    let renewed = Lease { last_seen: now, ..old.clone() };
    let (valid_lifetime, preferred_lifetime) =
        (left(old, old.valid_lifetime, now)?, left(old, old.preferred_lifetime, now)?);
    (renewed == *new).then_some(Lease { valid_lifetime, preferred_lifetime, ..renewed })
}
