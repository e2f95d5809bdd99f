//! The parts of the daemon, besides the DHCP services, that the datastore configures.

use nestor_dhcp_core::Diagnostic;
use nestor_kea_api::Section;
use nestor_translator::{NodeError, Server};
use serde_json::Value;
use yang5::data::DataTree;

use crate::companion::Companion;

/// Takes part in every commit that changes more than subnets, reservations and classes.
pub trait Follower: Send + Sync {
    /// Does everything for `next` that can fail, and leaves what is in use alone.
    fn prepare(&self, next: &Upcoming<'_>) -> Result<Swap, Veto>;

    /// A commit has changed subnets, reservations or classes of a server, and perhaps nothing else.
    fn note_change(&self, _: Section) {}

    /// Whether it changes before the first packet of a new configuration, as against after.
    fn leads(&self) -> bool {
        false
    }
}

/// Puts what was prepared to use. Dropping it undoes the preparation.
pub type Swap = Box<dyn FnOnce() + Send>;

/// The configuration that a commit would make.
pub struct Upcoming<'a> {
    /// It may lack the subnets, reservations and classes.
    pub tree: &'a DataTree<'a>,
    /// Each server's, as Kea JSON. Only the global settings are there.
    pub servers: [(Server, &'a Value); 2],
    /// In the order of [`Companion::ALL`]. One that is not configured is null.
    pub companions: &'a [Value; 2],
    /// The sections that are being reloaded. Every file that they name must be read again.
    pub reloading: &'a [Section],
}

impl Upcoming<'_> {
    pub fn companion(&self, companion: Companion) -> &Value {
        &self.companions[companion as usize]
    }
}

pub enum Veto {
    /// About a place in a server's Kea JSON.
    In(Server, Diagnostic),
    /// Likewise, in a companion's.
    Beside(Companion, Diagnostic),
    At(NodeError),
}
