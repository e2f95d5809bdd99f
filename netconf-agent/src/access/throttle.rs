//! Slows the logins of an address that keeps failing.

use std::collections::HashMap;
use std::net::IpAddr;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

const FREE_FAILURES: u32 = 5;
const FIRST_DELAY: Duration = Duration::from_millis(500);
/// Four doublings make 8 s.
const MOST_DOUBLINGS: u32 = 4;
const MEMORY: Duration = Duration::from_secs(600);
const MOST_ADDRESSES: usize = 10_000;

struct Record {
    failures: u32,
    /// When its latest attempt may go ahead.
    turn: Instant,
}

#[derive(Default)]
pub struct Throttle(Mutex<HashMap<IpAddr, Record>>);

impl Throttle {
    /// Counts an attempt as failed, and says how long it must wait. Attempts queue, so more connections do not help.
    pub fn attempt(&self, peer: IpAddr, now: Instant) -> Duration {
        let mut records = self.0.lock();
        records.retain(|_, record| now < record.turn + MEMORY);
        if records.len() >= MOST_ADDRESSES && !records.contains_key(&peer) {
            return FIRST_DELAY;
        }
        let record = records.entry(peer).or_insert(Record { failures: 0, turn: now });
        let over = record.failures.checked_sub(FREE_FAILURES);
        let delay = over.map_or(Duration::ZERO, |over| FIRST_DELAY * (1 << over.min(MOST_DOUBLINGS)));
        record.failures = record.failures.saturating_add(1);
        // No attempt outlives the time to log in, so the queue need be no longer.
        record.turn = (record.turn.max(now) + delay).min(now + crate::limits::LOGIN_TIME);
        record.turn - now
    }

    /// Takes back the attempts of a connection that logged in: a client tries its keys in turn.
    pub fn forgive(&self, peer: IpAddr, attempts: u32) {
        if let Some(record) = self.0.lock().get_mut(&peer) {
            record.failures = record.failures.saturating_sub(attempts);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn delays_grow_queue_and_lapse_for_each_address() {
        let (throttle, now) = (Throttle::default(), Instant::now());
        let (guesser, other) = (IpAddr::from([192, 0, 2, 1]), IpAddr::from([192, 0, 2, 2]));
        let delays: Vec<_> = (0..8).map(|_| throttle.attempt(guesser, now).as_millis()).collect();
        assert_eq!(delays, [0, 0, 0, 0, 0, 500, 1500, 3500]);
        assert_eq!(throttle.attempt(other, now), Duration::ZERO);
        assert_eq!(throttle.attempt(guesser, now + 2 * MEMORY), Duration::ZERO);
    }
}
