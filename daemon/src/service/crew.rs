//! Calls in as many packet workers as there is work for.
//!
//! If all of them waited on the sockets, each packet would wake another, and they would spend more time in switching
//! than in answering. So one keeps watch, and the rest sleep until it falls behind.

use parking_lot::{Condvar, Mutex};

#[derive(Default)]
pub struct Crew {
    state: Mutex<State>,
    call: Condvar,
}

#[derive(Default)]
struct State {
    /// Those that are not asleep here.
    on_duty: usize,
    is_closed: bool,
}

/// A worker's membership, which ends when this is dropped.
pub struct Member<'a>(&'a Crew);

impl Crew {
    pub fn join(&self) -> Member<'_> {
        self.state.lock().on_duty += 1;
        Member(self)
    }

    /// Wakes all, so that those who are to leave notice it. After the `last` call nobody sleeps here.
    pub fn rouse(&self, last: bool) {
        self.state.lock().is_closed |= last;
        self.call.notify_all();
    }
}

impl Member<'_> {
    pub fn call_another(&self) {
        self.0.call.notify_one();
    }

    /// Sleeps until it is called, and says whether it did. The last one on duty does not, since it must keep watch.
    pub fn rest(&self) -> bool {
        let mut state = self.0.state.lock();
        let rests = state.on_duty > 1 && !state.is_closed;
        if rests {
            state.on_duty -= 1;
            self.0.call.wait(&mut state);
            state.on_duty += 1;
        }
        rests
    }
}

impl Drop for Member<'_> {
    fn drop(&mut self) {
        self.0.state.lock().on_duty -= 1;
        self.call_another();
    }
}

#[cfg(test)]
mod tests {
    use std::thread;

    use super::*;

    #[test]
    fn one_member_always_keeps_watch() {
        let crew = Crew::default();
        let (first, second) = (crew.join(), crew.join());
        thread::scope(|scope| {
            let sleeper = scope.spawn(move || [second.rest(), second.rest()]);
            while crew.state.lock().on_duty > 1 {
                thread::yield_now();
            }
            assert!(!first.rest());
            drop(first);
            assert_eq!(sleeper.join().ok(), Some([true, false]));
        });
    }
}
