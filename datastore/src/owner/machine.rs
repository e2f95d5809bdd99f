//! The state machine that owns commits. It does no I/O, and is told the time.
//!
//! ```text
//!            proposed                      store, same changes: store and serve
//!   Idle ───────────────► Prepared ───────────────────────────────────────────────► Idle
//!     ▲                      │
//!     └──────────────────────┘ aborted, timed out, or any other commit: drop what was prepared
//!
//!   store in any other case: prepare, store and serve at once
//! ```
//!
//! sysrepo's events are only hints. They let a change be vetoed while other subscribers can still be told, and let its
//! preparation be done before the modules are locked against readers. Nothing is stored but by `store`, which checks
//! the true rows unless it has just checked the same. So a lost event or a dead writer leaves nothing to repair.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

use nestor_storage::{Announcing, Author, Changes, Error, Proposal, Store};

use crate::{Originator, Refusal};

/// How long a preparation is kept for a writer that may have died. It can hold ports and files.
pub const PATIENCE: Duration = Duration::from_secs(10);
/// Each module is in one commit at a time, so few can still have events on the way.
const MOST_TICKETS: usize = 64;

/// Preparing can take seconds, so the time is asked for afterwards.
pub type Clock<'a> = &'a dyn Fn() -> Instant;

/// What the machine has done for it.
pub trait Effects {
    /// All that could fail in a change has been done. Dropping it undoes that.
    type Prepared;
    /// Keeps the next writer waiting.
    type Hold;

    fn prepare(&mut self, store: Store, changes: &Changes, originator: &Originator) -> Result<Self::Prepared, Refusal>;
    /// Gives the commit's number in the history, if it has one.
    fn store(&mut self, proposal: &Proposal) -> Result<Option<i64>, Error>;
    fn serve(&mut self, prepared: Self::Prepared);
    fn hold_writers(&mut self) -> Self::Hold;
}

/// What sysrepo's first event says of a commit.
pub struct Notice {
    /// The number that all of the commit's events have.
    pub id: u32,
    pub store: Store,
    pub modules: Vec<String>,
    pub originator: Originator,
    /// For the history, if it changes no rows. Otherwise its proposal says who it is from.
    pub author: Author,
    /// The changed nodes, for the log.
    pub summary: String,
}

/// A commit that is stored, as it is to be reported.
pub struct Receipt {
    pub store: Store,
    pub originator: Originator,
    pub summary: String,
}

/// What is known of a commit when sysrepo announces it.
pub enum Announced {
    /// Its rows are stored and reported, under this number if they are running's.
    WithRows(Option<i64>),
    /// It has changed only modules without rows, and this is its first announcement.
    WithoutRows(Receipt, Author),
}

enum State<P> {
    Idle,
    Prepared { id: u32, store: Store, changes: Arc<Changes>, prepared: P, since: Instant },
}

struct Ticket<H> {
    notice: Notice,
    stage: Stage<H>,
}

enum Stage<H> {
    Proposed,
    /// It is stored, and the next writer waits for its announcement.
    Stored {
        number: Option<i64>,
        since: Instant,
        _hold: H,
    },
    /// It was vetoed, aborted or announced, or its writer seems to have died.
    Over {
        number: Option<i64>,
    },
}

pub struct Machine<E: Effects> {
    effects: E,
    state: State<E::Prepared>,
    /// The latest commits that have had an event, newest first.
    tickets: VecDeque<Ticket<E::Hold>>,
}

impl<E: Effects> Machine<E> {
    pub fn new(effects: E) -> Self {
        Self { effects, state: State::Idle, tickets: VecDeque::new() }
    }

    /// For work that changes what is served without a commit. Whatever was prepared would be out of date afterwards.
    pub fn interrupt(&mut self) -> &mut E {
        self.state = State::Idle;
        &mut self.effects
    }

    pub fn effects(&mut self) -> &mut E {
        &mut self.effects
    }

    /// sysrepo sends each event once for every module, and only the first needs an answer.
    pub fn knows(&self, id: u32) -> bool {
        self.tickets.iter().any(|ticket| ticket.notice.id == id)
    }

    /// A writer means to make `changes`, which are empty if it changes no rows or if they cannot be told.
    pub fn proposed(
        &mut self,
        notice: Notice,
        changes: Result<Arc<Changes>, Refusal>,
        clock: Clock<'_>,
    ) -> Result<(), Refusal> {
        let verdict = changes.and_then(|changes| {
            if !changes.is_empty() {
                self.state = State::Idle;
                let prepared = self.effects.prepare(notice.store, &changes, &notice.originator)?;
                self.state = State::Prepared { id: notice.id, store: notice.store, changes, prepared, since: clock() };
            }
            Ok(())
        });
        let stage = if verdict.is_ok() { Stage::Proposed } else { Stage::Over { number: None } };
        self.tickets.truncate(MOST_TICKETS - 1);
        self.tickets.push_front(Ticket { notice, stage });
        verdict
    }

    /// Another subscriber has vetoed the commit.
    pub fn aborted(&mut self, id: u32) {
        if matches!(self.state, State::Prepared { id: prepared, .. } if prepared == id) {
            self.state = State::Idle;
        }
        for ticket in self.tickets.iter_mut().filter(|ticket| ticket.notice.id == id) {
            ticket.stage = Stage::Over { number: None };
        }
    }

    /// Checks, stores and serves the rows that a writer has for storing.
    pub fn store(&mut self, mut proposal: Proposal, clock: Clock<'_>) -> Result<Receipt, Error> {
        let modules = proposal.changes.modules();
        // A writer has its modules locked, so the latest event about one of them is its own.
        let is_about_it = |ticket: &&mut Ticket<E::Hold>| {
            ticket.notice.store == proposal.store && ticket.notice.modules.iter().any(|it| modules.contains(&**it))
        };
        let ticket = self.tickets.iter_mut().find(is_about_it).filter(|it| matches!(it.stage, Stage::Proposed));
        let receipt = match &ticket {
            Some(Ticket { notice, .. }) => {
                Receipt { store: notice.store, originator: notice.originator.clone(), summary: notice.summary.clone() }
            }
            None => Receipt {
                store: proposal.store,
                originator: Originator::named(&proposal.author.origin),
                summary: Vec::from_iter(modules).join(", "),
            },
        };
        // Another NETCONF server on this datastore knows its user better than the plugin does.
        if let Some(user) = &receipt.originator.user {
            proposal.author = Author::named(user, &receipt.originator.name);
        }

        let prepared = match std::mem::replace(&mut self.state, State::Idle) {
            State::Prepared { store, changes, prepared, .. }
                if store == proposal.store && *changes == proposal.changes =>
            {
                Ok(prepared)
            }
            outdated => {
                drop(outdated);
                self.effects.prepare(proposal.store, &proposal.changes, &receipt.originator)
            }
        };
        let stored = prepared.map_err(Error::from).and_then(|prepared| {
            let number = self.effects.store(&proposal)?;
            self.effects.serve(prepared);
            Ok(number)
        });
        if let Some(ticket) = ticket {
            ticket.stage = match stored {
                Ok(number) => Stage::Stored { number, since: clock(), _hold: self.effects.hold_writers() },
                Err(_) => Stage::Over { number: None },
            };
        }
        stored.map(|_| receipt)
    }

    /// sysrepo says that a commit is done. Also gives its modules. `None` if it has had no earlier event.
    pub fn announced(&mut self, id: u32) -> Option<(Announced, Vec<String>)> {
        if matches!(self.state, State::Prepared { id: prepared, .. } if prepared == id) {
            self.state = State::Idle;
        }
        let Ticket { notice, stage } = self.tickets.iter_mut().find(|ticket| ticket.notice.id == id)?;
        let announced = match *stage {
            Stage::Stored { number, .. } | Stage::Over { number } => {
                *stage = Stage::Over { number };
                Announced::WithRows(number)
            }
            Stage::Proposed => {
                *stage = Stage::Over { number: None };
                let summary = notice.summary.clone();
                let receipt = Receipt { store: notice.store, originator: notice.originator.clone(), summary };
                Announced::WithoutRows(receipt, notice.author.clone())
            }
        };
        Some((announced, notice.modules.clone()))
    }

    /// Lets go of what dead writers have left. Says whether there is still anything to wait for.
    pub fn tick(&mut self, now: Instant) -> bool {
        if matches!(self.state, State::Prepared { since, .. } if now >= since + PATIENCE) {
            self.state = State::Idle;
        }
        let mut is_waiting = matches!(self.state, State::Prepared { .. });
        for ticket in &mut self.tickets {
            match ticket.stage {
                Stage::Stored { number, since, .. } if now >= since + Announcing::LONGEST => {
                    ticket.stage = Stage::Over { number };
                }
                Stage::Stored { .. } => is_waiting = true,
                _ => {}
            }
        }
        is_waiting
    }
}
