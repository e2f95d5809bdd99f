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
        Self { user: name_of(Uid::current()), origin: origin.to_owned() }
    }

    /// A user as the log names one, where a program on a local socket is `uid N`.
    pub fn named(user: &str, origin: &str) -> Self {
        let id = user.strip_prefix("uid ").and_then(|number| number.parse().ok()).map(Uid::from_raw);
        Self { user: id.map_or_else(|| user.to_owned(), name_of), origin: origin.to_owned() }
    }
}

fn name_of(id: Uid) -> String {
    User::from_uid(id).ok().flatten().map_or_else(|| format!("uid {id}"), |user| user.name)
}

/// What is stored in startup along with a commit to running.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Saving {
    /// The modules that become what they are in running.
    pub modules: Vec<String>,
    /// The changes to other modules.
    pub changes: Changes,
}

impl Saving {
    /// Whether startup stays as it is.
    pub fn is_empty(&self) -> bool {
        self.modules.is_empty() && self.changes.is_empty()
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
    pub saved: Saving,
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
        Self { store, changes, saved: Saving::default(), basis: BTreeMap::new(), author }
    }
}
