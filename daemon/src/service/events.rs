//! What the packet path has to tell the management plane. It never waits for that.

use std::mem;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use nestor_dhcp_core::{Family, Lease, LeaseChange, Notice};
use parking_lot::Mutex;

/// How many of each kind are kept between two looks. Any client can cause a notice, so those are few.
const MOST_NOTICES: usize = 64;
const MOST_LEASES: usize = 4096;

/// What has happened since the last look.
pub struct Events<F: Family> {
    pub notices: Vec<Notice<F>>,
    /// Each with whether it was removed.
    pub leases: Vec<(Lease<F>, bool)>,
    /// How many more there were.
    pub missed: u64,
}

impl<F: Family> Default for Events<F> {
    fn default() -> Self {
        Self { notices: Vec::new(), leases: Vec::new(), missed: 0 }
    }
}

#[derive(Default)]
pub struct Mailbox<F: Family> {
    events: Mutex<Events<F>>,
    pub wants_leases: AtomicBool,
}

impl<F: Family> Mailbox<F> {
    pub fn notice(&self, notice: Notice<F>) {
        let mut events = self.events.lock();
        if events.notices.len() >= MOST_NOTICES {
            events.missed += 1;
        } else if !events.notices.contains(&notice) {
            events.notices.push(notice);
        }
    }

    /// For what no client can cause, and so must not be crowded out by what clients do.
    pub fn announce(&self, notice: Notice<F>) {
        self.events.lock().notices.push(notice);
    }

    pub fn lease(&self, change: LeaseChange<'_, F>) {
        if !self.wants_leases.load(Relaxed) {
            return;
        }
        let mut events = self.events.lock();
        match change {
            _ if events.leases.len() == MOST_LEASES => events.missed += 1,
            LeaseChange::Stored(lease) => events.leases.push((lease.clone(), false)),
            LeaseChange::Removed(lease) => events.leases.push((lease.clone(), true)),
        }
    }

    pub fn take(&self) -> Events<F> {
        mem::take(&mut *self.events.lock())
    }
}
