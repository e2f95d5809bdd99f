//! The database's files, and who may use them.

use std::fs::{self, File, Permissions};
use std::io;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt, PermissionsExt, fchown, lchown};
use std::path::{Path, PathBuf};

use nix::fcntl::{FallocateFlags, OFlag, fallocate};
use nix::unistd::{Gid, Group, Uid, User};

use super::Database;
use crate::{Error, Result};

/// The room that is kept for the write-ahead log, in bytes. It lets a commit that would mend a full disk be stored.
pub const LOG_RESERVE: i64 = 8 << 20;

const GROUP: &str = "sysrepo";
const MODE: u32 = 0o660;

/// What follows the database's name in the names of its files. The last is the lock of [`crate::Announcing`].
const SUFFIXES: [&str; 4] = ["-wal", "-shm", "-lock", ""];

/// An owner, a group and a mode, of which a request may leave out any.
#[derive(Debug)]
pub struct Access {
    pub owner: Option<String>,
    pub group: Option<String>,
    pub mode: Option<u32>,
}

/// Tells the database and its log from other files that have taken their names.
#[derive(Debug, PartialEq, Eq)]
pub struct Identity([Option<u64>; 2]);

impl Identity {
    pub fn of(database: &Path) -> Self {
        Self(["", "-wal"].map(|suffix| fs::metadata(with_suffix(database, suffix)).ok().map(|file| file.ino())))
    }
}

fn with_suffix(path: &Path, suffix: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(suffix);
    name.into()
}

fn failure(path: &Path) -> impl Fn(io::Error) -> Error {
    move |error| Error::System(format!("{}: {error}", path.display()))
}

/// Makes the files that are missing. SQLite would give the log the group of whoever came first.
pub fn create(database: &Path) -> Result<()> {
    let group = Group::from_name(GROUP).ok().flatten().map(|group| group.gid.as_raw());
    for suffix in SUFFIXES {
        let path = with_suffix(database, suffix);
        match File::options().write(true).create_new(true).mode(0o600).open(&path) {
            // A user who is not in the group keeps the files to itself.
            Ok(file) if group.is_some() && fchown(&file, None, group).is_ok() => {
                file.set_permissions(Permissions::from_mode(MODE)).map_err(failure(&path))?;
            }
            Err(error) if error.kind() != io::ErrorKind::AlreadyExists => return Err(failure(&path)(error)),
            _ => {}
        }
    }
    Ok(())
}

/// A file system that cannot reserve room, or has none, only loses that protection.
pub fn reserve_log(database: &Path) {
    // Closing a file frees the process's locks on it, but SQLite takes none on the log.
    let log = File::options().write(true).custom_flags(OFlag::O_NOFOLLOW.bits()).open(with_suffix(database, "-wal"));
    if let Ok(log) = log {
        let _ = fallocate(&log, FallocateFlags::FALLOC_FL_KEEP_SIZE, 0, LOG_RESERVE);
    }
}

impl Database {
    /// The file beside it on which writers wait for each other.
    pub fn lock_file(&self) -> PathBuf {
        with_suffix(&self.path, "-lock")
    }

    /// Gives `path` the group and the mode of the database.
    pub(crate) fn share_like_database(&self, path: &Path) -> Result<()> {
        let database = fs::metadata(&self.path).map_err(failure(&self.path))?;
        lchown(path, None, Some(database.gid())).map_err(failure(path))?;
        fs::set_permissions(path, database.permissions()).map_err(failure(path))
    }

    pub(crate) fn access(&self) -> Result<Access> {
        let metadata = fs::metadata(&self.path).map_err(failure(&self.path))?;
        let owner = User::from_uid(Uid::from_raw(metadata.uid())).ok().flatten();
        let group = Group::from_gid(Gid::from_raw(metadata.gid())).ok().flatten();
        Ok(Access {
            owner: Some(owner.map_or_else(|| metadata.uid().to_string(), |user| user.name)),
            group: Some(group.map_or_else(|| metadata.gid().to_string(), |group| group.name)),
            mode: Some(metadata.mode() & 0o777),
        })
    }

    /// All modules and datastores are in one file, so this holds for them all.
    pub(crate) fn set_access(&self, access: &Access) -> Result<()> {
        if let Some(mode) = access.mode.filter(|mode| *mode != MODE) {
            let message = format!("the permissions {mode:o} are not supported: Nestor's modules all have {MODE:o}");
            return Err(Error::Unsupported(message));
        }
        let unknown = |name: &str| Error::Unsupported(format!("there is no user or group {name:?}"));
        let mut owner = None;
        if let Some(name) = &access.owner {
            owner = Some(User::from_name(name).ok().flatten().ok_or_else(|| unknown(name))?.uid.as_raw());
        }
        let mut group = None;
        if let Some(name) = &access.group {
            group = Some(Group::from_name(name).ok().flatten().ok_or_else(|| unknown(name))?.gid.as_raw());
        }
        for suffix in SUFFIXES {
            let path = with_suffix(&self.path, suffix);
            // A descriptor of this kind follows no link, and closing it frees no lock.
            let flags = OFlag::O_PATH | OFlag::O_NOFOLLOW;
            let file = File::options().read(true).custom_flags(flags.bits()).open(&path).map_err(failure(&path))?;
            let metadata = file.metadata().map_err(failure(&path))?;
            if !metadata.is_file() || metadata.nlink() > 1 {
                return Err(Error::System(format!("{} is not a plain file", path.display())));
            }
            let same_file = crate::plugin::path_of(&file);
            if owner.is_some_and(|id| id != metadata.uid()) || group.is_some_and(|id| id != metadata.gid()) {
                std::os::unix::fs::chown(&same_file, owner, group).map_err(failure(&path))?;
            }
            if access.mode.is_some() && metadata.mode() & 0o777 != MODE {
                fs::set_permissions(&same_file, Permissions::from_mode(MODE)).map_err(failure(&path))?;
            }
        }
        Ok(())
    }
}
