//! One output: a bounded queue, and the thread that writes it out. Whoever logs never waits for the device.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};
use std::{io, mem, thread};

use nestor_dhcp_core::config::loggers::Verbosity;
use parking_lot::{Condvar, Mutex, MutexGuard};

use super::device::{Device, Rotation};
use super::layout::Layout;
use super::record::{Record, SHARED};

/// How many bytes of messages may wait. The writer may hold as many again.
const CAPACITY: usize = 4 << 20;
/// Without `flush`, messages wait for this many bytes or for this long.
const GATHERED: usize = 64 << 10;
const LINGER: Duration = Duration::from_secs(1);
/// The writer rests between batches, so that a busy worker need not wake it for each message.
const REST: Duration = Duration::from_millis(1);

type Line = (Arc<Record>, Arc<Layout>);

/// The settings that can change while the output stays open.
#[derive(Clone, Copy, Default)]
pub struct Habits {
    pub gathers: bool,
    pub rotation: Rotation,
}

/// Once this is dropped, the thread writes what is left and closes the device.
pub struct Sink(Arc<Shared>);

struct Shared {
    queue: Mutex<Queue>,
    work: Condvar,
    idle: Condvar,
    writer: Mutex<Writer>,
    lost: AtomicU64,
}

#[derive(Default)]
struct Queue {
    lines: Vec<Line>,
    bytes: usize,
    /// How many came after `lines`, and found no room.
    overflow: u64,
    habits: Habits,
    has_thread: bool,
    is_writing: bool,
    is_hurried: bool,
    is_closed: bool,
}

struct Writer {
    device: Device,
    /// Losses that the output has not been told of, and the latest cause.
    untold: (u64, String),
}

impl Sink {
    /// Until it is started, whoever logs does the writing.
    pub fn new(device: Device) -> Self {
        let (queue, work, idle, lost) = Default::default();
        let writer = Mutex::new(Writer { device, untold: Default::default() });
        Self(Arc::new(Shared { queue, work, idle, writer, lost }))
    }

    pub fn start(&self) -> io::Result<()> {
        let (mut queue, shared) = (self.0.queue.lock(), Arc::clone(&self.0));
        if !queue.has_thread {
            thread::Builder::new().name("log".to_owned()).spawn(move || shared.run())?;
            queue.has_thread = true;
        }
        Ok(())
    }

    pub fn adopt(&self, habits: Habits) {
        self.0.queue.lock().habits = habits;
        self.0.work.notify_one();
    }

    pub fn push(&self, record: &Arc<Record>, layout: &Arc<Layout>) {
        let mut queue = self.0.queue.lock();
        if queue.bytes >= CAPACITY {
            queue.overflow += 1;
            self.0.lost.fetch_add(1, Relaxed);
            return;
        }
        queue.bytes += record.size();
        queue.lines.push((Arc::clone(record), Arc::clone(layout)));
        if !queue.has_thread {
            self.0.write_out(&mut queue);
        } else if queue.lines.len() == 1 || queue.bytes >= GATHERED {
            drop(queue);
            self.0.work.notify_one();
        }
    }

    /// Has what is waiting written without more gathering.
    pub fn hurry(&self) {
        self.0.queue.lock().is_hurried = true;
        self.0.work.notify_one();
    }

    pub fn wait_until_written(&self, deadline: Instant) {
        let is_busy = |queue: &mut Queue| queue.is_writing || !queue.lines.is_empty();
        self.0.idle.wait_while_until(&mut self.0.queue.lock(), is_busy, deadline);
    }

    pub fn lost(&self) -> u64 {
        self.0.lost.load(Relaxed)
    }
}

impl Drop for Sink {
    fn drop(&mut self) {
        self.0.queue.lock().is_closed = true;
        self.0.work.notify_one();
    }
}

impl Shared {
    fn run(&self) {
        let mut queue = self.queue.lock();
        loop {
            self.work.wait_while(&mut queue, |it| it.lines.is_empty() && !it.is_closed);
            if queue.lines.is_empty() {
                return;
            }
            let gathers = |it: &mut Queue| it.habits.gathers && it.bytes < GATHERED && !it.is_hurried && !it.is_closed;
            self.work.wait_while_for(&mut queue, gathers, LINGER);
            self.write_out(&mut queue);
            MutexGuard::unlocked(&mut queue, || thread::sleep(REST));
        }
    }

    /// Empties the queue, which is unlocked while the device is used.
    fn write_out(&self, queue: &mut MutexGuard<'_, Queue>) {
        let (lines, overflow) = (mem::take(&mut queue.lines), mem::take(&mut queue.overflow));
        let rotation = queue.habits.rotation;
        (queue.bytes, queue.is_hurried, queue.is_writing) = (0, false, true);
        MutexGuard::unlocked(queue, move || {
            let mut writer = self.writer.lock();
            self.lost.fetch_add(writer.write(&lines, rotation), Relaxed);
            lines.last().inspect(|(_, layout)| writer.tell_losses(overflow, layout, rotation));
        });
        queue.is_writing = false;
        self.idle.notify_all();
    }
}

impl Writer {
    /// Says how many could not be written.
    fn write(&mut self, lines: &[Line], rotation: Rotation) -> u64 {
        self.device.refresh();
        let (mut text, mut count, mut failed) = (String::new(), 0, 0);
        for (index, (record, layout)) in lines.iter().enumerate() {
            layout.write(record, &mut text);
            count += 1;
            if text.len() >= self.device.appetite(rotation) || index + 1 == lines.len() {
                if let Err(error) = self.device.write(&text, record, rotation) {
                    failed += count;
                    self.untold = (self.untold.0 + count, error.to_string());
                }
                text.clear();
                count = 0;
            }
        }
        failed
    }

    fn tell_losses(&mut self, overflow: u64, layout: &Layout, rotation: Rotation) {
        if overflow > 0 {
            self.untold = (self.untold.0 + overflow, "it is too slow".to_owned());
        }
        let (count @ 1.., cause) = &self.untold else { return };
        let message = format!("NESTOR_LOG_DROPPED {count} messages did not reach this output: {cause}");
        let (record, mut text) = (Record::new(Verbosity::Warn, SHARED, message, (file!(), line!())), String::new());
        layout.write(&record, &mut text);
        if self.device.write(&text, &record, rotation).is_ok() {
            self.untold.0 = 0;
        }
    }
}
