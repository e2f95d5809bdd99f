//! Where a datastore lives: on disk, and in shared memory.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::OnceLock;
use std::{env, io};

use crate::text::from_c;
use crate::upgrade::{self, SharedMemory};
use crate::{Error, ErrorKind, Result, ffi, replay, runtime};

/// A private repository in its state folder, and the extensions of the two files beside it.
const FOLDER: &str = "sysrepo";
const LOCK: &str = "lock";
const UNFINISHED: &str = "unfinished";

/// Where an installed Nestor has the system's shared memory. `/dev/shm` is sticky, so there one user's commit could
/// not replace the file that another's left.
const GROUP_SHM: &str = "/run/nestor/sysrepo";

/// The repository of this process, with the folder and the prefix of shared memory that sysrepo took from it.
static SELECTED: OnceLock<(Repository, PathBuf, Option<String>)> = OnceLock::new();

/// The system's sysrepo repository, or a private one.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Repository(Option<Private>);

#[derive(Clone, Debug, PartialEq, Eq)]
struct Private {
    path: PathBuf,
    shm_prefix: String,
}

impl Repository {
    /// Whether a private repository has a use for this name in its state folder.
    pub fn uses_name(name: &str) -> bool {
        name.split_once('.').map_or(name == FOLDER, |(stem, end)| stem == FOLDER && [LOCK, UNFINISHED].contains(&end))
    }

    /// The repository that plain `sysrepocfg` uses.
    pub fn system() -> Self {
        Self(None)
    }

    /// The repository in `state_dir/sysrepo`. Both folders are made if they are missing.
    pub fn private(state_dir: &Path) -> Result<Self> {
        fs::create_dir_all(state_dir).map_err(Error::file(state_dir))?;
        let real = state_dir.canonicalize().map_err(Error::file(state_dir))?;
        let path = real.join(FOLDER);
        let repository = Self(Some(Private { path: path.clone(), shm_prefix: shm_prefix(&real) }));
        if !path.is_dir() {
            let _lock = lock(&path)?;
            if !path.is_dir() {
                // What an earlier repository at this path left would describe modules that this one lacks.
                repository.remove_shared_memory()?;
                fs::create_dir(&path).map_err(Error::file(&path))?;
            }
        }
        Ok(repository)
    }

    /// Runs `install`, which opens the repository, once whatever a killed process has left is mended.
    ///
    /// If the first one in a private repository is cut short, as by a power cut, the next starts afresh: nothing can
    /// have been stored yet. This process must have no connection.
    pub fn set_up<T>(&self, install: impl FnOnce() -> Result<T>) -> Result<T> {
        let Some(Private { path, .. }) = &self.0 else {
            upgrade::recover(self)?;
            return install();
        };
        let (_lock, unfinished) = (lock(path)?, path.with_extension(UNFINISHED));
        if unfinished.exists() {
            self.remove_shared_memory()?;
            let _ = fs::remove_dir_all(path);
            fs::create_dir(path).map_err(Error::file(path))?;
        }
        if path.join("data").exists() {
            upgrade::recover(self)?;
            return install();
        }
        File::create(&unfinished).map_err(Error::file(&unfinished))?;
        let installed = install()?;
        // The mark must not outlive a crash that comes after the first commit.
        let folder = unfinished.parent().unwrap_or(path);
        let unmarked = fs::remove_file(&unfinished).and_then(|()| File::open(folder)?.sync_all());
        unmarked.map(|()| installed).map_err(Error::file(&unfinished))
    }

    /// What the names of a private repository's files in `/dev/shm` start with.
    pub fn shm_prefix(&self) -> Option<&str> {
        self.0.as_ref().map(|private| private.shm_prefix.as_str())
    }

    /// Removes a private repository's shared memory, and with it the running datastore, as a reboot does.
    ///
    /// No process may be connected. The system's repository is left alone.
    pub fn remove_shared_memory(&self) -> Result<()> {
        let files = if self.0.is_some() { self.shared_memory()? } else { Vec::new() };
        files.iter().try_for_each(|file| match fs::remove_file(file) {
            Err(error) if error.kind() != io::ErrorKind::NotFound => Err(Error::file(file)(error)),
            _ => Ok(()),
        })
    }

    /// The files in shared memory, unless they may be other programs' too.
    fn shared_memory(&self) -> Result<Vec<PathBuf>> {
        let (folder, prefix) = match self.shm_prefix() {
            Some(prefix) => (env::var_os("SYSREPO_SHM_DIR").map_or_else(|| "/dev/shm".into(), PathBuf::from), prefix),
            None if uses_group_shm() => (GROUP_SHM.into(), "sr"),
            None => return Ok(Vec::new()),
        };
        let entries = folder.read_dir().map_err(Error::file(&folder))?.flatten();
        Ok(entries.filter(|it| it.file_name().as_bytes().starts_with(prefix.as_bytes())).map(|it| it.path()).collect())
    }

    /// Remakes shared memory that another version of sysrepo has laid out, and keeps the running datastore.
    ///
    /// It is left as it is while another process is connected. This one must have no connection.
    pub fn remake_shared_memory(&self) -> Result<()> {
        let _lock = upgrade::lock(&self.path()?)?;
        SharedMemory::of(self)?.make()?;
        tracing::info!("NESTOR_SHARED_MEMORY_REMADE remade the shared memory of another version of sysrepo");
        Ok(())
    }

    /// Its folder. This makes it the repository of the process.
    pub fn path(&self) -> Result<PathBuf> {
        self.select()
    }

    /// Opens to the group `sysrepo` the stored notifications that this user's processes have made.
    pub fn share_replay(&self) -> Result<()> {
        self.select().map(|path| replay::share(&path))
    }

    /// The real `sysrepocfg`, set to work on this repository.
    pub fn sysrepocfg(&self) -> Command {
        self.tool("sysrepocfg")
    }

    /// One of sysrepo's programs, set to work on this repository.
    pub fn tool(&self, name: &str) -> Command {
        let mut command = runtime::tool(name);
        command.envs(self.environment());
        command
    }

    fn environment(&self) -> Vec<(&'static str, &OsStr)> {
        match &self.0 {
            Some(Private { path, shm_prefix }) => {
                vec![("SYSREPO_REPOSITORY_PATH", path.as_os_str()), ("SYSREPO_SHM_PREFIX", shm_prefix.as_ref())]
            }
            None if uses_group_shm() => vec![("SYSREPO_SHM_DIR", GROUP_SHM.as_ref())],
            None => Vec::new(),
        }
    }

    /// The repository of the process.
    pub(crate) fn selected() -> Result<&'static Self> {
        let selected = SELECTED.get().map(|(repository, ..)| repository);
        selected.ok_or_else(|| Error::new(ErrorKind::NotFound, "this process has opened no repository"))
    }

    /// Makes this the repository of the process, and returns its folder.
    pub(crate) fn select(&self) -> Result<PathBuf> {
        let (selected, path, prefix) = SELECTED.get_or_init(|| {
            // SAFETY: the environment is sysrepo's only setting for these. std orders the write against Rust's own
            // readers, and `Connection::open` is documented to come before threads that read it from C. The getters
            // return static strings, which they fill from the environment on their first call.
            unsafe {
                self.environment().into_iter().for_each(|(name, value)| env::set_var(name, value));
                let path = from_c(ffi::sr_get_repo_path()).unwrap_or_default();
                (self.clone(), path.into(), from_c(ffi::sr_get_shm_prefix()))
            }
        });
        let message = match &self.0 {
            _ if selected != self => format!("this process already uses the repository {}", path.display()),
            // sysrepo falls back on the system's repository when it dislikes a setting.
            Some(private) if private.path != *path || prefix.as_deref() != self.shm_prefix() => {
                format!("{}: sysrepo needs a shorter path, in UTF-8", private.path.display())
            }
            _ => return Ok(path.clone()),
        };
        Err(Error::new(ErrorKind::Unsupported, message))
    }
}

fn uses_group_shm() -> bool {
    let is_chosen = env::var_os("SYSREPO_SHM_DIR").is_none_or(|folder| folder == GROUP_SHM);
    is_chosen && runtime::runtime().is_some() && Path::new(GROUP_SHM).is_dir()
}

/// Keeps other processes from making the private repository at `path`, until the file is closed.
fn lock(path: &Path) -> Result<File> {
    let path = path.with_extension(LOCK);
    File::create(&path).and_then(|file| file.lock().map(|()| file)).map_err(Error::file(&path))
}

/// The hash is 64-bit FNV-1a, which unlike std's stays the same from one release to the next.
fn shm_prefix(real_state_dir: &Path) -> String {
    let step = |hash: u64, byte: &u8| (hash ^ u64::from(*byte)).wrapping_mul(0x100_0000_01b3);
    format!("nestor{:016x}", real_state_dir.as_os_str().as_bytes().iter().fold(0xcbf2_9ce4_8422_2325, step))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn prefix_is_the_published_fnv_hash() {
        assert_eq!(shm_prefix(Path::new("foobar")), "nestor85944171f73967e8");
    }

    #[test]
    fn a_link_to_the_state_folder_names_the_same_repository() {
        let folder = tempfile::tempdir().unwrap();
        let repository = Repository::private(&folder.path().join("real")).unwrap();
        std::os::unix::fs::symlink("real", folder.path().join("link")).unwrap();
        assert_eq!(Repository::private(&folder.path().join("link")).unwrap(), repository);
    }

    #[test]
    fn only_a_new_repository_clears_shared_memory() {
        let folder = tempfile::tempdir().unwrap();
        let repository = Repository::private(folder.path()).unwrap();
        let stale = PathBuf::from(format!("/dev/shm/{}_main", repository.shm_prefix().unwrap()));
        fs::write(&stale, "").unwrap();
        Repository::private(folder.path()).unwrap();
        assert!(stale.exists());
        fs::remove_dir(folder.path().join("sysrepo")).unwrap();
        Repository::private(folder.path()).unwrap();
        assert!(!stale.exists());
    }
}
