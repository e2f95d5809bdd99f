//! Who is in a NACM group, for those who must know at once and cannot wait for the datastore.

use std::collections::HashSet;
use std::sync::Arc;

use nestor_datastore::{Change, CommitHandler, Connection, Datastore, Refusal, Result, Subscription};
use parking_lot::Mutex;

pub(super) const NAMES: &str = "/ietf-netconf-acm:nacm/groups/group/user-name";

type Names = HashSet<String>;

/// The NACM names that are in some group. One leaves before that is stored, and joins afterwards.
#[derive(Clone, Default)]
pub(super) struct Members(Arc<Mutex<Known>>);

#[derive(Default)]
struct Known {
    names: Names,
    commits: u64,
    /// Not while a commit is under way, nor after one that ended without a word on whether it was stored.
    is_sure: bool,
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
        self.0.lock().names.contains(name)
    }

    /// A number, from 1 on, that rises with each change to NACM's configuration. `None` if only the datastore knows.
    pub fn revision(&self) -> Option<u64> {
        let known = self.0.lock();
        known.is_sure.then_some(known.commits)
    }

    fn set(&self, names: Names, is_sure: bool) {
        let mut known = self.0.lock();
        *known = Known { names, commits: known.commits + 1, is_sure };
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
        names(stored).map_or_else(|_| self.set(Names::new(), false), |names| self.set(names, true));
    }

    fn prepare(&mut self, change: &Change<'_>) -> std::result::Result<[Names; 2], Refusal> {
        let (after, mut known) = (names(change)?, self.0.lock());
        known.is_sure = false;
        let staying = &known.names & &after;
        Ok([std::mem::replace(&mut known.names, staying), after])
    }

    fn commit(&mut self, [_, after]: [Names; 2]) {
        self.set(after, true);
    }

    fn abort(&mut self, [before, _]: [Names; 2]) {
        self.set(before, false);
    }
}
