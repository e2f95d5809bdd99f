//! What a server knows of its partner.

use std::collections::HashMap;

use super::{State, Terms};

/// Bounds what a flood of clients can make it remember.
const MOST_CLIENTS: usize = 65_536;

/// The last news.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Heard {
    /// There is none that still holds.
    #[default]
    Nothing,
    /// It did not answer.
    Unavailable,
    /// It said this.
    State(State),
}

/// The answer to a heartbeat.
#[derive(Clone, Debug)]
pub struct Report {
    /// The partner's state.
    pub state: State,
    /// The names of the scopes that it serves.
    pub scopes: Vec<String>,
    /// How many seconds its clock is ahead.
    pub skew: i64,
    /// It grows while the partner has leases that it has not sent.
    pub unsent: u64,
}

/// The partner.
#[derive(Default)]
pub struct Partner {
    /// The last news.
    pub heard: Heard,
    /// Its last report.
    pub report: Option<Report>,
    /// When it last answered.
    pub contact: u64,
    /// How many of its clients' packets have been seen since it fell silent.
    pub analysed: u64,
    /// Those clients, each with whether it has waited too long.
    pub clients: HashMap<Vec<u8>, bool>,
    /// How many have.
    pub unacked: usize,
    /// It has leases that this server lacks.
    pub(super) has_news: bool,
    /// The clients whose leases it has refused, each until its lease ends.
    pub(super) rejected: HashMap<Vec<u8>, u64>,
}

impl Partner {
    /// Whether it has been silent for too long.
    pub fn is_interrupted(&self, terms: &Terms, now: u64) -> bool {
        now.saturating_sub(self.contact) > terms.max_response_delay
    }

    pub(super) fn answered(&mut self, now: u64) {
        (self.contact, self.analysed, self.unacked) = (now, 0, 0);
        self.clients.clear();
    }

    pub(super) fn reported(&mut self, report: Report, now: u64) {
        self.has_news |= report.unsent > 0 && self.report.as_ref().is_none_or(|last| last.unsent != report.unsent);
        (self.heard, self.report) = (Heard::State(report.state), Some(report));
        self.answered(now);
    }

    pub(super) fn overhear(&mut self, client: &[u8], is_unacked: bool) {
        self.analysed += 1;
        if is_unacked && self.unacked < MOST_CLIENTS || self.clients.len() < MOST_CLIENTS {
            let was_unacked = self.clients.entry(client.to_vec()).or_default();
            self.unacked += usize::from(is_unacked && !*was_unacked);
            *was_unacked |= is_unacked;
        }
    }
}
