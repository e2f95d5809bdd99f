//! What the management plane can ask of a running service.

use std::collections::BTreeMap;
use std::io;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use nestor_dhcp_core::{Lease, LeaseChange, Server, Snapshot};

use super::net::ports::MessageCounts;
use super::{Events, Identified, Service};

/// One interface that the configuration names or matches.
#[derive(Default)]
pub struct InterfaceStatus {
    /// Present while it is served.
    pub counts: Option<Arc<MessageCounts>>,
    pub trouble: Option<String>,
}

impl<F: Identified> Service<F> {
    /// The leases and statistics.
    pub fn server(&self) -> &Server<F> {
        &self.shared.server
    }

    /// What is being served.
    pub fn snapshot(&self) -> Arc<Snapshot<F>> {
        self.shared.serving.load().snapshot.clone()
    }

    pub fn interfaces(&self) -> BTreeMap<String, InterfaceStatus> {
        let (serving, mut all) = (self.shared.serving.load(), BTreeMap::<_, InterfaceStatus>::new());
        for port in serving.ports.all() {
            all.entry(port.name.clone()).or_default().counts = Some(port.counts.clone());
        }
        for trouble in &serving.ports.troubles {
            all.entry(trouble.interface.clone()).or_default().trouble = Some(trouble.reason.clone());
        }
        all
    }

    /// The lease file, if there is one, and whether writing to it fails.
    pub fn lease_file(&self) -> Option<(PathBuf, bool)> {
        self.lease_file.lock().clone().map(|path| (path, self.shared.journal.is_failing()))
    }

    /// Removes a lease, and returns it once that is on disk.
    pub fn delete_lease(&self, address: F::Addr) -> io::Result<Option<Lease<F>>> {
        let deleted = self.shared.server.delete(address, &mut |change: LeaseChange<'_, F>| self.shared.record(change));
        self.shared.journal.flush().map(|()| deleted)
    }

    /// Queues a change that an operator has made for the lease file.
    pub fn record(&self, change: LeaseChange<'_, F>) {
        self.shared.record(change);
    }

    /// Waits until all that is queued is on disk.
    pub fn sync(&self) -> io::Result<()> {
        self.shared.journal.flush()
    }

    pub fn set_sync_delay(&self, milliseconds: u32) {
        self.shared.journal.sync_delay.store(milliseconds, Relaxed);
    }

    pub fn worker_count(&self) -> usize {
        self.threads.lock().workers.len()
    }

    /// Whether workers have been at the same packets since the last call.
    pub fn is_stuck(&self) -> bool {
        self.shared.progress.is_stuck()
    }

    pub fn take_events(&self) -> Events<F> {
        self.shared.mailbox.take()
    }

    pub fn report_leases(&self, wanted: bool) {
        self.shared.mailbox.wants_leases.store(wanted, Relaxed);
    }
}
