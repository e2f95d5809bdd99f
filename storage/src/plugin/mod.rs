//! The other end of plugin/nestor.c, and the way from there to the daemon.

mod announcing;
mod desk;
mod helper;
mod writer;

use std::fs::File;
use std::os::fd::AsRawFd;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use parking_lot::RwLock;

pub use self::announcing::Announcing;
pub use self::desk::Desk;
pub use self::helper::serve_helper;
pub use self::writer::{Focus, Request, Writer};
use crate::{Database, Error, Proposal, Result, Store};

/// Has the last word on every change to running and startup.
pub trait Referee: Send + Sync {
    /// Checks a proposal and, if it is good, stores it with [`Database::commit`].
    fn decide(&self, proposal: Proposal) -> Result<()>;
}

/// One repository's storage, as one process uses it.
pub struct Storage {
    repository: PathBuf,
    database: Database,
    /// Present in the daemon alone.
    referee: RwLock<Option<Arc<dyn Referee>>>,
}

impl Storage {
    /// That of the repository in this folder.
    pub fn new(repository: &Path) -> Self {
        let database = Database::in_repository(repository);
        Self { repository: repository.to_owned(), database, referee: RwLock::default() }
    }

    /// Its database.
    pub fn database(&self) -> &Database {
        &self.database
    }

    /// Has this process's proposals go straight to `referee`. A [`Desk`] brings it those of other processes.
    pub fn set_referee(&self, referee: Option<Arc<dyn Referee>>) {
        *self.referee.write() = referee;
    }

    /// Whether a daemon checks the commits.
    pub fn has_referee(&self) -> bool {
        self.referee.read().is_some() || matches!(desk::connect(&self.repository), Ok(Some(_)))
    }

    /// Has the daemon check and store a proposal. If there is no daemon, it is stored unchecked.
    pub fn submit(&self, proposal: Proposal) -> Result<()> {
        if !matches!(proposal.store, Store::Running | Store::Startup) {
            return self.database.commit(&proposal, false).map(drop);
        }
        let referee = self.referee.read().clone();
        if let Some(referee) = referee {
            return referee.decide(proposal);
        }
        // A daemon that starts opens its desk, and then waits for the transaction under way before it reads running.
        // So a proposal is either stored before that reading, or brought to the desk.
        let daemon = self.database.write_for(&proposal, |transaction| {
            let daemon = desk::connect(&self.repository)?;
            if daemon.is_none() {
                transaction.commit(&proposal, false)?;
            }
            Ok(daemon)
        })?;
        let Some(daemon) = daemon else { return Ok(()) };
        match desk::ask(daemon, &proposal) {
            Some(verdict) => verdict,
            None if self.is_stored(&proposal)? => Ok(()),
            None => Err(Error::System("Nestor stopped before it had stored the change; try again".to_owned())),
        }
    }

    fn is_stored(&self, proposal: &Proposal) -> Result<bool> {
        self.database.read(|reader| {
            for (store, changes) in [(proposal.store, &proposal.changes), (Store::Startup, &proposal.saved.changes)] {
                for (path, change) in changes.iter() {
                    if reader.row(store, path)? != change.new {
                        return Ok(false);
                    }
                }
            }
            Ok(true)
        })
    }
}

/// A path that leads to an open file, whatever has become of its name.
pub(crate) fn path_of(file: &File) -> PathBuf {
    PathBuf::from(format!("/proc/self/fd/{}", file.as_raw_fd()))
}
