//! One instance's state folder and datastore.

use std::fs::{self, DirBuilder, File, TryLockError};
use std::io::Write;
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use nestor_datastore::{Connection, Repository};
use nix::sys::signal::{SigSet, SigmaskHow, Signal};

use crate::cli::Location;

const SYSTEM_STATE_DIR: &str = "/var/lib/nestor";

pub struct Instance {
    pub state_dir: PathBuf,
    pub repository: Repository,
}

impl Instance {
    pub fn at(location: &Location) -> Result<Self> {
        let Some(state_dir) = &location.state_dir else {
            return Ok(Self { state_dir: SYSTEM_STATE_DIR.into(), repository: Repository::system() });
        };
        make_folder(state_dir)?;
        let repository = Repository::private(state_dir)?;
        // For whoever removes the folder, to find the running datastore in /dev/shm and remove that too.
        let record = state_dir.join("shm-prefix");
        let prefix = format!("{}\n", repository.shm_prefix().unwrap_or_default());
        if fs::read_to_string(&record).ok().as_ref() != Some(&prefix) {
            write_atomically(&record, &prefix)?;
        }
        Ok(Self { state_dir: state_dir.canonicalize()?, repository })
    }

    /// Opens the datastore, and installs or upgrades Nestor's modules in it.
    pub fn connect(&self) -> Result<Connection> {
        // sysrepo does not survive being stopped halfway through an installation, so these signals wait.
        let stopping = SigSet::from_iter([Signal::SIGTERM, Signal::SIGINT, Signal::SIGHUP]);
        let before = stopping.thread_swap_mask(SigmaskHow::SIG_BLOCK)?;
        let connection = self.repository.set_up(|| {
            let connection = Connection::open(&self.repository)?;
            connection.install(nestor_yang::MODULES, nestor_yang::STANDARD, &nestor_yang::search_dirs())?;
            nestor_yang::REPLAYED.iter().try_for_each(|module| connection.enable_replay(module))?;
            Ok(connection)
        });
        before.thread_set_mask()?;
        Ok(connection?)
    }

    /// Makes this process the instance's one daemon, for as long as the file is open.
    pub fn claim(&self) -> Result<File> {
        make_folder(&self.state_dir)?;
        let path = self.state_dir.join("nestor.lock");
        let file = File::create(&path).with_context(|| format!("cannot write {}", path.display()))?;
        match file.try_lock() {
            Ok(()) => Ok(file),
            Err(TryLockError::WouldBlock) => bail!("Nestor is already running on {}", self.state_dir.display()),
            Err(TryLockError::Error(error)) => Err(error).context(format!("cannot lock {}", path.display())),
        }
    }
}

fn make_folder(path: &Path) -> Result<()> {
    let made = DirBuilder::new().recursive(true).mode(0o750).create(path);
    made.with_context(|| format!("cannot make the state folder {}", path.display()))
}

/// Replaces a file whole or not at all. Only its owner can read it.
pub fn write_atomically(path: &Path, text: &str) -> Result<()> {
    let folder = path.parent().unwrap_or(path);
    let write = || -> std::io::Result<()> {
        let mut file = tempfile::NamedTempFile::new_in(folder)?;
        file.write_all(text.as_bytes())?;
        file.as_file().sync_all()?;
        file.persist(path)?;
        File::open(folder)?.sync_all()
    };
    write().with_context(|| format!("cannot write {}", path.display()))
}
