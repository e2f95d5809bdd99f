//! The socket over which other processes bring their proposals to the daemon.
//!
//! A writer sends one proposal and shuts its side, and the daemon answers with its verdict. A proposal that has arrived
//! whole is decided even if its writer dies.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Read, Write};
use std::net::Shutdown;
use std::os::fd::AsRawFd;
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::Duration;

use nix::sys::socket;

use super::{Referee, Storage, path_of};
use crate::{Error, Proposal, Result};

/// The number is that of the encoding of proposals.
const SOCKET: &str = "nestor-commits-1.sock";
/// How long a writer may pause while it sends.
const LONGEST_PAUSE: Duration = Duration::from_secs(60);
/// As much as a main thread has, since the referee recurses over the data.
const STACK_SIZE: usize = 8 << 20;

/// The daemon's end. From its opening until it is dropped, no process stores in running or startup by itself.
pub struct Desk {
    listener: Arc<UnixListener>,
    path: PathBuf,
    thread: Option<JoinHandle<()>>,
}

impl Desk {
    /// Starts taking proposals to `referee`, and waits for a writer that is storing by itself just now.
    pub fn open(storage: &Storage, referee: Arc<dyn Referee>) -> Result<Self> {
        let path = storage.repository.join(SOCKET);
        let failed = |error: io::Error| Error::System(format!("cannot listen on {}: {error}", path.display()));
        // A writer who may not use the socket fails, so it gets its name only once it has its permissions.
        let draft = storage.repository.join(format!("{SOCKET}.new"));
        let _ = fs::remove_file(&draft);
        let listener = by_short_name(&draft, |name| UnixListener::bind(name)).map_err(failed)?;
        storage.database.share_like_database(&draft)?;
        fs::rename(&draft, &path).map_err(failed)?;
        storage.database.wait_for_writer()?;

        let listener = Arc::new(listener);
        let accepting = Arc::clone(&listener);
        let thread =
            thread::Builder::new().name("proposals".to_owned()).spawn(move || accept(&accepting, &*referee))?;
        Ok(Self { listener, path, thread: Some(thread) })
    }

    /// Stops taking proposals, and waits for those that it has taken.
    pub fn close(&mut self) {
        // This ends the wait for a connection.
        let _ = socket::shutdown(self.listener.as_raw_fd(), socket::Shutdown::Read);
        if let Some(thread) = self.thread.take() {
            let _ = thread.join();
        }
        let _ = fs::remove_file(&self.path);
    }
}

impl Drop for Desk {
    fn drop(&mut self) {
        self.close();
    }
}

fn accept(listener: &UnixListener, referee: &dyn Referee) {
    thread::scope(|scope| {
        loop {
            match listener.accept() {
                Ok((writer, _)) => {
                    let builder = thread::Builder::new().name("proposal".to_owned()).stack_size(STACK_SIZE);
                    // A writer that gets no answer finds that nothing was stored.
                    let _ = builder.spawn_scoped(scope, move || answer(writer, referee));
                }
                Err(error) if error.kind() == ErrorKind::InvalidInput => return,
                // The process is short of descriptors or of memory.
                Err(_) => thread::sleep(Duration::from_millis(50)),
            }
        }
    });
}

fn answer(mut writer: UnixStream, referee: &dyn Referee) -> Result<()> {
    writer.set_read_timeout(Some(LONGEST_PAUSE))?;
    let mut bytes = Vec::new();
    writer.read_to_end(&mut bytes)?;
    let proposal: Proposal = postcard::from_bytes(&bytes)?;
    drop(bytes);
    let verdict = referee.decide(proposal);
    Ok(writer.write_all(&postcard::to_stdvec(&verdict)?)?)
}

/// `None` if no daemon is up.
pub(super) fn connect(repository: &Path) -> Result<Option<UnixStream>> {
    let path = repository.join(SOCKET);
    match by_short_name(&path, |name| UnixStream::connect(name)) {
        Ok(daemon) => Ok(Some(daemon)),
        Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::ConnectionRefused) => Ok(None),
        Err(error) => Err(Error::System(format!("cannot reach Nestor at {}: {error}", path.display()))),
    }
}

/// `None` if the daemon went away without a verdict.
pub(super) fn ask(mut daemon: UnixStream, proposal: &Proposal) -> Option<Result<()>> {
    daemon.write_all(&postcard::to_stdvec(proposal).ok()?).ok()?;
    daemon.shutdown(Shutdown::Write).ok()?;
    let mut bytes = Vec::new();
    daemon.read_to_end(&mut bytes).ok()?;
    postcard::from_bytes(&bytes).ok()
}

/// The address of a socket has room for only 107 bytes, so one in a deep folder is reached through a descriptor.
fn by_short_name<T>(path: &Path, open: impl FnOnce(&Path) -> io::Result<T>) -> io::Result<T> {
    match (path.parent(), path.file_name()) {
        (Some(folder), Some(name)) if path.as_os_str().len() > 100 => {
            let folder = File::open(folder)?;
            open(&path_of(&folder).join(name))
        }
        _ => open(path),
    }
}
