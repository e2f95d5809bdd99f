//! One instance's state folder and datastore.

use std::fs::{self, DirBuilder, File, TryLockError};
use std::io::{self, Write};
use std::os::unix::fs::{DirBuilderExt, MetadataExt, symlink};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use nestor_datastore::{Connection, Repository};
use nestor_netconf_agent::HostKeyType;
use nestor_storage::Database;
use nix::sys::signal::{SigSet, SigmaskHow, Signal};
use nix::unistd::Uid;

use crate::cli::Location;
use crate::owner::Owner;
use crate::service::DUID_FILE;

pub const SYSTEM_STATE_DIR: &str = "/var/lib/nestor";
/// The main host key. The names of the others follow from it.
pub const HOST_KEY_FILE: &str = "ssh_host_ed25519_key";
pub const ROLLBACK_FILE: &str = "rollback-config.xml";
/// The agent keeps it beside the one above.
const ROLLBACK_STEPS_FILE: &str = "rollback-config.undo";
pub const LAST_GOOD_FILE: &str = "last-good-config.xml";
pub const REJECTED_FILE: &str = "rejected-config.xml";
pub const HANDOVER_FOLDER: &str = "handover";
/// Held by whoever works on the leases of an instance from outside its daemon.
pub const HANDOVER_LOCK: &str = "handover.lock";
const DAEMON_LOCK: &str = "nestor.lock";
const SHM_PREFIX_FILE: &str = "shm-prefix";
/// What Nestor keeps in the state folder, besides the lease files, the host keys and the repository.
const OWN_FILES: &[&str] = &[
    ROLLBACK_FILE,
    ROLLBACK_STEPS_FILE,
    LAST_GOOD_FILE,
    REJECTED_FILE,
    HANDOVER_FOLDER,
    HANDOVER_LOCK,
    DAEMON_LOCK,
    SHM_PREFIX_FILE,
    DUID_FILE,
    nestor_ddns::BACKLOG_FILE,
];
/// Where the service has its control sockets.
const SYSTEM_SOCKET_DIR: &str = "/run/nestor";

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
        let owner = Owner::of(state_dir)?;
        let repository = Repository::private(state_dir)?;
        // For whoever removes the folder, to find the running datastore in /dev/shm and remove that too.
        let record = state_dir.join(SHM_PREFIX_FILE);
        let prefix = format!("{}\n", repository.shm_prefix().unwrap_or_default());
        if fs::read_to_string(&record).ok().as_ref() != Some(&prefix) {
            write_atomically(&record, &prefix)?;
        }
        drop(owner);
        // Root's sysrepocfg does not trust a link that root has made while acting as the folder's owner.
        if Uid::effective().is_root() {
            link_program(&state_dir.join("sysrepo"));
        }
        Ok(Self { state_dir: state_dir.canonicalize()?, repository })
    }

    /// As [`Self::at`], for a command that would be of no use on a new instance.
    pub fn existing(location: &Location) -> Result<Self> {
        let state_dir = location.state_dir.as_deref().unwrap_or(Path::new(SYSTEM_STATE_DIR));
        let is_instance = state_dir.join(if location.state_dir.is_some() { "sysrepo" } else { "" }).try_exists();
        let is_instance = is_instance.with_context(|| format!("cannot look into {}", state_dir.display()))?;
        ensure!(is_instance, "there is no instance of Nestor in {}", state_dir.display());
        Self::at(location)
    }

    pub fn host_key_file(&self, key_type: HostKeyType) -> PathBuf {
        key_type.file(&self.state_dir.join(HOST_KEY_FILE))
    }

    /// Where a control socket with a relative name goes.
    pub fn socket_folder(&self) -> PathBuf {
        let usual = if self.is_service() { Path::new(SYSTEM_SOCKET_DIR) } else { &self.state_dir };
        std::env::var_os("KEA_CONTROL_SOCKET_DIR").map_or_else(|| usual.to_owned(), PathBuf::from)
    }

    /// Whether it is the one that the installed, sandboxed service runs.
    pub fn is_service(&self) -> bool {
        self.repository == Repository::system() && Path::new(SYSTEM_SOCKET_DIR).is_dir()
    }

    pub fn act_as_owner(&self) -> Result<Owner> {
        Owner::of(&self.state_dir)
    }

    /// Opens the datastore, and installs or upgrades Nestor's modules in it.
    pub fn connect(&self) -> Result<Connection> {
        // Until Nestor next starts, other programs may be unable to use a half-changed repository. So these wait.
        let stopping = SigSet::from_iter([Signal::SIGTERM, Signal::SIGINT, Signal::SIGHUP]);
        let before = stopping.thread_swap_mask(SigmaskHow::SIG_BLOCK)?;
        let connection = self.repository.set_up(|| {
            let connection = Connection::open(&self.repository)?;
            connection.install(nestor_yang::MODULES, nestor_yang::STANDARD, &nestor_yang::search_dirs())?;
            nestor_yang::REPLAYED.iter().try_for_each(|module| connection.enable_replay(module))?;
            Ok(connection)
        });
        before.thread_set_mask()?;
        let connection = connection?;
        link_program(connection.repository_path());
        Ok(connection)
    }

    /// As [`Self::connect`], for a command that brings a whole configuration. A lost database is replaced by an empty one.
    pub fn connect_to_load(&self) -> Result<Connection> {
        let repository = self.repository.path()?;
        let database = Database::in_repository(&repository);
        // The lock file shows that there has been one.
        if !database.exists() && database.lock_file().exists() {
            let _stopped = self.claim().context("nestor.db is missing; stop Nestor first")?;
            database.create()?;
            eprintln!("warning: nestor.db was missing, so the history and all earlier DHCP configuration are gone");
        }
        self.connect()
    }

    /// Makes this process the instance's one daemon, for as long as the file is open.
    pub fn claim(&self) -> Result<File> {
        self.try_claim()?.with_context(|| format!("Nestor is already running on {}", self.state_dir.display()))
    }

    /// `None` if the daemon is up.
    pub fn try_claim(&self) -> Result<Option<File>> {
        let file = self.lock_file(DAEMON_LOCK)?;
        match file.try_lock() {
            Ok(()) => Ok(Some(file)),
            Err(TryLockError::WouldBlock) => Ok(None),
            Err(TryLockError::Error(error)) => Err(error).context(format!("cannot lock {}", self.state_dir.display())),
        }
    }

    /// Waits for the lock of this name, and holds it for as long as the file is open.
    pub fn lock(&self, name: &str) -> Result<File> {
        let file = self.lock_file(name)?;
        Ok(file.lock().map(|()| file)?)
    }

    fn lock_file(&self, name: &str) -> Result<File> {
        make_folder(&self.state_dir)?;
        let path = self.state_dir.join(name);
        File::create(&path).with_context(|| format!("cannot write {}", path.display()))
    }
}

/// Whether Nestor has a use for this name in the state folder, other than for leases.
pub fn is_own_name(name: &str) -> bool {
    let is_host_key =
        HostKeyType::ALL.iter().any(|key_type| key_type.file(Path::new(HOST_KEY_FILE)) == Path::new(name));
    is_host_key || OWN_FILES.contains(&name) || Repository::uses_name(name)
}

/// Tells sysrepo's plugin which program to start for sysrepocfg and the like. Without a link that it can trust, the
/// plugin starts the installed Nestor, so a failure is passed over.
fn link_program(repository: &Path) {
    let Ok(program) = std::env::current_exe() else { return };
    let link = repository.join(nestor_storage::PROGRAM_LINK);
    let is_trusted = link.symlink_metadata().is_ok_and(|link| [0, Uid::effective().as_raw()].contains(&link.uid()));
    if is_trusted && fs::read_link(&link).is_ok_and(|target| target == program) {
        return;
    }
    // A rename leaves no moment without a link.
    let draft = link.with_extension(std::process::id().to_string());
    if symlink(program, &draft).and_then(|()| fs::rename(&draft, link)).is_err() {
        let _ = fs::remove_file(draft);
    }
}

fn make_folder(path: &Path) -> Result<()> {
    let made = DirBuilder::new().recursive(true).mode(0o750).create(path);
    made.with_context(|| format!("cannot make the state folder {}", path.display()))
}

/// What was read from `path`, or `None` if there is no such file.
pub fn read_if_present<'a, T>(path: &'a Path, read: impl FnOnce(&'a Path) -> io::Result<T>) -> Result<Option<T>> {
    match read(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        content => content.map(Some).with_context(|| format!("cannot read {}", path.display())),
    }
}

pub fn write_atomically(path: &Path, text: &str) -> Result<()> {
    replace_file(path, |mut file| file.write_all(text.as_bytes()))
}

/// Replaces a file whole or not at all. Only its owner can read it.
pub fn replace_file(path: &Path, fill: impl FnOnce(&File) -> io::Result<()>) -> Result<()> {
    nestor_durable::replace_file(path, 0o600, fill)
        .map(drop)
        .with_context(|| format!("cannot write {}", path.display()))
}
