//! The two DHCP services, changed together: prepare both, then swap both or neither.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU8, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};
use std::time::SystemTime;

use nestor_dhcp_core::{V4, V6};
use nestor_translator::{NodeError, Server};
use parking_lot::Mutex;
use serde_json::Value;
use tracing::warn;
use yang5::data::DataTree;

use super::describe::redacted;
use super::follower::{Follower, Swap, Upcoming, Veto};
use super::sequence::Commits;
use super::store::setting;
use super::vet::{Translated, both};
use crate::service::{Arrival, Identified, Prepared, Service, Site};
use crate::transfer::Handover;

/// No pool is ever more than full.
const NO_THRESHOLD: u8 = 100;

pub struct Servers {
    pub v4: Half<V4>,
    pub v6: Half<V6>,
    /// The setting `pool-threshold`.
    pub pool_threshold: AtomicU8,
    pub commits: Commits,
    state_dir: PathBuf,
    followers: OnceLock<Vec<Box<dyn Follower>>>,
}

/// All that could fail in a change has been done. Dropping it undoes that.
pub struct Transaction {
    v4: Option<Next<V4>>,
    v6: Option<Next<V6>>,
    pool_threshold: u8,
    lease_events: bool,
    takes_handover: bool,
    swaps: Vec<Swap>,
}

impl Servers {
    pub fn start(state_dir: &Path, [site4, site6]: &[Site; 2]) -> io::Result<Self> {
        Ok(Self {
            v4: Half::start(Server::Dhcp4, site4)?,
            v6: Half::start(Server::Dhcp6, site6)?,
            pool_threshold: AtomicU8::new(NO_THRESHOLD),
            commits: Commits::default(),
            state_dir: state_dir.to_owned(),
            followers: OnceLock::new(),
        })
    }

    /// Has these take part in every commit.
    pub fn lead(&self, followers: Vec<Box<dyn Follower>>) {
        self.followers.get_or_init(|| followers);
    }

    /// Gets ready to serve `tree`. Servers that are not among `touched` keep what they have.
    pub fn prepare(&self, tree: &DataTree<'_>, touched: &[Server]) -> Result<Transaction, Vec<NodeError>> {
        self.prepare_with(tree, touched, None)
    }

    /// As [`Self::prepare`], and takes the handover that is staged, if there is one.
    pub fn prepare_for_handover(&self, tree: &DataTree<'_>, touched: &[Server]) -> Result<Transaction, Vec<NodeError>> {
        let unreadable =
            |error| vec![NodeError { path: "/nestor-dhcp:take-handover".into(), message: format!("{error:#}") }];
        self.prepare_with(tree, touched, Handover::staged(&self.state_dir).map_err(unreadable)?)
    }

    fn prepare_with(
        &self,
        tree: &DataTree<'_>,
        touched: &[Server],
        handover: Option<Handover>,
    ) -> Result<Transaction, Vec<NodeError>> {
        let takes_handover = handover.is_some();
        let (v4, v6) = handover.unwrap_or_default().into_arrivals();
        let (v4, v6) = both(self.v4.prepare(tree, touched, v4), self.v6.prepare(tree, touched, v6))?;
        let (served4, served6) = (self.v4.served(), self.v6.served());
        let json4 = v4.as_ref().map_or(&*served4, |next| &next.json);
        let json6 = v6.as_ref().map_or(&*served6, |next| &next.json);
        let upcoming = Upcoming { tree, servers: [(Server::Dhcp4, json4), (Server::Dhcp6, json6)] };
        let swaps = self.followers.get().into_iter().flatten().map(|follower| follower.prepare(&upcoming));
        let swaps = swaps.collect::<Result<_, _>>().map_err(|veto| match veto {
            Veto::At(error) => vec![error],
            Veto::In(server, fault) => Translated::new(tree, server).map_or_else(|it| it, |it| it.locate([fault])),
        })?;
        let pool_threshold = setting(tree, "pool-threshold").unwrap_or(NO_THRESHOLD);
        Ok(Transaction {
            v4,
            v6,
            pool_threshold,
            lease_events: setting(tree, "lease-events") == Some(true),
            takes_handover,
            swaps,
        })
    }

    pub fn commit(&self, Transaction { v4, v6, pool_threshold, lease_events, takes_handover, swaps }: Transaction) {
        self.commits.note_commit();
        self.pool_threshold.store(pool_threshold, Relaxed);
        self.v4.service.report_leases(lease_events);
        self.v6.service.report_leases(lease_events);
        self.v4.commit(v4);
        self.v6.commit(v6);
        swaps.into_iter().for_each(|swap| swap());
        if takes_handover {
            Handover::unstage(&self.state_dir);
        }
    }
}

/// One family's service, and the Kea JSON that it serves.
pub struct Half<F: Identified> {
    pub server: Server,
    pub service: Service<F>,
    /// When its counters last started from zero.
    pub counted_since: Mutex<SystemTime>,
    /// Null before the first commit.
    served: Mutex<Arc<Value>>,
}

struct Next<F: Identified> {
    json: Value,
    prepared: Prepared<F>,
    warnings: Vec<NodeError>,
}

impl<F: Identified> Half<F> {
    fn start(server: Server, site: &Site) -> io::Result<Self> {
        Ok(Self {
            server,
            service: Service::start(site)?,
            counted_since: Mutex::new(SystemTime::now()),
            served: Mutex::default(),
        })
    }

    pub fn served(&self) -> Arc<Value> {
        self.served.lock().clone()
    }

    fn prepare(
        &self,
        tree: &DataTree<'_>,
        touched: &[Server],
        arrival: Option<Arrival<F>>,
    ) -> Result<Option<Next<F>>, Vec<NodeError>> {
        if !touched.contains(&self.server) && arrival.is_none() {
            return Ok(None);
        }
        let translated = Translated::new(tree, self.server)?;
        if *self.served() == translated.0.json && arrival.is_none() {
            return Ok(None);
        }
        let (config, warnings) = translated.config()?;
        let prepared = self.service.prepare(config, arrival).map_err(|failure| translated.locate([failure]))?;
        Ok(Some(Next { json: translated.0.json, prepared, warnings }))
    }

    fn commit(&self, next: Option<Next<F>>) {
        let Some(Next { json, prepared, warnings }) = next else { return };
        self.service.commit(prepared);
        *self.served.lock() = Arc::new(json);
        for warning in warnings {
            warn!("NESTOR_CONFIG_WARNING {:?}", redacted(&warning.to_string()));
        }
    }
}
