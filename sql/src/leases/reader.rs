//! The task that keeps a lease store's copy up to date: one read for all that wait, and now and then the whole table.

use std::collections::HashSet;
use std::mem;
use std::ops::Bound;
use std::sync::Arc;
use std::time::Duration;

use nestor_dhcp_core::store::LeaseFilter;
use nestor_dhcp_core::{Address, Lease, Protocol, Server};
use tokio::time::{Instant, timeout_at};

use super::{Rows, Shared, Swap, Ticket, Verdict, rows};
use crate::{Error, Link};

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

pub struct Reader<F: Protocol> {
    link: Link<F>,
    shared: Arc<Shared<F>>,
    server: Server<F>,
    sweep: Option<Sweep<F>>,
    /// When the last sweep ended, and how long it took.
    swept: (Instant, Duration),
}

impl<F: Protocol> Reader<F> {
    pub fn new(link: Link<F>, shared: Arc<Shared<F>>, server: Server<F>) -> Self {
        Self { link, shared, server, sweep: None, swept: (Instant::now(), Duration::ZERO) }
    }

    pub async fn run(mut self) {
        loop {
            let loss = self.shared.queue.lock().loss.clone();
            loss.as_ref().inspect(|reason| self.link.lose(reason));
            let is_back = self.link.mend().await;
            self.equip_writer(loss.is_some());
            let (refused, checks, lookups, due, is_written) = {
                let queue = &mut *self.shared.queue.lock();
                let (pause, factor) = PACES[usize::from(queue.is_short)];
                let due = self.swept.0 + pause.max(self.swept.1 * factor);
                if self.sweep.is_none() && (is_back || !queue.sweeps.is_empty() || due <= Instant::now()) {
                    self.sweep =
                        Some(Sweep { after: None, took: Duration::ZERO, tickets: mem::take(&mut queue.sweeps) });
                    queue.is_short = false;
                }
                // A check may rest on a write that is not yet stored.
                let is_last = queue.is_written || !self.link.is_up();
                let is_ripe = |check: &mut Swap<F>| is_last || !queue.dirty.contains_key(&check.address.to_u128());
                let checks: Vec<_> = queue.checks.extract_if(.., is_ripe).collect();
                (mem::take(&mut queue.refused), checks, mem::take(&mut queue.lookups), due, queue.is_written)
            };
            if refused.is_empty() && checks.is_empty() && lookups.is_empty() && self.sweep.is_none() {
                if is_written {
                    return;
                }
                let _ = timeout_at(self.link.next_try().unwrap_or(due), self.shared.to_read.notified()).await;
                continue;
            }
            self.read(refused, checks, lookups).await;
            self.turn_page().await;
        }
    }

    /// Passes a new connection on. A writer that `waits` for one is also told if there is none.
    pub fn equip_writer(&mut self, waits: bool) {
        let spare = self.link.take_spare();
        if waits || spare.is_some() {
            self.shared.store(|queue| (queue.new_connection, queue.loss) = (spare, None));
        }
    }

    /// Makes the copy of an address what the database has, unless it is ahead. Says whether that was news.
    pub fn mirror(&self, address: F::Addr, row: Option<Lease<F>>) -> bool {
        let mut is_news = false;
        self.server.mirror(address, row.clone(), |lease| {
            is_news = !rows::is_alike(lease, row.as_ref()) && !self.shared.queue.lock().is_ahead(address.to_u128());
            is_news
        });
        is_news
    }

    async fn rows(&mut self, sql: &str) -> Result<Rows<F>, Error> {
        self.shared.queue.lock().written_meanwhile.clear();
        self.link.query(sql).await.map(rows::by_address)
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
