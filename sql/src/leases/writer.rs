//! The task that stores a lease store's changes, all that are waiting in one transaction.
//!
//! It has a connection of its own, so that no read waits for a sync or a lock. The reader's link makes and mends that.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use nestor_dhcp_core::{Address, Protocol};
use tokio::time::timeout;
use tracing::error;

use super::{Rows, Shared, Swap, Verdict, beats, rows};
use crate::syntax::Fields;
use crate::{Connection, Error, Syntax};

/// Kea's triggers take time in proportion to the square of this.
const MOST_WRITES: usize = 256;
/// Servers and firewalls end connections that seem unused.
const LONGEST_IDLE: Duration = Duration::from_secs(10);

pub struct Writer<F: Protocol> {
    shared: Arc<Shared<F>>,
    syntax: Syntax,
    connection: Option<Connection>,
}

impl<F: Protocol> Writer<F> {
    pub fn new(shared: Arc<Shared<F>>, syntax: Syntax) -> Self {
        Self { shared, syntax, connection: None }
    }

    pub async fn run(mut self) {
        loop {
            let (swaps, is_closed) = {
                let queue = &mut *self.shared.queue.lock();
                self.connection = queue.new_connection.take().or(self.connection.take());
                let swaps: Vec<_> = if self.connection.is_some() && !queue.moves.is_empty() {
                    queue.moves.split_off(queue.moves.len().saturating_sub(MOST_WRITES))
                } else if queue.loss.is_some() {
                    Vec::new()
                } else {
                    queue.writes.drain(..queue.writes.len().min(MOST_WRITES)).collect()
                };
                (swaps, queue.is_closed && queue.loss.is_none())
            };
            match (swaps.is_empty(), is_closed) {
                (false, _) => self.write(swaps).await,
                (true, false) if timeout(LONGEST_IDLE, self.shared.to_write.notified()).await.is_ok() => {}
                (true, false) => drop(self.query("SELECT 1").await),
                (true, true) => return self.shared.ask(|queue| queue.is_written = true),
            }
        }
    }

    /// Settles the writes that are stored, and leaves the others to the reader.
    async fn write(&mut self, swaps: Vec<Swap<F>>) {
        let mut refusals = vec![None; swaps.len()];
        match self.transact(&swaps, &mut refusals).await {
            Ok(()) => {}
            // One bad row must not fail the others.
            Err(Error::Refused(_)) => {
                for (swap, refusal) in swaps.chunks(1).zip(refusals.chunks_mut(1)) {
                    if let Err(error) = self.transact(swap, refusal).await {
                        error!("NESTOR_LEASE_WRITE_FAILED {}: {:?}", swap[0].address, error.to_string());
                        refusal.fill(Some(Verdict::Failed));
                    }
                }
            }
            Err(_) if swaps[0].moved.is_some() => {
                return self.shared.queue.lock().moves.extend(swaps);
            }
            Err(_) => refusals.fill(Some(Verdict::Failed)),
        }
        let mut stored = Vec::new();
        self.shared.ask(|queue| {
            for (swap, refusal) in swaps.into_iter().zip(refusals) {
                match queue.dirty.get_mut(&swap.address.to_u128()) {
                    Some(count @ 2..) => *count -= 1,
                    _ => drop(queue.dirty.remove(&swap.address.to_u128())),
                }
                queue.written_meanwhile.insert(swap.address.to_u128());
                refusal.inspect(|verdict| swap.ticket.judge(*verdict));
                if refusal.is_some() { &mut queue.refused } else { &mut stored }.push(swap);
            }
        });
        // This sends their replies, so it must not hold the lock.
        drop(stored);
    }

    async fn transact(&mut self, swaps: &[Swap<F>], refusals: &mut [Option<Verdict>]) -> Result<(), Error> {
        for attempt in (1..).take_while(|_| !swaps.is_empty()) {
            // New leases most likely have no rows yet, so the first attempt does not look.
            let is_blind = attempt == 1 && swaps.iter().all(|swap| swap.old.is_none() && swap.moved.is_none());
            match self.attempt(swaps, refusals, is_blind).await {
                Err(error) if error.may_retry(attempt).await => {}
                outcome => return outcome,
            }
        }
        Ok(())
    }

    /// Rows that exist are locked and compared. For one that does not, the primary key does the same.
    async fn attempt(
        &mut self,
        swaps: &[Swap<F>],
        refusals: &mut [Option<Verdict>],
        is_blind: bool,
    ) -> Result<(), Error> {
        let syntax = self.syntax;
        let condition = rows::at::<F>(syntax, swaps.iter().map(|swap| swap.address)) + " ORDER BY l.address FOR UPDATE";
        let (begin, before) = match is_blind {
            true => ("BEGIN; ", Rows::new()),
            false => {
                ("", rows::by_address(self.query(&format!("BEGIN; {}", rows::select::<F>(syntax, &condition))).await?))
            }
        };
        let mut after = BTreeMap::new();
        for (Swap { address, old, new, moved, .. }, refusal) in swaps.iter().zip(refusals) {
            let row = after.get(address).copied().unwrap_or(before.get(address));
            let holds = moved
                .zip(new.as_ref())
                .map_or_else(|| rows::is_same(row, old.as_ref()), |(now, new)| beats(new, row, now));
            *refusal = (!holds).then_some(Verdict::Overtaken);
            after.extend(holds.then_some((*address, new.as_ref())));
        }
        let (replaced, added): (Vec<_>, _) = after.values().flatten().partition(|it| before.contains_key(&it.address));
        let removed = after.iter().filter(|it| it.1.is_none() && before.contains_key(it.0)).map(|it| *it.0).collect();
        let statements = [rows::insert::<F>(syntax, &added, false), rows::insert(syntax, &replaced, true)].concat();
        self.query(&format!("{begin}{statements}{}COMMIT", rows::delete::<F>(syntax, removed))).await.map(drop)
    }

    async fn query(&mut self, sql: &str) -> Result<Vec<Fields>, Error> {
        let outcome = self.connection.as_mut().ok_or_else(Error::unreachable)?.query(sql).await;
        if let Err(Error::Lost(reason)) = &outcome {
            self.connection = None;
            self.shared.ask(|queue| queue.loss = queue.new_connection.is_none().then(|| reason.clone()));
        }
        outcome
    }
}
