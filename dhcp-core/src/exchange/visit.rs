//! What is known about a client while its packet is handled.

use std::cell::{Cell, RefCell};
use std::sync::atomic::Ordering::Relaxed;

use smallvec::SmallVec;

use super::trace::{Clue, Trace};
use super::{Destination, DropReason, Hooked, Notice, Protocol};
use crate::config::{ClassId, Config, Guard, Host, Subnet};
use crate::family::Family;
use crate::hook::Answer;
use crate::lease::{Journal, Table, Timestamp};
use crate::server::{PacketCounters, Snapshot};
use crate::types::Prefix;

/// A reply that has been written.
pub(crate) struct Sent<F: Family> {
    pub to: Destination<F>,
    pub kind: u8,
    pub acknowledges: bool,
}

/// Why a packet goes no further.
pub(crate) enum Halt<F: Family> {
    Drop(DropReason),
    /// A hook has parked it.
    Wait,
    Answered(Box<Answer<F>>),
}

impl<F: Family> From<DropReason> for Halt<F> {
    fn from(reason: DropReason) -> Self {
        Self::Drop(reason)
    }
}

pub(crate) type Served<F> = Result<Option<Sent<F>>, Halt<F>>;

/// What a worker keeps from one packet to the next.
pub(crate) struct Scratch {
    /// The client's classes, in the order that it joined them, which is their order of precedence.
    pub classes: Vec<ClassId>,
    pub bytes: Vec<u8>,
    pub name: String,
    pub random: fastrand::Rng,
    /// Clients that are only beginning an exchange are turned away.
    pub is_overloaded: bool,
}

impl Scratch {
    pub fn new(seed: u64) -> Self {
        let (classes, bytes, name) = Default::default();
        Self { classes, bytes, name, random: fastrand::Rng::with_seed(seed), is_overloaded: false }
    }
}

/// The handling of one packet.
pub(crate) struct Visit<'a, F: Protocol> {
    pub snapshot: &'a Snapshot<F>,
    pub now: Timestamp,
    pub journal: &'a mut dyn Journal<F>,
    pub notify: &'a mut dyn FnMut(Notice<F>),
    pub scratch: &'a mut Scratch,
    /// What the reply gives so far. An offer stores nothing, so only this keeps two IAs from getting the same.
    pub given: SmallVec<[Prefix<F::Addr>; 4]>,
    /// The reservation that `early-global-reservations-lookup` found.
    pub early_host: Option<&'a Host<F>>,
    /// The packet's type, or 0 if it is unknown.
    pub kind: u8,
    /// Present if the packet is only rehearsed, so that no lease may change.
    pub trace: Option<Box<RefCell<Trace<'a, F>>>>,
    pub hooked: Option<Hooked<'a, F>>,
    /// A hook refused the last lease, and would refuse its neighbours too.
    pub is_refused: bool,
    counters: &'a PacketCounters,
}

/// The subnet selected for a client, which stands for its whole shared network, and the client's reservations there.
pub(crate) struct Link<'a, F: Family> {
    pub subnet: &'a Subnet<F>,
    current: Cell<&'a Subnet<F>>,
    /// The subnet of the reserved lease that the client is given (DHCPv6).
    pub home: Cell<Option<&'a Subnet<F>>>,
    /// By the place of their subnets.
    pub hosts: SmallVec<[(usize, &'a Host<F>); 2]>,
    pub global_host: Option<&'a Host<F>>,
}

impl<'a, F: Family> Link<'a, F> {
    pub fn new(subnet: &'a Subnet<F>) -> Self {
        Self { subnet, current: Cell::new(subnet), home: Cell::new(None), hosts: SmallVec::new(), global_host: None }
    }

    /// The subnet that allocation has got to. Searches start there, and the reply takes its options.
    pub fn current(&self) -> &'a Subnet<F> {
        self.current.get()
    }

    pub fn move_to(&self, subnet: &'a Subnet<F>) {
        self.current.set(subnet);
    }

    pub fn includes(&self, subnet: &Subnet<F>) -> bool {
        subnet.index == self.subnet.index || subnet.network.is_some() && subnet.network == self.subnet.network
    }

    pub fn is_known(&self) -> bool {
        !self.hosts.is_empty() || self.global_host.is_some()
    }

    /// The reservation whose options and classes the reply takes.
    pub fn host(&self) -> Option<&'a Host<F>> {
        self.hosts_in(self.home.get().unwrap_or(self.current())).next()
    }

    /// The client's reservations that hold in `subnet`: its own there, then the global one.
    pub fn hosts_in(&self, subnet: &Subnet<F>) -> impl Iterator<Item = &'a Host<F>> + use<'a, F> {
        self.local_host(subnet).into_iter().chain(self.global_host.filter(|_| subnet.parameters.reservations_global))
    }

    pub fn local_host(&self, subnet: &Subnet<F>) -> Option<&'a Host<F>> {
        self.hosts.iter().find(|entry| entry.0 == subnet.index).map(|entry| entry.1)
    }
}

impl<'a, F: Protocol> Visit<'a, F> {
    pub fn new(
        snapshot: &'a Snapshot<F>,
        counters: &'a PacketCounters,
        now: Timestamp,
        journal: &'a mut dyn Journal<F>,
        notify: &'a mut dyn FnMut(Notice<F>),
        scratch: &'a mut Scratch,
    ) -> Self {
        Self {
            snapshot,
            now,
            journal,
            notify,
            scratch,
            given: SmallVec::new(),
            early_host: None,
            kind: 0,
            trace: None,
            hooked: None,
            is_refused: false,
            counters,
        }
    }

    /// Counts a packet that has been parsed, and says whether there is time for it.
    pub fn note_message(&mut self, kind: u8, ignored_options: u64) -> Result<(), DropReason> {
        /// The type of both DHCPDISCOVER and Solicit.
        const FIRST_MESSAGE: u8 = 1;
        self.kind = F::message(kind).code;
        if self.hooked.as_mut().is_some_and(|hooked| std::mem::replace(&mut hooked.errand.counted[0], true)) {
            return Ok(());
        }
        // A type that is not served counts as unknown, and under its own number too.
        for counted in [Some(self.kind), Some(kind).filter(|&kind| kind != self.kind)].into_iter().flatten() {
            self.counters.received_by_type.get(usize::from(counted)).map(|count| count.fetch_add(1, Relaxed));
        }
        self.counters.ignored_options.fetch_add(ignored_options, Relaxed);
        if self.scratch.is_overloaded && kind == FIRST_MESSAGE { Err(DropReason::Overload) } else { Ok(()) }
    }

    pub fn config(&self) -> &'a Config<F> {
        self.snapshot.config()
    }

    pub fn table(&self) -> &'a Table<F> {
        &self.snapshot.state.table
    }

    pub fn passes(&self, guard: &Guard) -> bool {
        guard.admits(|class| self.scratch.classes.contains(&class))
    }

    pub fn is_admitted(&self, subnet: &Subnet<F>) -> bool {
        self.config().subnets.admits(subnet, |class| self.scratch.classes.contains(&class))
    }

    /// The first whose guard passes, of the `candidates` that `clue` points to.
    pub fn first_admitted(
        &self,
        clue: Clue<F>,
        candidates: impl Iterator<Item = &'a Subnet<F>>,
    ) -> Option<&'a Subnet<F>> {
        self.note(|trace| trace.clues.push(clue));
        for subnet in candidates {
            if self.is_admitted(subnet) {
                return Some(subnet);
            }
            self.note(|trace| trace.barred.push(subnet));
        }
        None
    }

    /// The subnets of a link that the client may use, starting with the current one.
    pub fn subnets_of(&self, link: &Link<'a, F>) -> impl Iterator<Item = &'a Subnet<F>> {
        self.config().subnets.link_of(link.current()).filter(|subnet| self.is_admitted(subnet))
    }
}
