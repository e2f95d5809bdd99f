//! A packet worker: receive a batch, answer it, send a batch.

use std::collections::VecDeque;
use std::mem;
use std::net::SocketAddr;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use nestor_dhcp_core::{Address, Datagram, DropReason, LeaseChange, Notice, Outcome, Protocol, Worker};
use nix::sys::epoll::{EpollEvent, EpollTimeout};
use tracing::error;

use super::net::endpoint::{Binding, Endpoint};
use super::net::frame;
use super::net::outbox::{Inbound, Outbox};
use super::net::ports::{Port, of_family};
use super::net::socket::{self, Arrival, Inbox};
use super::story::Story;
use super::{Serving, Shared, now};
use crate::logging::Topics;

/// How long a worker leaves packets in the socket while the journal is full.
const BACK_OFF: Duration = Duration::from_millis(2);
/// From this share of a queue on, in percent, the rest is kept for exchanges that have begun, and for renewals.
const OVERLOAD: usize = 75;
/// More than a socket's queue holds, so that a flood cannot keep a worker reading for ever.
const MOST_BATCHES_AT_ONCE: usize = 256;
/// Replies are passed on after this many packets, so that the disk and the network work beside the rest of a batch.
const STRIDE: usize = 32;
/// A worker is behind if it leaves packets in a socket, has more sockets than this to read, or is this slow for a stride.
const FEW_SOCKETS: usize = 2;
const SLOW: Duration = Duration::from_millis(2);

/// Counts of the batches that workers have begun and finished.
#[derive(Default)]
pub struct Progress {
    begun: AtomicU64,
    finished: AtomicU64,
    begun_at_last_look: AtomicU64,
}

impl Progress {
    /// Whether fewer are finished now than had been begun at the last call.
    pub fn is_stuck(&self) -> bool {
        self.finished.load(Relaxed) < self.begun_at_last_look.swap(self.begun.load(Relaxed), Relaxed)
    }
}

pub fn run<F: Protocol>(shared: &Shared<F>, retired: &AtomicBool) {
    let mut inbox = Inbox::new();
    let mut answerer = Answerer::new();
    let mut events = [EpollEvent::empty(); 16];
    let member = shared.crew.join();
    loop {
        let mut ready = shared.epoll.wait(&mut events, EpollTimeout::ZERO).unwrap_or(0);
        if ready == 0 && !member.rest() {
            ready = shared.epoll.wait(&mut events, EpollTimeout::NONE).unwrap_or(0);
        }
        if retired.load(Relaxed) || shared.stop.load(Relaxed) {
            return;
        }
        let journal_fullness = shared.journal.fullness();
        if journal_fullness >= 100 {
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
            shared.progress.begun.fetch_add(1, Relaxed);
            let socket_fullness = if inbox.is_full() { socket::fullness(&endpoint.socket) } else { 0 };
            if socket_fullness > 0 || ready > FEW_SOCKETS {
                member.call_another();
            }
            // A commit that completed before these packets were sent must apply to them.
            let latest = shared.serving.load();
            // The queue of dhcp-queue-control has its own way with a backlog.
            let socket_fullness = if latest.snapshot.config().queue_capacity.is_some() { 0 } else { socket_fullness };
            answerer.worker.set_overloaded(journal_fullness.max(socket_fullness) >= OVERLOAD);
            let (mut count, mut since) = (0, Instant::now());
            let mut answer = |(bytes, arrival): (&[u8], Arrival)| {
                let answer = AssertUnwindSafe(|| answerer.answer(shared, &latest, endpoint, port, bytes, arrival));
                if panic::catch_unwind(answer).is_err() {
                    error!("NESTOR_PACKET_FAILED an internal error stopped the answer to a packet on {:?}", port.name);
                }
                count += 1;
                if count % STRIDE == 0 {
                    answerer.pass_on(shared);
                    if mem::replace(&mut since, Instant::now()).elapsed() > SLOW {
                        member.call_another();
                    }
                }
            };
            match latest.snapshot.config().queue_capacity {
                None => inbox.iter().for_each(answer),
                Some(capacity) => {
                    let (newest, dropped) = newest(&mut inbox, endpoint, capacity.get());
                    shared.server.count_dropped(DropReason::QueueFull, dropped);
                    newest.iter().for_each(|(bytes, arrival)| answer((bytes, *arrival)));
                }
            }
            answerer.pass_on(shared);
            shared.progress.finished.fetch_add(1, Relaxed);
        }
    }
}

/// Empties the socket, and returns the newest packets with the number of older ones, whose clients have likely asked again.
fn newest(inbox: &mut Inbox, endpoint: &Endpoint, capacity: usize) -> (VecDeque<(Vec<u8>, Arrival)>, u64) {
    let (mut ring, mut dropped) = (VecDeque::new(), 0);
    for batch in 1.. {
        for (bytes, arrival) in inbox.iter() {
            if ring.len() == capacity {
                ring.pop_front();
                dropped += 1;
            }
            ring.push_back((bytes.to_vec(), arrival));
        }
        if batch == MOST_BATCHES_AT_ONCE || inbox.fill(&endpoint.socket).is_err() {
            break;
        }
    }
    (ring, dropped)
}

struct Answerer {
    worker: Worker,
    reply: Vec<u8>,
    at_once: Outbox,
    after_sync: Outbox,
    story: Story,
}

impl Answerer {
    fn new() -> Self {
        let worker = Worker::new(fastrand::u64(..));
        let (at_once, after_sync, story) = Default::default();
        Self { worker, reply: Vec::new(), at_once, after_sync, story }
    }

    fn pass_on<F: Protocol>(&mut self, shared: &Shared<F>) {
        shared.journal.submit(&mut self.after_sync);
        self.at_once.send();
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
        let (source, destination, payload) = match endpoint.binding {
            Binding::Frames(_) => {
                let Some((from, to, payload)) = frame::unwrap(bytes, arrival.checksum_trusted) else {
                    shared.server.count_dropped(DropReason::Malformed, 1);
                    return None;
                };
                let ours = of_family::<F>(to.into()).filter(|it| to.is_broadcast() || owner.addresses.contains(it))?;
                (SocketAddr::V4(from), ours, payload)
            }
            binding => (arrival.source?, of_family::<F>(binding.address())?, bytes),
        };
        // A socket on an address hears from every interface.
        let port = serving.ports.by_index(arrival.interface).map_or(owner, |port| port);
        let datagram = Datagram {
            // Nothing is made of part of a packet; an empty one is counted as malformed.
            payload: if arrival.truncated { &[] } else { payload },
            source: of_family::<F>(source.ip())?,
            source_port: source.port(),
            destination,
            interface: &port.name,
            interface_addresses: &port.addresses,
        };
        let logged = Topics::wanted::<F>();
        let Story { changes, exhausted } = self.story.begin();
        let mut record = |change: LeaseChange<'_, F>| {
            shared.record(change);
            if logged.any() {
                changes.push(change.into());
            }
        };
        let notify = &mut |notice| {
            if logged.any()
                && let Notice::Exhausted { subnet, .. } = notice
            {
                exhausted.push(subnet);
            }
            shared.mailbox.notice(notice);
        };
        let reply = &mut self.reply;
        let outcome = self.worker.handle_and_notify(&serving.snapshot, &datagram, now(), reply, &mut record, notify);
        for count in self.worker.last_types().into_iter().filter_map(|kind| port.counts.get(usize::from(kind))) {
            count.fetch_add(1, Relaxed);
        }
        if logged.any() {
            self.story.tell(logged, serving.snapshot.config(), &datagram, &outcome, &self.reply);
        }
        match outcome {
            Outcome::Reply { to, acknowledges, .. } => {
                let interface = match arrival.interface {
                    _ if F::IS_V4 && to.source == F::Addr::UNSPECIFIED => 0,
                    0 => port.index,
                    index => index,
                };
                let outbox = if acknowledges { &mut self.after_sync } else { &mut self.at_once };
                outbox.push(&Inbound { endpoint, port, interface }, &to, &self.reply);
            }
            Outcome::NoReply | Outcome::Drop(_) => {}
        }
        Some(())
    }
}
