//! One server's side of a relationship, with no I/O and no clock.
//!
//! Its owner calls [`Machine::poll`] after every input and as time passes, carries out the task that this gives, and
//! reports how that went. Times are milliseconds since the machine was made.

mod maintenance;
mod partner;
mod tasks;
mod terms;
mod transitions;
mod updates;

pub use maintenance::Notified;
pub use partner::{Heard, Partner, Report};
use tasks::Busy;
pub use tasks::Task;
pub use terms::{Mode, Pause, Role, State, Terms};
pub use updates::Delivery;

/// Whose clients are served.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Scopes {
    /// Those of the primary.
    pub primary: bool,
    /// Those of the secondary.
    pub secondary: bool,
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
    /// A maintenance was cancelled, and until then the partner may not have gone back yet.
    cancels_until: u64,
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
            cancels_until: 0,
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

    /// A packet of one of the partner's clients, which has been trying for `waited`.
    pub fn overhear(&mut self, client: &[u8], waited: u64, now: u64) {
        if self.terms.has_partner() && self.partner.is_interrupted(&self.terms, now) {
            self.partner.overhear(client, waited > self.terms.max_ack_delay);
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
