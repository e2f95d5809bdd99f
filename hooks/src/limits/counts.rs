//! How many leases each group has. One that is about to be stored counts already, so two workers cannot take one place.

use std::collections::HashMap;
use std::sync::Arc;

use nestor_dhcp_core::hook::Watcher;
use nestor_dhcp_core::{Lease, LeaseKind, LeaseState, Protocol};
use parking_lot::Mutex;

use super::Group;
use crate::support::{KEAS, note_in};

pub const CLASSES: [&str; 2] = [KEAS, "client-classes"];

type Key = (LeaseKind, Group);

#[derive(Default)]
pub struct Counts<F: Protocol>(Mutex<Tally<F>>);

struct Tally<F: Protocol> {
    leases: HashMap<Key, u32>,
    /// Each with its number and address.
    claims: Vec<(u64, F::Addr, Key)>,
    last_claim: u64,
}

impl<F: Protocol> Default for Tally<F> {
    fn default() -> Self {
        Self { leases: HashMap::new(), claims: Vec::new(), last_claim: 0 }
    }
}

/// A place under the limits, until its lease is stored or this is dropped.
pub struct Claim<F: Protocol>(Arc<Counts<F>>, u64);

impl<F: Protocol> Drop for Claim<F> {
    fn drop(&mut self) {
        self.0.0.lock().claims.retain(|claim| claim.0 != self.1);
    }
}

/// A declined address counts for its subnet, as in Kea's statistics.
fn keys<F: Protocol>(lease: Option<&Lease<F>>) -> Vec<Key> {
    let Some(lease) = lease.filter(|it| matches!(it.state, LeaseState::Assigned | LeaseState::Declined)) else {
        return Vec::new();
    };
    let noted = note_in(lease.client.user_context(), CLASSES);
    let names = noted.as_array().filter(|_| lease.state == LeaseState::Assigned).into_iter().flatten();
    let classes = names.filter_map(|name| Some(Group::Class(name.as_str()?.into())));
    classes.chain([Group::Subnet(lease.subnet)]).map(|group| (lease.kind, group)).collect()
}

impl<F: Protocol> Counts<F> {
    /// `old` is the lease that `lease` would replace. If that `is_held` still, it has its places already.
    pub fn claim(
        self: &Arc<Self>,
        old: Option<&Lease<F>>,
        is_held: bool,
        lease: &Lease<F>,
        limits: Vec<(Group, u32)>,
    ) -> Option<Claim<F>> {
        let (freed, mut tally) = (keys(old), self.0.lock());
        let limits = limits
            .into_iter()
            .map(|(group, most)| ((lease.kind, group), most))
            .filter(|it| !is_held || !freed.contains(&it.0))
            .collect::<Vec<_>>();
        let has_room = |(key, most): &(Key, u32)| {
            let claimed = tally.claims.iter().filter(|claim| claim.2 == *key && claim.1 != lease.address).count();
            let taken = claimed + tally.leases.get(key).map_or(0, |count| *count as usize);
            taken < *most as usize + usize::from(freed.contains(key))
        };
        limits.iter().all(has_room).then(|| {
            tally.last_claim += 1;
            let number = tally.last_claim;
            tally.claims.extend(limits.into_iter().map(|(key, _)| (number, lease.address, key)));
            Claim(self.clone(), number)
        })
    }
}

impl<F: Protocol> Watcher<F> for Counts<F> {
    fn replace(&self, old: Option<&Lease<F>>, new: Option<&Lease<F>>) {
        let (before, after, mut tally) = (keys(old), keys(new), self.0.lock());
        tally.claims.retain(|claim| new.is_none_or(|new| new.address != claim.1));
        after.into_iter().for_each(|key| *tally.leases.entry(key).or_default() += 1);
        for key in before {
            match tally.leases.get_mut(&key) {
                Some(count) if *count > 1 => *count -= 1,
                _ => drop(tally.leases.remove(&key)),
            }
        }
    }
}
