//! The fate of changes that belong together.

use std::sync::Arc;

use parking_lot::Mutex;

/// What became of some changes. The worst that became of any counts.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Verdict {
    /// The database has them.
    #[default]
    Stored,
    /// This server changed an address meanwhile.
    Outdated,
    /// Another server had changed an address. The lease table now has what that stored.
    Overtaken,
    /// The database is lost, or would not have them.
    Failed,
}

type Then = Box<dyn FnOnce(Verdict) + Send>;

#[derive(Default)]
struct Fate(Mutex<(Verdict, Option<Then>)>);

impl Drop for Fate {
    fn drop(&mut self) {
        let (verdict, then) = std::mem::take(self.0.get_mut());
        then.into_iter().for_each(|then| then(verdict));
    }
}

/// Each queued change holds a clone, until it is settled.
#[derive(Clone, Default)]
pub struct Ticket(Arc<Fate>);

impl Ticket {
    /// Calls `then` once every change under this ticket is settled, which may be at once.
    pub fn then(self, then: impl FnOnce(Verdict) + Send + 'static) {
        self.0.0.lock().1 = Some(Box::new(then));
    }

    /// Blocks until then.
    pub fn wait(self) -> Verdict {
        let (sender, receiver) = std::sync::mpsc::channel();
        self.then(move |verdict| sender.send(verdict).unwrap_or_default());
        receiver.recv().unwrap_or(Verdict::Failed)
    }

    pub(crate) fn judge(&self, verdict: Verdict) {
        let worst = &mut self.0.0.lock().0;
        *worst = verdict.max(*worst);
    }
}
