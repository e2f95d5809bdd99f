//! What a configuration takes over from the one before it.

use std::collections::HashSet;

use serde_json::Value;

use super::revise::BEARING_ON_HOSTS;
use super::{Classes, Config, Subnet};
use crate::family::Family;
use crate::types::SubnetId;

/// The configuration that [`Config::revised`] starts from.
pub struct Earlier<'a, F: Family> {
    /// The configuration.
    pub config: &'a Config<F>,
    /// What it was built from.
    pub json: &'a Value,
    /// The subnets whose prefix and reservations stay as they are.
    pub kept: &'a HashSet<SubnetId>,
}

impl<'a, F: Family> Earlier<'a, F> {
    pub(super) fn reads_hosts_as(&self, server: &Value) -> bool {
        self.kept.is_empty() || BEARING_ON_HOSTS.iter().all(|key| self.json.get(key) == server.get(key))
    }

    /// The subnet with this id, if the classes of its reservations get the same ids in `classes` as they had.
    pub(super) fn subnet(&self, id: SubnetId, classes: &mut Classes<F>) -> Option<&'a Subnet<F>> {
        let subnet = self.config.subnets.by_id(id)?;
        let mut mentions = subnet.hosts.mentions.iter();
        mentions
            .all(|&old| self.config.classes.name(old).is_some_and(|name| classes.intern(name) == old))
            .then_some(subnet)
    }
}
