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

/// A reply in a train cannot be fragmented, so it must fit the least MTU of IPv6.
const LONGEST_CAR: usize = 1232;
/// So many of those fit one IP packet.
const LONGEST_TRAIN: usize = 48;

/// Its bytes follow those of the reply before.
type Reply = (Arc<Endpoint>, Range<usize>, Target);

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
            return self.replies.push((frames.clone(), start..self.bytes.len(), target));
        }
        // With no packet socket, only a broadcast reaches a client that cannot answer ARP.
        if on_link {
            address = std::net::Ipv4Addr::BROADCAST.into();
        }
        self.bytes.extend_from_slice(payload);
        let interface = if on_link { port.index } else { inbound.interface };
        let sender = if matches!(endpoint.binding, Binding::Frames(_)) { &port.sender } else { endpoint };
        let target = Target::Ip { to: SocketAddr::new(address, to_port), from, interface };
        self.replies.push((sender.clone(), start..self.bytes.len(), target));
    }

    /// Moves the replies of `other` here.
    pub fn append(&mut self, other: &mut Self) {
        let shift = self.bytes.len();
        self.bytes.append(&mut other.bytes);
        let moved = other.replies.drain(..);
        self.replies.extend(moved.map(|(endpoint, at, target)| (endpoint, at.start + shift..at.end + shift, target)));
    }

    /// Sends everything. A reply that the kernel refuses is dropped, and its client asks again.
    pub fn send(&mut self) {
        for mut rest in self.replies.chunk_by(|a, b| a.0.token == b.0.token) {
            while let [(endpoint, ..), ..] = rest {
                let is_alike = |a: &Reply, b: &Reply| a.2 == b.2 && a.1.len() == b.1.len() && a.1.len() <= LONGEST_CAR;
                let longest = if endpoint.sends_trains.load(Relaxed) { LONGEST_TRAIN } else { 1 };
                let trains = rest.chunk_by(is_alike).flat_map(|alike| alike.chunks(longest)).map(|cars| Train {
                    bytes: &self.bytes[cars[0].1.start..cars[cars.len() - 1].1.end],
                    count: cars.len(),
                    target: cars[0].2,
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
