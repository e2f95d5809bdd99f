//! Unix sockets: one command and one reply on each connection.

use std::fs::{self, DirBuilder, File, Permissions};
use std::io::{self, ErrorKind};
use std::os::fd::AsRawFd;
use std::os::unix::fs::{DirBuilderExt, FileTypeExt, PermissionsExt};
use std::os::unix::net;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use socket2::{Domain, SockAddr, Socket, Type};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{UnixListener, UnixStream};
use tokio::task::AbortHandle;
use tokio::time::{sleep, timeout};

use super::CurrentGate;
use super::session::{Hub, Incoming, PATIENCE, Received};
use crate::Reply;
use crate::router::Caller;

/// It is removed with its socket.
pub struct SocketFile(PathBuf);

impl Drop for SocketFile {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.0);
    }
}

/// Gives `act` a path to the same file that fits in a socket's address.
fn shortened<T>(path: &Path, act: impl FnOnce(&Path) -> io::Result<T>) -> io::Result<T> {
    match (path.parent(), path.file_name()) {
        (Some(folder), Some(name)) if SockAddr::unix(path).is_err() => {
            let folder = File::open(folder)?;
            act(&Path::new("/proc/self/fd").join(folder.as_raw_fd().to_string()).join(name))
        }
        _ => act(path),
    }
}

pub fn connect(path: &Path) -> io::Result<net::UnixStream> {
    shortened(path, |path| net::UnixStream::connect(path))
}

pub fn bind(path: &Path) -> io::Result<(Socket, SocketFile)> {
    // Kea's own folder for sockets goes when its service stops.
    path.parent().map(|folder| DirBuilder::new().mode(0o750).create(folder));
    let is_socket = path.symlink_metadata().is_ok_and(|it| it.file_type().is_socket());
    if is_socket && connect(path).is_err_and(|error| error.kind() == ErrorKind::ConnectionRefused) {
        fs::remove_file(path)?;
    }
    let socket = Socket::new(Domain::UNIX, Type::STREAM, None)?;
    shortened(path, |path| socket.bind(&SockAddr::unix(path)?))?;
    let file = SocketFile(path.to_owned());
    // Nobody can connect until it listens.
    fs::set_permissions(path, Permissions::from_mode(0o660)).map(|()| (socket, file))
}

pub(super) fn listen(socket: Socket, hub: Arc<Hub>, gate: CurrentGate) -> io::Result<AbortHandle> {
    let listener = UnixListener::from_std(socket.into())?;
    let accepting = tokio::spawn(async move {
        loop {
            let Ok((stream, _)) = listener.accept().await else {
                sleep(Duration::from_millis(100)).await;
                continue;
            };
            let (Some(permit), Some(gate)) = (hub.admit(), gate.lock().clone()) else { continue };
            let user = stream.peer_cred().map_or("local".to_owned(), |peer| format!("uid {}", peer.uid()));
            let serving = serve(stream, hub.clone(), Caller { door: gate.door, user, role: None, is_http: false });
            tokio::spawn(async move { (serving.await, permit) });
        }
    });
    Ok(accepting.abort_handle())
}

async fn serve(mut stream: UnixStream, hub: Arc<Hub>, caller: Caller) -> io::Result<()> {
    match receive(&mut stream, &hub).await {
        Ok(request) => {
            let mut pieces = hub.run(caller, request).await;
            while let Some((piece, _)) = pieces.recv().await {
                timeout(PATIENCE, stream.write_all(&piece)).await??;
            }
            Ok(())
        }
        Err(reason) => {
            let mut reply = Vec::new();
            Reply::error(reason).write(&mut reply)?;
            timeout(PATIENCE, stream.write_all(&reply)).await?
        }
    }
}

async fn receive(stream: &mut UnixStream, hub: &Hub) -> Result<Received, String> {
    let (mut incoming, mut buffer) = (Incoming::default(), vec![0; 1 << 16]);
    loop {
        let Ok(Ok(count @ 1..)) = timeout(PATIENCE, stream.read(&mut buffer)).await else {
            return Err("the command is incomplete".to_owned());
        };
        if incoming.push(hub, &buffer[..count]).await? {
            return incoming.finish().await;
        }
    }
}
