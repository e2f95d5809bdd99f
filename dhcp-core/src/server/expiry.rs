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
        self.reclaim_or_remove(snapshot, now, limit, snapshot.config().expiration.flush_interval.is_none(), journal)
    }

    /// As [`Self::reclaim`]; if it `removes`, no lease is kept for its client.
    pub fn reclaim_or_remove(
        &self,
        snapshot: &Snapshot<F>,
        now: Timestamp,
        limit: usize,
        removes: bool,
        journal: &mut impl Journal<F>,
    ) -> usize {
        self.state.table.sweep(Queue::Live, now.0, limit, journal, |lease| {
            snapshot.count_reclaimed(lease);
            if matches!(lease.state, LeaseState::Declined | LeaseState::Registered) || removes {
                return Edit::Remove;
            }
            // Its client is remembered, but not its name.
            let client = Client::new(lease.client.hardware(), lease.client.id(), "", lease.client.user_context());
            Edit::Store(Lease {
                state: LeaseState::Reclaimed,
                client,
                fqdn_forward: false,
                fqdn_reverse: false,
                ..*lease
            })
        })
    }

    /// Forgets up to `limit` reclaimed leases that are past `hold-reclaimed-time`, and says how many.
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
    pub(crate) fn count_reclaimed(&self, lease: &Lease<F>) {
        self.count_lease(Event::Reclaimed, lease);
        if lease.state == LeaseState::Declined {
            self.count_lease(Event::DeclinedReclaimed, lease);
        }
    }

    /// Whether a lease that is released is remembered for its client.
    pub(crate) fn keeps_affinity(&self) -> bool {
        let expiration = &self.config().expiration;
        expiration.flush_interval.is_some() && !expiration.hold_reclaimed.is_zero()
    }
}
