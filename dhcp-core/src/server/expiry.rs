//! Reclaims expired leases, and later forgets them, in steps whose size the caller bounds.

use super::{Event, Server, Snapshot};
use crate::exchange::Protocol;
use crate::lease::{Client, Edit, Journal, Lease, LeaseState, Queue, Timestamp};

impl<F: Protocol> Server<F> {
    /// Frees the addresses of up to `limit` expired leases, and says how many; if `limit`, more may be waiting.
    pub fn reclaim(
        &self,
        snapshot: &Snapshot<F>,
        now: Timestamp,
        limit: usize,
        journal: &mut impl Journal<F>,
    ) -> usize {
        snapshot.reclaim(now, limit, journal)
    }

    /// Forgets up to `limit` reclaimed or released leases that are past `hold-reclaimed-time`, and says how many.
    pub fn flush_reclaimed(
        &self,
        snapshot: &Snapshot<F>,
        now: Timestamp,
        limit: usize,
        journal: &mut impl Journal<F>,
    ) -> usize {
        let hold = snapshot.config().expiration.hold_reclaimed.as_secs().try_into().unwrap_or(u32::MAX);
        self.state.table.sweep(Queue::Retired, now.0.saturating_sub(hold), limit, journal, |_| Edit::Remove)
    }
}

impl<F: Protocol> Snapshot<F> {
    pub(crate) fn reclaim(&self, now: Timestamp, limit: usize, journal: &mut dyn Journal<F>) -> usize {
        self.state.table.sweep(Queue::Live, now.0, limit, journal, |lease| {
            self.count_reclaimed(lease);
            if lease.state != LeaseState::Assigned || !self.keeps_affinity() {
                return Edit::Remove;
            }
            Edit::Store(retired(lease, LeaseState::Reclaimed))
        })
    }

    pub(crate) fn count_reclaimed(&self, lease: &Lease<F>) {
        self.count_lease(Event::Reclaimed, lease);
        if lease.state == LeaseState::Declined {
            self.count_lease(Event::DeclinedReclaimed, lease);
        }
    }

    /// Whether a lease that ends is remembered for its client.
    pub(crate) fn keeps_affinity(&self) -> bool {
        let expiration = &self.config().expiration;
        expiration.flush_interval.is_some() && !expiration.hold_reclaimed.is_zero()
    }
}

/// What is remembered of a lease that has ended: its client, but not its name.
pub(crate) fn retired<F: Protocol>(lease: &Lease<F>, state: LeaseState) -> Lease<F> {
    let client = Client::new(lease.client.hardware(), lease.client.id(), "", lease.client.user_context());
    Lease { state, client, fqdn_forward: false, fqdn_reverse: false, ..*lease }
}
