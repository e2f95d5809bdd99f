//! What hooks ask for while a packet is handled, and what they leave for the daemon to do.

use std::any::Any;
use std::pin::Pin;

use crate::config::{ClassId, Host};
use crate::family::Family;
use crate::lease::Lease;
use crate::types::SubnetId;

/// Something that the daemon is to wait for.
pub type Pending<T> = Pin<Box<dyn Future<Output = T> + Send>>;

/// What a packet did to a lease.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Act {
    /// It is offered, and stored only under `offer-lifetime`.
    Offered,
    /// It is granted or extended.
    Granted,
    /// It is so young that it is confirmed as it stands.
    Reused,
    /// Its client gave it back.
    Released,
    /// Its client found it in use.
    Declined,
    /// Its client may no longer have it.
    Revoked,
    /// Its client made the address itself.
    Registered,
}

/// One lease, before and after a packet.
#[derive(Clone, Debug)]
pub struct Change<F: Family> {
    /// What happened.
    pub act: Act,
    /// What was on its address, which may be an ended lease of somebody else's.
    pub old: Option<Lease<F>>,
    /// What it is now; for one that is removed, what it was.
    pub lease: Lease<F>,
    /// The lease table was changed.
    pub is_stored: bool,
    /// The lease is gone from it.
    pub is_removed: bool,
    /// It is reserved for its client.
    pub is_reserved: bool,
    /// `old` was this client's.
    pub was_own: bool,
}

impl<F: Family> Change<F> {
    /// Of a client's own lease.
    pub(crate) fn stored(act: Act, old: Option<Lease<F>>, lease: Lease<F>) -> Self {
        Self { act, old, lease, is_stored: true, is_removed: false, is_reserved: false, was_own: true }
    }

    /// The client's own lease that this extends or ends, unless that had run out at `now`.
    pub fn predecessor(&self, now: crate::Timestamp) -> Option<&Lease<F>> {
        self.old.as_ref().filter(|old| self.was_own && old.is_active(now))
    }
}

/// How hooks steer the rest of a packet's handling. Each field names the last point at which it can be set.
#[derive(Default)]
pub struct Asks<F: Family> {
    /// The type to take a DHCPv4 packet for (`receive`).
    pub kind: Option<u8>,
    /// What to know the client by, in place of its client identifier or DUID (`classified`).
    pub client_id: Option<Vec<u8>>,
    /// Take the IAID of a lone IA_NA or IA_PD for 0 (`classified`).
    pub ignores_iaid: bool,
    /// The subnet to use in place of the selected one; an unknown id leaves the client with none (`subnet`).
    pub subnet: Option<SubnetId>,
    /// What `flex-id` reservations are looked up by (`hosts`).
    pub flex_id: Option<Vec<u8>>,
    /// The client's reservations from elsewhere, each with its subnet or none if it is global (`hosts`).
    pub hosts: Vec<(Option<SubnetId>, Host<F>)>,
    /// The client's name, in place of any other (`admitted`).
    pub hostname: Option<String>,
    /// No DNS updates are made for it (`admitted`).
    pub skips_dns: bool,
    /// The classes that hooks have put the client in.
    pub(crate) joined: Vec<String>,
    /// The names of its classes in order, each with the template that spawned it.
    pub(crate) names: Vec<(String, Option<ClassId>)>,
    /// New `user-context`s, by the place of the lease among the changes.
    pub(crate) amendments: Vec<(usize, String)>,
}

/// What is to be done once a packet's lease changes are stored.
pub enum Sequel {
    /// Just this.
    Then(Box<dyn FnOnce() + Send>),
    /// This, and the reply is sent only if its future gives true.
    Hold(Box<dyn FnOnce() -> Pending<bool> + Send>),
}

/// Goes with one packet. If `wait` is set after a handling, the packet is to be handled again, with the same errand.
#[derive(Default)]
pub struct Errand<F: Family> {
    /// It gives a note to keep, or `None` if the packet is to be dropped.
    pub wait: Option<Pending<Option<Box<dyn Any + Send>>>>,
    /// What hooks remember about the packet, one of each type.
    pub notes: Vec<Box<dyn Any + Send>>,
    /// In the order of the hooks.
    pub sequels: Vec<Sequel>,
    /// What it did to leases. It is filled in only if there are hooks.
    pub changes: Vec<Change<F>>,
    /// Another server took the address that it was given, so the search goes on from a random place.
    pub scatters: bool,
    /// The lease store may yet refuse its changes.
    pub is_provisional: bool,
    /// When the kernel took it in, and when it was read.
    pub arrival_times: Option<[std::time::Instant; 2]>,
    pub(crate) asks: Asks<F>,
    /// Whether its type, and the packet itself, have been counted.
    pub(crate) counted: [bool; 2],
}

impl<F: Family> Errand<F> {
    /// Whether the reply is not yet sure to be sent. Whoever sends it then calls [`crate::Server::count_sent`].
    pub fn is_deferred(&self) -> bool {
        !self.sequels.is_empty() || self.is_provisional && !self.changes.is_empty()
    }

    pub(crate) fn begin(&mut self) {
        (self.wait, self.asks) = (None, Asks::default());
        self.sequels.clear();
        self.changes.clear();
    }
}
