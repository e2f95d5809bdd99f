//! The management plane: what ties the datastore to the DHCP services.

mod commits;
mod keeper;
mod recovery;
mod servers;
mod statistics;
pub mod store;
pub mod vet;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::Result;
use nestor_datastore::{Connection, Datastore, Schema, Subscription};
use tracing::warn;

use self::keeper::Keeper;
use self::servers::Servers;
use crate::files::{self, FileConfig, Findings};

/// DHCP is served, and follows the datastore, until this is dropped.
pub struct Management {
    // Dropped in this order: no change comes in, then the last one is saved (which startup's subscriber
    // must be there to answer), then serving stops.
    _running: Subscription,
    _keeper: Keeper,
    _subscriptions: Vec<Subscription>,
    _servers: Arc<Servers>,
    connection: Connection,
}

impl Management {
    pub fn start(connection: &Connection, state_dir: &Path, paths: &[PathBuf]) -> Result<Self> {
        let schema = connection.schema()?;
        let files = read_files(&schema, paths)?;
        let servers = Arc::new(Servers::start(state_dir)?);
        recovery::serve_first(connection, &schema, state_dir, &servers, &files)?;

        let (keeper, reminder) = Keeper::start(connection.clone(), state_dir.to_owned())?;
        let modules: Vec<&str> = store::ROOTS.iter().copied().map(store::module_of).collect();
        let running = commits::Running { servers: Arc::clone(&servers), keeper: reminder, unserved: false };
        let running = connection.subscribe_commits(Datastore::Running, &modules, running)?;
        let mut subscriptions = vec![connection.subscribe_commits(Datastore::Startup, &modules, commits::Startup)?];
        subscriptions.extend(statistics::subscribe(connection, &servers)?);
        let connection = connection.clone();
        Ok(Self { _running: running, _keeper: keeper, _subscriptions: subscriptions, _servers: servers, connection })
    }

    /// Commits the files to running again, as any other writer would.
    pub fn reload(&self, paths: &[PathBuf]) -> Result<()> {
        let schema = self.connection.schema()?;
        let files = read_files(&schema, paths)?;
        store::replace(&self.connection, Datastore::Running, "file", &files.tree, &files.roots())
    }
}

fn read_files<'a>(schema: &'a Schema, paths: &[PathBuf]) -> Result<FileConfig<'a>> {
    let mut findings = Findings::default();
    let files = files::read_checked(schema, paths, &mut findings);
    findings.finish(|warning| warn!("NESTOR_CONFIG_WARNING {warning:?}"))?;
    Ok(files)
}
