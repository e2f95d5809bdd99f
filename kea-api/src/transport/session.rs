//! What both transports share: the limits, and running a command off the network threads.

use std::io::{self, Write};
use std::mem;
use std::sync::Arc;
use std::time::Duration;

use tokio::runtime::Handle;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc};
use tokio::time::timeout;

use crate::Daemon;
use crate::request::{Framer, Request};
use crate::router::{Caller, Memory, Router};

const MOST_CONNECTIONS: u32 = 256;
const MOST_RUNNING: usize = 16;
/// Only one request at a time may be larger than this, and a listing is sent in pieces of this size.
const LARGE: usize = 1 << 20;
/// How long a client may be silent within a request, or leave a piece of its reply unread.
pub const PATIENCE: Duration = Duration::from_secs(30);

pub struct Hub {
    pub daemon: Box<dyn Fn() -> Option<Box<dyn Daemon>> + Send + Sync>,
    pub memory: [Memory; 4],
    connections: Arc<Semaphore>,
    running: Arc<Semaphore>,
    large: Arc<Semaphore>,
}

/// A piece of a reply, and whether it is the last.
pub type Piece = (Vec<u8>, bool);

impl Hub {
    pub fn new(daemon: impl Fn() -> Option<Box<dyn Daemon>> + Send + Sync + 'static) -> Self {
        let [connections, running, large] =
            [MOST_CONNECTIONS as usize, MOST_RUNNING, 1].map(|it| Arc::new(Semaphore::new(it)));
        Self { daemon: Box::new(daemon), memory: Default::default(), connections, running, large }
    }

    pub fn admit(&self) -> Option<OwnedSemaphorePermit> {
        let permit = self.connections.clone().try_acquire_owned().ok();
        permit.or_else(|| {
            tracing::warn!("NESTOR_API_FULL a connection is refused, since {MOST_CONNECTIONS} are open");
            None
        })
    }

    pub async fn idle(&self) {
        let _ = self.connections.acquire_many(MOST_CONNECTIONS).await;
    }

    /// Answers on a thread that may block. The reply comes in pieces, and ends early if it cannot be finished.
    pub async fn run(self: Arc<Self>, caller: Caller, (request, large): Received) -> mpsc::Receiver<Piece> {
        let (permit, (sender, pieces)) = (self.running.clone().acquire_owned().await, mpsc::channel(1));
        tokio::task::spawn_blocking(move || {
            let (_permits, daemon) = ((permit, large), (self.daemon)()?);
            let mut out = Pieces { sender, bytes: Vec::new() };
            Router { daemon: &*daemon, memory: &self.memory, caller: &caller }.answer(&request, &mut out).ok()?;
            out.send(true).ok()
        });
        pieces
    }
}

/// A request or why this JSON is none, with the right to be large if it is.
pub type Received = (Result<Request, String>, Option<OwnedSemaphorePermit>);

/// One request, as it arrives.
#[derive(Default)]
pub struct Incoming {
    framer: Framer,
    large: Option<OwnedSemaphorePermit>,
}

impl Incoming {
    /// Says whether the request is complete.
    pub async fn push(&mut self, hub: &Hub, bytes: &[u8]) -> Result<bool, String> {
        if self.large.is_none() && self.framer.taken() > LARGE {
            self.large = hub.large.clone().acquire_owned().await.ok();
        }
        self.framer.push(bytes)
    }

    pub async fn finish(self) -> Result<Received, String> {
        let Self { framer, large } = self;
        let parsed = match large {
            Some(_) => tokio::task::spawn_blocking(|| framer.finish()).await.map_err(|error| error.to_string())?,
            None => framer.finish(),
        };
        Ok((Request::of(parsed?), large))
    }
}

struct Pieces {
    sender: mpsc::Sender<Piece>,
    bytes: Vec<u8>,
}

impl Pieces {
    fn send(&mut self, is_last: bool) -> io::Result<()> {
        let sending = self.sender.send((mem::take(&mut self.bytes), is_last));
        let sent = Handle::current().block_on(async { timeout(PATIENCE, sending).await });
        sent?.map_err(|_| io::ErrorKind::BrokenPipe.into())
    }
}

impl Write for Pieces {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.bytes.write(bytes)
    }

    /// Only a listing of leases is cut up. Kea, as a peer, can read no reply that is.
    fn flush(&mut self) -> io::Result<()> {
        if self.bytes.len() >= LARGE { self.send(false) } else { Ok(()) }
    }
}
