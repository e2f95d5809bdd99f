//! Names a part of a configuration, so that a change or a question need not handle all of it.

use std::collections::BTreeSet;

use super::IdentifierKind;
use crate::types::SubnetId;

/// The entries that a partial copy of a server's JSON must have. Such a copy always has the global settings.
///
/// An entry comes with those around it: a reservation with its subnet, and a subnet with its shared network. It does
/// not come with those inside it, unless they are named too. A copy may hold more than its extent names, and an entry
/// that does not exist is simply absent.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Extent {
    /// The whole configuration, whatever the other fields say.
    pub everything: bool,
    /// Every client class.
    pub all_classes: bool,
    /// Client classes, by name.
    pub classes: BTreeSet<String>,
    /// Every shared network and every subnet.
    pub all_subnets: bool,
    /// Shared networks by name, each with all its subnets.
    pub networks: BTreeSet<String>,
    /// Subnets.
    pub subnets: BTreeSet<SubnetId>,
    /// Subnets with all their reservations. The id 0 stands for the global ones.
    pub all_reservations_of: BTreeSet<SubnetId>,
    /// Single reservations.
    pub reservations: BTreeSet<ReservationKey>,
}

/// Names one reservation of a configuration.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct ReservationKey {
    /// Its subnet, or 0 if it is global.
    pub subnet: SubnetId,
    /// What `identifier` is.
    pub kind: IdentifierKind,
    /// The identifier, spelled as the configuration has it.
    pub identifier: String,
}

impl Extent {
    /// The whole configuration.
    pub fn everything() -> Self {
        Self { everything: true, ..Self::default() }
    }

    /// Whether extending it by `other` would add nothing.
    pub fn includes(&self, other: &Self) -> bool {
        let mut both = self.clone();
        both.extend(other.clone());
        self.everything || both == *self
    }

    /// Adds all that `other` names.
    pub fn extend(&mut self, other: Self) {
        self.everything |= other.everything;
        self.all_classes |= other.all_classes;
        self.classes.extend(other.classes);
        self.all_subnets |= other.all_subnets;
        self.networks.extend(other.networks);
        self.subnets.extend(other.subnets);
        self.all_reservations_of.extend(other.all_reservations_of);
        self.reservations.extend(other.reservations);
    }
}
