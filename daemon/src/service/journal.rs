//! The way from a lease change to the disk, and from there to the reply that acknowledges it.
//!
//! Workers add rows and replies while one thread writes and syncs the batch before, then sends its replies.

use std::cell::RefCell;
use std::fs::File;
use std::io;
use std::mem;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use nestor_dhcp_core::{Family, LeaseChange};
use nestor_lease_store::{Compaction, LeaseFile, write_row};
use parking_lot::{Condvar, Mutex};
use tracing::{error, info};

use super::net::outbox::Outbox;
use super::vigil::{Manner, Vigil};

/// Past either bound the disk is behind, and workers take no more packets until it catches up.
const MOST_WAITING_REPLIES: usize = 16_384;
const MOST_WAITING_BYTES: usize = 16 << 20;
/// How soon a failed write is tried again.
const RETRY: Duration = Duration::from_millis(250);

thread_local! {
    static ROW: RefCell<Vec<u8>> = RefCell::default();
}

/// Called once the rows are on disk, with whether that was at the first try.
pub type Then = Box<dyn FnOnce(bool) + Send>;

#[derive(Default)]
struct Batch {
    rows: Vec<u8>,
    replies: Outbox,
    thens: Vec<Then>,
}

impl Batch {
    fn is_empty(&self) -> bool {
        self.rows.is_empty() && self.replies.is_empty() && self.thens.is_empty()
    }
}

#[derive(Default)]
struct Disk {
    file: Option<LeaseFile>,
    /// The batch being written. Its rows stay here after a failure.
    batch: Batch,
    /// What waited for those, and is owed although it is too late for replies.
    overdue: Vec<Then>,
    /// When the oldest row that is not synced was written.
    unsynced_since: Option<Instant>,
}

#[derive(Default)]
pub struct Journal {
    /// Taken before `waiting`.
    disk: Mutex<Disk>,
    waiting: Mutex<Batch>,
    /// `waiting` has been submitted. Rows alone are not worth a sync: more follow, and then their replies.
    is_due: AtomicBool,
    work: Condvar,
    has_file: AtomicBool,
    failing: AtomicBool,
    /// For how many milliseconds an acknowledged lease may stay unsynced.
    pub sync_delay: AtomicU32,
    /// Rows are held over from a failed write, and there are too many to add to.
    backed_up: AtomicBool,
    /// Replies that were dropped with a failed write, and are yet to be counted.
    pub withheld: AtomicU64,
}

impl Journal {
    /// Called while the lease's address is locked, so the rows of one address are in their true order.
    pub fn record<F: Family>(&self, change: LeaseChange<'_, F>) {
        if self.has_file.load(Relaxed) {
            // It is made outside the lock that all workers share.
            ROW.with_borrow_mut(|row| {
                row.clear();
                write_row(row, change);
                self.waiting.lock().rows.extend_from_slice(row);
            });
        }
    }

    /// Sends `replies`, and calls `thens`, once every row recorded so far is on disk.
    pub fn submit(&self, replies: &mut Outbox, thens: &mut Vec<Then>) {
        if !self.has_file.load(Relaxed) {
            thens.drain(..).for_each(|then| then(true));
            return replies.send();
        }
        let mut waiting = self.waiting.lock();
        waiting.replies.append(replies);
        waiting.thens.append(thens);
        if !waiting.is_empty() {
            self.is_due.store(true, Relaxed);
            self.work.notify_one();
        }
    }

    pub fn is_failing(&self) -> bool {
        self.failing.load(Relaxed)
    }

    /// How full it is, in percent.
    pub fn fullness(&self) -> usize {
        let waiting = self.waiting.lock();
        let shares = [
            100 * (waiting.replies.len() + waiting.thens.len()) / MOST_WAITING_REPLIES,
            100 * waiting.rows.len() / MOST_WAITING_BYTES,
        ];
        if self.backed_up.load(Relaxed) { 100 } else { shares[0].max(shares[1]) }
    }

    /// The writer thread.
    pub fn write_until(&self, stop: &AtomicBool) {
        let (mut vigil, is_due) = (Vigil::new(), || self.is_due.load(Relaxed));
        let look = |manner| {
            if manner == Manner::Sleep {
                self.work.wait_while_for(&mut self.waiting.lock(), |_| !is_due() && !stop.load(Relaxed), RETRY);
            }
            is_due().then_some(())
        };
        while !stop.load(Relaxed) {
            if !is_due() {
                vigil.wait(look);
            }
            // Even if nothing is due: rows that nobody submits, such as those of reclamation, are written here.
            if self.flush().is_err() {
                std::thread::sleep(RETRY);
            }
        }
    }

    /// Has the writer thread look at its stop flag.
    pub fn wake(&self) {
        self.work.notify_all();
    }

    /// Writes what is waiting. If that fails its replies are dropped, and its rows are kept for the next try.
    pub fn flush(&self) -> io::Result<()> {
        let Disk { file, batch, overdue, unsynced_since } = &mut *self.disk.lock();
        let mut waiting = self.waiting.lock();
        self.is_due.store(false, Relaxed);
        batch.rows.append(&mut waiting.rows);
        mem::swap(&mut batch.replies, &mut waiting.replies);
        batch.thens.append(&mut waiting.thens);
        drop(waiting);
        if let Some(file) = file.as_mut().filter(|_| !batch.rows.is_empty()) {
            let syncs = self.sync_delay.load(Relaxed) == 0;
            let written = file.write(&batch.rows, syncs);
            if !syncs {
                unsynced_since.get_or_insert_with(Instant::now);
            }
            let path = file.path().display();
            match (&written, self.failing.swap(written.is_err(), Relaxed)) {
                (Err(error), false) => error!("NESTOR_LEASE_WRITE_FAILED {path}: {error}; no lease is acknowledged"),
                (Ok(()), true) => info!("NESTOR_LEASE_WRITE_RESUMED {path}"),
                _ => {}
            }
            if written.is_err() {
                self.withheld.fetch_add(batch.replies.len() as u64, Relaxed);
                batch.replies.clear();
                overdue.append(&mut batch.thens);
                self.backed_up
                    .store(batch.rows.len() > MOST_WAITING_BYTES || overdue.len() > MOST_WAITING_REPLIES, Relaxed);
                return written;
            }
        }
        batch.rows.clear();
        self.backed_up.store(false, Relaxed);
        overdue.drain(..).for_each(|then| then(false));
        batch.thens.drain(..).for_each(|then| then(true));
        batch.replies.send();
        Ok(())
    }

    /// Syncs the rows that were written without that, if they are due or in any case. Writing goes on meanwhile.
    pub fn sync_late(&self, in_any_case: bool) {
        let (mut disk, delay) = (self.disk.lock(), Duration::from_millis(self.sync_delay.load(Relaxed).into()));
        let due = disk.unsynced_since.take_if(|since| in_any_case || since.elapsed() >= delay);
        let Some((path, handle)) = due.and(disk.file.as_ref()).map(|file| (file.path().to_owned(), file.handle()))
        else {
            return;
        };
        drop(disk);
        if let Err(error) = handle.and_then(|handle| handle.sync_data()) {
            error!("NESTOR_LEASE_SYNC_FAILED {}: {error}; a power cut could lose acknowledged leases", path.display());
        }
    }

    /// Writes to `file` from now on. Rows that the old file would not take go there too.
    pub fn switch(&self, file: Option<LeaseFile>) {
        let _ = self.flush();
        self.sync_late(true);
        let mut disk = self.disk.lock();
        self.has_file.store(file.is_some(), Relaxed);
        disk.file = file;
    }

    /// `None` if there is no file.
    pub fn start_compaction(&self) -> Option<(PathBuf, io::Result<Compaction>)> {
        let path = self.disk.lock().file.as_ref()?.path().to_owned();
        // This leaves little to sync while acknowledgements wait. A failure shows again then.
        let _ = File::open(path).and_then(|file| file.sync_data());
        self.disk.lock().file.as_mut().map(|file| (file.path().to_owned(), file.start_compaction()))
    }
}
