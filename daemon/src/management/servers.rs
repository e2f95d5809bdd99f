//! The two DHCP services, changed together: prepare both, then swap both or neither.

use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, AtomicU8, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};
use std::{io, thread};

use nestor_datastore::{Connection, OwnerHandle, Refusal};
use nestor_ddns::Updater;
use nestor_dhcp_core::config::Extent;
use nestor_dhcp_core::{V4, V6};
use nestor_kea_api::Section;
use nestor_storage::{Changes, Scope, Store};
use nestor_translator::{NodeError, Server};
use parking_lot::Mutex;
use serde_json::Value;
use tracing::{debug, warn};
use yang5::data::DataTree;

use super::commits::Committer;
use super::follower::{Follower, Swap, Upcoming, Veto};
pub(super) use super::half::Half;
use super::half::Next;
use super::partial;
use super::rows::{self, Source};
use super::store::setting;
use super::vet::{Rejection, Translated, both};
use crate::companion::Companion;
use crate::secrets;
use crate::service::{Arrival, Commons, Identified, Site};
use crate::transfer::Handover;

/// No pool is ever more than full.
const NO_THRESHOLD: u8 = 100;

pub struct Servers {
    pub v4: Half<V4>,
    pub v6: Half<V6>,
    /// The setting `pool-threshold`.
    pub pool_threshold: AtomicU8,
    /// The setting `save-on-commit`.
    saves_on_commit: AtomicBool,
    /// The sections whose files the next transaction must read again, whether or not it changes them.
    pub(super) reloading: Mutex<Vec<Section>>,
    pub connection: Connection,
    pub state_dir: PathBuf,
    pub updater: Arc<Updater>,
    companions: Mutex<[Arc<Value>; 2]>,
    followers: OnceLock<Vec<Box<dyn Follower>>>,
    pub(super) owner: OnceLock<OwnerHandle<Committer>>,
}

/// All that could fail in a change has been done. Dropping it undoes that.
pub struct Transaction {
    v4: Option<Next<V4>>,
    v6: Option<Next<V6>>,
    /// `None` if only subnets, reservations and classes change.
    surroundings: Option<Surroundings>,
    takes_handover: bool,
}

/// All that a transaction changes besides the two services.
struct Surroundings {
    pool_threshold: u8,
    lease_events: bool,
    saves_on_commit: bool,
    is_reload: bool,
    /// Each with its warnings, which are fit for the log.
    companions: [(Value, Vec<NodeError>); 2],
    /// Each with whether it comes before the services.
    swaps: Vec<(bool, Swap)>,
}

impl Servers {
    pub fn start(
        connection: &Connection,
        state_dir: &Path,
        ([site4, site6], commons): (&[Site; 2], &Commons),
    ) -> io::Result<Self> {
        Ok(Self {
            v4: Half::start(Server::Dhcp4, site4, commons)?,
            v6: Half::start(Server::Dhcp6, site6, commons)?,
            pool_threshold: AtomicU8::new(NO_THRESHOLD),
            saves_on_commit: AtomicBool::new(false),
            reloading: Mutex::default(),
            connection: connection.clone(),
            updater: commons.updater.clone(),
            companions: Mutex::default(),
            state_dir: state_dir.to_owned(),
            followers: OnceLock::new(),
            owner: OnceLock::new(),
        })
    }

    /// At least as much of a section's configuration as `extent` names, or null if it has none.
    pub fn served(&self, section: Section, extent: &Extent) -> Result<Arc<Value>, Refusal> {
        match section {
            Section::Dhcp4 => self.v4.served(&self.connection, extent),
            Section::Dhcp6 => self.v6.served(&self.connection, extent),
            Section::Agent => Ok(self.companions.lock()[Companion::Agent as usize].clone()),
            Section::Ddns => Ok(self.companions.lock()[Companion::Ddns as usize].clone()),
        }
    }

    pub fn saves_on_commit(&self) -> bool {
        self.saves_on_commit.load(Relaxed)
    }

    /// Stops both services side by side, since each may wait some seconds for its hooks.
    pub fn stop(&self) {
        thread::scope(|scope| {
            let beside = thread::Builder::new().spawn_scoped(scope, || self.v6.service.stop());
            self.v4.service.stop();
            if beside.is_err() {
                self.v6.service.stop();
            }
        });
    }

    /// Has these take part in every commit that changes more than subnets, reservations and classes.
    pub fn lead(&self, followers: Vec<Box<dyn Follower>>) {
        self.followers.get_or_init(|| followers);
    }

    /// Gets ready to serve all of `tree`, and to take a handover.
    pub fn prepare(&self, tree: &DataTree<'_>, handover: Option<Handover>) -> Result<Transaction, Vec<NodeError>> {
        let takes_handover = handover.is_some();
        let (arrival4, arrival6) = handover.unwrap_or_default().into_arrivals();
        let (v4, v6) = both(self.v4.prepare(tree, arrival4), self.v6.prepare(tree, arrival6))?;
        let (v4, v6) = (Some(v4), Some(v6));
        let surroundings = Some(self.prepare_surroundings(tree, &v4, &v6)?);
        Ok(Transaction { v4, v6, surroundings, takes_handover })
    }

    /// Gets ready to serve running with `changes`, and perhaps to take the handover that is staged.
    pub fn prepare_changes(&self, changes: &Changes, takes_handover: bool) -> Result<Transaction, Rejection> {
        let mut handover = None;
        if takes_handover {
            let unreadable = |error| Refusal::new(format!("{error:#}")).at("/nestor-dhcp:take-handover");
            handover = Handover::staged(&self.state_dir).map_err(unreadable)?;
        }
        let (arrival4, arrival6) = handover.unwrap_or_default().into_arrivals();
        let schema = self.connection.schema()?;
        self.connection.read_rows(|reader| {
            let source = Source { schema: &schema, reader, store: Store::Running };
            let v4 = self.prepare_half(&self.v4, source, changes, arrival4);
            let v6 = self.prepare_half(&self.v6, source, changes, arrival6);
            let (v4, v6) = Rejection::either(v4, v6)?;

            let changes_globals = v4.iter().any(|it| it.globals.is_some()) || v6.iter().any(|it| it.globals.is_some());
            let changes_settings = changes.modules().iter().any(|module| rows::SETTINGS_MODULES.contains(module));
            let mut surroundings = None;
            if changes_globals || changes_settings || !self.reloading.lock().is_empty() {
                let own_rows = changes.clone_where(|path| path.parent().is_none());
                let tree = source.tree(&rows::dhcp_modules(), &Scope::default(), &own_rows)?;
                let prepared = self.prepare_surroundings(&tree, &v4, &v6);
                surroundings = Some(prepared.map_err(|errors| Rejection::of(&tree, &errors))?);
            }
            Ok(Transaction { v4, v6, surroundings, takes_handover })
        })
    }

    /// Serves running as it is stored, with the files of the sections that are being reloaded, or with a handover.
    /// sysrepo makes no commit of an edit that changes nothing.
    pub fn refresh(&self, takes_handover: bool) -> Result<(), Rejection> {
        let refresh = |_: &mut Committer| {
            self.commit(self.prepare_changes(&Changes::default(), takes_handover)?);
            Ok(())
        };
        let refreshed = self.owner.get().and_then(|owner| owner.between_commits(refresh));
        refreshed.unwrap_or_else(|| Err(Refusal::new("the server is stopping").into()))
    }

    /// `None` if the server keeps what it has.
    fn prepare_half<F: Identified>(
        &self,
        half: &Half<F>,
        source: Source<'_, '_>,
        changes: &Changes,
        arrival: Option<Arrival<F>>,
    ) -> Result<Option<Next<F>>, Rejection> {
        let modules = rows::modules_of(half.server);
        let reopens = self.reloading.lock().contains(&Section::of::<F>()) && half.has_files();
        if arrival.is_none() && !reopens {
            if !changes.modules().iter().any(|module| modules.contains(module)) {
                return Ok(None);
            }
            if let Some(next) = partial::prepare(half, source, changes)? {
                return Ok(Some(next));
            }
        }
        debug!("NESTOR_COMMIT_READ_WHOLE the whole configuration of {} is read and checked", F::NAME);
        let tree = source.tree(&modules, &Scope::everything(), changes)?;
        half.prepare(&tree, arrival).map(Some).map_err(|errors| Rejection::of(&tree, &errors))
    }

    /// `tree` need have no subnets, reservations or classes.
    fn prepare_surroundings(
        &self,
        tree: &DataTree<'_>,
        v4: &Option<Next<V4>>,
        v6: &Option<Next<V6>>,
    ) -> Result<Surroundings, Vec<NodeError>> {
        let reloading = self.reloading.lock().clone();
        let json4 = v4.as_ref().and_then(|next| next.globals.clone()).unwrap_or_else(|| self.v4.globals());
        let json6 = v6.as_ref().and_then(|next| next.globals.clone()).unwrap_or_else(|| self.v6.globals());
        let companions = <[_; 2]>::from(both(Companion::Agent.checked(tree), Companion::Ddns.checked(tree))?);
        let servers = [(Server::Dhcp4, &*json4), (Server::Dhcp6, &*json6)];
        let configs = companions.each_ref().map(|it| it.0.clone());
        let upcoming = Upcoming { tree, servers, companions: &configs, reloading: &reloading };
        let swaps = self.followers.get().into_iter().flatten().map(|it| Ok((it.leads(), it.prepare(&upcoming)?)));
        let swaps = swaps.collect::<Result<_, _>>().map_err(|veto| match veto {
            Veto::At(error) => vec![error],
            Veto::Beside(companion, fault) => vec![companion.locate(tree, &fault)],
            Veto::In(server, fault) => Translated::new(tree, server).map_or_else(|it| it, |it| it.locate([fault])),
        })?;
        Ok(Surroundings {
            pool_threshold: setting(tree, "pool-threshold").unwrap_or(NO_THRESHOLD),
            lease_events: setting(tree, "lease-events") == Some(true),
            saves_on_commit: setting(tree, "save-on-commit") == Some(true),
            is_reload: !reloading.is_empty(),
            companions: companions.map(|(config, warnings)| (config, secrets::masked(tree, &warnings))),
            swaps,
        })
    }

    pub fn commit(&self, transaction: Transaction) {
        self.commit_services(transaction)();
    }

    /// Serves DHCP from the transaction. The result completes it.
    pub fn commit_services(&self, transaction: Transaction) -> impl FnOnce() {
        let Transaction { v4, v6, surroundings, takes_handover } = transaction;
        let later_swaps = surroundings.map_or(Vec::new(), |surroundings| self.commit_surroundings(surroundings));
        for (section, changes) in [(Section::Dhcp4, v4.is_some()), (Section::Dhcp6, v6.is_some())] {
            for follower in self.followers.get().into_iter().flatten().filter(|_| changes) {
                follower.note_change(section);
            }
        }
        self.v4.commit(v4);
        self.v6.commit(v6);
        move || {
            for swap in later_swaps {
                swap();
            }
            if takes_handover {
                Handover::unstage(&self.state_dir);
            }
        }
    }

    /// Gives the swaps that come after the services.
    fn commit_surroundings(&self, surroundings: Surroundings) -> Vec<Swap> {
        if surroundings.is_reload {
            self.reloading.lock().clear();
        }
        let mut later_swaps = Vec::new();
        for (leads, swap) in surroundings.swaps {
            if leads { swap() } else { later_swaps.push(swap) }
        }
        for (served, (config, warnings)) in self.companions.lock().iter_mut().zip(surroundings.companions) {
            if **served != config {
                for warning in warnings {
                    warn!("NESTOR_CONFIG_WARNING {:?}", warning.to_string());
                }
                *served = Arc::new(config);
            }
        }
        self.pool_threshold.store(surroundings.pool_threshold, Relaxed);
        self.saves_on_commit.store(surroundings.saves_on_commit, Relaxed);
        self.v4.service.report_leases(surroundings.lease_events);
        self.v6.service.report_leases(surroundings.lease_events);
        later_swaps
    }
}
