//! Replies that wait to be sent in batches.

use std::io::ErrorKind;
use std::net::{IpAddr, SocketAddr, SocketAddrV4};
use std::ops::Range;
use std::sync::Arc;

use nestor_dhcp_core::{Destination, Family};

use super::endpoint::{Binding, Endpoint};
use super::frame;
use super::ports::Port;
use super::socket::{self, Target};

#[derive(Default)]
pub struct Outbox {
    bytes: Vec<u8>,
    replies: Vec<(Arc<Endpoint>, Range<usize>, Target)>,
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
        for mut run in self.replies.chunk_by(|a, b| a.0.token == b.0.token) {
            while let [(endpoint, ..), ..] = run {
                let datagrams = run.iter().map(|(_, at, target)| (&self.bytes[at.clone()], *target));
                let done = match socket::send(&endpoint.socket, datagrams) {
                    Ok(sent) => sent.max(1),
                    Err(error) if error.kind() == ErrorKind::Interrupted => 0,
                    Err(error) => {
                        tracing::debug!("NESTOR_SEND_FAILED on {}: {error}", endpoint.binding);
                        1
                    }
                };
                run = &run[done..];
            }
        }
        self.clear();
    }

    pub fn clear(&mut self) {
        self.bytes.clear();
        self.replies.clear();
    }
}
