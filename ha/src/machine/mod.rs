//! One server's side of a relationship, with no I/O and no clock.
//!
//! Its owner calls [`Machine::poll`] after every input and as time passes, carries out the task that this gives, and
//! reports how that went. Times are milliseconds since the machine was made.

mod maintenance;
mod partner;
mod terms;
mod transitions;

pub use maintenance::Notified;
pub use partner::{Heard, Partner, Report};
pub use terms::{Mode, Pause, Role, State, Terms};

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

/// Whose clients are served.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Scopes {
    /// Those of the primary.
    pub primary: bool,
    /// Those of the secondary.
    pub secondary: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Busy {
    Heartbeat,
    Synchronizing,
    CatchingUp,
    Resetting,
    Recalling,
    /// With a task whose outcome no longer matters.
    Outdated,
}

/// The state machine. `U` is a lease update.
pub struct Machine<U> {
    /// Its settings. All but the mode and the role may be changed at any time.
    pub terms: Terms,
    /// Whose clients it serves. Each new state sets this; an operator may change it.
    pub scopes: Scopes,
    /// What it knows of its partner.
    pub partner: Partner,
    /// Each change of state, until its owner takes them.
    pub changes: Vec<(State, State)>,
    state: State,
    previous: State,
    entered: u64,
    is_paused: bool,
    has_paused: Vec<State>,
    busy: Option<Busy>,
    last_heartbeat: Option<u64>,
    /// It serves nobody until then, since the partner has just fetched its leases and must miss none.
    yields_until: u64,
    unsent: u64,
    /// The partner lacks leases that were granted here.
    owes: bool,
    /// The partner was sent back to fetch them, and has not yet. One with `sync-leases` off never will.
    has_recalled: bool,
    /// The updates of communication recovery, and whether they are all that the partner has missed.
    backlog: (Vec<U>, bool),
}

impl<U> Machine<U> {
    /// One that is waiting.
    pub fn new(terms: Terms) -> Self {
        let mut machine = Self {
            terms,
            scopes: Scopes::default(),
            partner: Partner::default(),
            changes: Vec::new(),
            state: State::Waiting,
            previous: State::Waiting,
            entered: 0,
            is_paused: false,
            has_paused: Vec::new(),
            busy: None,
            last_heartbeat: None,
            yields_until: 0,
            unsent: 0,
            owes: false,
            has_recalled: false,
            backlog: (Vec::new(), true),
        };
        machine.pause_if_told();
        machine
    }

    /// Its state.
    pub fn state(&self) -> State {
        self.state
    }

    /// Whether it stays in its state until [`Self::resume`].
    pub fn is_paused(&self) -> bool {
        self.is_paused
    }

    /// Whether the server may answer at all.
    pub fn is_enabled(&self, now: u64) -> bool {
        match self.state {
            State::Waiting | State::Syncing | State::Ready | State::InMaintenance => false,
            State::Backup => self.scopes != Scopes::default(),
            _ => self.yields_until <= now,
        }
    }

    /// Makes the changes of state that are due, and gives the task that is to begin. Unless it `hears_clients`, it
    /// cannot tell whether a silent partner still serves them.
    pub fn poll(&mut self, now: u64, hears_clients: bool) -> Option<Task<U>> {
        self.partner.rejected.retain(|_, until| now < *until);
        if self.partner.is_interrupted(&self.terms, now) {
            self.partner.heard = Heard::Unavailable;
        }
        // Two states cannot lead to each other on the same news; the bound only makes sure of that.
        for _ in State::ALL {
            let Some(next) = self.next_state(now, hears_clients && self.is_enabled(now)) else { break };
            self.enter(next, now);
        }
        if self.busy.is_some() || !self.terms.has_partner() || self.state == State::Terminated {
            return None;
        }
        let (task, busy) = self.next_task(now)?;
        self.busy = Some(busy);
        Some(task)
    }

    fn next_task(&mut self, now: u64) -> Option<(Task<U>, Busy)> {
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
    fn must_recall(&self) -> bool {
        let goes_on = [State::Ready, self.terms.normal()].map(Heard::State).contains(&self.partner.heard);
        goes_on && self.owes && self.terms.synchronizes && !self.has_recalled
    }

    fn enter(&mut self, state: State, now: u64) {
        self.changes.push((self.state, state));
        (self.previous, self.state, self.entered, self.yields_until) = (self.state, state, now, 0);
        self.busy = self.busy.map(|busy| if busy == Busy::Heartbeat { busy } else { Busy::Outdated });
        // Updates that were kept and never sent can now reach the partner only if it fetches them.
        let (kept, is_whole) = std::mem::replace(&mut self.backlog, (Vec::new(), true));
        if !kept.is_empty() || !is_whole {
            self.note_unsent();
        }
        let own = Scopes { primary: self.terms.role == Role::Primary, secondary: self.terms.role == Role::Secondary };
        self.scopes = match state {
            State::Waiting | State::Syncing | State::Ready | State::InMaintenance | State::Backup => Scopes::default(),
            State::PartnerDown if self.terms.takes_over => self.all_scopes(),
            State::PartnerInMaintenance => self.all_scopes(),
            _ => own,
        };
        if matches!(state, State::Ready | State::PartnerDown) {
            self.partner.rejected.clear();
        }
        self.pause_if_told();
    }

    fn all_scopes(&self) -> Scopes {
        Scopes { primary: true, secondary: self.terms.mode == Mode::LoadBalancing }
    }

    fn pause_if_told(&mut self) {
        let pause = self.terms.pauses.iter().find(|it| it.0 == self.state).map_or(Pause::Never, |it| it.1);
        let is_first = !self.has_paused.contains(&self.state);
        self.is_paused = pause == Pause::Always || pause == Pause::Once && is_first;
        self.has_paused.extend((self.is_paused && is_first).then_some(self.state));
    }

    /// What was known of the partner is out of date, so it is asked at once.
    fn ask_again(&mut self) {
        (self.partner.heard, self.last_heartbeat) = (Heard::Nothing, None);
        self.busy = self.busy.and(Some(Busy::Outdated));
    }

    /// The partner lacks a lease that this server has.
    pub fn note_unsent(&mut self) {
        (self.unsent, self.owes) = (self.unsent + 1, true);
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

    /// A packet of one of the partner's clients, which has been trying for `waited`.
    pub fn overhear(&mut self, client: &[u8], waited: u64, now: u64) {
        if self.terms.has_partner() && self.partner.is_interrupted(&self.terms, now) {
            self.partner.overhear(client, waited > self.terms.max_ack_delay);
        }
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

    /// `ha-reset`. False if it was waiting already.
    pub fn reset(&mut self, now: u64) -> bool {
        let changes = self.state != State::Waiting;
        if changes {
            self.enter(State::Waiting, now);
            (self.partner.report, self.partner.contact) = (None, now);
            self.partner.rejected.clear();
            self.ask_again();
        }
        changes
    }

    /// `ha-continue`. False if it was not paused.
    pub fn resume(&mut self) -> bool {
        std::mem::take(&mut self.is_paused)
    }
}
