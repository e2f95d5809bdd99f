//! What the daemon offers a hook outside the handling of a packet.

use std::any::{Any, TypeId};
use std::collections::HashMap;
use std::io;
use std::path::PathBuf;
use std::sync::{Arc, Weak};

use parking_lot::Mutex;

use crate::config::log_pattern::Pattern;
use crate::config::loggers::Target;
use crate::exchange::{Notice, Protocol};
use crate::family::Family;
use crate::lease::Journal;
use crate::server::{Server, Snapshot};

/// Takes the lease changes of one piece of work to the store.
pub trait Changes<F: Family>: Journal<F> + Send {
    /// Blocks until all so far are stored.
    fn sync(&mut self) -> io::Result<()>;
}

/// Writes one message. It may block.
pub type LineWriter = Box<dyn FnMut(&str) -> io::Result<()> + Send>;

/// One running DHCP service.
pub trait Site<F: Protocol>: Send + Sync {
    /// What it is serving, unless it has stopped.
    fn snapshot(&self) -> Option<Arc<Snapshot<F>>>;
    /// The journal to give the server when changing leases.
    fn changes(&self) -> Box<dyn Changes<F>>;
    /// Tells the management plane.
    fn announce(&self, notice: Notice<F>);
    /// A way to a log target, past the configured loggers and their queues.
    fn log_to(&self, target: &Target, pattern: Option<Pattern>, logger: &'static str) -> io::Result<LineWriter>;
    /// Has the daemon exit with a failure.
    fn give_up(&self);
}

type Kept = HashMap<(TypeId, String), Weak<dyn Any + Send + Sync>>;

/// Where hooks are opened. It stays the same from one commit to the next.
pub struct Environment<F: Protocol> {
    /// The leases and statistics.
    pub server: Server<F>,
    /// The service.
    pub site: Arc<dyn Site<F>>,
    /// Where relative paths lead.
    pub folder: PathBuf,
    kept: Mutex<Kept>,
}

impl<F: Protocol> Environment<F> {
    /// One in which nothing has been kept yet.
    pub fn new(server: Server<F>, site: Arc<dyn Site<F>>, folder: PathBuf) -> Self {
        Self { server, site, folder, kept: Mutex::default() }
    }

    /// What a hook that is being served has under this type and key, or else what `make` gives. So sockets, files and
    /// counts outlive the commits that do not concern them, and end when the last hook lets go of them.
    pub fn keep<T: Any + Send + Sync>(
        &self,
        key: impl ToString,
        make: impl FnOnce() -> Result<Arc<T>, String>,
    ) -> Result<Arc<T>, String> {
        let key = (TypeId::of::<T>(), key.to_string());
        let present = self.kept.lock().get(&key).and_then(Weak::upgrade);
        let value = present.and_then(|it| it.downcast().ok()).map_or_else(make, Ok)?;
        let mut kept = self.kept.lock();
        kept.retain(|_, it| it.strong_count() > 0);
        kept.insert(key, Arc::downgrade(&value) as _);
        Ok(value)
    }
}
