//! The task that works off a host store's queue.

use std::sync::Arc;
use std::time::Duration;

use nestor_dhcp_core::store::StoredHost;
use nestor_dhcp_core::{Family, Prefix, Protocol, SubnetId, hex};
use serde_json::Value;
use tokio::sync::mpsc::UnboundedReceiver;
use tokio::time::{Instant, timeout_at};

use super::{Job, Reserved, rows};
use crate::syntax::list;
use crate::{Error, Link};

const BATCH: usize = 256;
/// The least pause between two readings of the reserved addresses, and how many times as long as one it is at least.
const PACE: (Duration, u32) = (Duration::from_secs(5), 50);
/// After a command has deleted a host, its addresses are free again this soon.
const SOON: Duration = Duration::from_millis(200);

pub struct Keeper<F: Protocol> {
    pub link: Link<F>,
    pub queue: UnboundedReceiver<Job<F>>,
    pub reserved: Arc<Reserved<F>>,
}

/// Keeps pools off what `host` reserves.
pub fn note<F: Family>(reserved: &Reserved<F>, subnet: SubnetId, host: &Value) {
    for (prefix, _) in rows::reserved_by::<F>(host) {
        reserved.write().insert((subnet, prefix.first()), prefix.last());
    }
}

impl<F: Protocol> Keeper<F> {
    pub async fn run(mut self) {
        let (mut due, mut took, mut jobs) = (Instant::now() + PACE.0, Duration::ZERO, Vec::new());
        loop {
            if self.link.mend().await || self.link.is_up() && due <= Instant::now() {
                let began = Instant::now();
                // A loss has been logged, and another reading follows the recovery.
                let _ = self.sweep().await;
                took = began.elapsed();
                due = Instant::now() + PACE.0.max(took * PACE.1);
            }
            if timeout_at(self.link.next_try().unwrap_or(due), self.queue.recv_many(&mut jobs, BATCH)).await == Ok(0) {
                return;
            }
            if jobs.iter().any(|job| matches!(job, Job::Statements { writes: true, .. })) {
                due = due.min(Instant::now() + SOON.max(took * 5));
            }
            self.work(std::mem::take(&mut jobs)).await;
        }
    }

    pub async fn sweep(&mut self) -> Result<(), Error> {
        let rows = self.link.query(&rows::select_reserved::<F>(self.link.syntax())).await?;
        let entries = rows.into_iter().filter_map(|mut row| {
            let (subnet, prefix) =
                (SubnetId(row.number() as u32), Prefix::<F::Addr>::new(row.address(), row.number() as u8)?);
            Some(((subnet, prefix.first()), prefix.last()))
        });
        let entries = entries.collect();
        let _old = std::mem::replace(&mut *self.reserved.write(), entries);
        Ok(())
    }

    async fn work(&mut self, jobs: Vec<Job<F>>) {
        let (syntax, mut lookups, mut named) = (self.link.syntax(), Vec::new(), Vec::new());
        for job in jobs {
            match job {
                Job::Statements { sql, done, .. } => drop(done.send(self.link.query(&sql).await)),
                Job::Lookup { identifiers, addresses, found } => {
                    named.extend(addresses);
                    lookups.push((identifiers, found));
                }
            }
        }
        let clients = list(lookups.iter().flat_map(|lookup| &lookup.0).map(|identifier| syntax.bytes(&identifier.1)));
        let conditions = [
            (!clients.is_empty()).then(|| format!("dhcp_identifier IN ({clients})")),
            (!named.is_empty()).then(|| rows::reserving::<F>(&list(named.iter().map(|it| syntax.address(*it))))),
        ];
        let sql: String = conditions.iter().flatten().map(|condition| rows::select::<F>(syntax, condition)).collect();
        let found = if sql.is_empty() { Ok(Vec::new()) } else { self.link.query(&sql).await };
        let Ok(hosts) = found.map(rows::read::<F>) else { return };
        hosts.iter().for_each(|host| note::<F>(&self.reserved, host.subnet, &host.json));
        for (identifiers, found) in lookups {
            let is_own = |host: &&StoredHost| {
                identifiers
                    .iter()
                    .any(|(kind, bytes)| host.json[kind.key()].as_str().and_then(hex::decode).as_ref() == Some(bytes))
            };
            let _ = found.send(hosts.iter().filter(is_own).cloned().collect());
        }
    }
}
