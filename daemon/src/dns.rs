//! The part of DNS updates in every commit.

use std::sync::Arc;

use nestor_ddns::Updater;

use crate::companion::Companion;
use crate::management::follower::{Follower, Swap, Upcoming, Veto};

pub struct Dns(pub Arc<Updater>);

impl Follower for Dns {
    fn prepare(&self, next: &Upcoming<'_>) -> Result<Swap, Veto> {
        let swap = self.0.prepare(next.companion(Companion::Ddns));
        Ok(Box::new(swap.map_err(|fault| Veto::Beside(Companion::Ddns, fault))?))
    }

    /// Or the first requests would be sent to another program.
    fn leads(&self) -> bool {
        true
    }
}
