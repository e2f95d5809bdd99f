//! Packets that wait for a hook or a database, while the workers go on with others.

use std::any::Any;
use std::cell::RefCell;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Weak};

use nestor_dhcp_core::hook::{Errand, Pending, Sequel};
use nestor_dhcp_core::{DropReason, Protocol};
use nestor_sql::Verdict;

use super::Shared;
use super::answerer::{Answerer, contained};
use super::net::outbox::Outbox;
use super::net::socket::Arrival;

/// What `parked-packet-limit` 0 comes to.
const MOST_PARKED: usize = 65_536;
/// How often a packet is answered afresh because the database had moved on.
const MOST_REPEATS: u8 = 8;

thread_local! {
    static ANSWERER: RefCell<Answerer> = RefCell::new(Answerer::new());
}

/// A place among the parked packets.
struct Place(Arc<AtomicUsize>);

impl Place {
    fn take<F: Protocol>(shared: &Shared<F>) -> Option<Self> {
        let limit = shared.serving.load().snapshot.config().parked_packet_limit.map_or(MOST_PARKED, usize::from);
        let (before, place) = (shared.parked.fetch_add(1, Relaxed), Self(shared.parked.clone()));
        (before < limit).then_some(place)
    }
}

impl Drop for Place {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Relaxed);
    }
}

/// A packet that is to be handled again.
pub struct Parked<F: Protocol> {
    /// That of its socket.
    pub token: u64,
    pub bytes: Vec<u8>,
    pub arrival: Arrival,
    pub errand: Errand<F>,
    pub repeats: u8,
}

impl<F: Protocol> Parked<F> {
    pub fn wait_for(mut self, shared: &Shared<F>, finding: Pending<Option<Box<dyn Any + Send>>>) {
        let Some(place) = Place::take(shared) else {
            return shared.server.count_abandoned(DropReason::ParkingFull, &self.errand);
        };
        let service = shared.this.clone();
        shared.commons.runtime.spawn(async move {
            let (note, service) = (finding.await, service.upgrade()?);
            drop(place);
            if let Some(note) = note {
                self.errand.notes.push(note);
                self.resume(&service);
            } else {
                service.server.count_abandoned(DropReason::Hook, &self.errand);
            }
            Some(())
        });
    }

    fn resume(self, shared: &Shared<F>) {
        let (serving, Self { token, bytes, arrival, errand, repeats }) = (shared.serving.load(), self);
        let Some((endpoint, port)) = serving.ports.by_token(token) else { return };
        ANSWERER.with_borrow_mut(|answerer| {
            contained(|| answerer.answer(shared, &serving, (endpoint, port), (&bytes, arrival), (errand, repeats)));
            answerer.pass_on(shared);
        });
    }
}

/// A reply, or the lack of one, that waits for its leases to be stored and then for its hooks.
pub struct Held<F: Protocol> {
    pub service: Weak<Shared<F>>,
    pub reply: Outbox,
    /// The reply's message type.
    pub kind: u8,
    pub sequels: Vec<Sequel>,
}

impl<F: Protocol> Held<F> {
    /// The database has spoken.
    pub fn judge(self, verdict: Verdict, mut packet: Parked<F>) {
        let Some(shared) = self.service.upgrade() else { return };
        match verdict {
            Verdict::Stored => self.release(true),
            Verdict::Outdated | Verdict::Overtaken if packet.repeats < MOST_REPEATS => {
                (packet.errand.scatters, packet.repeats) = (verdict == Verdict::Overtaken, packet.repeats + 1);
                // Not here, where an answerer may be at work already.
                shared.commons.runtime.clone().spawn(async move { packet.resume(&shared) });
            }
            _ => shared.server.count_dropped(DropReason::NotStored, 1),
        }
    }

    /// The leases are stored. Unless that was `in_time`, the client has asked again, and only the hooks are told.
    pub fn release(mut self, is_in_time: bool) {
        let Some(shared) = self.service.upgrade() else { return };
        let (_inside, mut holds) = (shared.commons.runtime.enter(), Vec::new());
        // With no reply, nothing is parked.
        let waits = self.sequels.iter().any(|sequel| matches!(sequel, Sequel::Hold(_))) && !self.reply.is_empty();
        let place = waits.then(|| Place::take(&shared));
        let is_full = matches!(place, Some(None));
        let sequels = std::mem::take(&mut self.sequels);
        let has_run = contained(|| {
            sequels.into_iter().for_each(|sequel| match sequel {
                Sequel::Then(work) => work(),
                Sequel::Hold(work) => holds.extend((!is_full).then(work)),
            });
        });
        let refusal =
            [(!is_in_time, DropReason::NotStored), (is_full, DropReason::ParkingFull), (!has_run, DropReason::Hook)];
        let refusal = refusal.into_iter().find(|it| it.0).map(|it| it.1);
        if holds.is_empty() {
            return self.finish(&shared, refusal);
        }
        tokio::spawn(async move {
            let mut is_allowed = true;
            for hold in holds {
                is_allowed &= hold.await;
            }
            drop(place);
            self.service
                .upgrade()
                .map(|shared| self.finish(&shared, refusal.or((!is_allowed).then_some(DropReason::Hook))))
        });
    }

    fn finish(mut self, shared: &Shared<F>, refusal: Option<DropReason>) {
        match refusal {
            _ if self.reply.is_empty() => {}
            Some(reason) => shared.server.count_dropped(reason, 1),
            None => {
                shared.server.count_sent(self.kind);
                self.reply.send();
            }
        }
    }
}
