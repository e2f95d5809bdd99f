//! What an operator does to a server, as against a client.

use std::ops::Bound;
use std::sync::Arc;

use super::Server;
use crate::exchange::Protocol;
use crate::lease::{ClientKey, Edit, Journal, Lease, Watcher};

/// How many leases a walk reads at a time.
const PAGE: usize = 1024;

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

    /// The leases from `from` on, in address order. They are read a few at a time, so packets do not wait.
    pub fn walk(&self, from: Bound<F::Addr>) -> impl Iterator<Item = Lease<F>> + use<F> {
        let server = self.clone();
        let next =
            move |page: &Vec<Lease<F>>| page.last().map(|last| server.leases(Bound::Excluded(last.address), PAGE));
        std::iter::successors(Some(self.leases(from, PAGE)), next).flatten()
    }

    /// The leases of a DHCPv4 client identifier, whose IAID is 0, or of a DUID and an IAID.
    pub fn leases_by_id(&self, id: &[u8], iaid: u32) -> Vec<Lease<F>> {
        self.leases_by(&[ClientKey::Id(id, iaid)], |lease| lease.client.id() == id && lease.iaid == iaid)
    }

    /// The DHCPv4 leases of a hardware address.
    pub fn leases_by_hardware(&self, hardware: &[u8]) -> Vec<Lease<F>> {
        let keys = [ClientKey::HardwareAlone(hardware), ClientKey::HardwareWithId(hardware)];
        self.leases_by(&keys, |lease| lease.client.hardware() == hardware)
    }

    fn leases_by(&self, keys: &[ClientKey<'_>], is_it: impl Fn(&Lease<F>) -> bool) -> Vec<Lease<F>> {
        let mut leases = Vec::new();
        for &key in keys {
            self.state.table.by_client(key, |lease| leases.extend(is_it(lease).then(|| lease.clone())));
        }
        leases.sort_unstable_by_key(|lease| lease.address);
        leases.dedup_by_key(|lease| lease.address);
        leases
    }

    /// Shows `watcher` every lease, and then every change until the result is dropped.
    pub fn watch(&self, watcher: Arc<dyn Watcher<F>>) -> Watch<F> {
        self.state.table.attach(&watcher);
        Watch { server: self.clone(), watcher }
    }

    /// Makes an address what a shared store says it is, if `agrees`, which is asked while the address is locked.
    pub fn mirror(&self, address: F::Addr, lease: Option<Lease<F>>, agrees: impl FnOnce(Option<&Lease<F>>) -> bool) {
        self.unrecorded(address, |old| match agrees(old) {
            true => lease.map_or(Edit::Remove, Edit::Restore),
            false => Edit::Keep,
        });
    }
}

/// A watcher's subscription.
pub struct Watch<F: Protocol> {
    server: Server<F>,
    watcher: Arc<dyn Watcher<F>>,
}

impl<F: Protocol> Drop for Watch<F> {
    fn drop(&mut self) {
        self.server.state.table.detach(&self.watcher);
    }
}
