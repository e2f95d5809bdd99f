//! ICMP echoes, from one socket.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::io;
use std::net::Ipv4Addr;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use socket2::{Domain, Protocol, Socket, Type};
use tokio::net::UdpSocket;
use tokio::sync::oneshot;
use tokio::task::JoinSet;

use crate::support::wire::{address4, bytes_at};

const ECHO_REPLY: u8 = 0;
const UNREACHABLE: u8 = 3;
const ECHO_REQUEST: u8 = 8;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Finding {
    Free,
    InUse,
}

type Checks = Mutex<HashMap<Ipv4Addr, Option<oneshot::Sender<Finding>>>>;

pub struct Pinger {
    /// A raw one. Tokio has no type for that, and this makes the same calls.
    socket: Arc<UdpSocket>,
    checks: Arc<Checks>,
    id: u16,
    _reader: JoinSet<()>,
}

impl Pinger {
    pub fn open() -> io::Result<Arc<Self>> {
        let socket = Socket::new(Domain::IPV4, Type::RAW.nonblocking(), Some(Protocol::ICMPV4))?;
        let (socket, checks, id) = (Arc::new(UdpSocket::from_std(socket.into())?), Arc::default(), fastrand::u16(..));
        let mut reader = JoinSet::new();
        reader.spawn(listen(Arc::clone(&socket), Arc::clone(&checks), id));
        Ok(Arc::new(Self { socket, checks, id, _reader: reader }))
    }

    pub fn is_checking(&self, address: Ipv4Addr) -> bool {
        self.checks.lock().contains_key(&address)
    }

    /// `None` if an earlier offer is still waiting for the same address.
    pub fn check(
        self: Arc<Self>,
        address: Ipv4Addr,
        requests: u32,
        patience: Duration,
    ) -> Option<impl Future<Output = Finding>> {
        let (sender, answer) = oneshot::channel();
        match self.checks.lock().entry(address) {
            Entry::Vacant(place) => place.insert(Some(sender)),
            Entry::Occupied(_) => return None,
        };
        // As a task, it ends even if nobody waits for it.
        let task = tokio::spawn(async move { self.ping(address, requests, patience, answer).await });
        Some(async { task.await.unwrap_or(Finding::Free) })
    }

    /// An address that cannot be pinged counts as free.
    async fn ping(
        &self,
        address: Ipv4Addr,
        requests: u32,
        patience: Duration,
        mut answer: oneshot::Receiver<Finding>,
    ) -> Finding {
        let mut finding = None;
        for sequence in 1..=requests {
            let words = [u16::from(ECHO_REQUEST) << 8, self.id, sequence as u16];
            let sum: u32 = words.into_iter().map(u32::from).sum();
            let sum = (sum & 0xffff) + (sum >> 16);
            let echo = [words[0], !((sum + (sum >> 16)) as u16), words[1], words[2]].map(u16::to_be_bytes);
            let sending = socket2::SockRef::from(&*self.socket)
                .send_to(echo.as_flattened(), &std::net::SocketAddr::from((address, 0)).into());
            if sending.is_ok() {
                finding = tokio::time::timeout(patience, &mut answer).await.ok();
            }
            if sending.is_err() || finding.is_some() {
                break;
            }
        }
        self.checks.lock().remove(&address);
        finding.and_then(Result::ok).unwrap_or(Finding::Free)
    }
}

async fn listen(socket: Arc<UdpSocket>, checks: Arc<Checks>, id: u16) {
    fn payload(packet: &[u8]) -> &[u8] {
        packet.get(usize::from(bytes_at::<1>(packet, 0)[0] & 15) * 4..).unwrap_or_default()
    }
    let mut buffer = [0; 256];
    loop {
        let Ok(length) = socket.recv(&mut buffer).await else { continue };
        let (packet, message) = (&buffer[..length], payload(&buffer[..length]));
        let (address, echo, finding) = match message {
            [ECHO_REPLY, ..] => (address4(packet, 12), message, Finding::InUse),
            [UNREACHABLE, _, _, _, _, _, _, _, sent @ ..] => (address4(sent, 16), payload(sent), Finding::Free),
            _ => continue,
        };
        if bytes_at(echo, 4) == id.to_be_bytes() {
            let _ = checks.lock().get_mut(&address).and_then(Option::take).map(|check| check.send(finding));
        }
    }
}
