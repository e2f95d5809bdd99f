//! Replies that wait to be sent in batches.

use std::io::ErrorKind;
use std::net::{IpAddr, SocketAddr, SocketAddrV4};
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use nestor_dhcp_core::{Destination, Family};

use super::endpoint::{Binding, Endpoint};
use super::frame;
use super::ports::Port;
use super::socket::{self, Target, Train};

/// A reply in a train cannot be fragmented, so it must fit the least MTU: 576 bytes in DHCPv4, and 1,280 in DHCPv6.
const LONGEST_CAR4: usize = 548;
const LONGEST_CAR6: usize = 1232;
/// So many of those fit one IP packet.
const LONGEST_TRAIN: usize = 48;

struct Reply {
    endpoint: Arc<Endpoint>,
    /// Its bytes follow those of the reply before.
    at: Range<usize>,
    target: Target,
    /// It may be part of a train.
    is_car: bool,
}

impl Reply {
    fn couples_to(&self, next: &Self) -> bool {
        self.is_car && next.is_car && self.target == next.target && self.at.len() == next.at.len()
    }
}

#[derive(Default)]
pub struct Outbox {
    bytes: Vec<u8>,
    replies: Vec<Reply>,
}

/// The way that a query came in.
pub struct Inbound<'a, F: Family> {
    pub endpoint: &'a Arc<Endpoint>,
    pub port: &'a Port<F>,
    /// The interface that a routed reply leaves by, or 0 to ask the routing table.
    pub interface: u32,
    pub in_train: bool,
    /// As [`Ports::has_virtio`](super::ports::Ports::has_virtio).
    pub has_virtio: bool,
}

impl<F: Family> Inbound<'_, F> {
    /// Whether a reply of this length may be part of a train.
    ///
    /// Most DHCPv4 relays read frames, and one on this machine would see a train before it is cut apart. But if the
    /// query came in a train, then either the relay made that, or a network card did, which will cut ours.
    fn admits_car(&self, length: usize) -> bool {
        if F::IS_V4 {
            length <= LONGEST_CAR4 && self.in_train && self.interface != 0 && !self.has_virtio
        } else {
            length <= LONGEST_CAR6
        }
    }
}

impl Outbox {
    pub fn len(&self) -> usize {
        self.replies.len()
    }

    pub fn is_empty(&self) -> bool {
        self.replies.is_empty()
    }

    pub fn push<F: Family>(&mut self, inbound: &Inbound<'_, F>, to: &Destination<F>, payload: &[u8]) {
        let Inbound { port, endpoint, .. } = *inbound;
        let (own_port, to_port) =
            (endpoint.numbers.listening(endpoint.binding), endpoint.numbers.client.unwrap_or(to.port));
        let start = self.bytes.len();
        let (from, mut address): (IpAddr, IpAddr) = (to.source.into(), to.address.into());
        let on_link = to.hardware.is_some() || matches!(address, IpAddr::V4(address) if address.is_broadcast());
        if let (true, Some(frames), IpAddr::V4(from), IpAddr::V4(address)) = (on_link, &port.frames, from, address) {
            frame::wrap(
                &mut self.bytes,
                SocketAddrV4::new(from, own_port),
                SocketAddrV4::new(address, to_port),
                payload,
            );
            let target = Target::Ethernet { to: to.hardware.unwrap_or([0xff; 6]), interface: port.index };
            let at = start..self.bytes.len();
            return self.replies.push(Reply { endpoint: frames.clone(), at, target, is_car: false });
        }
        // With no packet socket, only a broadcast reaches a client that cannot answer ARP.
        if on_link {
            address = std::net::Ipv4Addr::BROADCAST.into();
        }
        self.bytes.extend_from_slice(payload);
        let interface = if on_link { port.index } else { inbound.interface };
        let sender = if matches!(endpoint.binding, Binding::Frames(_)) { &port.sender } else { endpoint };
        let target = Target::Ip { to: SocketAddr::new(address, to_port), from, interface };
        let is_car = !on_link && inbound.admits_car(payload.len());
        self.replies.push(Reply { endpoint: sender.clone(), at: start..self.bytes.len(), target, is_car });
    }

    /// Moves the replies of `other` here.
    pub fn append(&mut self, other: &mut Self) {
        let shift = self.bytes.len();
        self.bytes.append(&mut other.bytes);
        let moved = other.replies.drain(..);
        self.replies.extend(moved.map(|reply| Reply { at: reply.at.start + shift..reply.at.end + shift, ..reply }));
    }

    /// Sends everything. A reply that the kernel refuses is dropped, and its client asks again.
    pub fn send(&mut self) {
        for mut rest in self.replies.chunk_by(|a, b| a.endpoint.token == b.endpoint.token) {
            while let [Reply { endpoint, .. }, ..] = rest {
                let longest = if endpoint.sends_trains.load(Relaxed) { LONGEST_TRAIN } else { 1 };
                let trains =
                    rest.chunk_by(Reply::couples_to).flat_map(|alike| alike.chunks(longest)).map(|cars| Train {
                        bytes: &self.bytes[cars[0].at.start..cars[cars.len() - 1].at.end],
                        count: cars.len(),
                        target: cars[0].target,
                    });
                let done = match socket::send(&endpoint.socket, trains.clone()) {
                    Ok(sent) => sent.max(1),
                    Err(error) if error.kind() == ErrorKind::Interrupted => 0,
                    // Before Linux 6.11, the answer of an interface that cannot do checksums.
                    Err(error) if error.raw_os_error() == Some(libc::EIO) && longest > 1 => {
                        endpoint.sends_trains.store(false, Relaxed);
                        0
                    }
                    Err(error) => {
                        tracing::debug!("NESTOR_SEND_FAILED on {}: {error}", endpoint.binding);
                        1
                    }
                };
                rest = &rest[trains.take(done).map(|train| train.count).sum()..];
            }
        }
        self.clear();
    }

    pub fn clear(&mut self) {
        self.bytes.clear();
        self.replies.clear();
    }
}
