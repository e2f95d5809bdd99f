//! Which lease updates go to the partner, and the account of those that it lacks.

use super::{Busy, Heard, Machine, State};

/// What became of an update.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Delivery {
    /// The peer has it.
    Done,
    /// It does not fit the peer's configuration or leases.
    Rejected,
    /// The peer did not answer, or could not store it.
    Failed,
}

impl<U> Machine<U> {
    /// Gives an update back if it is to be sent to the partner, and its reply held until then.
    pub fn route(&mut self, update: U) -> Option<U> {
        match self.state {
            _ if !self.terms.has_partner() || !self.terms.sends_updates => {}
            State::LoadBalancing | State::HotStandby | State::PartnerInMaintenance => return Some(update),
            State::CommunicationRecovery if self.busy == Some(Busy::CatchingUp) => return Some(update),
            State::CommunicationRecovery if self.backlog.0.len() < self.terms.backlog_limit => {
                self.backlog.0.push(update)
            }
            State::CommunicationRecovery => self.backlog.1 = false,
            _ => self.note_unsent(),
        }
        None
    }

    /// What became of an update about `client`, whose lease lasts `until` then.
    pub fn delivered(&mut self, client: &[u8], until: u64, delivery: Delivery, now: u64) {
        match delivery {
            Delivery::Done => {
                self.partner.rejected.remove(client);
                self.partner.answered(now);
            }
            Delivery::Rejected if self.terms.max_rejected > 0 => {
                self.partner.rejected.insert(client.to_vec(), until);
            }
            Delivery::Rejected => {}
            Delivery::Failed => self.partner.heard = Heard::Unavailable,
        }
    }

    /// The partner lacks a lease that this server has.
    pub fn note_unsent(&mut self) {
        (self.unsent, self.owes) = (self.unsent + 1, true);
    }

    /// The `unsent-update-count` to answer a heartbeat with.
    ///
    /// Kea fetches this server's leases only if two answers in a row differ, so it grows until they have been fetched.
    pub fn report_unsent(&mut self) -> u64 {
        self.unsent += u64::from(self.owes);
        self.unsent
    }

    /// The partner says that it has fetched this server's leases (`ha-sync-complete-notify`).
    pub fn partner_synchronized(&mut self, now: u64) {
        (self.owes, self.has_recalled) = (false, false);
        if self.state == State::PartnerDown && !self.is_paused {
            self.yields_until = now + self.terms.sync_timeout;
            self.partner.answered(now);
            self.ask_again();
        }
    }
}
