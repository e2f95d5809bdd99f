//! What follows a commit, off its path: save-on-commit, the copy of the last good configuration, and a check that what
//! was stored is what is served.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::{Receiver, Sender, channel};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::Result;
use nestor_datastore::{Connection, Datastore};
use nestor_translator::{Server, translate};
use tracing::{error, warn};

use super::{Background, Servers, recovery, store};

/// Making the copy reads everything and syncs the disk, which would slow the next edit. So it waits for this pause.
const QUIET: Duration = Duration::from_secs(5);
/// How long it waits if the commits never pause.
const LONGEST_WAIT: Duration = Duration::from_secs(60);
/// A commit is stored a moment before it is served.
const STORED_TO_SERVED: Duration = Duration::from_secs(1);

pub struct Reminder {
    sender: Sender<bool>,
    drifted: Arc<AtomicBool>,
}

struct Keeper {
    connection: Connection,
    state_dir: PathBuf,
    servers: Arc<Servers>,
    drifted: Arc<AtomicBool>,
}

/// Starts the thread, which ends once the [`Reminder`] is gone and its work is done.
pub fn start(connection: Connection, state_dir: PathBuf, servers: Arc<Servers>) -> Result<(Background, Reminder)> {
    let (sender, reminders) = channel();
    let reminder = Reminder { sender, drifted: Arc::default() };
    let keeper = Keeper { connection, state_dir, servers, drifted: Arc::clone(&reminder.drifted) };
    Ok((Background::start("keeper", move || keeper.run(&reminders))?, reminder))
}

impl Reminder {
    /// With `saves`, running is copied to startup at once.
    pub fn running_is_good(&self, saves: bool) {
        let _ = self.sender.send(saves);
    }

    /// Whether running was found to differ from what is served, since the last call.
    pub fn take_drift(&self) -> bool {
        self.drifted.swap(false, Relaxed)
    }
}

impl Keeper {
    fn run(&self, reminders: &Receiver<bool>) {
        let report = |outcome: Result<()>| outcome.unwrap_or_else(|error| error!("NESTOR_SAVE_FAILED {error:#}"));
        // What the daemon starts on is copied without waiting.
        let mut patience = Duration::ZERO;
        for first in reminders {
            let (deadline, mut next) = (Instant::now() + patience, Some(first));
            while let Some(saves) = next {
                // One round covers all the commits that came during the last.
                if reminders.try_iter().last().unwrap_or(saves) {
                    report(self.save());
                }
                let left = deadline.checked_duration_since(Instant::now());
                next = left.and_then(|left| reminders.recv_timeout(left.min(QUIET)).ok());
            }
            report(self.keep());
            patience = LONGEST_WAIT;
        }
    }

    fn save(&self) -> Result<()> {
        Ok(self.connection.session(Datastore::Startup)?.copy_from(Datastore::Running, None)?)
    }

    fn keep(&self) -> Result<()> {
        let Servers { v4, v6, .. } = &*self.servers;
        let served = |server| if server == v4.server { v4.served() } else { v6.served() };
        // Weak, since a commit would have to copy what is held.
        let before = Server::ALL.map(|server| (server, Arc::downgrade(&served(server))));
        let schema = self.connection.schema()?;
        let running = store::read(&self.connection, &schema, Datastore::Running)?;
        let kept = recovery::keep_last_good(&self.state_dir, &running);
        // sysrepo's diff can lack a part of an edit that names one list entry twice.
        for (server, before) in before {
            let no_commit_came = || before.as_ptr() == Arc::as_ptr(&served(server));
            if !no_commit_came() || translate(&running, server).is_ok_and(|stored| stored.json == *served(server)) {
                continue;
            }
            thread::sleep(STORED_TO_SERVED);
            if no_commit_came() {
                self.drifted.store(true, Relaxed);
                let name = server.name();
                warn!("NESTOR_CONFIG_DRIFT {name} in running is not what is served; the next commit reads all of it");
            }
        }
        kept
    }
}
