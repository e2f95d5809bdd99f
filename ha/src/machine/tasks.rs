//! What a server asks of its partner next, and what follows from the answer.

use super::{Heard, Machine, Report, State};

/// While the two are finding their places, heartbeats go at least this often, so that nobody waits long to be served.
const BRISK: u64 = 250;

/// Something to do, of which one is under way at a time.
#[derive(Debug, PartialEq, Eq)]
pub enum Task<U> {
    /// Ask for the partner's state, and call [`Machine::heard`].
    Heartbeat,
    /// Fetch its leases, and call [`Machine::finished`].
    Synchronize,
    /// Send it these updates, before any later ones, and call [`Machine::finished`].
    CatchUp(Vec<U>),
    /// Have it start afresh, and call [`Machine::finished`].
    Reset,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Busy {
    Heartbeat,
    Synchronizing,
    CatchingUp,
    Resetting,
    Recalling,
    /// With a task whose outcome no longer matters.
    Outdated,
}

impl<U> Machine<U> {
    pub(super) fn next_task(&mut self, now: u64) -> Option<(Task<U>, Busy)> {
        let is_back = matches!(self.partner.heard, Heard::State(State::LoadBalancing | State::CommunicationRecovery));
        match self.state {
            _ if self.is_paused => {}
            State::Syncing if matches!(self.partner.heard, Heard::State(_)) => {
                return Some((Task::Synchronize, Busy::Synchronizing));
            }
            State::CommunicationRecovery if is_back && self.backlog.1 => {
                return Some((Task::CatchUp(std::mem::take(&mut self.backlog.0)), Busy::CatchingUp));
            }
            State::CommunicationRecovery if is_back => return Some((Task::Reset, Busy::Resetting)),
            State::PartnerDown | State::LoadBalancing | State::HotStandby if self.must_recall() => {
                return Some((Task::Reset, Busy::Recalling));
            }
            _ => {}
        }
        let is_starting = |state| matches!(state, State::Waiting | State::Syncing | State::Ready);
        let is_settling = is_starting(self.state) || matches!(self.partner.heard, Heard::State(it) if is_starting(it));
        let is_brisk = is_settling || now < self.yields_until || !matches!(self.partner.heard, Heard::State(_));
        let delay = if is_brisk { self.terms.heartbeat_delay.min(BRISK) } else { self.terms.heartbeat_delay };
        self.last_heartbeat.is_none_or(|last| last + delay <= now).then_some((Task::Heartbeat, Busy::Heartbeat))
    }

    /// The partner goes on without the leases that were granted here since it fetched them.
    pub(super) fn must_recall(&self) -> bool {
        let goes_on = [State::Ready, self.terms.normal()].map(Heard::State).contains(&self.partner.heard);
        goes_on && self.owes && self.terms.synchronizes && !self.has_recalled
    }

    /// The end of a heartbeat.
    pub fn heard(&mut self, report: Option<Report>, now: u64) {
        if self.busy.take() != Some(Busy::Heartbeat) {
            return;
        }
        self.last_heartbeat = Some(now);
        match report {
            Some(report) => self.partner.reported(report, now),
            None => self.partner.heard = Heard::Unavailable,
        }
        if now < self.cancels_until
            && matches!(self.partner.heard, Heard::State(State::InMaintenance | State::PartnerInMaintenance))
        {
            self.partner.heard = Heard::Nothing;
        }
        if !matches!(self.partner.heard, Heard::State(State::Syncing | State::Ready)) {
            self.yields_until = 0;
        }
        if self.state == self.terms.normal() && self.partner.heard == Heard::State(self.state) {
            // With sync-leases off, nobody is ever going to fetch anything.
            self.partner.has_news = false;
            self.owes &= self.terms.synchronizes;
        }
    }

    /// The end of any other task.
    pub fn finished(&mut self, has_worked: bool, now: u64) {
        let busy = self.busy.take();
        if has_worked {
            self.partner.answered(now);
        }
        match (busy, has_worked) {
            (Some(Busy::Synchronizing), true) => {
                self.partner.has_news = false;
                self.enter(State::Ready, now);
                self.ask_again();
            }
            (Some(Busy::CatchingUp), true) => self.enter(self.terms.normal(), now),
            (Some(Busy::Resetting), true) => {
                self.enter(State::Waiting, now);
                self.ask_again();
            }
            (Some(Busy::Recalling), true) => {
                self.has_recalled = true;
                self.ask_again();
            }
            (Some(Busy::CatchingUp), false) => self.backlog.1 = false,
            (Some(Busy::Synchronizing | Busy::Resetting | Busy::Recalling), false) => {
                (self.partner.heard, self.last_heartbeat) = (Heard::Unavailable, Some(now));
            }
            _ => {}
        }
    }
}
