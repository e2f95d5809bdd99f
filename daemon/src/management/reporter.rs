//! Sends the notifications of nestor-dhcp and ietf-dhcpv6-server, from a thread that nothing waits for.

use std::collections::{HashMap, HashSet};
use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::{Duration, Instant};

use data_encoding::HEXLOWER;
use nestor_datastore::{Connection, Datastore, Refusal};
use nestor_dhcp_core::hex::Colons;
use nestor_dhcp_core::{Duid, LeaseKind, Notice, SubnetId};
use nestor_yang::holdable;
use tracing::warn;
use yang5::data::DataTree;

use super::describe::{self, Leaves, PoolUsage, kind_name, some};
use super::servers::{Half, Servers};
use crate::service::Identified;

const TICK: Duration = Duration::from_millis(200);
const POOL_CHECKS: Duration = Duration::from_secs(1);
const EXHAUSTION_REPEATS: Duration = Duration::from_secs(10);
/// The names of RFC 9243's `message-type`, by number.
const MESSAGES: [&str; 12] =
    ["", "solicit", "", "request", "confirm", "renew", "rebind", "", "release", "decline", "", "info-request"];

/// Runs until `rejections` has no sender.
pub fn run(connection: &Connection, servers: &Arc<Servers>, rejections: &Receiver<Leaves>) {
    let mut reporter = Reporter { connection, above: HashSet::new(), exhausted: HashMap::new() };
    let (mut checked, mut missed) = (Instant::now(), 0);
    loop {
        match rejections.recv_timeout(TICK) {
            Ok(rejection) => reporter.send("nestor-dhcp:commit-rejected", &rejection),
            Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) => return,
        }
        missed += reporter.events(&servers.v4) + reporter.events(&servers.v6);
        if checked.elapsed() >= POOL_CHECKS {
            let (threshold, was_above) = (servers.pool_threshold.load(Relaxed), std::mem::take(&mut reporter.above));
            reporter.pools(&servers.v4, threshold, &was_above);
            reporter.pools(&servers.v6, threshold, &was_above);
            reporter.exhausted.retain(|_, sent| sent.elapsed() < EXHAUSTION_REPEATS);
            if missed > 0 {
                warn!("NESTOR_NOTIFICATIONS_MISSED {missed} events came too fast to be sent");
            }
            (checked, missed) = (Instant::now(), 0);
        }
    }
}

/// A pool, by its subnet, its kind and its first address.
type PoolKey = (SubnetId, LeaseKind, IpAddr);

struct Reporter<'a> {
    connection: &'a Connection,
    above: HashSet<PoolKey>,
    exhausted: HashMap<(&'static str, SubnetId, LeaseKind), Instant>,
}

impl Reporter<'_> {
    fn send(&self, notification: &str, leaves: &[(&str, Option<String>)]) {
        let send = || -> Result<(), Refusal> {
            let schema = self.connection.schema()?;
            let mut tree = DataTree::new(&schema);
            for (path, value) in leaves.iter().filter_map(|(path, value)| Some((path, holdable(value.as_ref()?)))) {
                tree.new_path(&format!("/{notification}/{path}"), Some(&value), false)?;
            }
            Ok(self.connection.session(Datastore::Running)?.send_notification(tree)?)
        };
        send().unwrap_or_else(|error| warn!("NESTOR_NOTIFICATION_FAILED {notification}: {:?}", error.to_string()));
    }

    /// Gives the number of events that were missed.
    fn events<F: Identified>(&mut self, half: &Half<F>) -> u64 {
        let (events, server) = (half.service.take_events(), ("server", some(half.server.name())));
        for (lease, removed) in &events.leases {
            let leaves = [vec![server.clone(), ("removed", some(removed))], describe::lease(lease)];
            self.send("nestor-dhcp:lease-event", &leaves.concat());
        }
        // The IETF model's notifications are for those who use that model.
        let snapshot = half.service.snapshot();
        let uses_ietf = || !F::IS_V4 && snapshot.config().subnets.iter().any(|subnet| subnet.extras.name.is_some());
        let duid = |duid: &[u8]| ("duid", Duid::LENGTHS.contains(&duid.len()).then(|| HEXLOWER.encode(duid)));
        for notice in events.notices {
            match notice {
                Notice::Declined { address, client } => {
                    let leaves = [server.clone(), ("ip-address", some(address)), ("client", some(Colons(&client)))];
                    self.send("nestor-dhcp:address-declined", &leaves);
                    if uses_ietf() {
                        let leaves = [duid(&client), ("declined-resources/address", some(address))];
                        self.send("ietf-dhcpv6-server:decline-received", &leaves);
                    }
                }
                Notice::Exhausted { subnet, kind } if !self.exhausted.contains_key(&(F::NAME, subnet, kind)) => {
                    self.exhausted.insert((F::NAME, subnet, kind), Instant::now());
                    let leaves = [server.clone(), ("subnet-id", some(subnet)), ("kind", some(kind_name(kind)))];
                    self.send("nestor-dhcp:pool-exhausted", &leaves);
                }
                Notice::InvalidClient { message, client, reason } if uses_ietf() => {
                    let message = MESSAGES.get(usize::from(message)).and_then(describe::unless_empty);
                    let leaves = [("message-type", message), duid(&client), ("description", some(reason))];
                    self.send("ietf-dhcpv6-server:invalid-client-detected", &leaves);
                }
                Notice::Unsuccessful { client, code, message } if uses_ietf() => {
                    let leaves = [duid(&client), ("status/code", some(code)), ("status/message", some(message))];
                    self.send("ietf-dhcpv6-server:non-success-code-sent", &leaves);
                }
                Notice::HighAvailability { name, from, to } => {
                    let leaves = [server.clone(), ("name", some(name)), ("old-state", some(from)), ("state", some(to))];
                    self.send("nestor-dhcp:ha-state-changed", &leaves);
                }
                _ => {}
            }
        }
        events.missed
    }

    fn pools<F: Identified>(&mut self, half: &Half<F>, default: u8, was_above: &HashSet<PoolKey>) {
        for pool in PoolUsage::all(&half.service.snapshot()) {
            let (extras, total, assigned) = (&pool.pool.extras, pool.usage.total, pool.usage.assigned);
            let threshold = extras.threshold.unwrap_or(default);
            let allowed = total.saturating_mul(threshold.into()) / 100;
            let (key, exceeded) =
                ((pool.subnet.id, pool.kind, pool.pool.range.first().into()), u128::from(assigned) > allowed);
            if exceeded {
                self.above.insert(key);
            }
            if exceeded == was_above.contains(&key) {
                continue;
            }
            let own = vec![
                ("server", some(half.server.name())),
                ("threshold", some(threshold)),
                ("exceeded", some(exceeded)),
            ];
            self.send("nestor-dhcp:pool-threshold", &[own, pool.leaves()].concat());
            if let Some(name) = extras.name.as_ref().filter(|_| exceeded && extras.threshold.is_some()) {
                let names = match pool.kind {
                    LeaseKind::Prefix => ["total-pool-prefixes", "max-allocated-prefixes", "allocated-prefixes-count"],
                    _ => ["total-pool-addresses", "max-allocated-addresses", "allocated-address-count"],
                };
                let counts = [total, allowed, assigned.into()].map(|count| some(count.min(u64::MAX.into())));
                let leaves: Leaves = names.into_iter().zip(counts).chain([("pool-id", some(name))]).collect();
                self.send(
                    &format!("ietf-dhcpv6-server:{}-pool-utilization-threshold-exceeded", kind_name(pool.kind)),
                    &leaves,
                );
            }
        }
    }
}
