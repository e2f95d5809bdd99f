//! Keeps a busy thread awake across a short pause in its work.
//!
//! Waking a thread takes longer than answering a packet, above all in a virtual machine whose core has halted.

use std::thread;
use std::time::{Duration, Instant};

/// A longer pause shows that the load is light, and the next one is slept through.
const SHORT: Duration = Duration::from_micros(300);

/// How to look for work.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Manner {
    Poll,
    Sleep,
}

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

    /// Waits for work, by polling while that is worth it, and then by sleeping once.
    pub fn wait<T>(&mut self, mut look: impl FnMut(Manner) -> Option<T>) -> Option<T> {
        let (began, mut polled, mut found) = (Instant::now(), Duration::ZERO, None);
        self.credit = (self.credit + (began - self.resumed)).min(4 * SHORT);
        let allowed = if self.was_short { self.credit.min(SHORT) } else { Duration::ZERO };
        while found.is_none() && polled < allowed {
            thread::yield_now();
            (found, polled) = (look(Manner::Poll), began.elapsed());
        }
        self.credit = self.credit.saturating_sub(polled);
        let found = found.or_else(|| look(Manner::Sleep));
        self.resumed = Instant::now();
        self.was_short = self.resumed - began < SHORT;
        found
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn busy() -> Vigil {
        Vigil { credit: SHORT, was_short: true, ..Vigil::new() }
    }

    #[test]
    fn a_busy_thread_polls_and_sleeps_if_that_finds_nothing() {
        assert_eq!(busy().wait(Some), Some(Manner::Poll));
        assert_eq!(busy().wait(|manner| (manner == Manner::Sleep).then_some(manner)), Some(Manner::Sleep));
    }

    #[test]
    fn it_does_not_poll_after_a_long_pause() {
        let mut vigil = busy();
        vigil.wait(|manner| (manner == Manner::Sleep).then(|| thread::sleep(2 * SHORT)));
        thread::sleep(2 * SHORT);
        assert_eq!(vigil.wait(Some), Some(Manner::Sleep));
    }
}
