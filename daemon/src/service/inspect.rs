//! What the management plane can ask of a running service.

use std::collections::BTreeMap;
use std::io;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use nestor_dhcp_core::hook::Changes;
use nestor_dhcp_core::store::LeaseFilter;
use nestor_dhcp_core::{Lease, Server, Snapshot};
use serde_json::Value;

use super::attached::Attached;
use super::housekeeping::{STEP, reclaim_some};
use super::net::ports::MessageCounts;
use super::scribe::{Scribe, settle};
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

    /// The lease database, if there is one, and whether it is lost.
    pub fn lease_database(&self) -> Option<(String, bool)> {
        self.shared.database.load().as_ref().map(|store| (store.database.to_string(), store.is_failing()))
    }

    pub fn attached(&self) -> Arc<Attached<F>> {
        self.shared.serving.load().attached.clone()
    }

    /// Each high-availability relationship, as `status-get` has it.
    pub fn relationships(&self) -> Vec<Value> {
        let mut status = Value::Null;
        self.snapshot().hooks().iter().for_each(|hook| hook.status(&mut status));
        status["high-availability"].as_array().cloned().unwrap_or_default()
    }

    /// Removes a lease, and returns it once that is stored.
    pub fn delete_lease(&self, address: F::Addr) -> io::Result<Option<Lease<F>>> {
        self.refresh(Some(LeaseFilter { addresses: vec![address], ..LeaseFilter::default() }))?;
        let mut scribe = Scribe::new(&*self.shared);
        let deleted = self.shared.server.delete(address, &mut scribe);
        scribe.sync().map(|()| deleted)
    }

    /// The journal for an operator's changes.
    pub fn changes(&self) -> Box<dyn Changes<F>> {
        Box::new(Scribe::new(self.shared.clone()))
    }

    /// Brings some leases, or all, up to date with the database if there is one.
    pub fn refresh(&self, filter: Option<LeaseFilter<F>>) -> io::Result<()> {
        self.shared.database.load_full().map_or(Ok(()), |database| settle(database.refresh(filter)))
    }

    /// Reclaims every lease that has expired.
    pub fn reclaim(&self, removes: bool) -> io::Result<()> {
        self.refresh(None)?;
        while reclaim_some(&self.shared, &self.snapshot(), STEP, removes) == STEP {}
        self.sync()
    }

    /// Waits until all that is queued for the lease file is on disk.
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
