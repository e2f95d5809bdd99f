//! Which outputs a logger's messages go to. It is replaced whole at each commit.

use std::collections::HashMap;
use std::iter;
use std::sync::{Arc, LazyLock};

use arc_swap::{ArcSwap, Guard};
use nestor_dhcp_core::config::loggers::{Target, Verbosity};

use super::layout::Layout;
use super::record::Record;
use super::sink::Sink;
use super::topics::Topics;

static CURRENT: LazyLock<ArcSwap<Router>> = LazyLock::new(ArcSwap::default);

/// One output of one logger.
#[derive(Clone)]
pub struct Outlet {
    pub admits: Verbosity,
    pub sink: Arc<Sink>,
    pub layout: Arc<Layout>,
}

#[derive(Default)]
pub struct Router {
    /// The configured loggers and the servers' roots, each with what it inherits.
    pub loggers: HashMap<String, Vec<Outlet>>,
    /// For messages of any other logger.
    pub shared: Vec<Outlet>,
    pub sinks: HashMap<Target, Arc<Sink>>,
    pub is_json: bool,
}

impl Router {
    pub fn current() -> Guard<Arc<Self>> {
        CURRENT.load()
    }

    pub fn install(self) {
        let router = Arc::new(self);
        CURRENT.store(Arc::clone(&router));
        Topics::follow(&router);
        tracing::callsite::rebuild_interest_cache();
    }

    fn outlets(&self, logger: &str) -> &[Outlet] {
        lineage(logger).find_map(|name| self.loggers.get(name)).unwrap_or(&self.shared)
    }

    pub fn admits(&self, logger: &str, verbosity: Verbosity) -> bool {
        self.outlets(logger).iter().any(|outlet| verbosity <= outlet.admits)
    }

    /// The most that any logger admits.
    pub fn most_admitted(&self) -> Verbosity {
        let outlets = self.loggers.values().flatten().chain(&self.shared);
        outlets.map(|outlet| outlet.admits).max().unwrap_or(Verbosity::None)
    }

    pub fn send(&self, record: Record) {
        let record = Arc::new(record);
        for outlet in self.outlets(record.logger).iter().filter(|outlet| record.verbosity <= outlet.admits) {
            outlet.sink.push(&record, &outlet.layout);
        }
    }
}

/// `a.b.c`, `a.b` and `a`.
pub fn lineage(logger: &str) -> impl Iterator<Item = &str> {
    iter::successors(Some(logger), |name| name.rsplit_once('.').map(|(parent, _)| parent))
}
