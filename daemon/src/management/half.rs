//! One family's service, and what is remembered of the configuration that it serves.

use std::collections::HashSet;
use std::io;
use std::sync::Arc;
use std::time::SystemTime;

use nestor_datastore::{Connection, Refusal};
use nestor_dhcp_core::Diagnostic;
use nestor_dhcp_core::config::Extent;
use nestor_storage::{Changes, Store};
use nestor_translator::{NodeError, Server};
use parking_lot::Mutex;
use serde_json::Value;
use tracing::warn;
use yang5::data::DataTree;

use super::rows::{self, Source};
use super::vet::{self, Translated, Vetted};
use crate::secrets;
use crate::service::{Arrival, Commons, Identified, Prepared, Service, Site};

/// The keys of a server's JSON whose entries are rows.
const LISTS: [&str; 5] = ["subnet4", "subnet6", "shared-networks", "reservations", "client-classes"];
/// Beyond this many, warnings may be logged a second time.
const MOST_WARNINGS: usize = 10_000;

pub struct Half<F: Identified> {
    pub server: Server,
    pub service: Service<F>,
    /// When its counters last started from zero.
    pub counted_since: Mutex<SystemTime>,
    /// The Kea JSON of its global settings. Null before the first commit.
    globals: Mutex<Arc<Value>>,
    /// All its Kea JSON, once a command has asked for that, with the generations of the modules that it was read at.
    whole: Mutex<Option<([i64; 2], Arc<Value>)>>,
    /// The warnings about it that have been logged.
    warned: Mutex<HashSet<String>>,
}

pub(super) struct Next<F: Identified> {
    prepared: Prepared<F>,
    /// `None` if they stay as they are.
    pub globals: Option<Arc<Value>>,
    /// Without their secrets.
    warnings: Vec<NodeError>,
    /// All of the configuration was checked, so all its warnings are logged.
    is_whole: bool,
}

impl<F: Identified> Next<F> {
    pub fn revised(prepared: Prepared<F>, json: &Value, changes_globals: bool, warnings: Vec<NodeError>) -> Self {
        Self { prepared, globals: changes_globals.then(|| globals_of(json)), warnings, is_whole: false }
    }
}

impl<F: Identified> Half<F> {
    pub(super) fn start(server: Server, site: &Site, commons: &Commons) -> io::Result<Self> {
        Ok(Self {
            server,
            service: Service::start(site, commons)?,
            counted_since: Mutex::new(SystemTime::now()),
            globals: Mutex::default(),
            whole: Mutex::default(),
            warned: Mutex::default(),
        })
    }

    /// The Kea JSON that is served, without any subnet, reservation or class.
    pub fn globals(&self) -> Arc<Value> {
        self.globals.lock().clone()
    }

    /// At least as much of the Kea JSON that is served as `extent` names.
    pub fn served(&self, connection: &Connection, extent: &Extent) -> Result<Arc<Value>, Refusal> {
        if *extent == Extent::default() {
            return Ok(self.globals());
        }
        let schema = connection.schema()?;
        let modules = rows::modules_of(self.server);
        connection.read_rows(|reader| {
            let generations = [reader.running_generation(modules[0])?, reader.running_generation(modules[1])?];
            if let Some((_, json)) = self.whole.lock().as_ref().filter(|(read_at, _)| *read_at == generations) {
                return Ok(Arc::clone(json));
            }
            let scope = rows::scope_of(extent, self.service.snapshot().config());
            let source = Source { schema: &schema, reader, store: Store::Running };
            let tree = source.tree(&modules, &scope, &Changes::default())?;
            let json = Arc::new(Translated::new(&tree, self.server).map_err(|errors| vet::refusal(&errors))?.0.json);
            if extent.everything {
                *self.whole.lock() = Some((generations, Arc::clone(&json)));
                drop(tree);
                nestor_datastore::release_memory();
            }
            Ok(json)
        })
    }

    /// Whether it has hooks or databases, whose files a reload must read again.
    pub(super) fn has_files(&self) -> bool {
        let snapshot = self.service.snapshot();
        let config = snapshot.config();
        !snapshot.hooks().is_empty() || config.lease_database.sql.is_some() || !config.hosts_databases.is_empty()
    }

    /// Checks all that `tree` has for this server, and opens its hooks and databases afresh.
    pub(super) fn prepare(&self, tree: &DataTree<'_>, arrival: Option<Arrival<F>>) -> Result<Next<F>, Vec<NodeError>> {
        let translated = Translated::new(tree, self.server)?;
        let json = &translated.0.json;
        let Vetted { config, hooks, warnings } = vet::config(json)
            .map_err(|findings| translated.locate(findings.into_iter().filter(Diagnostic::is_error)))?;
        let warnings = secrets::masked(tree, &translated.locate(warnings));
        let prepared =
            self.service.prepare(config, (json, hooks), arrival).map_err(|fault| translated.locate([fault]))?;
        Ok(Next { prepared, globals: Some(globals_of(json)), warnings, is_whole: true })
    }

    pub(super) fn commit(&self, next: Option<Next<F>>) {
        let Some(Next { prepared, globals, warnings, is_whole }) = next else { return };
        self.service.commit(prepared);
        if let Some(globals) = globals {
            *self.globals.lock() = globals;
        }
        *self.whole.lock() = None;

        let mut warned = self.warned.lock();
        if is_whole || warned.len() > MOST_WARNINGS {
            warned.clear();
        }
        for warning in warnings.iter().map(NodeError::to_string) {
            if !warned.contains(&warning) {
                warn!("NESTOR_CONFIG_WARNING {warning:?}");
                warned.insert(warning);
            }
        }
    }
}

fn globals_of(json: &Value) -> Arc<Value> {
    let members = json.as_object().into_iter().flatten().filter(|(key, _)| !LISTS.contains(&key.as_str()));
    Arc::new(members.map(|(key, value)| (key.clone(), value.clone())).collect())
}
