//! What follows a commit, off its path: the copy of the last good configuration, and save-on-commit.

use std::path::{Path, PathBuf};
use std::sync::mpsc::{SyncSender, sync_channel};
use std::thread::{self, JoinHandle};

use anyhow::Result;
use nestor_datastore::{Connection, Datastore};
use tracing::error;
use yang5::data::Data;

use super::{recovery, store};

const SAVE_ON_COMMIT: &str = "/nestor-dhcp:settings/save-on-commit";

/// Dropping it waits for the thread, which ends once every [`Reminder`] is gone and its work is done.
pub struct Keeper(Option<JoinHandle<()>>);

pub struct Reminder(SyncSender<()>);

impl Keeper {
    pub fn start(connection: Connection, state_dir: PathBuf) -> Result<(Self, Reminder)> {
        // One slot: commits that come while it works are all covered by its next round.
        let (sender, reminders) = sync_channel(1);
        let thread = thread::Builder::new().name("keeper".to_owned()).spawn(move || {
            for () in reminders {
                if let Err(error) = keep(&connection, &state_dir) {
                    error!("NESTOR_SAVE_FAILED {error:#}");
                }
            }
        })?;
        Ok((Self(Some(thread)), Reminder(sender)))
    }
}

impl Drop for Keeper {
    fn drop(&mut self) {
        if let Some(thread) = self.0.take() {
            let _ = thread.join();
        }
    }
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
    if running.find_path(SAVE_ON_COMMIT).is_ok_and(|leaf| leaf.value_canonical().as_deref() == Some("true")) {
        connection.session(Datastore::Startup)?.copy_from(Datastore::Running, None)?;
    }
    kept
}
