//! The timers: reclaiming expired leases, forgetting reclaimed ones, and compacting the lease file.

use std::io;
use std::ops::Bound;
use std::sync::atomic::Ordering::{Acquire, Relaxed};
use std::thread;
use std::time::{Duration, Instant};

use nestor_dhcp_core::hook::Changes;
use nestor_dhcp_core::{DropReason, Lease, LeaseChange, Protocol, Snapshot, Timestamp};
use nestor_lease_store::Compaction;
use nestor_sql::{Ticket, Verdict};
use tracing::{error, info, warn};

use super::Shared;
use super::answerer::{Observed, contained};
use super::scribe::Scribe;
use super::story;
use crate::logging::Topics;

/// The timers are set in whole seconds.
const TICK: Duration = Duration::from_millis(250);
/// How many leases are dealt with between looks at the clock.
pub const STEP: usize = 1024;

pub fn run<F: Protocol>(shared: &Shared<F>) {
    let [mut reclaimed, mut flushed, mut compacted] = [Instant::now(); 3];
    let mut rounds_behind = 0;
    while !shared.stop.load(Relaxed) {
        thread::park_timeout(TICK);
        // It is taken first, so that the snapshot is at least as new as the commit that set it.
        let may_have_new_ids = shared.renumber.swap(false, Acquire);
        let snapshot = shared.serving.load().snapshot.clone();
        let config = snapshot.config();
        let mut record = Scribe::new(shared);
        count_losses(shared);
        shared.journal.sync_late(false);
        // The rows of a database belong to other servers too, which may not have the new ids yet.
        if may_have_new_ids && config.lease_database.sql.is_none() {
            shared.server.follow_subnets(&snapshot, &mut record);
        }
        let is_lost = shared.database.load().as_ref().is_some_and(|database| database.is_failing());
        if !is_lost && is_due(&mut reclaimed, config.expiration.reclaim_interval) {
            rounds_behind = if reclaim(shared, &snapshot) { 0 } else { rounds_behind + 1 };
            if config.expiration.unwarned_reclaim_cycles.is_some_and(|most| rounds_behind > most) {
                warn!("NESTOR_RECLAIM_BEHIND {}: expired leases remain after {rounds_behind} rounds", F::NAME);
                rounds_behind = 0;
            }
        }
        if !is_lost && is_due(&mut flushed, config.expiration.flush_interval) {
            while shared.server.flush_reclaimed(&snapshot, Timestamp::now(), STEP, &mut record) == STEP
                && record.sync().is_ok()
            {}
        }
        if is_due(&mut compacted, config.lease_database.lfc_interval)
            && let Some((path, started)) = shared.journal.start_compaction()
        {
            match started.and_then(|compaction| compact(shared, compaction)) {
                Ok(count) => info!("NESTOR_LEASES_COMPACTED {}: {count} leases", path.display()),
                Err(error) => error!("NESTOR_COMPACTION_FAILED {}: {error}", path.display()),
            }
        }
    }
}

/// Counts the packets that were lost outside the workers' sight.
fn count_losses<F: Protocol>(shared: &Shared<F>) {
    let overflow = shared.serving.load().ports.endpoints().map(|it| u64::from(it.take_overflow())).sum();
    shared.server.count_dropped(DropReason::QueueFull, overflow);
    shared.server.count_dropped(DropReason::NotStored, shared.journal.withheld.swap(0, Relaxed));
}

fn is_due(last: &mut Instant, interval: Option<Duration>) -> bool {
    let due = interval.is_some_and(|interval| last.elapsed() >= interval);
    if due {
        *last = Instant::now();
    }
    due
}

/// One round, within its limits. True if it left no expired lease.
fn reclaim<F: Protocol>(shared: &Shared<F>, snapshot: &Snapshot<F>) -> bool {
    let (limits, start) = (&snapshot.config().expiration, Instant::now());
    let mut allowance = limits.max_reclaim_leases.map_or(usize::MAX, |most| most as usize);
    while allowance > 0 && limits.max_reclaim_time.is_none_or(|most| start.elapsed() < most) {
        let step = allowance.min(STEP);
        let count = reclaim_some(shared, snapshot, step, snapshot.config().expiration.flush_interval.is_none());
        if count < step {
            return true;
        }
        allowance -= step;
    }
    false
}

/// Reclaims up to `limit` leases, tells the log and the hooks, and says how many there were.
pub fn reclaim_some<F: Protocol>(shared: &Shared<F>, snapshot: &Snapshot<F>, limit: usize, removes: bool) -> usize {
    let (logged, mut ended, _inside) = (Topics::wanted::<F>(), Vec::new(), shared.commons.runtime.enter());
    let note = |old: Option<&Lease<F>>, change: LeaseChange<'_, F>, scribe: &mut Scribe<&Shared<F>>| {
        let (LeaseChange::Stored(lease) | LeaseChange::Removed(lease)) = change;
        if !snapshot.hooks().is_empty() || story::is_worth_telling(logged, lease) {
            ended.push((old.cloned(), lease.clone(), matches!(change, LeaseChange::Removed(_)), scribe.ticket.take()));
        }
    };
    let count = shared.server.reclaim_or_remove(
        snapshot,
        Timestamp::now(),
        limit,
        removes,
        &mut Observed(Scribe::new(shared), note),
    );
    let mut is_lost = false;
    for (old, lease, is_removed, ticket) in ended {
        // Another server may have renewed it, or reclaimed it first.
        match ticket.map_or(Verdict::Stored, Ticket::wait) {
            Verdict::Stored => {}
            verdict => {
                is_lost |= verdict == Verdict::Failed;
                continue;
            }
        }
        if story::is_worth_telling(logged, &lease) {
            story::tell_reclaimed(logged, &lease);
        }
        contained(|| old.inspect(|old| snapshot.tell_expired(old, is_removed)));
    }
    if is_lost { 0 } else { count }
}

/// A lease that changes meanwhile has its rows in the new file, which is loaded after this one.
fn compact<F: Protocol>(shared: &Shared<F>, mut compaction: Compaction) -> io::Result<usize> {
    let mut count = 0;
    for lease in shared.server.walk(Bound::Unbounded) {
        compaction.add(&[lease])?;
        count += 1;
        if count % STEP == 0 {
            shared.journal.sync_late(false);
        }
    }
    compaction.finish().map(|()| count)
}
