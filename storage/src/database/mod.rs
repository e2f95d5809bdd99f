//! The SQLite database.
//!
//! Running has all its rows. Startup, the candidate and the configuration that was last served are overlays: they have
//! only the rows in which they differ from running. So saving and committing cost what has changed.

mod bundles;
mod connections;
mod files;
mod history;
mod partial;
mod read;
mod write;

use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use parking_lot::Mutex;
use rusqlite::{Connection, TransactionBehavior};
use serde::{Deserialize, Serialize};

pub(crate) use self::files::Access;
use self::files::Identity;
pub use self::history::Commit;
pub use self::read::Reader;
pub(crate) use self::write::Transaction;
use crate::{Author, DATABASE_FILE, Proposal, Result, Scope};

/// The version of the tables, and of the history's encoding.
const FORMAT: i64 = 1;

const TABLES: &str = "
    -- In an overlay, a row whose JSON is null stands for one that running has and that datastore has not.
    CREATE TABLE rows (
        store INTEGER NOT NULL, list TEXT NOT NULL, keys TEXT NOT NULL, position INTEGER, json TEXT,
        PRIMARY KEY (store, list, keys)
    ) WITHOUT ROWID;
    CREATE INDEX rows_in_order ON rows (store, list, position) WHERE position IS NOT NULL;

    -- The generation rises with every change to any datastore.
    CREATE TABLE state (generation INTEGER NOT NULL);
    INSERT INTO state VALUES (0);

    CREATE TABLE modules (
        name TEXT PRIMARY KEY,
        generation INTEGER NOT NULL DEFAULT 0,
        running_generation INTEGER NOT NULL DEFAULT 0,
        time INTEGER NOT NULL DEFAULT 0,
        has_candidate INTEGER NOT NULL DEFAULT 0
    ) WITHOUT ROWID;

    -- `bytes_before` is the size of the changes of all earlier commits, kept or not.
    CREATE TABLE commits (
        number INTEGER PRIMARY KEY, time INTEGER NOT NULL, user TEXT NOT NULL, origin TEXT NOT NULL,
        bytes_before INTEGER NOT NULL, changes BLOB NOT NULL
    );
";

/// A configuration that the database holds. The numbers are sysrepo's.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Store {
    /// What running becomes at boot.
    Startup = 0,
    /// The configuration in force.
    Running = 1,
    /// The shared scratch copy of running.
    Candidate = 2,
    /// What a factory reset puts in place.
    FactoryDefault = 4,
    /// What the daemon last served. It differs from running only after a commit that no daemon has checked.
    LastServed = 100,
}

impl Store {
    /// The one that sysrepo means by a number.
    pub fn numbered(number: i32) -> Option<Self> {
        [Self::Startup, Self::Running, Self::Candidate, Self::FactoryDefault]
            .into_iter()
            .find(|it| *it as i32 == number)
    }

    fn is_overlay(self) -> bool {
        matches!(self, Self::Startup | Self::Candidate | Self::LastServed)
    }
}

/// The database of one repository. Any number of threads and processes may use it at once.
#[derive(Debug)]
pub struct Database {
    path: PathBuf,
    spare: Mutex<Vec<Connection>>,
    /// That of the files that were opened first.
    identity: OnceLock<Identity>,
}

impl Database {
    /// That of the repository in this folder. Nothing is opened until it is used.
    pub fn in_repository(repository: &Path) -> Self {
        Self { path: repository.join(DATABASE_FILE), spare: Mutex::default(), identity: OnceLock::new() }
    }

    /// Whether it has been made.
    pub fn exists(&self) -> bool {
        self.path.exists()
    }

    /// Makes it if it is missing, for its owner and the group `sysrepo`.
    pub fn create(&self) -> Result<()> {
        files::create(&self.path)?;
        let mut connection = self.connect()?;
        connection.pragma_update(None, "journal_mode", "WAL")?;
        let transaction = connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
        if transaction.pragma_query_value(None, "user_version", |row| row.get::<_, i64>(0))? == 0 {
            transaction.execute_batch(TABLES)?;
            transaction.pragma_update(None, "user_version", FORMAT)?;
        }
        transaction.commit()?;
        self.checkpoint();
        Ok(())
    }

    /// Stores a proposal whole or not at all, and gives its number in the history if it has changed running.
    ///
    /// `is_served` says that the daemon has checked it, and serves it from now on.
    pub fn commit(&self, proposal: &Proposal, is_served: bool) -> Result<Option<i64>> {
        self.write_for(proposal, |transaction| transaction.commit(proposal, is_served))
    }

    /// Notes that the daemon serves running as it is. It waits for a writer that is storing just now.
    pub fn mark_served(&self) -> Result<()> {
        self.write(|transaction| transaction.clear_overlay(Store::LastServed, None))
    }

    /// Waits for a writer that is storing just now.
    pub fn wait_for_writer(&self) -> Result<()> {
        self.write(|_| Ok(()))
    }

    /// Brings the copies of modules that sysrepo keeps elsewhere up to `document`, and puts the difference in the
    /// history: with the commit `along_with`, or else as a commit of its own.
    pub fn record_copies(
        &self,
        modules: &[&str],
        document: &str,
        author: &Author,
        along_with: Option<i64>,
    ) -> Result<()> {
        self.write(|transaction| transaction.record_copies(modules, document, author, along_with))
    }

    /// Makes `modules` in a datastore what they are in `document`, which is RFC 7951 JSON without default values.
    ///
    /// sysrepo and the daemon are not told, so this is only for moving modules in. The candidate counts as modified.
    pub fn import(&self, store: Store, modules: &[&str], document: &str, author: &Author) -> Result<()> {
        self.write_durably(|transaction| {
            let changes = transaction.changes_to(store, modules, document)?;
            transaction.commit(&Proposal::new(store, changes, author.clone()), false).map(drop)
        })
    }

    /// All of a module, as RFC 7951 JSON.
    pub fn export(&self, store: Store, module: &str) -> Result<String> {
        self.read(|reader| reader.document(store, module, &Scope::everything()))
    }

    /// Leaves one commit with no changes, which has the latest number and is by `author`.
    pub fn erase_history(&self, author: &Author) -> Result<()> {
        self.write_durably(|transaction| transaction.erase_history(author))
    }

    /// Running does not outlast a power cut in any case, so only a change to another datastore waits for the disk.
    pub(crate) fn write_for<T>(
        &self,
        proposal: &Proposal,
        work: impl FnOnce(&Transaction<'_>) -> Result<T>,
    ) -> Result<T> {
        if matches!(proposal.store, Store::Running | Store::Candidate) && proposal.saved.is_empty() {
            self.write(work)
        } else {
            self.write_durably(work)
        }
    }
}
