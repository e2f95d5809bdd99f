//! The one way in for a change: Nestor's part in sysrepo's transactions.

use std::sync::Arc;

use nestor_datastore::{Change, ChangeKind, CommitHandler, Refusal};
use nestor_translator::Server;
use tracing::{error, info, warn};

use super::keeper::Reminder;
use super::servers::{Servers, Transaction};
use super::vet;

/// How many changed paths the log has for one commit.
const MOST_PATHS: usize = 20;

/// Serves every change to running, or vetoes it.
pub struct Running {
    pub servers: Arc<Servers>,
    pub keeper: Reminder,
    /// Running holds something that could not be vetoed and is not served, so the next change is checked whole.
    pub unserved: bool,
}

impl Running {
    fn transaction(&self, change: &Change<'_>) -> Result<Transaction, Refusal> {
        let changed = change.changed_modules();
        let touched = |server: &Server| self.unserved || changed.contains(&server.module());
        let touched: Vec<Server> = Server::ALL.into_iter().filter(touched).collect();
        self.servers.prepare(&change.data()?, &touched).map_err(|errors| vet::refusal(&errors))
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
                    refusal.to_string()
                );
            }
        }
    }

    fn prepare(&mut self, change: &Change<'_>) -> Result<Self::Prepared, Refusal> {
        let transaction = self.transaction(change).inspect_err(|refusal| {
            warn!("NESTOR_COMMIT_REFUSED {}: {:?}", author(change), refusal.to_string());
        })?;
        Ok((transaction, format!("{}: {}", author(change), paths(change))))
    }

    fn commit(&mut self, (transaction, summary): Self::Prepared) {
        self.serve(transaction);
        info!("NESTOR_COMMIT {summary}");
    }
}

/// Keeps out of startup what could not be served after a reboot.
pub struct Startup;

impl CommitHandler for Startup {
    type Prepared = ();

    fn adopt(&mut self, _: &Change<'_>) {}

    fn prepare(&mut self, change: &Change<'_>) -> Result<(), Refusal> {
        vet::check(&change.data()?).map(drop).map_err(|errors| vet::refusal(&errors))
    }

    fn commit(&mut self, (): ()) {}
}

fn author(change: &Change<'_>) -> String {
    let originator = change.originator();
    let origin = if originator.name.is_empty() { "sysrepo" } else { &originator.name };
    format!("user {:?} origin {origin:?}", originator.user.as_deref().unwrap_or("local"))
}

fn paths(change: &Change<'_>) -> String {
    let paths = change.changed_paths();
    let describe = |(kind, path): &(ChangeKind, String)| format!("{kind:?} {path:?}");
    let more = paths.len().checked_sub(MOST_PATHS + 1).map(|more| format!("and {} more", more + 1));
    paths.iter().take(MOST_PATHS).map(describe).chain(more).collect::<Vec<_>>().join(", ")
}
