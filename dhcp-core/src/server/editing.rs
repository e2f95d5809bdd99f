//! Changes to leases that no client asks for: those of an operator, a partner or a store.

use std::sync::atomic::Ordering::Relaxed;

use super::{Server, Snapshot};
use crate::exchange::Protocol;
use crate::lease::{Edit, Journal, Lease, LeaseChange, Timestamp};

impl<F: Protocol> Server<F> {
    /// Stores `lease` if `agrees` to the one that its address has now, and says whether it did.
    pub fn put(
        &self,
        lease: Lease<F>,
        journal: &mut dyn Journal<F>,
        agrees: impl FnOnce(&Lease<F>, Option<&Lease<F>>) -> bool,
    ) -> bool {
        let address = lease.address;
        self.state.table.edit(
            address,
            journal,
            |old| if agrees(&lease, old) { Edit::Restore(lease) } else { Edit::Keep },
        )
    }

    /// Stores `lease` if `agrees`, which is told the lease on its address and whether no other lease overlaps it.
    pub fn put_if(
        &self,
        lease: Lease<F>,
        journal: &mut dyn Journal<F>,
        agrees: impl FnOnce(Option<&Lease<F>>, bool) -> bool,
    ) {
        let (kind, prefix) = (lease.kind, lease.prefix());
        let decide =
            |old: Option<&Lease<F>>, has_room| if agrees(old, has_room) { Edit::Restore(lease) } else { Edit::Keep };
        self.state.table.edit_prefix(kind, prefix, journal, decide);
    }

    /// Removes the lease on an address if `agrees` to it, and says whether it did.
    pub fn delete_if(
        &self,
        address: F::Addr,
        journal: &mut dyn Journal<F>,
        agrees: impl FnOnce(&Lease<F>) -> bool,
    ) -> bool {
        self.state.table.edit(address, journal, |old| if old.is_some_and(agrees) { Edit::Remove } else { Edit::Keep })
    }

    /// Removes a lease and returns it.
    pub fn delete(&self, address: F::Addr, journal: &mut impl Journal<F>) -> Option<Lease<F>> {
        let mut deleted = None;
        self.delete_if(address, journal, |lease| {
            deleted = Some(lease.clone());
            true
        });
        deleted
    }

    /// Makes an address what a shared store says it is, if `agrees`, which is asked while the address is locked.
    pub fn mirror(&self, address: F::Addr, lease: Option<Lease<F>>, agrees: impl FnOnce(Option<&Lease<F>>) -> bool) {
        self.state.table.edit(address, &mut unrecorded, |old| match agrees(old) {
            true => lease.map_or(Edit::Remove, Edit::Restore),
            false => Edit::Keep,
        });
    }

    /// Takes a stored lease in place of any other at its address.
    pub fn load(&self, lease: Lease<F>) {
        self.put(lease, &mut unrecorded, |_, _| true);
    }

    /// Takes a stored lease unless an active one has its address, and says whether it did.
    pub fn adopt(&self, lease: Lease<F>, now: Timestamp) -> bool {
        self.put(lease, &mut unrecorded, |_, old| old.is_none_or(|old| !old.is_active(now)))
    }

    /// Forgets a lease that the store says is gone.
    pub fn unload(&self, address: F::Addr) {
        self.delete_if(address, &mut unrecorded, |_| true);
    }

    /// Forgets every lease, telling no journal.
    pub fn clear(&self) {
        let mut addresses = Vec::new();
        self.for_each_lease(|lease| addresses.push(lease.address));
        addresses.into_iter().for_each(|address| self.unload(address));
    }

    /// Gives each lease the id that its subnet has now, and says how many changed.
    ///
    /// Serving and statistics go by address and do not wait for this; it keeps what is stored and shown in step.
    pub fn follow_subnets(&self, snapshot: &Snapshot<F>, journal: &mut impl Journal<F>) -> usize {
        if snapshot.census.strays.load(Relaxed) == 0 {
            return 0;
        }
        let new_id = |lease: &Lease<F>| snapshot.subnet_of(lease).map(|it| it.id).filter(|&id| id != lease.subnet);
        let mut strays = Vec::new();
        self.for_each_lease(|lease| strays.extend(new_id(lease).map(|_| lease.address)));
        let renumber = |lease: Option<&Lease<F>>| {
            let renumbered = lease.and_then(|lease| Some(Lease { subnet: new_id(lease)?, ..lease.clone() }));
            renumbered.map_or(Edit::Keep, Edit::Restore)
        };
        strays.into_iter().filter(|&address| self.state.table.edit(address, journal, renumber)).count()
    }
}

/// The journal of changes that come from the store.
fn unrecorded<F: Protocol>(_: LeaseChange<'_, F>) {}
