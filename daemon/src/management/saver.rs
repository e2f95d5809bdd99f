//! The setting `save-on-commit`: copies running to startup, off the commit's path.

use std::path::PathBuf;
use std::sync::mpsc::{Receiver, RecvTimeoutError, Sender, channel};
use std::time::Duration;

use anyhow::Result;
use nestor_datastore::{Connection, Datastore, ErrorKind};
use tracing::error;

use super::Background;
use crate::instance::ROLLBACK_FILE;

/// Neither a confirmation nor the end of a lock is a commit, so a save that waits for one has to look.
const RETRY: Duration = Duration::from_millis(250);

enum Message {
    /// Running has changed, and the setting now has this value.
    Committed {
        saves: bool,
    },
    Stop,
}

/// Dropping it makes a last try at a save that is owed, and ends the thread.
pub struct Saver {
    sender: Sender<Message>,
    _thread: Background,
}

pub struct Reminder(Sender<Message>);

impl Saver {
    pub fn start(connection: Connection, state_dir: PathBuf) -> Result<Self> {
        let (sender, messages) = channel();
        let worker = Worker { connection, state_dir };
        Ok(Self { sender, _thread: Background::start("saver", move || worker.run(&messages))? })
    }

    pub fn reminder(&self) -> Reminder {
        Reminder(self.sender.clone())
    }
}

impl Drop for Saver {
    fn drop(&mut self) {
        let _ = self.sender.send(Message::Stop);
    }
}

impl Reminder {
    /// With `saves`, running is copied to startup as soon as it is confirmed and startup is not locked.
    pub fn running_has_changed(&self, saves: bool) {
        let _ = self.0.send(Message::Committed { saves });
    }
}

struct Worker {
    connection: Connection,
    state_dir: PathBuf,
}

impl Worker {
    fn run(&self, messages: &Receiver<Message>) {
        let mut owes_save = false;
        let mut is_stopping = false;
        while !is_stopping {
            let first = match messages.recv_timeout(if owes_save { RETRY } else { Duration::MAX }) {
                Err(RecvTimeoutError::Disconnected) => Some(Message::Stop),
                message => message.ok(),
            };
            // The turn is waited for first, since the rollback of a confirmed commit may turn the setting off.
            Datastore::Running.in_one_turn(|| {
                for message in first.into_iter().chain(messages.try_iter()) {
                    match message {
                        Message::Committed { saves } => owes_save = saves,
                        Message::Stop => is_stopping = true,
                    }
                }
                if owes_save && !self.state_dir.join(ROLLBACK_FILE).exists() {
                    owes_save = !self.save();
                    if owes_save && is_stopping {
                        error!("NESTOR_SAVE_FAILED startup is locked");
                    }
                }
            });
        }
    }

    /// False if it has to wait for a lock on startup.
    fn save(&self) -> bool {
        let session = self.connection.session(Datastore::Startup);
        match session.and_then(|mut session| session.copy_from(Datastore::Running, None)) {
            Ok(()) => true,
            Err(error) if error.kind == ErrorKind::Locked => false,
            Err(error) => {
                error!("NESTOR_SAVE_FAILED {error}");
                true
            }
        }
    }
}
