//! The commits that running has seen, each with the rows that it changed.

use std::time::{Duration, SystemTime};

use rusqlite::{OptionalExtension, params};
use serde_json::Value;

use super::write::now;
use super::{Reader, Store, Transaction};
use crate::{Author, Changes, Error, Result, RowPath};

/// The defaults of `history-commits` and `history-size` in nestor-dhcp.
const USUAL_COMMITS: i64 = 1000;
const USUAL_MEBIBYTES: i64 = 256;

/// An entry of the history.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Commit {
    /// Each commit has the next, starting from 1.
    pub number: i64,
    /// When it was stored, to the second.
    pub time: SystemTime,
    /// Who made it.
    pub author: Author,
}

impl Reader<'_> {
    /// The commits that are kept, oldest first.
    pub fn history(&self) -> Result<Vec<Commit>> {
        let mut statement =
            self.connection.prepare_cached("SELECT number, time, user, origin FROM commits ORDER BY number")?;
        let commits = statement.query_map([], commit_in)?;
        Ok(commits.collect::<rusqlite::Result<_>>()?)
    }

    /// The commit that has made running what it is.
    pub fn latest_commit(&self) -> Result<Option<Commit>> {
        let query = "SELECT number, time, user, origin FROM commits ORDER BY number DESC LIMIT 1";
        Ok(self.connection.prepare_cached(query)?.query_row([], commit_in).optional()?)
    }

    /// What one commit changed.
    pub fn changes_of(&self, number: i64) -> Result<Changes> {
        let mut statement = self.connection.prepare_cached("SELECT changes FROM commits WHERE number = ?1")?;
        match statement.query_row([number], |row| row.get::<_, Vec<u8>>(0)).optional()? {
            Some(bytes) => Ok(postcard::from_bytes(&bytes)?),
            None => Err(self.missing(number)?),
        }
    }

    /// What must change for running to be as it was after a commit.
    pub fn changes_back_to(&self, number: i64) -> Result<Changes> {
        let (oldest, latest) = self.kept_numbers()?.unwrap_or((1, 0));
        if !(oldest..=latest).contains(&number) {
            return Err(self.missing(number)?);
        }
        let mut since = Changes::default();
        for later in number + 1..=latest {
            since.append(self.changes_of(later)?);
        }
        Ok(since.reversed())
    }

    fn kept_numbers(&self) -> Result<Option<(i64, i64)>> {
        let query = "SELECT (SELECT min(number) FROM commits), (SELECT max(number) FROM commits)";
        let numbers = self.connection.prepare_cached(query)?.query_row([], |row| {
            let oldest: Option<i64> = row.get(0)?;
            Ok(oldest.zip(row.get(1)?))
        });
        Ok(numbers?)
    }

    fn missing(&self, number: i64) -> Result<Error> {
        Ok(Error::NoSuchCommit(match self.kept_numbers()? {
            Some((oldest, latest)) => format!("there is no commit {number}; the history has {oldest} to {latest}"),
            None => format!("there is no commit {number}; the history is empty"),
        }))
    }
}

impl Transaction<'_> {
    /// Call it once the changes are made, since they may set the bounds of the history.
    pub(super) fn add_to_history(&self, changes: &Changes, author: &Author) -> Result<i64> {
        let query = "SELECT number, bytes_before + length(changes) FROM commits ORDER BY number DESC LIMIT 1";
        let latest = self.connection.prepare_cached(query)?.query_row([], |row| Ok((row.get(0)?, row.get(1)?)));
        let (previous, bytes_before): (i64, i64) = latest.optional()?.unwrap_or((0, 0));

        let number = previous + 1;
        let bytes = postcard::to_stdvec(changes)?;
        let values = params![number, now(), author.user, author.origin, bytes_before, bytes];
        self.connection.prepare_cached("INSERT INTO commits VALUES (?1, ?2, ?3, ?4, ?5, ?6)")?.execute(values)?;
        self.trim_history(number, bytes_before + bytes.len() as i64)?;
        Ok(number)
    }

    pub(super) fn add_to_commit(&self, number: i64, more: &Changes) -> Result<()> {
        let mut changes = match self.changes_of(number) {
            Err(Error::NoSuchCommit(_)) => return Ok(()),
            changes => changes?,
        };
        changes.append(more.clone());
        let values = params![number, postcard::to_stdvec(&changes)?];
        self.connection.execute("UPDATE commits SET changes = ?2 WHERE number = ?1", values)?;
        Ok(())
    }

    pub(super) fn erase_history(&self, author: &Author) -> Result<()> {
        let nothing = postcard::to_stdvec(&Changes::default())?;
        self.connection.execute("DELETE FROM commits WHERE number < (SELECT max(number) FROM commits)", [])?;
        let values = params![nothing, now(), author.user, author.origin];
        self.connection.execute("UPDATE commits SET changes = ?1, time = ?2, user = ?3, origin = ?4", values)?;
        Ok(())
    }

    /// The latest commit always stays.
    fn trim_history(&self, latest: i64, all_bytes: i64) -> Result<()> {
        let own_row = self.row(Store::Running, &RowPath::of_module("nestor-dhcp"))?;
        let module: Value = own_row.map_or(Ok(Value::Null), |row| serde_json::from_str(&row.json))?;
        let settings = &module["nestor-dhcp:settings"];
        let most_commits = settings["history-commits"].as_i64().unwrap_or(USUAL_COMMITS);
        let most_bytes = settings["history-size"].as_i64().unwrap_or(USUAL_MEBIBYTES) << 20;

        let query = "SELECT number FROM commits WHERE number > ?1 AND bytes_before >= ?2 ORDER BY number LIMIT 1";
        let bounds = [latest - most_commits, all_bytes - most_bytes];
        let oldest = self.connection.prepare_cached(query)?.query_row(bounds, |row| row.get(0)).optional()?;
        self.connection.prepare_cached("DELETE FROM commits WHERE number < ?1")?.execute([oldest.unwrap_or(latest)])?;
        Ok(())
    }
}

fn commit_in(row: &rusqlite::Row<'_>) -> rusqlite::Result<Commit> {
    let seconds: i64 = row.get(1)?;
    Ok(Commit {
        number: row.get(0)?,
        time: SystemTime::UNIX_EPOCH + Duration::from_secs(seconds.clamp(0, u32::MAX.into()).unsigned_abs()),
        author: Author { user: row.get(2)?, origin: row.get(3)? },
    })
}
