//! Counts of what has happened, which last across configurations.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Weak};

use hashbrown::HashMap;
use parking_lot::Mutex;

use crate::exchange::DropReason;
use crate::lease::LeaseKind;
use crate::types::SubnetId;

/// Something that happens to leases.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Event {
    AddressAssigned,
    PrefixAssigned,
    Reclaimed,
    DeclinedReclaimed,
    AddressReused,
    PrefixReused,
    ReservationConflict,
    Registered,
    Failed,
    FailedInNetwork,
    FailedInSubnet,
    FailedWithNoPools,
    FailedWithClasses,
}

impl Event {
    const COUNT: usize = Self::FailedWithClasses as usize + 1;

    pub fn assigned(kind: LeaseKind) -> Self {
        [Self::AddressAssigned, Self::PrefixAssigned][kind.side()]
    }

    pub fn reused(kind: LeaseKind) -> Self {
        [Self::AddressReused, Self::PrefixReused][kind.side()]
    }
}

/// The history of the server, a subnet or a pool.
#[derive(Default)]
pub(crate) struct Ledger {
    events: [AtomicU64; Event::COUNT],
    /// Where iterative allocation goes on, for addresses and for prefixes: a subnet's pool, or an offset in a pool.
    pub cursors: [AtomicU64; 2],
    /// The server numbers its searches in shared networks; a subnet keeps the number of the last one there.
    pub turns: [AtomicU64; 2],
}

impl Ledger {
    pub fn counter(&self, event: Event) -> &AtomicU64 {
        &self.events[event as usize]
    }
}

/// Whose ledger it is.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Owner {
    Subnet(SubnetId),
    Pool { subnet: SubnetId, kind: LeaseKind, first: u128 },
}

/// Hands a new snapshot the ledgers that older ones still hold.
#[derive(Default)]
pub(super) struct Registry {
    pub server: Ledger,
    others: Mutex<HashMap<Owner, Weak<Ledger>>>,
}

impl Registry {
    pub fn ledger(&self, owner: Owner) -> Arc<Ledger> {
        let mut ledgers = self.others.lock();
        let known = ledgers.entry(owner).or_default();
        known.upgrade().unwrap_or_else(|| {
            let ledger = Arc::default();
            *known = Arc::downgrade(&ledger);
            ledger
        })
    }

    /// A ledger that starts from zero, although a snapshot that is on its way out may still hold one for `owner`.
    pub fn new_ledger(&self, owner: Owner) -> Arc<Ledger> {
        let ledger = Arc::default();
        let mut ledgers = self.others.lock();
        // Tidying only when the table would have to grow spreads its cost over many changes.
        if ledgers.len() == ledgers.capacity() {
            ledgers.retain(|_, ledger| ledger.strong_count() > 0);
            let alive = ledgers.len();
            ledgers.reserve(alive / 2);
        }
        ledgers.insert(owner, Arc::downgrade(&ledger));
        ledger
    }

    pub fn forget_unused(&self) {
        self.others.lock().retain(|_, ledger| ledger.strong_count() > 0);
    }
}

/// Room for every message type with a counter. The unknown ones count as type 0, which no message has.
const TYPES: usize = 38;

/// Counts of packets, on cache lines of their own.
#[repr(align(128))]
pub(crate) struct PacketCounters {
    pub received: AtomicU64,
    pub received_by_type: [AtomicU64; TYPES],
    pub sent: AtomicU64,
    pub sent_by_type: [AtomicU64; TYPES],
    pub parse_failed: AtomicU64,
    pub dropped: AtomicU64,
    pub dropped_by_reason: [AtomicU64; DropReason::ALL.len()],
    pub ignored_options: AtomicU64,
}

impl Default for PacketCounters {
    fn default() -> Self {
        fn zeros<const N: usize>() -> [AtomicU64; N] {
            [const { AtomicU64::new(0) }; N]
        }
        let [received, sent, parse_failed, dropped, ignored_options] = zeros();
        let (received_by_type, sent_by_type, dropped_by_reason) = (zeros(), zeros(), zeros());
        Self {
            received,
            received_by_type,
            sent,
            sent_by_type,
            parse_failed,
            dropped,
            dropped_by_reason,
            ignored_options,
        }
    }
}

impl PacketCounters {
    pub fn count_drops(&self, reason: DropReason, count: u64) {
        self.dropped_by_reason[reason as usize].fetch_add(count, Relaxed);
        if reason.is_rejection() {
            self.dropped.fetch_add(count, Relaxed);
        }
        if reason == DropReason::Malformed {
            self.parse_failed.fetch_add(count, Relaxed);
        }
    }

    pub fn count_sent(&self, kind: u8) {
        self.sent.fetch_add(1, Relaxed);
        self.sent_by_type[usize::from(kind)].fetch_add(1, Relaxed);
    }
}

/// Several sets of counters, so that workers seldom share one.
pub(crate) type Traffic = [PacketCounters; 16];
