//! Changes the configuration that a service serves, in two phases: one that may fail, and one that takes effect.

use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, Release};

use nestor_dhcp_core::config::{Changes, NextHook, Revision};
use nestor_dhcp_core::hook::Plan;
use nestor_dhcp_core::{Config, Diagnostic, JsonPath, Snapshot, Successor, Timestamp};
use serde_json::Value;

use super::attached::{Attached, Hooks};
use super::duid::NewFile;
use super::net::ports::{Ports, Trouble};
use super::storage::NextStore;
use super::{Arrival, CORES, Identified, Places, Service, Serving, host};

/// More workers than this for each core only get in each other's way.
const MOST_WORKERS_PER_CORE: usize = 4;

/// A configuration with all that it needs. Dropping it closes what was opened for it.
pub struct Prepared<F: Identified> {
    successor: Successor<F>,
    attached: Attached<F>,
    /// The hooks that were not taken over from the configuration before it.
    to_start: Hooks<F>,
    /// `None` if the global settings stay the same.
    surroundings: Option<Surroundings<F>>,
}

/// The sockets and files that the global settings call for.
struct Surroundings<F: Identified> {
    ports: Ports<F>,
    store: Option<(Option<PathBuf>, NextStore<F>)>,
    duid_file: Option<NewFile>,
    arrival: Option<Arrival<F>>,
}

impl<F: Identified> Service<F> {
    /// Does everything for `config` that can fail, and leaves what is being served alone. `json` is what it was built
    /// from, and `plans` are its libraries.
    pub fn prepare(
        &self,
        config: Config<F>,
        (json, plans): (&Value, Vec<Plan<F>>),
        arrival: Option<Arrival<F>>,
    ) -> Result<Prepared<F>, Diagnostic> {
        let libraries = plans.into_iter().map(NextHook::New).collect();
        self.prepare_anew(config, &Changes::everything(), (json, libraries), arrival)
    }

    /// The same for a revision of what is being served. `json` has at least its global settings.
    ///
    /// No other commit may come between the making of the revision and its own commit.
    pub fn prepare_revision(&self, revision: Revision<F>, json: &Value) -> Result<Prepared<F>, Diagnostic> {
        let Revision { config, changes, hooks, .. } = revision;
        if !changes.keeps_settings() {
            return self.prepare_anew(config, &changes, (json, hooks), None);
        }
        let (attached, to_start) = self.attached().revised(hooks, &self.shared, &self.environment)?;
        let snapshot = self.snapshot();
        let successor = snapshot.successor(Arc::new(config), &changes, snapshot.identity().clone());
        Ok(Prepared { successor, attached, to_start, surroundings: None })
    }

    /// Prepares a configuration whose global settings may be new.
    fn prepare_anew(
        &self,
        config: Config<F>,
        changes: &Changes<F>,
        libraries: (&Value, Vec<NextHook<F>>),
        arrival: Option<Arrival<F>>,
    ) -> Result<Prepared<F>, Diagnostic> {
        let at_interfaces = |message| Diagnostic::error(JsonPath::root().key("interfaces-config"), message);
        let host = host::interfaces().map_err(|error| at_interfaces(format!("cannot list interfaces: {error}")))?;
        let shared = &*self.shared;
        let ports =
            shared.serving.load().ports.reopen(&config.interfaces, &host, &mut shared.endpoints.lock(), &shared.epoll);
        let is_listed = |name: &str| config.interfaces.interfaces.iter().any(|listed| listed.name == name);
        let vetoes = |it: &&Trouble| it.is_failure || (config.interfaces.require_all && is_listed(&it.interface));
        if let Some(Trouble { interface, reason, .. }) = ports.troubles.iter().find(vetoes) {
            return Err(at_interfaces(format!("cannot serve the interface {interface:?}: {reason}")));
        }

        let Places { lease_file: path, duid_file, .. } = Places::of(&config, &self.environment.folder);
        let is_new = *self.lease_file.lock() != path;
        let store = is_new.then(|| NextStore::open(path.as_deref(), &config)).transpose()?.map(|store| (path, store));
        let identity =
            F::identity(&config.server_id, arrival.as_ref().and_then(|it| it.duid.as_ref()), &duid_file, &host);
        let (identity, duid_file) =
            identity.map_err(|error| Diagnostic::error(JsonPath::root().key("server-id"), error))?;
        let attached = Attached::open(&config, libraries, shared, &self.environment)?;
        Ok(Prepared {
            successor: self.snapshot().successor(Arc::new(config), changes, identity),
            to_start: attached.hooks(),
            attached,
            surroundings: Some(Surroundings { ports, store, duid_file, arrival }),
        })
    }

    /// Serves the prepared configuration from the next packet on.
    pub fn commit(&self, prepared: Prepared<F>) {
        let Prepared { successor, attached, to_start, surroundings } = prepared;
        let _inside = self.shared.commons.runtime.enter();
        let old_config = self.snapshot().config().clone();
        let snapshot = Arc::new(successor.activate().with_hooks(attached.hooks()));
        let workers = snapshot.config().threads.map_or(*CORES, NonZeroUsize::get);
        let new_ports = surroundings.map(|surroundings| self.move_into(surroundings, &attached, &snapshot));
        let has_new_ports = new_ports.is_some();

        let endpoints = self.shared.endpoints.lock();
        let attached = Arc::new(attached);
        if let Some(ports) = new_ports {
            self.shared.replace(&endpoints, Serving { snapshot, attached, ports: Arc::new(ports) });
        } else {
            // They are read under the lock, since the host's interfaces may change at any time.
            let ports = self.shared.serving.load().ports.clone();
            self.shared.serving.store(Arc::new(Serving { snapshot, attached, ports }));
        }
        drop(endpoints);

        for hook in to_start {
            hook.start();
        }
        self.shared.rescan.fetch_or(has_new_ports, Relaxed);
        self.shared.renumber.store(true, Release);
        if let Err(error) = self.set_workers(workers.min(MOST_WORKERS_PER_CORE * *CORES)) {
            tracing::error!("NESTOR_WORKER_NOT_STARTED {}: {error}", F::NAME);
        }
        self.retirement.retire(old_config);
    }

    /// Switches to the lease store and the DUID of a new configuration, and returns its sockets.
    fn move_into(&self, surroundings: Surroundings<F>, attached: &Attached<F>, snapshot: &Snapshot<F>) -> Ports<F> {
        let Surroundings { ports, store, duid_file, arrival } = surroundings;
        // The new store takes changes before the old one stops.
        if let Some(database) = &attached.leases {
            self.shared.database.store(Some(database.clone()));
            database.activate(Timestamp::now());
        }
        if let Some((path, store)) = store {
            store.activate(&self.shared, snapshot);
            *self.lease_file.lock() = path;
        }
        self.shared.database.store(attached.leases.clone());
        if let Some(arrival) = arrival {
            arrival.settle(&self.shared, snapshot);
        }
        if let Some(file) = duid_file {
            file.install();
        }
        ports
    }
}
