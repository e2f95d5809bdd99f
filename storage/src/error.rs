//! Why something could not be read or stored.

use std::io;

use rusqlite::ErrorCode;
use serde::{Deserialize, Serialize};

/// The result of a call to the storage.
pub type Result<T> = std::result::Result<T, Error>;

/// A failure of the storage. Nothing has been stored.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Error {
    /// The daemon will not have the change.
    #[error("{}", .0.message)]
    Vetoed(Veto),
    /// The data that a change was worked out from is no longer what is stored.
    #[error("another commit came first; try again")]
    Overtaken,
    /// The disk is full.
    #[error("the disk of the datastore is full")]
    Full,
    /// The history does not have a commit.
    #[error("{0}")]
    NoSuchCommit(String),
    /// The request is one that this storage does not serve.
    #[error("{0}")]
    Unsupported(String),
    /// Data has not the form that it must have.
    #[error("malformed data: {0}")]
    Malformed(String),
    /// SQLite or the operating system failed.
    #[error("{0}")]
    System(String),
    /// The database is lost, for this reason.
    #[error(
        "the datastore's nestor.db cannot be used: {0}; stop Nestor, move nestor.db and its -wal and -shm files out of \
         the way, and load a configuration with `nestor restore` or `nestor import`"
    )]
    Damaged(String),
}

/// Why the daemon will not have a change.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Veto {
    /// What is wrong, and where.
    pub message: String,
    /// The offending node.
    pub path: Option<String>,
    /// The `error-tag` of RFC 6241.
    pub tag: String,
}

impl From<rusqlite::Error> for Error {
    fn from(error: rusqlite::Error) -> Self {
        match error.sqlite_error_code() {
            Some(ErrorCode::DiskFull) => Self::Full,
            Some(ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase) => Self::Damaged(error.to_string()),
            _ => Self::System(format!("{}: {error}", crate::DATABASE_FILE)),
        }
    }
}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        Self::System(error.to_string())
    }
}

impl From<serde_json::Error> for Error {
    fn from(error: serde_json::Error) -> Self {
        Self::Malformed(error.to_string())
    }
}

impl From<postcard::Error> for Error {
    fn from(error: postcard::Error) -> Self {
        Self::Malformed(error.to_string())
    }
}
