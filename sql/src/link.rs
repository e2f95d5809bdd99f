//! A connection that is made again when it is lost, as `on-fail` says.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed};
use std::time::Duration;

use nestor_dhcp_core::config::{Database, OnFail};
use nestor_dhcp_core::hook::{Environment, Site};
use nestor_dhcp_core::{Origin, Protocol, Server, Timestamp};
use tokio::time::Instant;
use tracing::{error, info, warn};

use crate::syntax::Fields;
use crate::{Connection, Error, Schema, Syntax, finish};

/// The pause between tries once those of `max-reconnect-tries` have run out.
const SLOW_RETRY: Duration = Duration::from_secs(1);

/// One use of a database by one server.
pub struct Link<F: Protocol> {
    database: Database,
    folder: PathBuf,
    connection: Option<Connection>,
    /// It makes a second connection each time, which is `spare` until it is taken.
    makes_spare: bool,
    spare: Option<Connection>,
    /// How many tries have failed since it was lost, and when the next is due.
    recovery: Option<(u32, Instant)>,
    is_lost: Arc<AtomicBool>,
    origin: Origin,
    server: Server<F>,
    site: Arc<dyn Site<F>>,
}

impl<F: Protocol> Link<F> {
    /// Logs in and checks the schema. It blocks.
    pub fn open(database: &Database, environment: &Environment<F>) -> Result<Self, String> {
        Self::open_with(database, environment, false)
    }

    /// The same. If it `makes_spare`, there is a second connection to [take](Self::take_spare).
    pub(crate) fn open_with(
        database: &Database,
        environment: &Environment<F>,
        makes_spare: bool,
    ) -> Result<Self, String> {
        static OPENED: AtomicU32 = AtomicU32::new(0);
        let mut link = Self {
            database: database.clone(),
            folder: environment.folder.clone(),
            connection: None,
            makes_spare,
            spare: None,
            recovery: None,
            is_lost: Arc::default(),
            origin: Origin(Origin::DATABASE.0 + OPENED.fetch_add(1, Relaxed)),
            server: environment.server.clone(),
            site: environment.site.clone(),
        };
        match finish(link.connect()) {
            Err(Error::Lost(_)) if database.retries_on_startup => Ok(link),
            outcome => outcome.map(|()| link).map_err(|error| format!("cannot use {database}: {error}")),
        }
    }

    /// How to write for it.
    pub fn syntax(&self) -> Syntax {
        Syntax(self.database.dialect)
    }

    /// Whether it has a connection.
    pub fn is_up(&self) -> bool {
        self.connection.is_some()
    }

    /// Set while it is being recovered.
    pub(crate) fn trouble(&self) -> Arc<AtomicBool> {
        self.is_lost.clone()
    }

    /// When [`Self::mend`] next has something to do.
    pub fn next_try(&self) -> Option<Instant> {
        self.connection.is_none().then(|| self.recovery.map_or_else(Instant::now, |recovery| recovery.1))
    }

    async fn connect(&mut self) -> Result<(), Error> {
        let mut connection = Connection::open(&self.database, &self.folder).await?;
        Schema::check(&mut connection).await?;
        if self.makes_spare {
            self.spare = Some(Connection::open(&self.database, &self.folder).await?);
        }
        self.connection = Some(connection);
        Ok(())
    }

    /// There is one after each time that it has connected.
    pub(crate) fn take_spare(&mut self) -> Option<Connection> {
        self.spare.take()
    }

    /// Starts the recovery.
    pub(crate) fn lose(&mut self, reason: &str) {
        if self.connection.take().is_some() {
            error!("NESTOR_DATABASE_LOST {}: {reason}", self.database);
        }
    }

    /// Tries to connect if that is due, and says whether that has just succeeded. The first try is made at once.
    pub async fn mend(&mut self) -> bool {
        if self.next_try().is_none_or(|due| Instant::now() < due) {
            return false;
        }
        let (failed, on_fail) = (self.recovery.map_or(0, |recovery| recovery.0), self.database.on_fail);
        self.is_lost.store(true, Relaxed);
        self.server.hold(self.origin, (on_fail == OnFail::StopRetryExit).then_some(Timestamp(u32::MAX)));
        let outcome = self.connect().await;
        let Database { tries, pause, .. } = self.database;
        match &outcome {
            Ok(()) => {
                self.is_lost.store(false, Relaxed);
                self.server.hold(self.origin, None);
                info!("NESTOR_DATABASE_RECOVERED {}", self.database);
            }
            Err(error) if failed == tries && on_fail != OnFail::ServeRetryContinue => {
                error!("NESTOR_DATABASE_GIVEN_UP {} after {tries} further tries: {error}", self.database);
                self.site.give_up();
            }
            Err(error) if failed == 0 => warn!("NESTOR_DATABASE_UNREACHABLE {}: {error}", self.database),
            Err(_) => {}
        }
        let pause = if failed < tries { pause } else { pause.max(SLOW_RETRY) };
        self.recovery = outcome.is_err().then(|| (failed.saturating_add(1), Instant::now() + pause));
        outcome.is_ok()
    }

    pub(crate) async fn query(&mut self, sql: &str) -> Result<Vec<Fields>, Error> {
        let outcome = self.connection.as_mut().ok_or_else(Error::unreachable)?.query(sql).await;
        if let Err(Error::Lost(reason)) = &outcome {
            self.lose(reason);
        }
        outcome
    }

    /// Runs statements whose rows are of no interest.
    pub async fn execute(&mut self, sql: &str) -> Result<(), Error> {
        self.query(sql).await.map(drop)
    }
}

impl<F: Protocol> Drop for Link<F> {
    fn drop(&mut self) {
        self.server.hold(self.origin, None);
    }
}
