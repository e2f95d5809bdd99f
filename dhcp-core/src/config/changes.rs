//! What a revision has changed, for everything that is derived from a configuration.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::{Hosts, Reservation};
use crate::family::Family;
use crate::types::SubnetId;

/// A reservation with its subnet, or with 0 if it is global.
pub(crate) type Scoped<F> = (SubnetId, Arc<Reservation<F>>);

/// How a revised configuration differs from the one that it was made from.
#[derive(Debug, Default)]
pub struct Changes<F: Family> {
    /// It was built afresh, and the other fields say nothing.
    pub(crate) everything: bool,
    pub(crate) settings: bool,
    pub(crate) classes: bool,
    /// Some subnet or shared network has changed in more than its reservations, so any may have another place.
    pub(crate) layout: bool,
    /// The subnets that have been added, deleted or read again.
    pub(crate) subnets: BTreeSet<SubnetId>,
    /// The reservations that have gone, those of deleted subnets too. One that has changed is here and in `added`.
    pub(crate) removed: Vec<Scoped<F>>,
    pub(crate) added: Vec<Scoped<F>>,
}

impl<F: Family> Changes<F> {
    /// Those of a configuration that shares nothing with the one before it.
    pub fn everything() -> Self {
        Self { everything: true, ..Self::default() }
    }

    /// Whether the global settings are the same, and with them the sockets, files and databases that they call for.
    pub fn keeps_settings(&self) -> bool {
        !self.everything && !self.settings
    }

    pub(super) fn remove_all(&mut self, scope: SubnetId, hosts: &Hosts<F>) {
        self.removed.extend(hosts.reservations().map(|reservation| (scope, reservation.clone())));
    }

    pub(super) fn add_all(&mut self, scope: SubnetId, hosts: &Hosts<F>) {
        self.added.extend(hosts.reservations().map(|reservation| (scope, reservation.clone())));
    }
}
