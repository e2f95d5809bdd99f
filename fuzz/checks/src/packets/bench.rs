//! A server whose every reply and change of a lease is checked.

use std::collections::BTreeMap;
use std::ops::Bound;
use std::sync::Arc;

use nestor_dhcp_core::{Config, Journal, Lease, LeaseChange, LeaseState, Outcome, Server, Snapshot, Timestamp, Worker};
use nestor_lease_store::write_row;

use super::Wire;

pub struct Bench<F: Wire> {
    server: Server<F>,
    snapshot: Snapshot<F>,
    worker: Worker,
    ledger: Ledger<F>,
    drops: u128,
}

impl<F: Wire> Bench<F> {
    pub fn new(config: Arc<Config<F>>) -> Self {
        let server = Server::new();
        let snapshot = server.prepare(config, F::identity());
        let ledger = Ledger { now: Timestamp(1_700_000_000), leases: BTreeMap::new() };
        Self { server, snapshot, worker: Worker::new(1), ledger, drops: 0 }
    }

    /// Lets time pass. The timers run only after an even wait, so that packets also meet leases not yet reclaimed.
    pub fn wait(&mut self, seconds: u32) {
        self.ledger.now.0 += seconds;
        if seconds > 0 && seconds.is_multiple_of(2) {
            self.server.reclaim(&self.snapshot, self.ledger.now, usize::MAX, &mut self.ledger);
            self.server.flush_reclaimed(&self.snapshot, self.ledger.now, usize::MAX, &mut self.ledger);
        }
    }

    pub fn deliver(&mut self, way: u8, packet: &[u8]) -> Outcome<F> {
        let (mut reply, now) = (Vec::new(), self.ledger.now);
        let outcome = self.worker.handle(&self.snapshot, &F::arrive(way, packet), now, &mut reply, &mut self.ledger);
        match outcome {
            Outcome::Reply { .. } => {
                for address in F::read_reply(packet, &reply) {
                    let stored = self.ledger.leases.get(&address);
                    assert!(
                        stored.is_some_and(|lease| lease.is_active(now)),
                        "{address} is granted, but is {stored:?}"
                    );
                }
            }
            Outcome::NoReply => {}
            Outcome::Drop(_) => self.drops += 1,
        }
        outcome
    }

    /// The journal must agree with the lease table, and the statistics with the outcomes.
    pub fn audit(&self) {
        let journalled: Vec<_> = self.ledger.leases.values().cloned().collect();
        assert_eq!(self.server.leases(Bound::Unbounded, journalled.len() + 1), journalled);
        let statistics = self.server.statistics(&self.snapshot);
        let by_reason = statistics.iter().filter(|statistic| statistic.name.starts_with(F::DROPS));
        assert_eq!(by_reason.map(|statistic| statistic.value).sum::<u128>(), self.drops);
    }
}

/// What replaying the journal gives.
struct Ledger<F: Wire> {
    now: Timestamp,
    leases: BTreeMap<F::Addr, Lease<F>>,
}

impl<F: Wire> Ledger<F> {
    fn is_held(&self, lease: &Lease<F>) -> bool {
        lease.state == LeaseState::Assigned && u64::from(self.now.0) < lease.expires()
    }

    fn assert_free_for(&self, new: &Lease<F>) {
        let overlaps = |old: &Lease<F>| old.prefix().contains(new.address) || new.prefix().contains(old.address);
        for old in self.leases.values().filter(|old| self.is_held(old) && overlaps(old)) {
            let same = |old: &[u8], new: &[u8]| !old.is_empty() && old == new;
            let same_client = same(old.client.id(), new.client.id())
                || (F::IS_V4 && same(old.client.hardware(), new.client.hardware()));
            assert!(same_client && old.address == new.address, "{new:?} is granted while {old:?} is held");
        }
    }
}

impl<F: Wire> Journal<F> for Ledger<F> {
    fn record(&mut self, change: LeaseChange<'_, F>) {
        let mut row = Vec::new();
        write_row(&mut row, change);
        let count = |wanted| row.iter().filter(|&&byte| byte == wanted).count();
        assert_eq!((count(b','), count(b'\n')), (if F::IS_V4 { 11 } else { 17 }, 1), "{change:?}");
        match change {
            LeaseChange::Stored(lease) => {
                if self.is_held(lease) {
                    self.assert_free_for(lease);
                }
                self.leases.insert(lease.address, lease.clone());
            }
            LeaseChange::Removed(lease) => drop(self.leases.remove(&lease.address)),
        }
    }
}
