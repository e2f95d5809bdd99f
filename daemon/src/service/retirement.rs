//! Frees old configurations on a thread of its own. A large one takes so long that neither a commit nor a packet
//! should wait for it.

use std::sync::Arc;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::time::Duration;
use std::{io, thread};

/// The pause between two rounds. It spares a run of commits the cost of waking the thread for each.
const PAUSE: Duration = Duration::from_millis(20);

/// Its thread ends once this has been dropped, and all that it was given has been freed.
pub struct Retirement<T>(Sender<Arc<T>>);

impl<T: Send + Sync + 'static> Retirement<T> {
    pub fn start(thread_name: String) -> io::Result<Self> {
        let (sender, receiver) = channel();
        thread::Builder::new().name(thread_name).spawn(move || run(&receiver))?;
        Ok(Self(sender))
    }

    /// Holds `value` until nobody else does, so that nobody else is left to free it.
    pub fn retire(&self, value: Arc<T>) {
        // If the thread has died, the value is freed by whoever lets go of it last.
        let _ = self.0.send(value);
    }
}

fn run<T>(retired: &Receiver<Arc<T>>) {
    while let Ok(first) = retired.recv() {
        let mut held = vec![first];
        while !held.is_empty() {
            thread::sleep(PAUSE);
            held.extend(retired.try_iter());
            held.retain(|value| Arc::strong_count(value) > 1);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Says on which thread it is dropped.
    struct Witness(Sender<Option<String>>);

    impl Drop for Witness {
        fn drop(&mut self) {
            let _ = self.0.send(thread::current().name().map(str::to_owned));
        }
    }

    #[test]
    fn a_value_that_is_still_in_use_is_not_left_for_its_user_to_free() -> Result<(), Box<dyn std::error::Error>> {
        let retirement = Retirement::start("undertaker".to_owned())?;
        let (sender, dropped_on) = channel();
        let in_use = Arc::new(Witness(sender.clone()));
        retirement.retire(in_use.clone());
        // Once the second has been freed, the thread has looked at the first too.
        retirement.retire(Arc::new(Witness(sender)));
        dropped_on.recv()?;

        drop(in_use);
        assert_eq!(dropped_on.recv()?.as_deref(), Some("undertaker"));
        Ok(())
    }
}
