//! Who has disabled a server, and until when.

use std::collections::BTreeMap;

use nestor_dhcp_core::Timestamp;
use serde_json::{Value, json};

/// Kea numbers the origins: the user, then ranges for the local and the remote side of high availability, and for
/// database connections.
pub const USER: u32 = 1;
const LOCAL: u32 = 1000;
pub const PARTNER: u32 = 2000;
const DATABASE: u32 = 3000;

#[derive(Default)]
pub struct Holds(BTreeMap<u32, Timestamp>);

impl Holds {
    /// Has `origin` disable the server until a time, or no longer. Gives the time until which anybody does.
    pub fn set(&mut self, origin: u32, until: Option<Timestamp>) -> Timestamp {
        self.0.remove(&origin);
        self.0.extend(until.map(|until| (origin, until)));
        self.0.values().copied().max().unwrap_or_default()
    }

    pub fn status(&self, now: Timestamp) -> Value {
        let within = |from, to| -> Vec<u32> {
            self.0.range(from..to).filter(|(_, until)| now < **until).map(|(origin, _)| *origin).collect()
        };
        json!({
            "disabled-by-user": !within(0, LOCAL).is_empty(),
            "disabled-by-local-command": within(LOCAL, PARTNER),
            "disabled-by-remote-command": within(PARTNER, DATABASE),
            "disabled-by-db-connection": within(DATABASE, u32::MAX),
            "globally-disabled": self.0.values().any(|until| now < *until),
        })
    }
}
