//! Tells how far sysrepo has got with rewriting its table of modules in shared memory, without connecting.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::os::unix::fs::MetadataExt;

use serde::{Deserialize, Serialize};

use super::{SharedMemory, files};
use crate::{Connection, Error, Repository, Result, ffi};

/// What a change has done to the table.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Progress {
    Untouched,
    /// It may be half written.
    Begun,
    Finished,
    /// There has been a reboot since.
    Unknown,
}

/// The table as it was before a change.
#[derive(Serialize, Deserialize)]
pub(super) struct Table {
    /// Differs for shared memory that was made later.
    identity: u64,
    fingerprint: u64,
    /// A hash of the modules, which sysrepo replaces as the very last step of a change.
    content_id: u32,
}

impl Table {
    /// Gives `None` if there is no shared memory.
    pub fn of(repository: &Repository) -> Result<Option<Self>> {
        let memory = SharedMemory::of(repository)?;
        if !memory.is_whole() {
            return Ok(None);
        }
        let connection = Connection::open(repository)?;
        // SAFETY: the connection is live.
        let content_id = unsafe { ffi::sr_get_content_id(connection.raw()) };
        Ok(Some(Self { identity: identity(&memory)?, fingerprint: fingerprint(&memory)?, content_id }))
    }

    pub fn progress(&self, memory: &SharedMemory<'_>) -> Result<Progress> {
        if !memory.is_whole() || identity(memory)? != self.identity {
            return Ok(Progress::Unknown);
        }
        let main = files::read(&memory.file("main"))?.unwrap_or_default();
        let has_old_id = main.chunks_exact(4).any(|word| word == self.content_id.to_ne_bytes());
        if !has_old_id {
            return Ok(Progress::Finished);
        }
        Ok(if fingerprint(memory)? == self.fingerprint { Progress::Untouched } else { Progress::Begun })
    }
}

fn identity(memory: &SharedMemory<'_>) -> Result<u64> {
    let path = memory.file("main");
    let metadata = path.metadata().map_err(Error::file(&path))?;
    let mut hasher = DefaultHasher::new();
    (metadata.ino(), metadata.created().ok()).hash(&mut hasher);
    Ok(hasher.finish())
}

/// The table has locks and counters too, so only its size and its names and revisions count.
fn fingerprint(memory: &SharedMemory<'_>) -> Result<u64> {
    let table = files::read(&memory.file("mod"))?.unwrap_or_default();
    let mut hasher = DefaultHasher::new();
    table.len().hash(&mut hasher);
    for text in table.split(|byte| !byte.is_ascii_graphic()) {
        if text.len() >= 8 {
            text.hash(&mut hasher);
        }
    }
    Ok(hasher.finish())
}
