//! Changes to the installed modules that survive being killed at any step.
//!
//! sysrepo describes its modules in three places: a list on disk, their YANG sources, and shared memory. It changes
//! them one after another, and cannot open a repository in which they disagree.
//!
//! - [`journal`] notes the state before each such change, and makes the three agree again after a kill.
//! - [`shared_memory`] makes sysrepo's shared memory, and makes it again without losing running.
//! - [`relocation`] moves the data of Nestor's modules between sysrepo's JSON files and the database.

mod files;
mod journal;
mod module_list;
mod relocation;
mod shared_memory;
mod table;

use std::fs::File;
use std::os::fd::AsRawFd;
use std::os::unix::net::UnixStream;
use std::path::Path;

pub(crate) use self::journal::{Journal, Step};
pub(crate) use self::relocation::{Home, Relocation};
pub(crate) use self::shared_memory::SharedMemory;
use crate::{Error, ErrorKind, Repository, Result};

/// The socket of `nestor ctl`, on which the daemon of every release listens.
const DAEMON_SOCKET: &str = "nestor.sock";

/// Mends what a killed process has left, and makes shared memory if this is the first use since a boot.
///
/// This process must have no connection.
pub(crate) fn recover(repository: &Repository) -> Result<()> {
    let folder = repository.path()?;
    let memory = SharedMemory::of(repository)?;
    if !folder.is_dir() || (memory.is_whole() && !Journal::exists(&folder)) {
        return Ok(());
    }

    // The journal may be that of a process that is still at work.
    let _lock = lock(&folder)?;
    if let Some(journal) = Journal::find(repository)? {
        return journal.recover();
    }
    if memory.is_whole() {
        return Ok(());
    }
    if module_list::ModuleList::read(&folder)?.is_some() {
        return memory.make();
    }
    // At the very first connection, sysrepo installs its own modules.
    Journal::around(repository, Step::Adds, || memory.make())
}

/// Keeps other Nestor processes from changing the modules, until the file is closed.
pub(crate) fn lock(folder: &Path) -> Result<File> {
    let file = File::open(folder).map_err(Error::file(folder))?;
    file.lock().map_err(Error::file(folder))?;
    Ok(file)
}

/// A daemon cannot follow a change to its modules, and one of an earlier release knows nothing of the database.
pub(crate) fn refuse_under_daemon(folder: &Path, advice: &str) -> Result<()> {
    // The folder's own path may be too long for a socket's address.
    let open = File::open(folder).map_err(Error::file(folder))?;
    if UnixStream::connect(format!("/proc/self/fd/{}/{DAEMON_SOCKET}", open.as_raw_fd())).is_err() {
        return Ok(());
    }
    Err(Error::new(ErrorKind::Locked, format!("Nestor is running on {}: {advice}", folder.display())))
}
