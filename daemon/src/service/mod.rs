//! The running DHCP service of one family: its sockets, workers, lease file and timers.

mod answerer;
mod attached;
mod commit;
mod commons;
mod crew;
mod duid;
mod events;
mod housekeeping;
mod inspect;
mod journal;
mod net;
mod outpost;
mod parking;
mod retirement;
mod scribe;
mod storage;
mod story;
mod vigil;
mod watcher;
mod worker;

use std::io;
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, LazyLock, Weak};
use std::thread::{self, JoinHandle};

use arc_swap::{ArcSwap, ArcSwapOption};
use nestor_dhcp_core::hook::Environment;
use nestor_dhcp_core::{Config, Protocol, Server, Snapshot};
use nestor_sql::LeaseStore;
use nix::sys::epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags};
use nix::sys::eventfd::{EfdFlags, EventFd};
use parking_lot::Mutex;

use self::attached::Attached;
pub use self::commit::Prepared;
pub use self::commons::Commons;
use self::crew::Crew;
pub use self::duid::{DUID_FILE, Identified, read_duid};
pub use self::events::Events;
use self::events::Mailbox;
use self::journal::Journal;
use self::net::endpoint::Endpoints;
pub use self::net::endpoint::PortNumbers;
pub use self::net::host;
use self::net::host::Changes;
use self::net::ports::Ports;
pub use self::net::ports::of_family;
use self::outpost::Outpost;
use self::retirement::Retirement;
pub use self::storage::{Arrival, Places};
use self::worker::Progress;

/// Finding that out reads several files.
static CORES: LazyLock<usize> = LazyLock::new(|| thread::available_parallelism().map_or(1, NonZeroUsize::get));

/// Where a service is, whatever its configuration.
pub struct Site {
    /// Where relative paths in its configurations lead.
    pub folder: PathBuf,
    pub ports: PortNumbers,
}

impl Site {
    pub fn at(folder: &Path) -> Self {
        Self { folder: folder.to_owned(), ports: PortNumbers::default() }
    }
}

/// Serves one configuration after another, until it is stopped or dropped.
pub struct Service<F: Identified> {
    shared: Arc<Shared<F>>,
    environment: Environment<F>,
    lease_file: Mutex<Option<PathBuf>>,
    threads: Mutex<Threads>,
    retirement: Retirement<Config<F>>,
}

#[derive(Default)]
struct Threads {
    all: Vec<JoinHandle<()>>,
    /// For each worker, the flag that retires it.
    workers: Vec<Arc<AtomicBool>>,
}

/// What the service's threads share.
struct Shared<F: Protocol> {
    server: Server<F>,
    serving: ArcSwap<Serving<F>>,
    this: Weak<Self>,
    commons: Commons,
    journal: Journal,
    /// While there is one, changes go there and not to the journal.
    database: ArcSwapOption<LeaseStore<F>>,
    /// How many packets are parked.
    parked: Arc<AtomicUsize>,
    mailbox: Mailbox<F>,
    epoll: Epoll,
    crew: Crew,
    progress: Progress,
    /// Held while `serving` is replaced.
    endpoints: Mutex<Endpoints>,
    /// The host may have changed since `serving` was prepared.
    rescan: AtomicBool,
    /// Subnets may have new ids.
    renumber: AtomicBool,
    stop: AtomicBool,
    /// Readable once `stop` is set.
    stopping: EventFd,
}

/// What packets are answered from. It is replaced whole, and workers never wait for that.
struct Serving<F: Protocol> {
    snapshot: Arc<Snapshot<F>>,
    attached: Arc<Attached<F>>,
    ports: Arc<Ports<F>>,
}

impl<F: Identified> Service<F> {
    /// Starts a service that serves nothing.
    pub fn start(Site { folder: state_dir, ports }: &Site, commons: &Commons) -> io::Result<Self> {
        let unconfigured = Config::from_json(&serde_json::json!({}));
        let (config, _) = unconfigured.map_err(|_| io::Error::other("the empty configuration is refused"))?;
        let (identity, _) =
            F::identity(&config.server_id, None, &state_dir.join(DUID_FILE), &[]).map_err(io::Error::other)?;
        let server = Server::new();
        let snapshot = Arc::new(server.prepare(Arc::new(config), identity));
        let (epoll, stopping) =
            (Epoll::new(EpollCreateFlags::EPOLL_CLOEXEC)?, EventFd::from_flags(EfdFlags::EFD_CLOEXEC)?);
        let shared = Arc::new_cyclic(|this| Shared {
            server,
            serving: ArcSwap::from_pointee(Serving { snapshot, attached: Arc::default(), ports: Ports::none().into() }),
            this: this.clone(),
            commons: commons.clone(),
            database: ArcSwapOption::empty(),
            parked: Arc::default(),
            journal: Journal::default(),
            mailbox: Mailbox::default(),
            epoll,
            crew: Crew::default(),
            progress: Progress::default(),
            endpoints: Mutex::new(Endpoints::new(*ports)),
            rescan: AtomicBool::new(false),
            renumber: AtomicBool::new(false),
            stop: AtomicBool::new(false),
            stopping,
        });
        // No socket has the token 0.
        shared.epoll.add(&shared.stopping, EpollEvent::new(EpollFlags::EPOLLIN, 0))?;
        let environment =
            Environment::new(shared.server.clone(), Arc::new(Outpost(shared.this.clone())), state_dir.clone());
        let retirement = Retirement::start(format!("{}-retire", F::SPACE))?;
        let service = Self { shared, environment, lease_file: Mutex::default(), threads: Mutex::default(), retirement };
        let changes = Changes::subscribe()?;
        service.spawn("journal", |shared| shared.journal.write_until(&shared.stop))?;
        service.spawn("timers", housekeeping::run)?;
        service.spawn("links", move |shared| watcher::run(shared, &changes))?;
        service.set_workers(1)?;
        Ok(service)
    }

    fn set_workers(&self, count: usize) -> io::Result<()> {
        let running = self.threads.lock().workers.len();
        for _ in running..count {
            let retired = Arc::new(AtomicBool::new(false));
            let flag = retired.clone();
            self.spawn("worker", move |shared| worker::run(shared, &flag))?;
            self.threads.lock().workers.push(retired);
        }
        self.threads.lock().workers.drain(count..).for_each(|retired| retired.store(true, Relaxed));
        if count < running {
            self.shared.crew.rouse(false);
        }
        Ok(())
    }

    fn spawn(&self, job: &str, work: impl FnOnce(&Shared<F>) + Send + 'static) -> io::Result<()> {
        let shared = self.shared.clone();
        let thread = thread::Builder::new().name(format!("{}-{job}", F::SPACE)).spawn(move || work(&shared))?;
        let all = &mut self.threads.lock().all;
        all.retain(|thread| !thread.is_finished());
        all.push(thread);
        Ok(())
    }

    /// Stops answering, and writes out what the journal and the hooks still hold. A second call does nothing.
    pub fn stop(&self) {
        if self.shared.stop.swap(true, Relaxed) {
            return;
        }
        let _ = self.shared.stopping.write(1);
        self.shared.crew.rouse(true);
        self.shared.journal.wake();
        let threads = std::mem::take(&mut self.threads.lock().all);
        for thread in threads {
            thread.thread().unpark();
            let _ = thread.join();
        }
        // A failure has been logged.
        let _ = self.shared.journal.flush();
        self.shared.journal.sync_late(true);
        // The lease database is among the last, and what it still stores concerns the others.
        self.shared.serving.load().snapshot.hooks().iter().rev().for_each(|hook| hook.stop());
    }
}

impl<F: Identified> Drop for Service<F> {
    fn drop(&mut self) {
        self.stop();
    }
}

impl<F: Protocol> Shared<F> {
    /// Takes the locked endpoints, so that a commit and a change of interfaces cannot undo each other.
    fn replace(&self, _: &Endpoints, next: Serving<F>) {
        self.server.set_addresses(next.ports.all().flat_map(|port| port.addresses.iter().copied()));
        let next = Arc::new(next);
        let old = self.serving.swap(next.clone());
        next.ports.take_over(&old.ports, &self.epoll);
    }
}
