//! The one way in for a change: Nestor's part in sysrepo's transactions.

use std::sync::Arc;
use std::sync::mpsc::SyncSender;

use nestor_datastore::{Change, ChangeKind, CommitHandler, Refusal};
use nestor_translator::Server;
use tracing::{error, info, warn};

use super::describe::{Leaves, redacted, some};
use super::keeper::Reminder;
use super::servers::{Servers, Transaction};
use super::vet;
use crate::transfer::Handover;

/// How many changed paths the log has for one commit.
const MOST_PATHS: usize = 20;

/// Serves every change to running, or vetoes it.
pub struct Running {
    pub servers: Arc<Servers>,
    pub keeper: Reminder,
    /// To the thread that sends `commit-rejected`.
    pub rejections: SyncSender<Leaves>,
    /// Running holds something that could not be vetoed and is not served, so the next change is checked whole.
    pub unserved: bool,
}

impl Running {
    fn transaction(&self, change: &Change<'_>) -> Result<Transaction, Refusal> {
        let changed = change.changed_modules();
        let touched = |server: &Server| {
            self.unserved || changed.contains(&server.module()) || changed.contains(&server.ietf_module())
        };
        let touched: Vec<Server> = Server::ALL.into_iter().filter(touched).collect();
        let hands_over = Handover::ORIGINS.contains(&&*change.originator().name);
        let prepare = if hands_over { Servers::prepare_for_handover } else { Servers::prepare };
        prepare(&self.servers, &change.data()?, &touched).map_err(|errors| vet::refusal(&errors))
    }

    fn serve(&mut self, transaction: Transaction) {
        self.servers.commit(transaction);
        self.unserved = false;
        self.keeper.running_is_good();
    }
}

impl CommitHandler for Running {
    type Prepared = (Transaction, String);

    fn adopt(&mut self, stored: &Change<'_>) {
        match self.transaction(stored) {
            Ok(transaction) => self.serve(transaction),
            Err(refusal) => {
                self.unserved = true;
                error!(
                    "NESTOR_CONFIG_UNSERVED running was changed unchecked, and is not served: {:?}",
                    redacted(&refusal.to_string())
                );
            }
        }
    }

    fn prepare(&mut self, change: &Change<'_>) -> Result<Self::Prepared, Refusal> {
        if change.originator().name == crate::api::ORIGIN && self.servers.commits.is_overtaken() {
            return Err(Refusal::new("another commit came first".to_owned()));
        }
        let transaction = self.transaction(change).inspect_err(|refusal| {
            let ((user, origin), message) = (author(change), redacted(&refusal.to_string()));
            warn!("NESTOR_COMMIT_REFUSED user {user:?} origin {origin:?}: {message:?}");
            let _ = self.rejections.try_send(vec![
                ("user", some(user)),
                ("origin", some(origin)),
                ("message", some(message)),
            ]);
        })?;
        Ok((transaction, summary(change)))
    }

    fn commit(&mut self, (transaction, summary): Self::Prepared) {
        self.serve(transaction);
        info!("NESTOR_COMMIT {summary}");
    }
}

/// Keeps out of startup what could not be served after a reboot.
pub struct Startup;

impl CommitHandler for Startup {
    type Prepared = String;

    fn adopt(&mut self, _: &Change<'_>) {}

    fn prepare(&mut self, change: &Change<'_>) -> Result<String, Refusal> {
        vet::check(&change.data()?).map(|_| summary(change)).map_err(|errors| vet::refusal(&errors))
    }

    fn commit(&mut self, summary: String) {
        info!("NESTOR_STARTUP_COMMIT {summary}");
    }
}

/// The user and the origin. sysrepo does not say who runs a local program.
fn author<'a>(change: &'a Change<'_>) -> (&'a str, &'a str) {
    let originator = change.originator();
    let origin = if originator.name.is_empty() { "sysrepo" } else { &originator.name };
    (originator.user.as_deref().unwrap_or("local"), origin)
}

fn summary(change: &Change<'_>) -> String {
    let ((user, origin), paths) = (author(change), change.changed_paths());
    let describe = |(kind, path): &(ChangeKind, String)| format!("{kind:?} {:?}", redacted(path));
    let more = paths.len().checked_sub(MOST_PATHS + 1).map(|more| format!("and {} more", more + 1));
    let listed: Vec<_> = paths.iter().take(MOST_PATHS).map(describe).chain(more).collect();
    format!("user {user:?} origin {origin:?}: {}", listed.join(", "))
}
