//! The connections to SQLite, and their transactions.

use std::time::Duration;

use rusqlite::config::DbConfig;
use rusqlite::{Connection, OpenFlags};

use super::files::{self, Identity};
use super::{Database, FORMAT, Reader, Transaction};
use crate::{Error, Result};

/// How long a writer waits for another.
const LONGEST_WAIT: Duration = Duration::from_secs(60);
/// How long a checkpoint waits for readers. Writers wait for it meanwhile.
const CHECKPOINT_WAIT: Duration = Duration::from_millis(200);
/// How many connections are kept while no thread uses them. Each has a cache of 2 MiB.
const SPARE_CONNECTIONS: usize = 4;

impl Database {
    /// Runs `work` on one state of the database, whatever is stored meanwhile.
    pub fn read<T>(&self, work: impl FnOnce(&Reader<'_>) -> Result<T>) -> Result<T> {
        let connection = self.take_connection()?;
        let outcome = transact(&connection, "BEGIN", |connection| work(&Reader { connection }));
        self.give_back(connection);
        outcome
    }

    pub(crate) fn write<T>(&self, work: impl FnOnce(&Transaction<'_>) -> Result<T>) -> Result<T> {
        let connection = self.take_connection()?;
        let outcome = self.write_with(&connection, work);
        self.give_back(connection);
        outcome
    }

    /// Waits for the disk, and leaves all that is stored in the database's main file.
    pub(super) fn write_durably<T>(&self, work: impl FnOnce(&Transaction<'_>) -> Result<T>) -> Result<T> {
        let connection = self.take_connection()?;
        connection.pragma_update(None, "synchronous", "FULL")?;
        let changes_before = connection.total_changes();
        let outcome = self.write_with(&connection, work);
        let has_written = outcome.is_ok() && connection.total_changes() > changes_before;
        if connection.pragma_update(None, "synchronous", "NORMAL").is_ok() {
            self.give_back(connection);
        }
        if has_written {
            self.checkpoint();
        }
        outcome
    }

    /// Moves what the write-ahead log has into the main file, and empties the log. If a reader or a full disk is in
    /// the way, the log stays as it is, and nothing is lost.
    pub fn checkpoint(&self) {
        let Ok(connection) = self.take_connection() else { return };
        if connection.busy_timeout(CHECKPOINT_WAIT).is_ok() {
            let _ = connection.query_row("PRAGMA wal_checkpoint(TRUNCATE)", [], |_| Ok(()));
            files::reserve_log(&self.path);
        }
        if connection.busy_timeout(LONGEST_WAIT).is_ok() {
            self.give_back(connection);
        }
    }

    fn write_with<T>(&self, connection: &Connection, work: impl FnOnce(&Transaction<'_>) -> Result<T>) -> Result<T> {
        self.require_same_files()?;
        transact(connection, "BEGIN IMMEDIATE", |connection| work(&Transaction(Reader { connection })))
    }

    /// What is written to a file that has been deleted would be gone at the next start.
    fn require_same_files(&self) -> Result<()> {
        if self.identity.get().is_none_or(|first| *first == Identity::of(&self.path)) {
            return Ok(());
        }
        Err(Error::System(format!(
            "{} or its -wal file has been removed or replaced while in use; copy the configuration with <get-config> \
             or config-get, and restart Nestor",
            self.path.display()
        )))
    }

    fn take_connection(&self) -> Result<Connection> {
        if let Some(connection) = self.spare.lock().pop() {
            return Ok(connection);
        }
        self.require_same_files()?;
        if self.path.try_exists().is_ok_and(|exists| !exists) {
            return Err(Error::Damaged("it is missing".to_owned()));
        }
        let connection = self.connect()?;
        let format: i64 = connection.pragma_query_value(None, "user_version", |row| row.get(0))?;
        if format == 0 {
            return Err(Error::Damaged("it is empty".to_owned()));
        }
        if format > FORMAT {
            return Err(Error::Unsupported(format!("{} is that of a later Nestor", self.path.display())));
        }
        files::reserve_log(&self.path);
        self.identity.get_or_init(|| Identity::of(&self.path));
        Ok(connection)
    }

    fn give_back(&self, connection: Connection) {
        let mut spare = self.spare.lock();
        if spare.len() < SPARE_CONNECTIONS && connection.is_autocommit() {
            spare.push(connection);
        }
    }

    pub(super) fn connect(&self) -> Result<Connection> {
        let flags = OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_NO_MUTEX;
        let connection = Connection::open_with_flags(&self.path, flags)?;
        connection.busy_timeout(LONGEST_WAIT)?;
        connection.set_prepared_statement_cache_capacity(64);
        // Root opens a file that members of the group can write, so nothing in it may run as code.
        connection.set_db_config(DbConfig::SQLITE_DBCONFIG_DEFENSIVE, true)?;
        connection.set_db_config(DbConfig::SQLITE_DBCONFIG_ENABLE_TRIGGER, false)?;
        // The log and its index stay, with their owner and the room that is reserved.
        connection.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true)?;
        connection.pragma_update(None, "synchronous", "NORMAL")?;
        connection.pragma_update(None, "temp_store", "MEMORY")?;
        connection.pragma_update(None, "journal_size_limit", files::LOG_RESERVE)?;
        // A password that has left the history must not stay in a free page.
        connection.pragma_update(None, "secure_delete", "ON")?;
        Ok(connection)
    }
}

fn transact<T>(connection: &Connection, begin: &str, work: impl FnOnce(&Connection) -> Result<T>) -> Result<T> {
    connection.prepare_cached(begin)?.execute([])?;
    let outcome = work(connection).and_then(|value| {
        connection.prepare_cached("COMMIT")?.execute([])?;
        Ok(value)
    });
    if !connection.is_autocommit() {
        // If this fails too, the connection is closed, which has the same effect.
        let _ = connection.execute_batch("ROLLBACK");
    }
    outcome
}
