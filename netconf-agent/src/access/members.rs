//! Who is in a NACM group, for those who must know at once and cannot wait for the datastore.

use std::collections::HashSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use nestor_datastore::{Change, CommitHandler, Connection, Datastore, Refusal, Result, Subscription};
use parking_lot::Mutex;

const NAMES: &str = "/ietf-netconf-acm:nacm/groups/group/user-name";

type Names = HashSet<String>;

/// The NACM names that are in some group. One leaves before that is stored, and joins afterwards.
#[derive(Clone, Default)]
pub(super) struct Members {
    names: Arc<Mutex<Names>>,
    commits: Arc<AtomicU64>,
}

/// Whether a user was in some group when a session was given its rights.
pub struct Standing {
    pub(super) name: String,
    pub(super) was_member: bool,
    pub(super) members: Members,
}

impl Standing {
    /// Whether that is still so. If not, the session goes by the wrong name.
    pub fn holds(&self) -> bool {
        self.members.has(&self.name) == self.was_member
    }
}

impl Members {
    pub fn follow(&self, connection: &Connection) -> Result<Subscription> {
        connection.subscribe_commits(Datastore::Running, &["ietf-netconf-acm"], self.clone())
    }

    pub fn has(&self, name: &str) -> bool {
        self.names.lock().contains(name)
    }

    /// A number, from 1 on, that rises with each change to NACM's configuration.
    pub fn revision(&self) -> u64 {
        self.commits.load(SeqCst)
    }

    fn set(&self, names: Names) {
        *self.names.lock() = names;
        self.commits.fetch_add(1, SeqCst);
    }
}

fn names(change: &Change<'_>) -> Result<Names> {
    let tree = change.get(NAMES)?;
    let leaves = tree.traverse().filter(|node| node.schema().name() == "user-name");
    Ok(leaves.filter_map(|leaf| leaf.value_canonical()).collect())
}

impl CommitHandler for Members {
    /// Before and after.
    type Prepared = [Names; 2];

    fn adopt(&mut self, stored: &Change<'_>) {
        self.set(names(stored).unwrap_or_default());
    }

    fn prepare(&mut self, change: &Change<'_>) -> std::result::Result<[Names; 2], Refusal> {
        let (after, mut present) = (names(change)?, self.names.lock());
        let staying = &*present & &after;
        Ok([std::mem::replace(&mut *present, staying), after])
    }

    fn commit(&mut self, [_, after]: [Names; 2]) {
        self.set(after);
    }

    fn abort(&mut self, [before, _]: [Names; 2]) {
        self.set(before);
    }
}
