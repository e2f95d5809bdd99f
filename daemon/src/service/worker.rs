//! A packet worker: receive a batch, answer it, send a batch.

use std::collections::VecDeque;
use std::mem;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use nestor_dhcp_core::{DropReason, Protocol};
use nix::sys::epoll::{EpollEvent, EpollTimeout};

use super::Shared;
use super::answerer::{Answerer, contained};
use super::net::endpoint::Endpoint;
use super::net::socket::{self, Arrival, Inbox};
use super::vigil::{Manner, Vigil};

/// How long a worker leaves packets in the socket while the journal is full.
const BACK_OFF: Duration = Duration::from_millis(2);
/// From this share of a queue on, in percent, the rest is kept for exchanges that have begun, and for renewals.
const OVERLOAD: usize = 75;
/// More than a socket's queue holds, so that a flood cannot keep a worker reading for ever.
const MOST_BATCHES_AT_ONCE: usize = 256;
/// Replies are passed on after this many packets, so that the disk and the network work beside the rest of a batch.
const STRIDE: usize = 16;
/// A worker is behind if it finds more than a batch, has more sockets than this to read, or is this slow for a stride.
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
    let (member, _inside) = (shared.crew.join(), shared.commons.runtime.enter());
    let (mut vigil, mut events) = (Vigil::new(), [EpollEvent::empty(); 16]);
    loop {
        let mut look = |manner| {
            let patience = if manner == Manner::Sleep { EpollTimeout::NONE } else { EpollTimeout::ZERO };
            shared.epoll.wait(&mut events, patience).ok().filter(|ready| *ready > 0)
        };
        let ready = match look(Manner::Poll) {
            Some(ready) => ready,
            None if member.rest() => 0,
            None => vigil.wait(look).unwrap_or(0),
        };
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
            endpoint.note_times(serving.snapshot.hooks().iter().any(|hook| hook.wants_arrival_times()));
            // Another worker may have emptied the socket.
            if inbox.fill(&endpoint.socket).is_err() {
                continue;
            }
            shared.progress.begun.fetch_add(1, Relaxed);
            let socket_fullness = if inbox.is_full() { socket::fullness(&endpoint.socket) } else { 0 };
            if socket_fullness > 0 || inbox.len() > socket::BATCH || ready > FEW_SOCKETS {
                member.call_another();
            }
            // A commit that completed before these packets were sent must apply to them.
            let latest = shared.serving.load();
            // The queue of dhcp-queue-control has its own way with a backlog.
            let socket_fullness = if latest.snapshot.config().queue_capacity.is_some() { 0 } else { socket_fullness };
            answerer.worker.set_overloaded(journal_fullness.max(socket_fullness) >= OVERLOAD);
            let (mut count, mut since) = (0, Instant::now());
            let mut answer = |(bytes, arrival): (&[u8], Arrival)| {
                contained(|| answerer.answer(shared, &latest, (endpoint, port), (bytes, arrival), Default::default()));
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
