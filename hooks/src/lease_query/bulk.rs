//! The TCP side: connections, and messages that each have their length before them.

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use nestor_dhcp_core::hook::{Draft, Environment, Node, Site};
use nestor_dhcp_core::{Address, Family, Timestamp};
use parking_lot::Mutex;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{Semaphore, mpsc};
use tokio::task::JoinSet;
use tokio::time::timeout;
use tracing::debug;

use super::{Desk, Dialect, Inquiry};

#[derive(Clone, Copy)]
pub struct Settings {
    pub address: SocketAddr,
    connections: usize,
    threads: usize,
    idle_time: Duration,
    /// How many messages are made ready ahead of the requester.
    ahead: usize,
}

impl Settings {
    /// `None` if bulk queries are off.
    pub fn read<F: Family>(node: &Node<'_>) -> Option<Self> {
        let switches = ["bulk-query-enabled", "active-query-enabled", "extended-info-tables-enabled"];
        let ports = ["lease-query-tcp-port", "lease-query-port"];
        let limits = ["max-requester-connections", "max-requester-idle-time", "max-leases-per-fetch"];
        // A connection's queries are answered one after the other, which is within any limit.
        let free = ["max-bulk-query-threads", "max-concurrent-queries"];
        node.only(&[&switches[..], &ports, &limits, &free, &["lease-query-ip"]].concat());
        let [is_on, is_active, _] = switches.map(|key| node.read(key) == Some(true));
        if is_active {
            node.section(switches[1]).error("\"active-query-enabled\" is not supported");
        }
        let ([connections, idle_time, ahead], [threads, _]) =
            (limits.map(|key| node.positive(key)), free.map(|key| node.read::<u32>(key)));
        let port = ports.into_iter().find_map(|key| node.read(key)).unwrap_or(F::SERVER_PORT);
        let address = node
            .get("lease-query-ip")
            .and_then(|it| it.expect::<&str>().and(it.parse::<F::Addr>("an address of this family")));
        let loopback = F::Addr::from_u128(if F::IS_V4 { 0x7f00_0001 } else { 1 });
        is_on.then(|| Self {
            address: SocketAddr::new(address.unwrap_or(loopback).into(), port),
            connections: connections.unwrap_or(10) as usize,
            threads: threads.filter(|count| *count > 0).or(connections).unwrap_or(10) as usize,
            idle_time: Duration::from_secs(idle_time.unwrap_or(300).into()),
            ahead: ahead.unwrap_or(100) as usize,
        })
    }
}

/// It outlives the commits that leave its address alone, and so do its connections.
pub struct Listener<F: Dialect> {
    shared: Arc<Shared<F>>,
    _task: JoinSet<()>,
}

/// What is being served, with the turns on its threads.
type Current<F> = (Arc<Desk<F>>, Settings, Arc<Semaphore>);

struct Shared<F: Dialect> {
    current: Mutex<Option<Current<F>>>,
    site: Arc<dyn Site<F>>,
}

impl<F: Dialect> Listener<F> {
    pub fn open(address: SocketAddr, environment: &Environment<F>) -> Result<Arc<Self>, String> {
        environment.keep(address, || {
            let socket = std::net::TcpListener::bind(address)
                .and_then(|it| it.set_nonblocking(true).and(TcpListener::from_std(it)));
            let socket =
                socket.map_err(|error| format!("cannot listen for bulk leasequeries on {address}: {error}"))?;
            let (shared, mut task) =
                (Arc::new(Shared { current: Mutex::default(), site: environment.site.clone() }), JoinSet::new());
            task.spawn(shared.clone().accept(socket));
            Ok(Arc::new(Self { shared, _task: task }))
        })
    }

    pub fn serve(&self, desk: Arc<Desk<F>>, settings: Settings) {
        *self.shared.current.lock() = Some((desk, settings, Arc::new(Semaphore::new(settings.threads))));
    }
}

impl<F: Dialect> Shared<F> {
    fn for_requester(&self, peer: IpAddr) -> Option<Current<F>> {
        self.current.lock().clone().filter(|current| current.0.requesters.contains(&peer))
    }

    async fn accept(self: Arc<Self>, socket: TcpListener) {
        let mut connections = JoinSet::new();
        loop {
            let Ok((stream, peer)) = socket.accept().await else {
                tokio::time::sleep(Duration::from_millis(100)).await;
                continue;
            };
            while connections.try_join_next().is_some() {}
            if self.for_requester(peer.ip()).is_some_and(|current| connections.len() < current.1.connections) {
                connections.spawn(self.clone().converse(stream, peer.ip()));
            } else {
                debug!("NESTOR_LEASEQUERY_REFUSED {peer} is no requester, or one too many");
            }
        }
    }

    async fn converse(self: Arc<Self>, mut stream: TcpStream, peer: IpAddr) -> Option<()> {
        let local = stream.local_addr().ok()?.ip().to_string().parse().ok()?;
        loop {
            let bytes = timeout(self.for_requester(peer)?.1.idle_time, read_message(&mut stream)).await.ok()?.ok()?;
            let ((desk, settings, threads), snapshot) = (self.for_requester(peer)?, self.site.snapshot()?);
            let ((queue, mut messages), turn) = (mpsc::channel(settings.ahead), threads.acquire_owned().await);
            let search = tokio::task::spawn_blocking(move || {
                let (inquiry, _turn) = (
                    Inquiry {
                        desk: &desk,
                        snapshot: &snapshot,
                        query: &Draft::parse(&bytes),
                        local,
                        now: Timestamp::now(),
                    },
                    turn,
                );
                F::answer_in_bulk(&inquiry, &mut |message| {
                    let bytes = message.encode();
                    queue.blocking_send([&u16::try_from(bytes.len()).ok()?.to_be_bytes()[..], &bytes].concat()).ok()
                })
            });
            let mut batch = Vec::new();
            while messages.recv_many(&mut batch, settings.ahead).await > 0 {
                timeout(settings.idle_time, stream.write_all(&std::mem::take(&mut batch).concat())).await.ok()?.ok()?;
            }
            search.await.ok()??;
        }
    }
}

async fn read_message(stream: &mut TcpStream) -> io::Result<Vec<u8>> {
    let mut bytes = vec![0; stream.read_u16().await?.into()];
    stream.read_exact(&mut bytes).await.map(|_| bytes)
}
