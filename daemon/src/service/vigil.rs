//! Keeps a busy thread awake across a short pause in its work.
//!
//! Waking a thread takes longer than answering a packet, above all in a virtual machine whose core has halted.

use std::thread;
use std::time::{Duration, Instant};

/// A longer pause shows that the load is light, and the next one is slept through.
const SHORT: Duration = Duration::from_micros(300);

pub struct Vigil {
    /// How long it may still poll. Only work earns that, so polling never takes more time than the work did.
    credit: Duration,
    was_short: bool,
    resumed: Instant,
}

impl Vigil {
    pub fn new() -> Self {
        Self { credit: Duration::ZERO, was_short: false, resumed: Instant::now() }
    }

    /// Waits for work: by `poll` while that is worth it, and then by `sleep`.
    pub fn wait<T>(&mut self, mut poll: impl FnMut() -> Option<T>, sleep: impl FnOnce() -> T) -> T {
        let (began, mut found) = (Instant::now(), None);
        self.credit = (self.credit + (began - self.resumed)).min(4 * SHORT);
        let allowed = if self.was_short { self.credit.min(SHORT) } else { Duration::ZERO };
        while found.is_none() && began.elapsed() < allowed {
            thread::yield_now();
            found = poll();
        }
        self.credit = self.credit.saturating_sub(began.elapsed());
        let found = found.unwrap_or_else(sleep);
        self.resumed = Instant::now();
        self.was_short = self.resumed - began < SHORT;
        found
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_does_not_poll_after_a_long_pause_and_sleeps_when_polling_finds_nothing() {
        let mut vigil = Vigil::new();
        vigil.wait(|| None, || thread::sleep(2 * SHORT));
        thread::sleep(2 * SHORT);
        assert_eq!(vigil.wait(|| Some("polled"), || "slept"), "slept");
        (vigil.was_short, vigil.credit) = (true, SHORT);
        assert_eq!(vigil.wait(|| None, || "slept"), "slept");
    }
}
