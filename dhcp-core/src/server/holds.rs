//! Who has disabled a server, and until when.

use std::sync::atomic::Ordering::Relaxed;

use super::Server;
use crate::exchange::Protocol;
use crate::lease::Timestamp;

/// Somebody who can disable a server, by Kea's number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Origin(pub u32);

impl Origin {
    /// An operator.
    pub const USER: Self = Self(1);
    /// The first for this server's side of high availability; each relationship has one.
    pub const LOCAL: Self = Self(1000);
    /// The first for its partners.
    pub const PARTNER: Self = Self(2000);
    /// The first for database connections.
    pub const DATABASE: Self = Self(3000);
}

impl<F: Protocol> Server<F> {
    /// Has `origin` disable the server until a time, or no longer. Every packet is dropped while anybody does.
    pub fn hold(&self, origin: Origin, until: Option<Timestamp>) {
        let mut holds = self.state.holds.lock();
        holds.remove(&origin);
        holds.extend(until.map(|until| (origin, until)));
        self.state.disabled_until.store(holds.values().max().map_or(0, |until| until.0), Relaxed);
    }

    /// Who disables it at `now`.
    pub fn holders(&self, now: Timestamp) -> Vec<Origin> {
        self.state.holds.lock().iter().filter(|(_, until)| now < **until).map(|(origin, _)| *origin).collect()
    }
}
