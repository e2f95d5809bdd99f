//! The Prometheus endpoint and the health check.

mod collect;
mod health;
mod http;
mod page;

use std::io;
use std::net::{Shutdown, SocketAddr};
use std::sync::{Arc, Weak};

use nestor_translator::NodeError;
use parking_lot::Mutex;
use socket2::{Domain, Socket, Type};
use tokio::net::TcpListener;
use tokio::runtime::Handle;
use tokio::task::AbortHandle;

use self::http::Site;
use crate::management::Servers;
use crate::management::follower::{Follower, Swap, Upcoming, Veto};
use crate::management::store::setting;

const BACKLOG: i32 = 128;

/// Call it inside the tokio runtime. What it returns follows `/nestor-dhcp:settings/metrics`.
pub fn start(servers: Weak<Servers>) -> Box<dyn Follower> {
    Box::new(Endpoint { site: Arc::new(Site::new(servers)), runtime: Handle::current(), listening: Arc::default() })
}

struct Endpoint {
    site: Arc<Site>,
    runtime: Handle,
    listening: Arc<Mutex<Option<Listening>>>,
}

struct Listening {
    address: SocketAddr,
    socket: Socket,
    task: AbortHandle,
}

impl Drop for Listening {
    fn drop(&mut self) {
        self.task.abort();
        // The task ends a little later, and the next commit may want the port.
        let _ = self.socket.shutdown(Shutdown::Both);
    }
}

impl Follower for Endpoint {
    fn prepare(&self, next: &Upcoming<'_>) -> Result<Swap, Veto> {
        let wanted = setting(next.tree, "metrics/address").zip(setting(next.tree, "metrics/port"));
        let wanted = wanted.map(|(address, port)| SocketAddr::new(address, port));
        let (slot, current) = (Arc::clone(&self.listening), self.listening.lock());
        if wanted == current.as_ref().map(|it| it.address) {
            return Ok(Box::new(|| {}));
        }
        let Some(address) = wanted else { return Ok(Box::new(move || *slot.lock() = None)) };
        let _runtime = self.runtime.enter();
        let (socket, listener) = listen(address, current.as_ref()).map_err(|error| {
            let message = format!("cannot listen on {address}: {error}");
            Veto::At(NodeError { path: "/nestor-dhcp:settings/metrics".to_owned(), message })
        })?;
        let (site, runtime) = (Arc::clone(&self.site), self.runtime.clone());
        Ok(Box::new(move || {
            let task = runtime.spawn(http::serve(listener, site)).abort_handle();
            *slot.lock() = Some(Listening { address, socket, task });
            tracing::info!("NESTOR_METRICS_LISTENING on {address}");
        }))
    }
}

fn listen(address: SocketAddr, current: Option<&Listening>) -> io::Result<(Socket, TcpListener)> {
    let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
    socket.set_reuse_address(true)?;
    socket.set_nonblocking(true)?;
    // An address that the host gets later in its boot must not keep DHCP from starting.
    if address.is_ipv4() {
        socket.set_freebind_v4(true)?;
    } else {
        socket.set_freebind_v6(true)?;
        socket.set_only_v6(false)?;
    }
    // In a move to or from a wildcard address, the two sockets overlap until the commit.
    let overlapping = current.filter(|it| it.address.port() == address.port());
    let share = |on| overlapping.map_or(Ok(()), |old| old.socket.set_reuse_port(on).and(socket.set_reuse_port(on)));
    share(true)?;
    let bound = socket.bind(&address.into()).and_then(|()| socket.listen(BACKLOG));
    share(false).and(bound)?;
    Ok((socket.try_clone()?, TcpListener::from_std(socket.into())?))
}
