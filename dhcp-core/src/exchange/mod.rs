//! Answers one packet: bytes and the time in, a reply and lease changes out.

mod classify;
mod hooks;
mod notice;
mod options;
mod outcome;
pub(crate) mod trace;
mod v4;
mod v6;
mod visit;

use std::sync::atomic::Ordering::{Relaxed, Release};

pub(crate) use classify::Query;
pub(crate) use hooks::{Found, Hooked, Scene};
pub use notice::Notice;
pub(crate) use options::Scopes;
pub use outcome::{Datagram, Destination, DropReason, Outcome};
pub(crate) use visit::{Halt, Link, Scratch, Visit};
use visit::{Sent, Served};

use crate::config::Config;
use crate::family::{Family, V4, V6};
use crate::hook::{Errand, Library, Reader};
use crate::lease::{Journal, Timestamp};
use crate::server::Snapshot;
use crate::types::Duid;

/// A family that can be served: [`V4`] or [`V6`].
#[expect(private_bounds, reason = "the private supertrait seals this one")]
pub trait Protocol: Family + Exchange {
    /// What the server is known by: its DUID in DHCPv6, and nothing in DHCPv4, where its address serves.
    type Identity: Clone + Send + Sync + 'static;
}

impl Protocol for V4 {
    type Identity = ();
}

impl Protocol for V6 {
    type Identity = Duid;
}

/// The part of serving that differs between the families.
pub(crate) trait Exchange: Family {
    /// The message types that are counted. The first, of code 0, stands for all others.
    const MESSAGES: &'static [MessageType];

    fn message(code: u8) -> &'static MessageType {
        Self::MESSAGES.iter().find(|message| message.code == code).unwrap_or(&Self::MESSAGES[0])
    }

    fn serve(visit: &mut Visit<'_, Self>, datagram: &Datagram<'_, Self>, reply: &mut Vec<u8>) -> Served<Self>
    where
        Self: Protocol;

    /// Parses any message, and shows it to `look` if it is one.
    fn read(config: &Config<Self>, datagram: &Datagram<'_, Self>, look: &mut dyn FnMut(&dyn Query));

    fn reader(library: &Library) -> Option<Reader<Self>>
    where
        Self: Protocol;
}

pub(crate) struct MessageType {
    pub code: u8,
    /// As the RFCs spell it.
    pub name: &'static str,
    pub kea_name: &'static str,
    /// Its part of a statistic's name.
    pub statistic: &'static str,
    pub from_server: bool,
}

impl MessageType {
    const fn client(code: u8, name: &'static str, statistic: &'static str) -> Self {
        Self { code, name, kea_name: name, statistic, from_server: false }
    }

    const fn server(code: u8, name: &'static str, statistic: &'static str) -> Self {
        Self { code, name, kea_name: name, statistic, from_server: true }
    }

    const fn in_kea(self, kea_name: &'static str) -> Self {
        Self { kea_name, ..self }
    }
}

/// One thread's means of handling packets. Its buffers are reused, so most packets allocate nothing.
pub struct Worker {
    scratch: Scratch,
    /// Which of the server's sets of packet counters it uses.
    stripe: usize,
    types: [u8; 2],
}

impl Worker {
    /// A worker whose random choices follow from `seed`; give each worker a different one.
    pub fn new(seed: u64) -> Self {
        Self { scratch: Scratch::new(seed), stripe: seed as usize, types: [0; 2] }
    }

    /// Handles one packet. `reply` is cleared, and holds a UDP payload if the outcome is a reply.
    pub fn handle<F: Protocol>(
        &mut self,
        snapshot: &Snapshot<F>,
        datagram: &Datagram<'_, F>,
        now: Timestamp,
        reply: &mut Vec<u8>,
        journal: &mut impl Journal<F>,
    ) -> Outcome<F> {
        self.handle_in(
            snapshot,
            datagram,
            now,
            reply,
            Witnesses { journal, notify: &mut drop, errand: &mut Errand::default() },
        )
    }

    /// While it is overloaded it drops each DHCPDISCOVER and Solicit, so that renewals and exchanges that are half
    /// done get through.
    pub fn set_overloaded(&mut self, is_overloaded: bool) {
        self.scratch.is_overloaded = is_overloaded;
    }

    /// The message types of the last packet and of its reply; 0 for one that is unknown or absent.
    pub fn last_types(&self) -> [u8; 2] {
        self.types
    }

    /// As [`Self::handle`], for a caller that does what hooks leave to it. A packet that they park has no reply yet.
    pub fn handle_in<F: Protocol>(
        &mut self,
        snapshot: &Snapshot<F>,
        datagram: &Datagram<'_, F>,
        now: Timestamp,
        reply: &mut Vec<u8>,
        Witnesses { journal, notify, errand }: Witnesses<'_, F>,
    ) -> Outcome<F> {
        let (counters, found) = (&snapshot.state.traffic[self.stripe % snapshot.state.traffic.len()], Found::default());
        let mut visit = Visit::new(snapshot, counters, now, journal, notify, &mut self.scratch);
        if !snapshot.hooks.is_empty() {
            errand.begin();
            visit.hooked = Some(Hooked { errand, datagram, found: &found });
        }
        reply.clear();
        let is_disabled = now.0 < snapshot.state.disabled_until.load(Relaxed);
        let served = if is_disabled { Err(DropReason::Disabled.into()) } else { F::serve(&mut visit, datagram, reply) };
        let kind = visit.kind;
        drop(visit);
        let served = match served {
            Ok(sent) => Ok(sent),
            Err(Halt::Drop(reason)) => Err(reason),
            Err(Halt::Wait) => return Outcome::NoReply,
            Err(Halt::Answered(answer)) => {
                *reply = answer.payload;
                Ok(Some(Sent { to: answer.to, kind: answer.kind, acknowledges: false }))
            }
        };
        self.types = [kind, served.as_ref().ok().and_then(Option::as_ref).map_or(0, |sent| sent.kind)];
        let outcome = match served {
            Ok(Some(sent)) => {
                if !errand.is_deferred() {
                    counters.count_sent(sent.kind);
                }
                let [query, answer] = self.types.map(|kind| F::message(kind).name);
                Outcome::Reply { to: sent.to, query, answer, acknowledges: sent.acknowledges }
            }
            Ok(None) => Outcome::NoReply,
            Err(reason) => {
                counters.count_drops(reason, 1);
                reply.clear();
                Outcome::Drop(reason)
            }
        };
        // Last, so that whoever sees a packet counted also sees what came of it.
        if !std::mem::replace(&mut errand.counted[1], true) {
            counters.received.fetch_add(1, Release);
        }
        outcome
    }
}

/// Who hears what comes of a packet.
pub struct Witnesses<'a, F: Family> {
    /// Takes its lease changes.
    pub journal: &'a mut dyn Journal<F>,
    /// Takes what an operator may want to know. It must be quick.
    pub notify: &'a mut dyn FnMut(Notice<F>),
    /// Takes what hooks leave to be done.
    pub errand: &'a mut Errand<F>,
}
