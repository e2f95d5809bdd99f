//! A change that a writer wants stored.

use std::collections::BTreeMap;

use nix::unistd::{Uid, User};
use serde::{Deserialize, Serialize};

use crate::{Changes, Store};

/// Who makes a commit.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Author {
    /// The user who logged in, or else the Unix user.
    pub user: String,
    /// The program or interface.
    pub origin: String,
}

impl Author {
    /// Whoever made a change that has been noticed only afterwards.
    pub fn unknown() -> Self {
        Self { user: "unknown".to_owned(), origin: "sysrepo".to_owned() }
    }

    /// The Unix user who has started this process.
    pub fn local(origin: &str) -> Self {
        let id = Uid::current();
        let user = User::from_uid(id).ok().flatten().map_or_else(|| id.to_string(), |user| user.name);
        Self { user, origin: origin.to_owned() }
    }
}

/// One commit, over all the modules that it changes.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Proposal {
    /// The datastore to change.
    pub store: Store,
    /// What changes in it.
    pub changes: Changes,
    /// What changes in startup at the same time, if `store` is running.
    pub saved: Changes,
    /// For each module, the generation of the database at which the writer read it. If running has changed in that
    /// module since, the proposal is refused. That happens when a killed writer's commit is stored after its locks
    /// have been freed.
    pub basis: BTreeMap<String, i64>,
    /// Who makes it.
    pub author: Author,
}

impl Proposal {
    /// Changes to one datastore, whatever it holds by then.
    pub fn new(store: Store, changes: Changes, author: Author) -> Self {
        Self { store, changes, saved: Changes::default(), basis: BTreeMap::new(), author }
    }
}
