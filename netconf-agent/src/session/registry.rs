//! The open sessions.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use parking_lot::{Condvar, Mutex};
use tokio::sync::Notify;

/// A killed session first finishes its operation, which could be the killing of its killer.
const KILL_WAIT: Duration = Duration::from_secs(5);

/// An open NETCONF session.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SessionInfo {
    /// Its `session-id`.
    pub id: u32,
    /// Who logged in.
    pub user: String,
    /// From where.
    pub peer: SocketAddr,
    /// When.
    pub since: SystemTime,
}

struct Entry {
    info: SessionInfo,
    killed: Arc<Notify>,
    killer: Option<u32>,
}

#[derive(Default)]
pub struct Registry {
    entries: Mutex<BTreeMap<u32, Entry>>,
    removed: Condvar,
}

/// Keeps a session listed.
pub struct Registration {
    registry: Arc<Registry>,
    id: u32,
}

impl Registry {
    pub fn register(self: &Arc<Self>, info: SessionInfo, killed: Arc<Notify>) -> Registration {
        let id = info.id;
        self.entries.lock().insert(id, Entry { info, killed, killer: None });
        Registration { registry: self.clone(), id }
    }

    pub fn contains(&self, id: u32) -> bool {
        self.entries.lock().contains_key(&id)
    }

    pub fn list(&self) -> Vec<SessionInfo> {
        self.entries.lock().values().map(|entry| entry.info.clone()).collect()
    }

    pub fn killer_of(&self, id: u32) -> Option<u32> {
        self.entries.lock().get(&id)?.killer
    }

    /// Ends a session, and blocks until its locks are free. False if there is no such session.
    pub fn kill(&self, id: u32, by: u32) -> bool {
        let mut entries = self.entries.lock();
        let Some(entry) = entries.get_mut(&id) else { return false };
        entry.killer = Some(by);
        entry.killed.notify_one();
        self.removed.wait_while_for(&mut entries, |entries| entries.contains_key(&id), KILL_WAIT);
        true
    }
}

impl Drop for Registration {
    fn drop(&mut self) {
        self.registry.entries.lock().remove(&self.id);
        self.registry.removed.notify_all();
    }
}
