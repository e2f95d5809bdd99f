//! The listening sockets, which stay open from one commit to the next unless they move.

mod http;
mod session;
pub(crate) mod unix;

use std::collections::HashMap;
use std::net::Shutdown;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};
use std::{io, ptr};

use nestor_dhcp_core::{Diagnostic, JsonPath};
use parking_lot::Mutex;
use serde_json::Value;
use socket2::{Domain, Socket, Type};
use tokio::runtime::Handle;
use tokio::task::AbortHandle;
use tokio_rustls::TlsAcceptor;
use tracing::{info, warn};

use self::session::Hub;
use self::unix::SocketFile;
use crate::backend::settings_of;
use crate::router::Door;
use crate::settings::credentials::Credentials;
use crate::settings::{Folders, Place, Settings};
use crate::{Daemon, Section, commands};

/// A reason to refuse a configuration, with its place in that section.
pub type Fault = (Section, Diagnostic);

/// A socket's settings, with their files read.
struct Gate {
    door: Door,
    settings: Settings,
    credentials: Credentials,
    tls: Option<TlsAcceptor>,
}

/// A connection looks here before each request. It is empty once the socket has been closed.
type CurrentGate = Arc<Mutex<Option<Arc<Gate>>>>;

struct Listener {
    socket: Socket,
    gate: CurrentGate,
    task: Option<AbortHandle>,
    _file: Option<SocketFile>,
}

impl Drop for Listener {
    fn drop(&mut self) {
        self.gate.lock().take();
        self.task.iter().for_each(AbortHandle::abort);
        // This frees the port at once; the task closes its copy when it gets to it.
        let _ = self.socket.shutdown(Shutdown::Read);
    }
}

/// All the API's sockets. They close with the last clone.
#[derive(Clone)]
pub struct Sockets {
    hub: Arc<Hub>,
    open: Arc<Mutex<HashMap<Place, Listener>>>,
    folders: Folders,
    local: PathBuf,
    runtime: Handle,
}

/// The sockets of a configuration, bound but not yet answering. Dropping it closes the new ones.
pub struct Prepared {
    sockets: Sockets,
    gates: HashMap<Place, Arc<Gate>>,
    new: HashMap<Place, Listener>,
    changed: Vec<Section>,
}

impl Sockets {
    /// Call it inside a tokio runtime. `local` is the path of the socket for `nestor ctl`. `daemon` gives nothing once
    /// the daemon has stopped.
    pub fn new(
        folders: Folders,
        local: PathBuf,
        daemon: impl Fn() -> Option<Box<dyn Daemon>> + Send + Sync + 'static,
    ) -> Self {
        let this =
            Self { hub: Arc::new(Hub::new(daemon)), open: Arc::default(), folders, local, runtime: Handle::current() };
        let (hub, open) = (this.hub.clone(), Arc::downgrade(&this.open));
        tokio::spawn(async move {
            while let Some(open) = open.upgrade() {
                let doors: Vec<_> =
                    open.lock().values().filter_map(|it| it.gate.lock().as_ref().map(|gate| gate.door)).collect();
                drop(open);
                let (hub, start) = (hub.clone(), Instant::now());
                let _ = tokio::task::spawn_blocking(move || sample(&hub, &doors)).await;
                // With very many subnets, this keeps to a fiftieth of one core.
                tokio::time::sleep(Duration::from_secs(1).max(start.elapsed() * 50)).await;
            }
        });
        this
    }

    /// Binds what `configs`, which are in the order of [`Section::ALL`], add to the sockets that are open. They
    /// need have only the global settings.
    pub fn prepare(&self, configs: [&Value; 4]) -> Result<Prepared, Fault> {
        self.prepare_reloading(configs, &[])
    }

    /// As [`Self::prepare`], but it fails if a file that one of `reloading` names cannot be used.
    pub fn prepare_reloading(&self, configs: [&Value; 4], reloading: &[Section]) -> Result<Prepared, Fault> {
        let mut wanted = vec![(Section::Agent, Door::Local, Settings::unix(JsonPath::root(), self.local.clone()))];
        for (section, config) in Section::ALL.into_iter().zip(configs) {
            let sockets = Settings::all(section, config).map_err(|error| (section, error))?;
            wanted.extend(sockets.into_iter().map(|settings| (section, settings.door(section), settings)));
        }
        let (open, mut gates, mut new) = (self.open.lock(), HashMap::new(), HashMap::new());
        for (section, door, mut settings) in wanted {
            if let Place::Unix(path) = &mut settings.place {
                *path = self.folders.sockets.join(&*path);
            }
            let (place, at) = (settings.place.clone(), settings.at.clone());
            let fault = |message| (section, Diagnostic::error(at.clone(), message));
            let present = open.get(&place).and_then(|listener| listener.gate.lock().clone());
            // Files are read again, so that a commit brings in new certificates; but one that has gone vetoes no other
            // change.
            let unchanged = present.filter(|gate| gate.door == door && gate.settings == settings);
            let fallback = unchanged.filter(|_| !reloading.contains(&section));
            let gate = self.gate(door, settings).or_else(|error| fallback.ok_or((section, error)))?;
            if gates.insert(place.clone(), gate).is_some() {
                return Err(fault(format!("another control socket is at {place} too")));
            } else if !open.contains_key(&place) {
                new.insert(
                    place.clone(),
                    bind(&place).map_err(|error| fault(format!("cannot listen at {place}: {error}")))?,
                );
            }
        }
        let daemon = (self.hub.daemon)();
        let is_same = |section: Section| {
            let served = daemon.as_deref().and_then(|daemon| settings_of(daemon, section).ok());
            let next = configs[section as usize];
            served.is_some_and(|served| ptr::eq(&*served, next) || *served == *next)
        };
        let changed = Section::ALL.into_iter().filter(|&section| !is_same(section)).collect();
        Ok(Prepared { sockets: self.clone(), gates, new, changed })
    }

    /// Restarts the time since a section was configured, which `status-get` shows. A commit of [`Prepared`] does that
    /// too, but cannot see a change in the entries that [`Daemon::config_within`] leaves out.
    pub fn note_change(&self, section: Section) {
        *self.hub.memory[section as usize].configured.lock() = Instant::now();
    }

    fn gate(&self, door: Door, settings: Settings) -> Result<Arc<Gate>, Diagnostic> {
        let credentials = settings.authentication.load(&self.folders.files);
        let credentials = credentials.map_err(|message| Diagnostic::error(settings.place_of_logins(), message))?;
        let tls = settings.tls.as_ref().map(|files| files.load(&self.folders.files)).transpose();
        let tls = tls.map_err(|message| Diagnostic::error(settings.at.clone(), message))?;
        Ok(Arc::new(Gate { door, settings, credentials, tls }))
    }

    /// Stops listening, and gives the replies that are on their way a moment to leave.
    pub async fn close(&self) {
        self.open.lock().clear();
        let _ = tokio::time::timeout(Duration::from_secs(1), self.hub.idle()).await;
    }
}

impl Prepared {
    /// Starts to answer on the new sockets, and closes those that are no longer wanted.
    pub fn commit(self) {
        let Self { sockets: Sockets { hub, open, runtime, .. }, gates, new, changed } = self;
        changed.into_iter().for_each(|section| *hub.memory[section as usize].configured.lock() = Instant::now());
        let (mut open, _inside) = (open.lock(), runtime.enter());
        open.extend(new);
        open.retain(|place, _| gates.contains_key(place));
        for (place, listener) in open.iter_mut() {
            *listener.gate.lock() = gates.get(place).cloned();
            if listener.task.is_none() {
                let (hub, gate) = (hub.clone(), listener.gate.clone());
                let started = listener.socket.try_clone().and_then(|socket| match place {
                    Place::Unix(_) => unix::listen(socket, hub, gate),
                    Place::Tcp(_) => http::listen(socket, hub, gate),
                });
                listener.task = started.inspect_err(|error| warn!("NESTOR_API_FAILED {place}: {error}")).ok();
                info!("NESTOR_API_LISTENING {place}");
            }
        }
    }
}

fn bind(place: &Place) -> io::Result<Listener> {
    let (socket, file) = match place {
        Place::Unix(path) => unix::bind(path).map(|(socket, file)| (socket, Some(file)))?,
        Place::Tcp(address) => {
            let socket = Socket::new(Domain::for_address(*address), Type::STREAM, None)?;
            socket.set_reuse_address(true)?;
            socket.bind(&(*address).into()).map(|()| (socket, None))?
        }
    };
    socket.listen(128).and_then(|()| socket.set_nonblocking(true))?;
    Ok(Listener { socket, gate: Arc::default(), task: None, _file: file })
}

/// Notes the statistics of each server that a configured socket reaches.
fn sample(hub: &Hub, doors: &[Door]) {
    let is_reached = |section| doors.contains(&Door::Of(section)) || doors.contains(&Door::Of(Section::Agent));
    let Some(daemon) = (hub.daemon)() else { return };
    if is_reached(Section::Dhcp4)
        && let Ok(settings) = settings_of(&*daemon, Section::Dhcp4)
    {
        commands::sample(daemon.v4(), &settings, &hub.memory[Section::Dhcp4 as usize]);
    }
    if is_reached(Section::Dhcp6)
        && let Ok(settings) = settings_of(&*daemon, Section::Dhcp6)
    {
        commands::sample(daemon.v6(), &settings, &hub.memory[Section::Dhcp6 as usize]);
    }
}
