//! Taking one server out of service, with the other's consent.

use super::{Machine, State};

/// How long the partner may take to leave a maintenance that is cancelled. Both serve the same clients meanwhile.
const CANCEL_WAIT: u64 = 3000;

/// How the partner took the news that it is to be in maintenance.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Notified {
    /// It is.
    Agreed,
    /// It did not answer, so it is taken to be down.
    Silent,
}

impl<U> Machine<U> {
    /// Whether it may ask its partner to go into maintenance.
    pub fn may_start_maintenance(&self) -> bool {
        self.may_enter_maintenance() && self.state != State::InMaintenance
    }

    fn may_enter_maintenance(&self) -> bool {
        self.terms.has_partner() && !matches!(self.state, State::PartnerInMaintenance | State::Terminated)
    }

    /// It has asked (`ha-maintenance-start`). From now on it serves every client, whatever `auto-failover` says.
    pub fn start_maintenance(&mut self, partner: Notified, now: u64) {
        self.enter(if partner == Notified::Agreed { State::PartnerInMaintenance } else { State::PartnerDown }, now);
        self.scopes = self.all_scopes();
        self.ask_again();
    }

    /// Its partner asks (`ha-maintenance-notify`). False if it cannot.
    pub fn enter_maintenance(&mut self, now: u64) -> bool {
        let may = self.may_enter_maintenance();
        if may && self.state != State::InMaintenance {
            self.enter(State::InMaintenance, now);
        }
        may
    }

    /// The state that it goes back to when a maintenance is cancelled.
    pub fn state_before_maintenance(&self) -> State {
        if matches!(self.previous, State::InMaintenance | State::PartnerInMaintenance) {
            State::Waiting
        } else {
            self.previous
        }
    }

    /// Goes back, if it is still in the state `from`.
    pub fn cancel_maintenance(&mut self, from: State, now: u64) -> bool {
        let is_in_it = self.state == from;
        if is_in_it {
            self.enter(self.state_before_maintenance(), now);
            self.ask_again();
            self.cancels_until = now + CANCEL_WAIT;
        }
        is_in_it
    }
}
