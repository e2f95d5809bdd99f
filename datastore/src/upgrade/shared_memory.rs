//! Makes sysrepo's shared memory, which also holds running and the candidate of the modules in JSON files.
//!
//! sysrepo takes shared memory for complete as soon as its first file exists. So a mark, which a reboot removes along
//! with the rest, says that it is still being made.

use std::fs::{self, File};
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use nestor_storage::{Author, DATABASE_FILE, MODULES, Proposal, Referee, Store};

use super::files::{self, Access};
use crate::text::from_c;
use crate::{Connection, Error, Repository, Result, ffi, plugin};

/// The mark while it is made after a boot, when running is to become what startup is.
const BOOTING: &str = "nestor-booting";
/// The mark while it is made again, when running is to stay.
const REMAKING: &str = "nestor-remaking";
/// What is added to the name of a file that is set aside meanwhile.
const KEPT: &str = ".nestor-kept";
/// The extension of a file that has the database's candidate meanwhile.
const EXPORTED: &str = "nestor-candidate";

pub(crate) struct SharedMemory<'a> {
    repository: &'a Repository,
    folder: PathBuf,
    prefix: String,
}

impl<'a> SharedMemory<'a> {
    pub fn of(repository: &'a Repository) -> Result<Self> {
        repository.select()?;
        // SAFETY: both give static strings.
        let [folder, prefix] = unsafe { [from_c(ffi::sr_get_shm_path()), from_c(ffi::sr_get_shm_prefix())] };
        Ok(Self { repository, folder: folder.unwrap_or_default().into(), prefix: prefix.unwrap_or_default() })
    }

    /// The file in which sysrepo's JSON plugin has one datastore of a module.
    pub(super) fn file_of(&self, module: &str, datastore: &str) -> PathBuf {
        self.file(&format!("{module}.{datastore}"))
    }

    /// Deletes a module's running, also if it is set aside.
    pub(super) fn remove_running(&self, module: &str) -> Result<()> {
        let file = self.file_of(module, "running");
        for suffix in ["", ".tmp", KEPT] {
            files::remove(&files::with_suffix(&file, suffix))?;
        }
        Ok(())
    }

    pub(super) fn is_whole(&self) -> bool {
        self.file("main").exists() && !self.is_marked(BOOTING) && !self.is_marked(REMAKING)
    }

    /// The file that holds one part, such as `main`.
    pub(super) fn file(&self, name: &str) -> PathBuf {
        self.folder.join(format!("{}_{name}", self.prefix))
    }

    /// Makes it afresh, and keeps running and the candidate if it has them. While another program is connected, it is
    /// left as it is. This process must have no connection.
    pub fn make(&self) -> Result<()> {
        let _entrance = self.lock_entrance()?;
        if self.is_in_use()? {
            return self.unmark();
        }
        let is_boot = self.is_marked(BOOTING) || !(self.file("main").exists() || self.is_marked(REMAKING));
        self.mark(if is_boot { BOOTING } else { REMAKING })?;
        self.set_data_aside(is_boot)?;
        if is_boot {
            drop(Connection::open(self.repository)?);
        } else {
            self.connect_without_booting_the_database()?;
        }
        for kept in self.files()? {
            if let Some(original) = kept.to_str().and_then(|name| name.strip_suffix(KEPT)) {
                fs::rename(&kept, original).map_err(Error::file(&kept))?;
            }
        }
        self.unmark()
    }

    /// Deletes everything else.
    fn set_data_aside(&self, is_boot: bool) -> Result<()> {
        for file in self.files()? {
            let name = file.to_string_lossy();
            if [KEPT, EXPORTED, BOOTING, REMAKING].iter().any(|end| name.ends_with(end)) {
                continue;
            }
            let is_data = name.ends_with(".running") || name.ends_with(".candidate");
            let is_subscription =
                name.starts_with(&*self.folder.join(format!("{}sub_", self.prefix)).to_string_lossy());
            let kept = files::with_suffix(&file, KEPT);
            // If one is kept already, this one is from an attempt that was cut short.
            if is_data && !is_subscription && !kept.exists() && (!is_boot || is_filled(&file)?) {
                fs::rename(&file, &kept).map_err(Error::file(&file))?;
            } else {
                files::remove(&file)?;
            }
        }
        Ok(())
    }

    /// sysrepo takes new shared memory for a boot, so it copies startup to running and resets the candidate.
    fn connect_without_booting_the_database(&self) -> Result<()> {
        let folder = self.repository.path()?;
        let storage = plugin::attach(&folder);
        let database = storage.database();
        for module in MODULES {
            // A database that cannot be read is one that sysrepo does not use yet, or will itself complain of.
            if database.exists() && database.read(|reader| reader.has_candidate(module.name)).unwrap_or(false) {
                let document = database.export(Store::Candidate, module.name)?;
                let access = Access::of(&folder.join(DATABASE_FILE))?;
                files::put(&self.file_of(module.name, EXPORTED), &document, access)?;
            }
        }

        storage.set_referee(Some(Arc::new(KeepRunning)));
        let connection = Connection::open(self.repository);
        storage.set_referee(None);
        drop(connection?);

        // These may be from an attempt that was killed after sysrepo had reset the candidate.
        for module in MODULES {
            let file = self.file_of(module.name, EXPORTED);
            if self.is_trusted(&file)
                && let Some(document) = files::read_text(&file)?
            {
                database.import(Store::Candidate, &[module.name], &document, &Author::local("upgrade"))?;
            }
        }
        Ok(())
    }

    /// Keeps other programs from connecting until this one has. A repository that was never opened has no such lock.
    fn lock_entrance(&self) -> Result<Option<File>> {
        let path = self.repository.path()?.join("sr_main_lock");
        let file = match File::options().write(true).custom_flags(libc::O_NOFOLLOW).open(&path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
            file => file.map_err(Error::file(&path))?,
        };
        record_lock(&file, libc::F_SETLKW).map_err(Error::file(&path))?;
        Ok(Some(file))
    }

    /// Whether another process is connected. Each connection locks a file of its own.
    pub(super) fn is_in_use(&self) -> Result<bool> {
        let folder = self.repository.path()?.join("conn");
        for name in files::names_in(&folder)? {
            let path = folder.join(name);
            let Ok(file) = files::open(&path) else { continue };
            if record_lock(&file, libc::F_GETLK).map_err(Error::file(&path))? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn files(&self) -> Result<Vec<PathBuf>> {
        let starts = [format!("{}_", self.prefix), format!("{}sub_", self.prefix)];
        let mut names = files::names_in(&self.folder)?;
        names.retain(|name| starts.iter().any(|start| name.starts_with(start)));
        Ok(names.into_iter().map(|name| self.folder.join(name)).collect())
    }

    fn is_marked(&self, mark: &str) -> bool {
        self.is_trusted(&self.file(mark))
    }

    /// Anybody can make a file in `/dev/shm`, so there one counts only if it is root's or this user's.
    fn is_trusted(&self, file: &Path) -> bool {
        let Ok(file) = file.symlink_metadata() else { return false };
        let is_closed_to_others = self.folder.metadata().is_ok_and(|folder| folder.mode() & 0o002 == 0);
        // SAFETY: the call has no arguments, and cannot fail.
        is_closed_to_others || [0, unsafe { libc::geteuid() }].contains(&file.uid())
    }

    fn mark(&self, mark: &str) -> Result<()> {
        let path = self.file(mark);
        match File::create_new(&path) {
            // sysrepo makes a folder that is missing.
            Err(error) if ![io::ErrorKind::AlreadyExists, io::ErrorKind::NotFound].contains(&error.kind()) => {
                Err(Error::file(&path)(error))
            }
            _ => Ok(()),
        }
    }

    /// Files that are still set aside are older than those that another program has been using since.
    fn unmark(&self) -> Result<()> {
        for file in self.files()? {
            let name = file.to_string_lossy();
            if name.ends_with(KEPT) || (name.ends_with(EXPORTED) && self.is_trusted(&file)) {
                files::remove(&file)?;
            }
        }
        for mark in [BOOTING, REMAKING] {
            if self.is_marked(mark) {
                files::remove(&self.file(mark))?;
            }
        }
        Ok(())
    }
}

/// Stores nothing of what sysrepo proposes.
struct KeepRunning;

impl Referee for KeepRunning {
    fn decide(&self, _: Proposal) -> nestor_storage::Result<()> {
        Ok(())
    }
}

/// At a boot sysrepo first writes `{}`, and then copies startup over it piece by piece.
fn is_filled(file: &Path) -> Result<bool> {
    let text = files::read_text(file)?.unwrap_or_default();
    let data: serde_json::Map<_, _> = serde_json::from_str(text.trim_end_matches('\0')).unwrap_or_default();
    Ok(!data.is_empty())
}

/// Takes or tests the kind of lock that sysrepo uses. A test gives whether another process holds it.
fn record_lock(file: &File, command: libc::c_int) -> io::Result<bool> {
    // SAFETY: the structure is plain numbers, and zeroes in it mean the whole file.
    let mut lock: libc::flock = unsafe { std::mem::zeroed() };
    lock.l_type = libc::F_WRLCK as _;
    // SAFETY: the file is open, and both commands take this structure.
    while unsafe { libc::fcntl(file.as_raw_fd(), command, &mut lock) } != 0 {
        let error = io::Error::last_os_error();
        if error.kind() != io::ErrorKind::Interrupted {
            return Err(error);
        }
    }
    Ok(lock.l_type != libc::F_UNLCK as libc::c_short)
}
