//! The thread that takes entries to their outlet, and keeps them while that fails.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, mpsc};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use jiff::Timestamp;
use parking_lot::Mutex;
use tracing::{error, info};

const MOST_WAITING: usize = 100_000;
const BATCH: usize = 500;
const PAUSE: Duration = Duration::from_millis(200);
/// How long a failing outlet is tried once the log is to close.
const LAST_CHANCE: Duration = Duration::from_secs(3);

/// The threads of logs that a commit has replaced, which may still be writing.
static RETIRED: Mutex<Vec<JoinHandle<()>>> = Mutex::new(Vec::new());

pub struct Entry {
    pub time: Timestamp,
    pub address: String,
    pub text: String,
}

impl Entry {
    pub fn new(address: String, text: String) -> Self {
        Self { time: Timestamp::now(), address, text }
    }

    /// The daemon's own log is the last resort.
    pub fn rescue(&self) {
        error!("NESTOR_LEGAL_LOG_DIVERTED {} {:?}", self.time, self.text);
    }
}

pub trait Outlet: Send {
    /// Takes out of `entries` those that it has written. It is called once with none when the log comes into use.
    fn write(&mut self, entries: &mut Vec<Entry>) -> Result<(), String>;
}

pub struct Keeper {
    /// `None` is a message that only wakes the thread.
    queue: mpsc::SyncSender<Option<Entry>>,
    is_closing: Arc<AtomicBool>,
    thread: Mutex<Option<JoinHandle<()>>>,
}

impl Keeper {
    pub fn start(outlet: Box<dyn Outlet>) -> Result<Arc<Self>, String> {
        let ((queue, entries), is_closing) = (mpsc::sync_channel(MOST_WAITING), Arc::new(AtomicBool::new(false)));
        let (builder, flag) = (std::thread::Builder::new().name("legal-log".into()), is_closing.clone());
        let thread = builder.spawn(move || work(outlet, &entries, &flag)).map_err(|error| error.to_string())?;
        Ok(Arc::new(Self { queue, is_closing, thread: Mutex::new(Some(thread)) }))
    }

    pub fn begin(&self) {
        let _ = self.queue.try_send(None);
    }

    pub fn add(&self, entry: Entry) {
        if let Err(mpsc::TrySendError::Full(Some(entry)) | mpsc::TrySendError::Disconnected(Some(entry))) =
            self.queue.try_send(Some(entry))
        {
            entry.rescue();
        }
    }

    /// Blocks until every entry so far is written.
    pub fn finish(&self) {
        self.close();
        let threads: Vec<_> = RETIRED.lock().drain(..).chain(self.thread.lock().take()).collect();
        threads.into_iter().for_each(|thread| _ = thread.join());
    }

    fn close(&self) {
        self.is_closing.store(true, Relaxed);
        self.begin();
    }
}

impl Drop for Keeper {
    /// It may be dropped on a packet's way, so the thread finishes by itself.
    fn drop(&mut self) {
        self.close();
        let mut retired = RETIRED.lock();
        retired.retain(|thread| !thread.is_finished());
        retired.extend(self.thread.get_mut().take());
    }
}

fn work(mut outlet: Box<dyn Outlet>, queue: &mpsc::Receiver<Option<Entry>>, is_closing: &AtomicBool) {
    let (mut batch, mut is_failing, mut deadline) = (Vec::new(), false, None);
    loop {
        if batch.is_empty() && !is_failing && !is_closing.load(Relaxed) {
            batch.extend(queue.recv().ok().flatten());
        }
        let is_last = is_closing.load(Relaxed);
        batch.extend(queue.try_iter().flatten().take(BATCH.saturating_sub(batch.len())));
        if is_last && batch.is_empty() {
            return;
        }
        let outcome = outlet.write(&mut batch);
        match (&outcome, std::mem::replace(&mut is_failing, outcome.is_err())) {
            (Err(reason), false) => {
                error!("NESTOR_LEGAL_LOG_FAILED entries are kept until they can be written: {reason}")
            }
            (Ok(()), true) => info!("NESTOR_LEGAL_LOG_RECOVERED entries are written again"),
            _ => {}
        }
        if is_failing && is_last && *deadline.get_or_insert(Instant::now() + LAST_CHANCE) < Instant::now() {
            return batch.into_iter().chain(queue.try_iter().flatten()).for_each(|entry| entry.rescue());
        } else if is_failing {
            std::thread::sleep(PAUSE);
        }
    }
}
