//! Finds, lists and watches leases.

use std::ops::Bound;
use std::sync::Arc;

use super::Server;
use crate::exchange::Protocol;
use crate::lease::{ClientKey, Lease, Watcher};

/// How many leases a walk reads at a time.
const PAGE: usize = 1024;

impl<F: Protocol> Server<F> {
    /// The lease on an address, or on the prefix that starts there.
    pub fn lease(&self, address: F::Addr) -> Option<Lease<F>> {
        self.state.table.inspect(address, |lease| lease.cloned())
    }

    /// Up to `limit` leases in address order. Fewer than `limit` means that there are no more.
    pub fn leases(&self, mut from: Bound<F::Addr>, limit: usize) -> Vec<Lease<F>> {
        let mut leases = Vec::new();
        // A lease may go between the listing and the reading; the next round makes up for it.
        while let addresses @ [.., last] = &self.state.table.addresses(from, limit - leases.len())[..] {
            from = Bound::Excluded(*last);
            leases.extend(addresses.iter().filter_map(|&address| self.lease(address)));
        }
        leases
    }

    /// Shows every lease in no order, each while it is locked: `look` must be quick and must not call the server.
    pub fn for_each_lease(&self, look: impl FnMut(&Lease<F>)) {
        self.state.table.for_each(look);
    }

    /// The number of leases in any state.
    pub fn lease_count(&self) -> usize {
        self.state.table.len()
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
