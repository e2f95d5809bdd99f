//! Asks the servers of one service in turn, until one answers.

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, ToSocketAddrs};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use nestor_dhcp_core::Protocol;
use nestor_dhcp_core::hook::{Environment, Node};
use parking_lot::Mutex;
use tokio::net::UdpSocket;
use tokio::sync::Semaphore;
use tokio::time::{Instant, timeout};
use tracing::warn;

use super::message::*;

/// Each exchange has a socket, so this bounds those.
const MOST_AT_ONCE: usize = 256;

/// What both services share.
#[derive(Clone, Copy, Debug)]
pub struct Terms {
    source: Option<IpAddr>,
    retries: u32,
    patience: Duration,
    dead_time: Duration,
}

impl Terms {
    pub const KEYS: [&str; 4] = ["bindaddr", "retries", "timeout", "deadtime"];

    pub fn read(node: &Node<'_>) -> Self {
        let source = node.get("bindaddr").filter(|it| it.as_text() != Some("*"));
        let source = source.and_then(|it| it.accept(it.expect::<&str>()?.parse()));
        let [patience, dead_time] = [node.positive("timeout").unwrap_or(10), node.read("deadtime").unwrap_or(0)];
        let [patience, dead_time] = [patience, dead_time].map(|seconds| Duration::from_secs(seconds.into()));
        Self { source, retries: node.read("retries").unwrap_or(3), patience, dead_time }
    }
}

/// A name, a port and a secret.
pub type Named = (String, u16, String);

pub fn servers(service: &Node<'_>, usual_port: u16) -> Vec<Named> {
    let read = |node: &Node<'_>| {
        let (name, secret) =
            (node.only(&["name", "port", "secret"]).need::<&str>("name"), node.need::<&str>("secret")?);
        let secret = Some(secret)
            .filter(|it| !it.is_empty())
            .or_else(|| node.section("secret").refuse("the secret is empty"))?;
        Some((name?.into(), node.read("port").unwrap_or(usual_port), secret.into()))
    };
    service.entries("servers").iter().filter_map(read).collect()
}

struct Server {
    address: SocketAddr,
    secret: Vec<u8>,
    /// Once it has signed an answer, it must sign them all.
    signs: AtomicBool,
    dead_until: Mutex<Instant>,
}

pub struct Client {
    servers: Vec<Server>,
    terms: Terms,
    turns: Semaphore,
}

impl Client {
    /// `None` if there are no servers. What is known of them outlasts commits.
    pub fn of<F: Protocol>(
        servers: Vec<Named>,
        terms: Terms,
        environment: &Environment<F>,
    ) -> Result<Option<Arc<Self>>, String> {
        (!servers.is_empty())
            .then(|| environment.keep(format!("{servers:?} {terms:?}"), || Self::open(servers, terms)))
            .transpose()
    }

    fn open(servers: Vec<Named>, terms: Terms) -> Result<Arc<Self>, String> {
        let open = |(name, port, secret): Named| {
            let mut found =
                (&*name, port).to_socket_addrs().map_err(|error| format!("the RADIUS server {name:?}: {error}"))?;
            let address = found.find(|it| terms.source.is_none_or(|source| source.is_ipv4() == it.is_ipv4()));
            let address =
                address.ok_or_else(|| format!("the RADIUS server {name:?} has no address like \"bindaddr\""))?;
            Ok(Server { address, secret: secret.into(), signs: false.into(), dead_until: Instant::now().into() })
        };
        let servers = servers.into_iter().map(open).collect::<Result<Vec<_>, String>>()?;
        Ok(Arc::new(Self { servers, terms, turns: Semaphore::new(MOST_AT_ONCE) }))
    }

    pub async fn ask(&self, code: u8, attributes: Attributes) -> Option<Response> {
        let (began, _turn) = (Instant::now(), self.turns.acquire().await);
        let mut servers: Vec<_> = self.servers.iter().collect();
        servers.sort_by_cached_key(|server| Instant::now() < *server.dead_until.lock());
        for server in servers {
            let mut trouble = io::Error::from(io::ErrorKind::TimedOut);
            for _ in 0..=self.terms.retries {
                let delay = (code == ACCOUNTING_REQUEST)
                    .then(|| (ACCT_DELAY_TIME, (began.elapsed().as_secs() as u32).to_be_bytes().into()));
                let exchange =
                    self.exchange(server, code, attributes.iter().cloned().chain(delay).collect(), &mut trouble);
                match timeout(self.terms.patience, exchange).await {
                    Ok(Ok(response)) => return Some(response),
                    Ok(Err(error)) => {
                        trouble = error;
                        // The server may be restarting, and no client waits for this.
                        if code == ACCOUNTING_REQUEST {
                            tokio::time::sleep(self.terms.patience).await;
                        }
                    }
                    Err(_) => {}
                }
            }
            *server.dead_until.lock() = Instant::now() + self.terms.dead_time;
            warn!("NESTOR_RADIUS_UNANSWERED {}: {trouble}", server.address);
        }
        None
    }

    /// A false answer is noted in `trouble`, and the true one is still waited for.
    async fn exchange(
        &self,
        server: &Server,
        code: u8,
        mut attributes: Attributes,
        trouble: &mut io::Error,
    ) -> io::Result<Response> {
        let any = if server.address.is_ipv4() { Ipv4Addr::UNSPECIFIED.into() } else { Ipv6Addr::UNSPECIFIED.into() };
        let socket = UdpSocket::bind((self.terms.source.unwrap_or(any), 0)).await?;
        socket.connect(server.address).await?;
        let own: (_, Vec<u8>) = match socket.local_addr()?.ip() {
            IpAddr::V4(address) => (NAS_IP_ADDRESS, address.octets().into()),
            IpAddr::V6(address) => (NAS_IPV6_ADDRESS, address.octets().into()),
        };
        attributes.extend(find(&attributes, own.0).is_none().then_some(own));
        let (sent, mut buffer) =
            (request(code, &attributes, &server.secret).ok_or(io::ErrorKind::InvalidInput)?, vec![0; 4096]);
        socket.send(&sent).await?;
        loop {
            let length = socket.recv(&mut buffer).await?;
            let reason = match response(&buffer[..length], &sent, &server.secret) {
                Ok(it) if code == ACCESS_REQUEST && server.signs.fetch_or(it.is_signed, Relaxed) && !it.is_signed => {
                    "it lacks a Message-Authenticator"
                }
                Ok(it) => return Ok(it),
                Err(reason) => reason,
            };
            *trouble = io::Error::other(format!("an answer was discarded: {reason}"));
        }
    }
}
