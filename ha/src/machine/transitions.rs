//! Which state follows, given what is known of the partner.

use super::State::{self, *};
use super::{Busy, Heard, Machine, Mode, Role};

/// Past this many seconds between the clocks, each would misjudge the other's leases.
pub const MOST_SKEW: u64 = 60;
/// How long a server that has started waits for a terminated partner to be started too.
const WAIT_FOR_RESTART: u64 = 10 * 60 * 1000;

impl<U> Machine<U> {
    pub(super) fn next_state(&self, now: u64, hears_clients: bool) -> Option<State> {
        let (normal, is_primary) = (self.terms.normal(), self.terms.role == Role::Primary);
        if self.is_paused || matches!(self.state, Backup | PassiveBackup | InMaintenance | Terminated) {
            return None;
        } else if !self.terms.has_partner() {
            return Some(normal);
        } else if self.must_terminate() {
            return Some(Terminated);
        }
        let partner = match self.partner.heard {
            Heard::State(state) => state,
            Heard::Nothing => return None,
            Heard::Unavailable => return self.without_partner(now, hears_clients),
        };
        let start = if self.terms.synchronizes { Syncing } else { Ready };
        let fits_mode = match partner {
            LoadBalancing | CommunicationRecovery => normal == LoadBalancing,
            HotStandby => normal == HotStandby,
            _ => true,
        };
        let next = match (self.state, partner) {
            (PartnerInMaintenance, _) => return None,
            _ if !fits_mode => Waiting,
            (Waiting, Terminated) if now < self.entered + WAIT_FOR_RESTART => return None,
            (_, Terminated) => Terminated,
            (Waiting, Waiting) if is_primary => start,
            (Waiting, Waiting | Syncing | Backup | PassiveBackup) | (Syncing, _) => return None,
            (Waiting, _) => start,
            (PartnerDown, PartnerDown | CommunicationRecovery | PartnerInMaintenance) => Waiting,
            (PartnerDown, Ready) if self.partner.has_news => Waiting,
            (PartnerDown, Ready) if !self.must_recall() => normal,
            (PartnerDown, _) => return None,
            (_, InMaintenance) => PartnerInMaintenance,
            (_, PartnerInMaintenance) => InMaintenance,
            (Ready, LoadBalancing | HotStandby | CommunicationRecovery) => normal,
            (Ready, Ready) if is_primary => normal,
            (Ready, _) => return None,
            (_, PartnerDown) => Waiting,
            // It is fetching everything anyway, but may have leases that this server lacks.
            (CommunicationRecovery, Waiting | Syncing | Ready) if !self.backlog.1 => Waiting,
            _ => return None,
        };
        Some(next).filter(|next| *next != self.state)
    }

    fn must_terminate(&self) -> bool {
        self.partner.report.as_ref().is_some_and(|report| report.skew.unsigned_abs() > MOST_SKEW)
            || self.terms.max_rejected > 0 && self.partner.rejected.len() >= self.terms.max_rejected
    }

    fn without_partner(&self, now: u64, hears_clients: bool) -> Option<State> {
        // A primary in hot standby has no way to watch, since its partner answers nobody.
        let watches = hears_clients && (self.terms.mode == Mode::LoadBalancing || self.terms.role == Role::Standby);
        let most = self.terms.max_unacked_clients;
        let is_down =
            self.partner.is_interrupted(&self.terms, now) && (!watches || most == 0 || self.partner.unacked > most);
        match self.state {
            PartnerDown => None,
            // A long fetch is no silence; it has a time limit of its own.
            _ if self.busy == Some(Busy::Synchronizing) => None,
            PartnerInMaintenance => Some(PartnerDown),
            _ if is_down => Some(PartnerDown),
            LoadBalancing if self.terms.backlog_limit > 0 => Some(CommunicationRecovery),
            _ => None,
        }
    }
}
