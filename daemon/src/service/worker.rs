//! A packet worker: receive a batch, answer it, send a batch.

use std::net::SocketAddr;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use nestor_dhcp_core::config::OutboundInterface;
use nestor_dhcp_core::{Datagram, LeaseChange, Outcome, Protocol, Worker};
use nix::sys::epoll::{EpollEvent, EpollTimeout};
use tracing::{debug, error};

use super::net::endpoint::{Binding, Endpoint};
use super::net::frame;
use super::net::outbox::{Inbound, Outbox};
use super::net::ports::{Port, of_family};
use super::net::socket::{Arrival, Inbox};
use super::{Serving, Shared, now};

/// How long a worker leaves packets in the socket while the journal is full.
const BACK_OFF: Duration = Duration::from_millis(2);

pub fn run<F: Protocol>(shared: &Shared<F>, retired: &AtomicBool) {
    let mut inbox = Inbox::new();
    let mut answerer = Answerer::new();
    let mut events = [EpollEvent::empty(); 16];
    loop {
        let ready = shared.epoll.wait(&mut events, EpollTimeout::NONE).unwrap_or(0);
        if retired.load(Relaxed) || shared.stop.load(Relaxed) {
            return;
        }
        if shared.journal.is_full() {
            std::thread::sleep(BACK_OFF);
            continue;
        }
        for event in &events[..ready] {
            let serving = shared.serving.load();
            let Some((endpoint, port)) = serving.ports.by_token(event.data()) else { continue };
            // Another worker may have emptied the socket.
            if inbox.fill(&endpoint.socket).is_err() {
                continue;
            }
            // A commit that completed before these packets were sent must apply to them.
            let latest = shared.serving.load();
            for (bytes, arrival) in inbox.iter() {
                let answer = AssertUnwindSafe(|| answerer.answer(shared, &latest, endpoint, port, bytes, arrival));
                if panic::catch_unwind(answer).is_err() {
                    error!("NESTOR_PACKET_FAILED an internal error stopped the answer to a packet on {:?}", port.name);
                }
            }
            answerer.at_once.send();
            shared.journal.submit(&mut answerer.after_sync);
        }
    }
}

struct Answerer {
    worker: Worker,
    reply: Vec<u8>,
    at_once: Outbox,
    after_sync: Outbox,
}

impl Answerer {
    fn new() -> Self {
        let worker = Worker::new(fastrand::u64(..));
        Self { worker, reply: Vec::new(), at_once: Outbox::default(), after_sync: Outbox::default() }
    }

    fn answer<F: Protocol>(
        &mut self,
        shared: &Shared<F>,
        serving: &Serving<F>,
        endpoint: &Arc<Endpoint>,
        owner: &Port<F>,
        bytes: &[u8],
        arrival: Arrival,
    ) -> Option<()> {
        let (source, payload) = match endpoint.binding {
            Binding::Frames(_) => {
                frame::unwrap(bytes, arrival.checksum_trusted).map(|(from, payload)| (SocketAddr::V4(from), payload))?
            }
            _ => (arrival.source?, bytes),
        };
        // A socket on an address hears from every interface.
        let port = serving.ports.by_index(arrival.interface).map_or(owner, |port| port);
        let datagram = Datagram {
            // Nothing is made of part of a packet; an empty one is counted as malformed.
            payload: if arrival.truncated { &[] } else { payload },
            source: of_family::<F>(source.ip())?,
            source_port: source.port(),
            destination: of_family::<F>(endpoint.binding.address())?,
            interface: &port.name,
            interface_addresses: &port.addresses,
        };
        let mut record = |change: LeaseChange<'_, F>| shared.record(change);
        let (reply, notify) = (&mut self.reply, &mut |notice| shared.mailbox.notice(notice));
        let outcome = self.worker.handle_and_notify(&serving.snapshot, &datagram, now(), reply, &mut record, notify);
        for count in self.worker.last_types().into_iter().filter_map(|kind| port.counts.get(usize::from(kind))) {
            count.fetch_add(1, Relaxed);
        }
        match outcome {
            Outcome::Reply { to, acknowledges, .. } => {
                let interface = match (serving.snapshot.config().interfaces.outbound, arrival.interface) {
                    (OutboundInterface::UseRouting, _) => 0,
                    (OutboundInterface::SameAsInbound, 0) => port.index,
                    (OutboundInterface::SameAsInbound, index) => index,
                };
                let outbox = if acknowledges { &mut self.after_sync } else { &mut self.at_once };
                outbox.push(&Inbound { endpoint, port, interface }, &to, &self.reply);
            }
            Outcome::NoReply => {}
            Outcome::Drop(reason) => debug!("NESTOR_PACKET_DROPPED from {source} on {:?}: {reason}", port.name),
        }
        Some(())
    }
}
