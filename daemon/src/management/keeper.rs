//! What follows a commit, off its path: the copy of the last good configuration, and save-on-commit.

use std::path::{Path, PathBuf};
use std::sync::mpsc::{SyncSender, sync_channel};

use anyhow::Result;
use nestor_datastore::{Connection, Datastore};
use tracing::error;

use super::{Background, recovery, store};

pub struct Reminder(SyncSender<()>);

/// Starts the thread, which ends once the [`Reminder`] is gone and its work is done.
pub fn start(connection: Connection, state_dir: PathBuf) -> Result<(Background, Reminder)> {
    // One slot: commits that come while it works are all covered by its next round.
    let (sender, reminders) = sync_channel(1);
    let thread = Background::start("keeper", move || {
        for () in reminders {
            if let Err(error) = keep(&connection, &state_dir) {
                error!("NESTOR_SAVE_FAILED {error:#}");
            }
        }
    })?;
    Ok((thread, Reminder(sender)))
}

impl Reminder {
    pub fn running_is_good(&self) {
        let _ = self.0.try_send(());
    }
}

fn keep(connection: &Connection, state_dir: &Path) -> Result<()> {
    let schema = connection.schema()?;
    let running = store::read(connection, &schema, Datastore::Running)?;
    let kept = recovery::keep_last_good(state_dir, &running);
    if store::setting(&running, "save-on-commit") == Some(true) {
        connection.session(Datastore::Startup)?.copy_from(Datastore::Running, None)?;
    }
    kept
}
