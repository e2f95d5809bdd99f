//! Nestor's part in every commit: it serves a change to running or vetoes it, and keeps out of startup what could not be
//! served after a reboot.

use std::sync::Arc;
use std::sync::mpsc::SyncSender;

use nestor_datastore::{Application, Change, ChangeKind, Committed, Draft, Originator, Refusal};
use nestor_storage::{Changes, Scope, Store};
use nestor_translator::Server;
use tracing::{info, warn};
use yang5::data::DataNodeRef;

use super::describe::{Leaves, some};
use super::room;
use super::rows::{self, Source};
use super::saver::Reminder;
use super::servers::{Servers, Transaction};
use super::vet::{self, Rejection};
use crate::secrets;
use crate::transfer::Handover;

/// How many changed paths the log has for one commit.
const MOST_PATHS: usize = 20;

pub struct Committer {
    pub servers: Arc<Servers>,
    pub saver: Reminder,
    /// To the thread that sends `commit-rejected`.
    pub rejections: SyncSender<Leaves>,
}

impl Application for Committer {
    /// A change to startup has nothing to serve.
    type Prepared = Option<Transaction>;

    fn admit(&mut self, store: Store, change: &Change<'_>) -> Result<(), Refusal> {
        let is_in_a_file = |module: &&str| nestor_storage::rows::layout::module(module).is_none();
        if store == Store::Startup && change.changed_modules().iter().any(is_in_a_file) {
            room::require(self.servers.connection.repository_path())?;
        }
        Ok(())
    }

    fn prepare(&mut self, draft: &Draft<'_>) -> Result<Option<Transaction>, Refusal> {
        if draft.store == Store::Startup {
            return self.check_startup(draft.changes).map(|()| None).map_err(|rejection| rejection.refusal);
        }
        let takes_handover = Handover::ORIGINS.contains(&&*draft.originator.name);
        match self.servers.prepare_changes(draft.changes, takes_handover) {
            Ok(transaction) => Ok(Some(transaction)),
            Err(Rejection { refusal, public }) => {
                let (user, origin) = author(draft.originator);
                warn!("NESTOR_COMMIT_REFUSED user {user:?} origin {origin:?}: {public:?}");
                let leaves = vec![("user", some(user)), ("origin", some(origin)), ("message", some(public))];
                let _ = self.rejections.try_send(leaves);
                Err(refusal)
            }
        }
    }

    fn serve(&mut self, prepared: Option<Transaction>) {
        if let Some(transaction) = prepared {
            self.servers.commit(transaction);
        }
    }

    fn committed(&mut self, commit: &Committed<'_>) {
        let (user, origin) = author(commit.originator);
        if commit.store == Store::Startup {
            info!("NESTOR_STARTUP_COMMIT user {user:?} origin {origin:?}: {}", commit.summary);
        } else {
            info!("NESTOR_COMMIT user {user:?} origin {origin:?}: {}", commit.summary);
            self.saver.running_has_changed(self.servers.saves_on_commit());
        }
    }

    fn summarise(nodes: &[(ChangeKind, DataNodeRef<'_>)]) -> String {
        let mut listed = Vec::new();
        for (kind, node) in nodes.iter().take(MOST_PATHS) {
            listed.push(format!("{kind:?} {:?}", secrets::public_path(&nestor_yang::node_path(node))));
        }
        if nodes.len() > MOST_PATHS {
            listed.push(format!("and {} more", nodes.len() - MOST_PATHS));
        }
        listed.join(", ")
    }
}

impl Committer {
    /// A server that becomes what it is in running needs no check, and neither does one that stays as it is.
    fn check_startup(&self, changes: &Changes) -> Result<(), Rejection> {
        let connection = &self.servers.connection;
        let schema = connection.schema()?;
        let tree = connection.read_rows(|reader| {
            let mut unsaved = reader.all_differences(Store::Running, Store::Startup)?;
            unsaved.append(changes.clone());
            let has_rows_of = |changes: &Changes, server: Server| {
                rows::modules_of(server).iter().any(|module| changes.modules().contains(module))
            };
            let mut modules = Vec::from(rows::SETTINGS_MODULES);
            for server in Server::ALL.into_iter().filter(|it| has_rows_of(changes, *it) && has_rows_of(&unsaved, *it)) {
                modules.extend(rows::modules_of(server));
            }
            Source { schema: &schema, reader, store: Store::Startup }.tree(&modules, &Scope::everything(), changes)
        })?;
        vet::check(&tree).map(drop).map_err(|errors| Rejection::of(&tree, &errors))
    }
}

/// The user and the origin, for the log.
fn author(originator: &Originator) -> (&str, &str) {
    let origin = if originator.is_foreign() { "sysrepo" } else { &originator.name };
    (originator.user.as_deref().unwrap_or("local"), origin)
}
