//! The two DHCP services, changed together: prepare both, then swap both or neither.

use std::io;
use std::path::Path;

use nestor_dhcp_core::{V4, V6};
use nestor_translator::{NodeError, Server};
use parking_lot::Mutex;
use serde_json::Value;
use tracing::warn;
use yang5::data::DataTree;

use super::vet::{Translated, both};
use crate::service::{Identified, Prepared, Service};

pub struct Servers {
    pub v4: Half<V4>,
    pub v6: Half<V6>,
}

/// All that could fail in a change has been done. Dropping it undoes that.
pub struct Transaction(Option<Next<V4>>, Option<Next<V6>>);

impl Servers {
    pub fn start(state_dir: &Path) -> io::Result<Self> {
        Ok(Self { v4: Half::start(Server::Dhcp4, state_dir)?, v6: Half::start(Server::Dhcp6, state_dir)? })
    }

    /// Gets ready to serve `tree`. Servers that are not among `touched` keep what they have.
    pub fn prepare(&self, tree: &DataTree<'_>, touched: &[Server]) -> Result<Transaction, Vec<NodeError>> {
        both(self.v4.prepare(tree, touched), self.v6.prepare(tree, touched)).map(|(v4, v6)| Transaction(v4, v6))
    }

    pub fn commit(&self, Transaction(v4, v6): Transaction) {
        self.v4.commit(v4);
        self.v6.commit(v6);
    }
}

/// One family's service, and the Kea JSON that it serves.
pub struct Half<F: Identified> {
    pub server: Server,
    pub service: Service<F>,
    served: Mutex<Option<Value>>,
}

struct Next<F: Identified> {
    json: Value,
    prepared: Prepared<F>,
    warnings: Vec<NodeError>,
}

impl<F: Identified> Half<F> {
    fn start(server: Server, state_dir: &Path) -> io::Result<Self> {
        Ok(Self { server, service: Service::start(state_dir)?, served: Mutex::new(None) })
    }

    fn prepare(&self, tree: &DataTree<'_>, touched: &[Server]) -> Result<Option<Next<F>>, Vec<NodeError>> {
        if !touched.contains(&self.server) {
            return Ok(None);
        }
        let translated = Translated::new(tree, self.server)?;
        if self.served.lock().as_ref() == Some(&translated.json) {
            return Ok(None);
        }
        let (config, warnings) = translated.config()?;
        let prepared = self.service.prepare(config).map_err(|failure| translated.locate([failure]))?;
        Ok(Some(Next { json: translated.json, prepared, warnings }))
    }

    fn commit(&self, next: Option<Next<F>>) {
        let Some(Next { json, prepared, warnings }) = next else { return };
        self.service.commit(prepared);
        *self.served.lock() = Some(json);
        for warning in warnings {
            warn!("NESTOR_CONFIG_WARNING {:?}", warning.to_string());
        }
    }
}
