//! A server with a clock that the test moves, and a journal that it reads.

use std::collections::BTreeMap;
use std::sync::Arc;

use nestor_dhcp_core::{
    Config, Datagram, Destination, DropReason, Lease, LeaseChange, Outcome, Protocol, Server, Snapshot, Timestamp,
    Worker,
};
use serde_json::Value;

pub struct Bench<F: Protocol> {
    pub server: Server<F>,
    pub snapshot: Snapshot<F>,
    pub now: u32,
    /// What replaying the journal gives.
    pub stored: BTreeMap<F::Addr, Lease<F>>,
    identity: F::Identity,
    worker: Worker,
}

pub type Answer<F> = Result<Option<(Vec<u8>, Destination<F>)>, DropReason>;

fn replay<F: Protocol>(stored: &mut BTreeMap<F::Addr, Lease<F>>) -> impl FnMut(LeaseChange<'_, F>) {
    |change| match change {
        LeaseChange::Stored(lease) => drop(stored.insert(lease.address, lease.clone())),
        LeaseChange::Removed(lease) => drop(stored.remove(&lease.address)),
    }
}

impl<F: Protocol> Bench<F> {
    pub fn new(config: &Value, identity: F::Identity) -> Self {
        let server = Server::new();
        let snapshot = server.prepare(Arc::new(Config::from_json(config).unwrap().0), identity.clone());
        Self { server, snapshot, now: 1_700_000_000, stored: BTreeMap::new(), identity, worker: Worker::new(1) }
    }

    pub fn reconfigure(&mut self, config: &Value) {
        self.snapshot = self.server.prepare(Arc::new(Config::from_json(config).unwrap().0), self.identity.clone());
        self.server.follow_subnets(&self.snapshot, &mut replay(&mut self.stored));
    }

    pub fn handle(&mut self, datagram: &Datagram<'_, F>) -> Answer<F> {
        let (mut reply, now) = (Vec::new(), Timestamp(self.now));
        match self.worker.handle(&self.snapshot, datagram, now, &mut reply, &mut replay(&mut self.stored)) {
            Outcome::Reply { to, .. } => Ok(Some((reply, to))),
            Outcome::NoReply => Ok(None),
            Outcome::Drop(reason) => Err(reason),
        }
    }

    /// Lets time pass, and runs the timers.
    pub fn wait(&mut self, seconds: u32) {
        self.now += seconds;
        let mut journal = replay(&mut self.stored);
        self.server.reclaim(&self.snapshot, Timestamp(self.now), usize::MAX, &mut journal);
        self.server.flush_reclaimed(&self.snapshot, Timestamp(self.now), usize::MAX, &mut journal);
    }

    pub fn statistic(&self, name: &str) -> u128 {
        self.server.statistics(&self.snapshot).iter().find(|statistic| statistic.name == name).unwrap().value
    }
}
