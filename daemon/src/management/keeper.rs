//! What follows a commit, off its path: the copy of the last good configuration, and save-on-commit.

use std::path::{Path, PathBuf};
use std::sync::mpsc::{Receiver, Sender, channel};
use std::time::{Duration, Instant};

use anyhow::Result;
use nestor_datastore::{Connection, Datastore};
use tracing::error;

use super::{Background, recovery, store};

/// Making the copy reads everything and syncs the disk, which would slow the next edit. So it waits for this pause.
const QUIET: Duration = Duration::from_secs(5);
/// How long it waits if the commits never pause.
const LONGEST_WAIT: Duration = Duration::from_secs(60);

pub struct Reminder(Sender<bool>);

/// Starts the thread, which ends once the [`Reminder`] is gone and its work is done.
pub fn start(connection: Connection, state_dir: PathBuf) -> Result<(Background, Reminder)> {
    let (sender, reminders) = channel();
    let thread = Background::start("keeper", move || run(&connection, &state_dir, &reminders))?;
    Ok((thread, Reminder(sender)))
}

impl Reminder {
    /// With `saves`, running is copied to startup at once.
    pub fn running_is_good(&self, saves: bool) {
        let _ = self.0.send(saves);
    }
}

fn run(connection: &Connection, state_dir: &Path, reminders: &Receiver<bool>) {
    let report = |outcome: Result<()>| outcome.unwrap_or_else(|error| error!("NESTOR_SAVE_FAILED {error:#}"));
    // What the daemon starts on is copied without waiting.
    let mut patience = Duration::ZERO;
    for first in reminders {
        let (deadline, mut next) = (Instant::now() + patience, Some(first));
        while let Some(saves) = next {
            // One round covers all the commits that came during the last.
            if reminders.try_iter().last().unwrap_or(saves) {
                report(save(connection));
            }
            let left = deadline.checked_duration_since(Instant::now());
            next = left.and_then(|left| reminders.recv_timeout(left.min(QUIET)).ok());
        }
        report(keep(connection, state_dir));
        patience = LONGEST_WAIT;
    }
}

fn save(connection: &Connection) -> Result<()> {
    Ok(connection.session(Datastore::Startup)?.copy_from(Datastore::Running, None)?)
}

fn keep(connection: &Connection, state_dir: &Path) -> Result<()> {
    let schema = connection.schema()?;
    recovery::keep_last_good(state_dir, &store::read(connection, &schema, Datastore::Running)?)
}
