//! What outlasts a request: the application's checks, and a confirmed commit that waits (RFC 6241 section 8.4).

use std::collections::HashMap;
use std::io::{ErrorKind, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::PathBuf;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};
use std::{fmt, fs, io, thread};

use nestor_datastore::{Connection, Datastore, GetOptions, Originator, Schema, Session, print};
use parking_lot::Mutex;
use tracing::{error, warn};
use yang5::data::{DataFormat, DataParserFlags, DataPrinterFlags, DataTree, DataValidationFlags};

use crate::notifications;
use crate::session::State;

/// How often a confirmed commit's time is looked at, and a rollback that failed is tried again.
const TICK: Duration = Duration::from_millis(100);
const RETRY: Duration = Duration::from_secs(1);

/// Why the application would not take a configuration that fits the schema.
#[derive(Clone, Debug)]
pub struct Objection {
    /// The node at fault, with module names as prefixes.
    pub path: String,
    /// What is wrong.
    pub message: String,
}

type Check = dyn Fn(&DataTree<'_>) -> Result<(), Objection> + Send + Sync;

/// Why a confirmed commit cannot be made or undone.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum RollbackError {
    /// The copy of the earlier configuration cannot be written or read.
    #[error("{path}: {error}", path = .0.display(), error = .1)]
    File(PathBuf, io::Error),
    /// sysrepo refused.
    #[error(transparent)]
    Datastore(#[from] nestor_datastore::Error),
}

/// The part of the agent that `<validate>` and `<commit>` rest on. Clones share it.
#[derive(Clone)]
pub struct Transactions(pub(crate) Arc<Shared>);

pub(crate) struct Shared {
    connection: Connection,
    /// Holds the configuration to go back to for just as long as a confirmed commit waits.
    rollback_file: PathBuf,
    pub check: Box<Check>,
    /// Taken after a session's state, never before.
    pub pending: Mutex<Option<Pending>>,
    sessions: Mutex<HashMap<u32, Weak<Mutex<Option<State>>>>>,
}

pub(crate) struct Pending {
    pub owner: u32,
    pub persist: Option<String>,
    pub deadline: Instant,
}

impl fmt::Debug for Transactions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Transactions").field(&self.0.rollback_file).finish()
    }
}

impl Transactions {
    /// Undoes a confirmed commit that was waiting when the last process ended, so call it before running is served.
    ///
    /// `check` is what `<validate>` and `test-only` run after the schema's own checks.
    pub fn open(
        connection: &Connection,
        rollback_file: PathBuf,
        check: impl Fn(&DataTree<'_>) -> Result<(), Objection> + Send + Sync + 'static,
    ) -> Result<Self, RollbackError> {
        let (connection, check) = (connection.clone(), Box::new(check));
        let shared = Arc::new(Shared {
            connection,
            rollback_file,
            check,
            pending: Mutex::default(),
            sessions: Mutex::default(),
        });
        if shared.rollback_file.exists() {
            shared.restore(&mut shared.own_session()?)?;
            warn!("NESTOR_COMMIT_ROLLED_BACK a confirmed commit was still waiting when the server stopped");
        }
        Ok(Self(shared))
    }

    /// Lets a rollback borrow the session, should it hold the lock on running.
    pub(crate) fn attach(&self, id: u32, state: &Arc<Mutex<Option<State>>>) {
        let mut sessions = self.0.sessions.lock();
        sessions.retain(|_, state| state.strong_count() > 0);
        sessions.insert(id, Arc::downgrade(state));
    }

    /// Starts the timer of the commit that has just become pending. It ends when none is.
    pub(crate) fn watch(&self) -> io::Result<()> {
        let shared = Arc::downgrade(&self.0);
        let timer = move || {
            while let Some(pause) = shared.upgrade().and_then(|shared| shared.expire()) {
                thread::sleep(pause);
            }
        };
        thread::Builder::new().name("confirmed-commit".to_owned()).spawn(timer).map(drop)
    }
}

impl Shared {
    /// Records running as what a rollback goes back to.
    pub fn remember(&self, schema: &Schema) -> Result<(), RollbackError> {
        let running = self.own_session()?.get(schema, "/*", GetOptions::default())?;
        let xml = print(&running, DataFormat::XML, DataPrinterFlags::WITH_SIBLINGS | DataPrinterFlags::SHRINK)?;
        let temporary = self.rollback_file.with_extension("new");
        let write = || {
            let mut file =
                fs::OpenOptions::new().write(true).create(true).truncate(true).mode(0o600).open(&temporary)?;
            file.write_all(xml.as_bytes())?;
            file.sync_all()?;
            fs::rename(&temporary, &self.rollback_file)?;
            self.sync_folder()
        };
        write().map_err(|error| RollbackError::File(self.rollback_file.clone(), error))
    }

    pub fn forget(&self) -> Result<(), RollbackError> {
        match fs::remove_file(&self.rollback_file).and_then(|()| self.sync_folder()) {
            Err(error) if error.kind() != ErrorKind::NotFound => {
                Err(RollbackError::File(self.rollback_file.clone(), error))
            }
            _ => Ok(()),
        }
    }

    /// Puts the remembered configuration back, whatever the rights of `session`.
    pub fn restore(&self, session: &mut Session) -> Result<(), RollbackError> {
        let xml = fs::read_to_string(&self.rollback_file);
        let xml = xml.map_err(|error| RollbackError::File(self.rollback_file.clone(), error))?.replace('\0', " ");
        let (schema, flags) = (self.connection.schema()?, DataParserFlags::NO_VALIDATION | DataParserFlags::STRICT);
        let earlier = DataTree::parse_string(&schema, xml, DataFormat::XML, flags, DataValidationFlags::empty());
        let earlier = earlier.map_err(nestor_datastore::Error::from)?;
        session.switch(Datastore::Running).without_nacm(|session| session.replace(None, earlier))?;
        self.forget()
    }

    /// A confirmed commit without `persist` ends with its session.
    pub fn session_ended(&self, state: &mut State) {
        let mut slot = self.pending.lock();
        if let Some(pending) = slot.as_mut().filter(|pending| pending.owner == state.id && pending.persist.is_none()) {
            // If this fails, the timer goes on trying.
            pending.deadline = Instant::now();
            if self.restore(&mut state.datastore).is_ok() {
                *slot = None;
                warn!("NESTOR_COMMIT_ROLLED_BACK session {} ended before it confirmed its commit", state.id);
                self.announce("cancel", Some(state), None);
            }
        }
    }

    /// Rolls back if that is due. Says when to look again, unless nothing is pending.
    fn expire(&self) -> Option<Duration> {
        if self.pending.lock().as_ref()?.deadline > Instant::now() {
            return Some(TICK);
        }
        let holder = self.connection.lock_holder(Datastore::Running).ok().flatten();
        let holder = holder.and_then(|(id, _)| self.sessions.lock().get(&id)?.upgrade());
        let mut holder = holder.as_ref().map(|state| state.lock());
        let mut pending = self.pending.lock();
        if pending.as_ref()?.deadline > Instant::now() {
            return Some(TICK);
        }
        let restored = match holder.as_mut().and_then(|state| state.as_mut()) {
            Some(state) => self.restore(&mut state.datastore),
            None => self.own_session().and_then(|mut session| self.restore(&mut session)),
        };
        if let Err(failure) = restored {
            error!("NESTOR_ROLLBACK_FAILED and will be tried again: {:?}", failure.to_string());
            return Some(RETRY);
        }
        *pending = None;
        warn!("NESTOR_COMMIT_ROLLED_BACK a confirmed commit was not confirmed in time");
        self.announce("timeout", None, None);
        None
    }

    /// Sends RFC 6470's `netconf-confirmed-commit`.
    pub fn announce(&self, event: &str, by: Option<&State>, timeout: Option<Duration>) {
        let leaves =
            [("confirm-event", Some(event.to_owned())), ("timeout", timeout.map(|it| it.as_secs().to_string()))];
        notifications::announce(&self.connection, "netconf-confirmed-commit", by.map(|state| &state.info), &leaves);
    }

    fn own_session(&self) -> Result<Session, RollbackError> {
        let mut session = self.connection.session(Datastore::Running)?;
        session.set_originator(&Originator::named("rollback"))?;
        Ok(session)
    }

    fn sync_folder(&self) -> io::Result<()> {
        fs::File::open(self.rollback_file.with_file_name("."))?.sync_all()
    }
}
