//! From the bytes of one packet to its reply, and to the way by which that leaves.

use std::mem;
use std::net::SocketAddr;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use nestor_dhcp_core::hook::Errand;
use nestor_dhcp_core::{
    Address, Datagram, DropReason, Journal, Lease, LeaseChange, Notice, Outcome, Protocol, Timestamp, Witnesses, Worker,
};
use tracing::error;

use super::journal::Then;
use super::net::endpoint::{Binding, Endpoint};
use super::net::frame;
use super::net::outbox::{Inbound, Outbox};
use super::net::ports::{Port, of_family};
use super::net::socket::Arrival;
use super::parking::{Held, Parked};
use super::scribe::Scribe;
use super::story::Story;
use super::{Serving, Shared};
use crate::logging::Topics;

/// Keeps a panic to the one packet, and says whether there was none.
pub fn contained<T>(work: impl FnOnce() -> T) -> bool {
    let outcome = panic::catch_unwind(AssertUnwindSafe(work));
    outcome.inspect_err(|_| error!("NESTOR_PACKET_FAILED an internal error stopped the answer to a packet")).is_ok()
}

/// A journal that also shows each change to `look`.
pub struct Observed<J, T>(pub J, pub T);

impl<F: Protocol, J: Journal<F>, T: FnMut(Option<&Lease<F>>, LeaseChange<'_, F>, &mut J)> Journal<F>
    for Observed<J, T>
{
    fn record(&mut self, change: LeaseChange<'_, F>) {
        self.replace(None, change);
    }

    fn replace(&mut self, old: Option<&Lease<F>>, change: LeaseChange<'_, F>) {
        self.0.replace(old, change);
        self.1(old, change, &mut self.0);
    }
}

pub struct Answerer {
    pub worker: Worker,
    reply: Vec<u8>,
    at_once: Outbox,
    after_sync: Outbox,
    held: Vec<Then>,
    story: Story,
}

impl Answerer {
    pub fn new() -> Self {
        let (reply, at_once, after_sync, held, story) = Default::default();
        Self { worker: Worker::new(fastrand::u64(..)), reply, at_once, after_sync, held, story }
    }

    pub fn pass_on<F: Protocol>(&mut self, shared: &Shared<F>) {
        shared.journal.submit(&mut self.after_sync, &mut self.held);
        self.at_once.send();
    }

    /// `repeats` counts how often the database has had it answered afresh.
    pub fn answer<F: Protocol>(
        &mut self,
        shared: &Shared<F>,
        serving: &Serving<F>,
        (endpoint, owner): (&Arc<Endpoint>, &Port<F>),
        (bytes, arrival): (&[u8], Arrival),
        (mut errand, repeats): (Errand<F>, u8),
    ) -> Option<()> {
        // A socket on an address hears from every interface.
        let port = serving.ports.by_index(arrival.interface).map_or(owner, |port| port);
        let (source, destination, payload) = unwrap(shared, endpoint, owner, bytes, arrival)?;
        let datagram = Datagram {
            // Nothing is made of part of a packet; an empty one is counted as malformed.
            payload: if arrival.truncated { &[] } else { payload },
            source: of_family::<F>(source.ip())?,
            source_port: source.port(),
            destination,
            interface: &port.name,
            interface_addresses: &port.addresses,
        };
        let (logged, database) = (Topics::wanted::<F>(), &serving.attached.leases);
        let Story { changes, exhausted } = self.story.begin();
        let mut journal =
            Observed(Scribe::new(shared), |_: Option<&Lease<F>>, change: LeaseChange<'_, F>, _: &mut _| {
                changes.extend(logged.any().then(|| change.into()));
            });
        let notify = &mut |notice| {
            if let Notice::Exhausted { subnet, .. } = notice {
                exhausted.extend(logged.any().then_some(subnet));
                database.iter().for_each(|database| database.hurry());
            }
            shared.mailbox.notice(notice);
        };
        (errand.is_provisional, errand.arrival_times) = (database.is_some(), arrival.times);
        let witnesses = Witnesses { journal: &mut journal, notify, errand: &mut errand };
        let outcome = self.worker.handle_in(&serving.snapshot, &datagram, Timestamp::now(), &mut self.reply, witnesses);
        let ticket = journal.0.ticket;
        let parked = |errand| Parked { token: endpoint.token, bytes: bytes.to_vec(), arrival, errand, repeats };
        if let Some(finding) = errand.wait.take() {
            parked(errand).wait_for(shared, finding);
            return None;
        }
        let types = self.worker.last_types();
        for count in types.into_iter().filter(|_| repeats == 0).filter_map(|kind| port.counts.get(usize::from(kind))) {
            count.fetch_add(1, Relaxed);
        }
        if logged.any() {
            self.story.tell(logged, serving.snapshot.config(), &datagram, &outcome, &self.reply);
        }

        let (is_held, mut held_reply) = (errand.is_deferred() || ticket.is_some(), Outbox::default());
        if let Outcome::Reply { to, acknowledges, .. } = outcome {
            let interface = match arrival.interface {
                _ if F::IS_V4 && to.source == F::Addr::UNSPECIFIED => 0,
                0 => port.index,
                index => index,
            };
            let outbox = if acknowledges { &mut self.after_sync } else { &mut self.at_once };
            if is_held { &mut held_reply } else { outbox }.push(
                &Inbound {
                    endpoint,
                    port,
                    interface,
                    in_train: arrival.in_train,
                    has_virtio: serving.ports.has_virtio,
                },
                &to,
                &self.reply,
            );
        }
        if is_held {
            let sequels = mem::take(&mut errand.sequels);
            let held = Held { service: shared.this.clone(), reply: held_reply, kind: types[1], sequels };
            if database.is_none() && ticket.is_none() {
                self.held.push(Box::new(|is_in_time| held.release(is_in_time)));
                return None;
            }
            let ticket = ticket.unwrap_or_default();
            for change in errand.changes.drain(..).filter(|change| !change.is_stored) {
                database.as_ref()?.check(change.lease.address, change.old, &ticket);
            }
            let packet = parked(errand);
            ticket.then(|verdict| held.judge(verdict, packet));
        }
        Some(())
    }
}

/// The sender, the address that it sent to, and the UDP payload. `None` for a frame that is unsound or not for us.
fn unwrap<'a, F: Protocol>(
    shared: &Shared<F>,
    endpoint: &Endpoint,
    owner: &Port<F>,
    bytes: &'a [u8],
    arrival: Arrival,
) -> Option<(SocketAddr, F::Addr, &'a [u8])> {
    let Binding::Frames(_) = endpoint.binding else {
        return Some((arrival.source?, of_family::<F>(endpoint.binding.address())?, bytes));
    };
    let Some((from, to, payload)) = frame::unwrap(bytes, arrival.checksum_trusted) else {
        shared.server.count_dropped(DropReason::Malformed, 1);
        return None;
    };
    let ours = of_family::<F>(to.into()).filter(|it| to.is_broadcast() || owner.addresses.contains(it))?;
    Some((SocketAddr::V4(from), ours, payload))
}
