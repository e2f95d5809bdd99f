//! The task that works off a lease store's queue: one transaction for all that is to be written, then one read.

use std::collections::{BTreeMap, HashSet};
use std::mem;
use std::ops::Bound;
use std::sync::Arc;
use std::time::Duration;

use nestor_dhcp_core::store::LeaseFilter;
use nestor_dhcp_core::{Address, Lease, Protocol, Server};
use tokio::time::{Instant, timeout_at};
use tracing::error;

use super::{Rows, Shared, Swap, Ticket, Verdict, beats, rows};
use crate::{Error, Link};

/// Kea's triggers take time in proportion to the square of this.
const MOST_WRITES: usize = 256;
const PAGE: usize = 1000;
/// The least pause between two readings of the whole table, and how many times as long as one it is at least: usually,
/// and when a pool seems to be full.
const PACES: [(Duration, u32); 2] = [(Duration::from_secs(10), 50), (Duration::from_secs(1), 5)];

/// A reading of the whole table, which is how the copy learns of the other servers' clients.
struct Sweep<F: Protocol> {
    after: Option<F::Addr>,
    took: Duration,
    tickets: Vec<Ticket>,
}

pub struct Keeper<F: Protocol> {
    link: Link<F>,
    shared: Arc<Shared<F>>,
    server: Server<F>,
    sweep: Option<Sweep<F>>,
    /// When the last sweep ended, and how long it took.
    swept: (Instant, Duration),
}

impl<F: Protocol> Keeper<F> {
    pub fn new(link: Link<F>, shared: Arc<Shared<F>>, server: Server<F>) -> Self {
        Self { link, shared, server, sweep: None, swept: (Instant::now(), Duration::ZERO) }
    }

    pub async fn run(mut self) {
        loop {
            let is_back = self.link.mend().await;
            let (writes, checks, lookups, due, is_closed) = {
                let queue = &mut *self.shared.queue.lock();
                let (pause, factor) = PACES[usize::from(queue.is_short)];
                let due = self.swept.0 + pause.max(self.swept.1 * factor);
                if self.sweep.is_none() && (is_back || !queue.sweeps.is_empty() || due <= Instant::now()) {
                    self.sweep =
                        Some(Sweep { after: None, took: Duration::ZERO, tickets: mem::take(&mut queue.sweeps) });
                    queue.is_short = false;
                }
                let writes: Vec<_> = if self.link.is_up() && !queue.moves.is_empty() {
                    queue.moves.split_off(queue.moves.len().saturating_sub(MOST_WRITES))
                } else {
                    queue.writes.drain(..queue.writes.len().min(MOST_WRITES)).collect()
                };
                // A check may rest on a write that is still queued.
                let unwritten: HashSet<_> = queue.writes.iter().map(|swap| swap.address).collect();
                let checks: Vec<_> = queue.checks.extract_if(.., |check| !unwritten.contains(&check.address)).collect();
                (writes, checks, mem::take(&mut queue.lookups), due, queue.is_closed)
            };
            if writes.is_empty() && checks.is_empty() && lookups.is_empty() && self.sweep.is_none() {
                if is_closed {
                    return;
                }
                let _ = timeout_at(self.link.next_try().unwrap_or(due), self.shared.work.notified()).await;
                continue;
            }
            let refused = self.write(writes).await;
            self.read(refused, checks, lookups).await;
            self.turn_page().await;
        }
    }

    /// Makes the copy of an address what the database has, unless it is ahead. Says whether that was news.
    pub fn mirror(&self, address: F::Addr, row: Option<Lease<F>>) -> bool {
        let mut is_news = false;
        self.server.mirror(address, row.clone(), |lease| {
            is_news = !rows::is_alike(lease, row.as_ref())
                && !self.shared.queue.lock().dirty.contains_key(&address.to_u128());
            is_news
        });
        is_news
    }

    /// Settles the writes that are stored, and gives the others.
    async fn write(&mut self, swaps: Vec<Swap<F>>) -> Vec<Swap<F>> {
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
                self.shared.queue.lock().moves.extend(swaps);
                return Vec::new();
            }
            Err(_) => refusals.fill(Some(Verdict::Failed)),
        }
        let mut queue = self.shared.queue.lock();
        for Swap { address, .. } in &swaps {
            match queue.dirty.get_mut(&address.to_u128()) {
                Some(count @ 2..) => *count -= 1,
                _ => drop(queue.dirty.remove(&address.to_u128())),
            }
        }
        drop(queue);
        let judged =
            |(swap, refusal): (Swap<F>, Option<Verdict>)| refusal.map(|it| swap.ticket.judge(it)).and(Some(swap));
        swaps.into_iter().zip(refusals).filter_map(judged).collect()
    }

    async fn transact(&mut self, swaps: &[Swap<F>], refusals: &mut [Option<Verdict>]) -> Result<(), Error> {
        for attempt in (1..).take_while(|_| !swaps.is_empty()) {
            // New leases most likely have no rows yet, so the first attempt does not look.
            let is_blind = attempt == 1 && swaps.iter().all(|swap| swap.old.is_none() && swap.moved.is_none());
            match self.attempt(swaps, refusals, is_blind).await {
                Err(error) if self.link.may_retry(&error, attempt).await => {}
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
        let syntax = self.link.syntax();
        let condition = rows::at::<F>(syntax, swaps.iter().map(|swap| swap.address)) + " ORDER BY l.address FOR UPDATE";
        let (begin, before) = match is_blind {
            true => ("BEGIN; ", Rows::new()),
            false => ("", self.rows(&format!("BEGIN; {}", rows::select::<F>(syntax, &condition))).await?),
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
        self.link.execute(&format!("{begin}{statements}{}COMMIT", rows::delete::<F>(syntax, removed))).await
    }

    async fn rows(&mut self, sql: &str) -> Result<Rows<F>, Error> {
        let leases = self.link.query(sql).await?.into_iter().map(rows::read::<F>);
        Ok(leases.map(|lease| (lease.address, lease)).collect())
    }

    async fn read(&mut self, refused: Vec<Swap<F>>, checks: Vec<Swap<F>>, lookups: Vec<(LeaseFilter<F>, Ticket)>) {
        let (mut all, mut tickets) = (LeaseFilter::<F>::default(), Vec::new());
        all.addresses.extend(refused.iter().chain(&checks).map(|swap| swap.address));
        for (LeaseFilter { addresses, ids, hardware }, ticket) in lookups {
            all.addresses.extend(addresses);
            all.ids.extend(ids);
            all.hardware.extend(hardware);
            tickets.push(ticket);
        }
        let sql = rows::select_by(self.link.syntax(), &all);
        if sql.is_empty() {
            return;
        }
        let Ok(found) = self.rows(&sql).await else {
            let others = refused.iter().chain(&checks).map(|swap| &swap.ticket);
            return tickets.iter().chain(others).for_each(|ticket| ticket.judge(Verdict::Failed));
        };
        let addresses: HashSet<_> = all.addresses.iter().chain(found.keys()).copied().collect();
        let news: HashSet<_> = addresses.into_iter().filter(|it| self.mirror(*it, found.get(it).cloned())).collect();
        for check in checks.iter().filter(|check| !rows::is_same(found.get(&check.address), check.old.as_ref())) {
            check.ticket.judge(if news.contains(&check.address) { Verdict::Overtaken } else { Verdict::Outdated });
        }
    }

    async fn turn_page(&mut self) {
        let (Some(mut sweep), began) = (self.sweep.take(), Instant::now()) else { return };
        let Ok(mut page) = self.rows(&rows::select_page::<F>(self.link.syntax(), sweep.after, PAGE)).await else {
            self.swept.0 = Instant::now();
            return sweep.tickets.iter().for_each(|ticket| ticket.judge(Verdict::Failed));
        };
        let last = page.keys().max().copied().filter(|_| page.len() == PAGE);
        let copies = self.server.walk(sweep.after.map_or(Bound::Unbounded, Bound::Excluded)).map(|lease| lease.address);
        for address in copies.take_while(|address| last.is_none_or(|last| *address <= last)) {
            self.mirror(address, page.remove(&address));
        }
        for (address, row) in page {
            self.mirror(address, Some(row));
        }
        (sweep.after, sweep.took) = (last, sweep.took + began.elapsed());
        self.swept = (Instant::now(), sweep.took);
        self.sweep = last.and(Some(sweep));
    }
}
