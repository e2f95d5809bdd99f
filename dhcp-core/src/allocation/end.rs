//! Ends leases before their time.

use super::Claimant;
use crate::exchange::{Notice, Protocol, Visit};
use crate::hook::{Act, Change};
use crate::lease::{Client, Edit, Lease, LeaseState};
use crate::types::Lifetime;

impl<F: Protocol> Visit<'_, F> {
    /// Takes away a lease that its client may no longer have, unless it has changed since it was read.
    pub fn revoke(&mut self, lease: &Lease<F>) {
        if self.trace.is_some() {
            return self.note(|trace| trace.revoked.push(lease.clone()));
        }
        self.end(Act::Revoked, lease.address, |now| now == lease, |_| Edit::Remove);
    }

    /// Frees an address that the client gives back, and says whether it was the client's.
    pub fn release(&mut self, who: &Claimant<'_>, address: F::Addr) -> bool {
        let remember = self.snapshot.keeps_affinity();
        self.end(
            Act::Released,
            address,
            |lease| who.owns(lease),
            |lease| {
                if !remember || lease.valid_lifetime == Lifetime::INFINITE {
                    return Edit::Remove;
                }
                let (valid_lifetime, preferred_lifetime) = (Lifetime::ZERO, Lifetime::ZERO);
                Edit::Store(Lease { valid_lifetime, preferred_lifetime, state: LeaseState::Released, ..lease.clone() })
            },
        )
    }

    /// Puts an address that the client found in use on probation, and says whether it was the client's.
    pub fn decline(&mut self, who: &Claimant<'_>, address: F::Addr) -> bool {
        let (last_seen, valid_lifetime) = (self.now, self.config().decline_probation_period);
        let declined = self.end(
            Act::Declined,
            address,
            |lease| who.owns(lease),
            |lease @ &Lease { subnet, pool_id, iaid, .. }| {
                if !lease.is_active(last_seen) {
                    return Edit::Keep;
                }
                let context = if F::IS_V4 { "" } else { lease.client.user_context() };
                let (state, client) = (LeaseState::Declined, Client::new(&[], &[], "", context));
                Edit::Store(Lease {
                    state,
                    subnet,
                    pool_id,
                    iaid,
                    last_seen,
                    valid_lifetime,
                    client,
                    ..Lease::new(address)
                })
            },
        );
        if declined {
            (self.notify)(Notice::Declined { address, client: if F::IS_V4 { who.hardware } else { who.id }.into() });
        }
        declined
    }

    fn end(
        &mut self,
        act: Act,
        address: F::Addr,
        is_it: impl FnOnce(&Lease<F>) -> bool,
        how: impl FnOnce(&Lease<F>) -> Edit<F>,
    ) -> bool {
        let mut change = None;
        let has_ended = self.table().edit(address, self.journal, |lease| {
            let Some(old) = lease.filter(|_| lease.is_some_and(is_it)) else { return Edit::Keep };
            let edit = how(old);
            change = self.hooked.as_ref().map(|_| match &edit {
                Edit::Store(new) => Change::stored(act, Some(old.clone()), new.clone()),
                _ => Change { is_removed: true, ..Change::stored(act, Some(old.clone()), old.clone()) },
            });
            edit
        });
        change.filter(|_| has_ended).into_iter().for_each(|change| self.changed(|| change));
        has_ended
    }
}
