//! Runs one machine: gives it the time, carries out its tasks, and makes the server do as its state says.

use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use chrono::{DateTime, Utc};
use futures_util::future::join_all;
use nestor_dhcp_core::hook::{Environment, Pending, Site};
use nestor_dhcp_core::{Notice, Origin, Protocol, Server, SubnetId, Timestamp};
use nestor_kea_api::client::Client;
use parking_lot::Mutex;
use serde_json::json;
use tokio::runtime::Handle;
use tokio::sync::Notify;
use tracing::{error, info, warn};

use crate::courier::{Courier, Update};
use crate::machine::{Delivery, Machine, Report, Role, State, Task};
use crate::peer::{PATIENCE, Peer};
use crate::settings::Settings;

const TICK: Duration = Duration::from_millis(50);
/// From this many seconds between the clocks on, the log says so once a minute.
const WORRYING_SKEW: u64 = 30;

pub type Updates<F> = Machine<Arc<Update<F>>>;

pub struct Relationship<F: Protocol> {
    /// Its place in `high-availability`.
    pub index: u32,
    /// It is the only one, and so may disable the whole server.
    is_alone: bool,
    settings: Mutex<Arc<Settings>>,
    /// The subnets that name one of its peers.
    pub subnets: Mutex<Vec<SubnetId>>,
    pub machine: Mutex<Updates<F>>,
    pub couriers: Vec<Courier<F>>,
    pub server: Server<F>,
    pub site: Arc<dyn Site<F>>,
    pub runtime: Handle,
    /// It has fetched a peer's leases since it was made.
    pub has_fetched: std::sync::atomic::AtomicBool,
    began: Instant,
    wake: Notify,
    skew_logged: Mutex<Option<Instant>>,
}

/// One for each of the other servers.
pub fn clients<F: Protocol>(settings: &Settings, environment: &Environment<F>) -> Result<Vec<Client>, String> {
    settings.others.iter().map(|member| Client::to_peer(&member.endpoint(&environment.folder)?)).collect()
}

pub fn wall_clock() -> DateTime<Utc> {
    SystemTime::now().into()
}

impl<F: Protocol> Relationship<F> {
    pub fn open(
        settings: &Settings,
        index: usize,
        is_alone: bool,
        environment: &Environment<F>,
    ) -> Result<Self, String> {
        let members = settings.others.iter().zip(clients(settings, environment)?);
        let couriers = members.map(|(it, client)| Courier::start(Peer::new::<F>(it.name.clone(), it.role, client)));
        Ok(Self {
            index: index as u32,
            is_alone,
            settings: Mutex::new(Arc::new(settings.clone())),
            subnets: Mutex::default(),
            machine: Mutex::new(Machine::new(settings.terms.clone())),
            couriers: couriers.collect(),
            server: environment.server.clone(),
            site: environment.site.clone(),
            runtime: Handle::current(),
            has_fetched: false.into(),
            began: Instant::now(),
            wake: Notify::new(),
            skew_logged: Mutex::default(),
        })
    }

    pub fn settings(&self) -> Arc<Settings> {
        self.settings.lock().clone()
    }

    /// Takes settings that have the same peers.
    pub fn adopt(&self, settings: Arc<Settings>, clients: Vec<Client>) {
        self.couriers.iter().zip(clients).for_each(|(courier, client)| *courier.peer.client.lock() = client.into());
        self.drive(|machine, _| machine.terms = settings.terms.clone());
        *self.settings.lock() = settings;
    }

    pub fn now(&self) -> u64 {
        self.began.elapsed().as_millis() as u64
    }

    pub fn partner(&self) -> Option<&Courier<F>> {
        let is_backup = self.settings.lock().own.role == Role::Backup;
        self.couriers.iter().find(|courier| courier.peer.role != Role::Backup && !is_backup)
    }

    pub fn origin(&self) -> Origin {
        Origin(Origin::LOCAL.0 + self.index)
    }

    /// Gives the machine an input, and has it polled.
    pub fn drive<T>(&self, input: impl FnOnce(&mut Updates<F>, u64) -> T) -> T {
        let machine = &mut *self.machine.lock();
        let outcome = input(machine, self.now());
        self.obey(machine);
        self.wake.notify_one();
        outcome
    }

    fn obey(&self, machine: &mut Updates<F>) {
        let is_disabled = self.is_alone && !machine.is_enabled(self.now());
        self.server.hold(self.origin(), is_disabled.then_some(Timestamp(u32::MAX)));
        for (from, to) in std::mem::take(&mut machine.changes) {
            let (name, [from_name, to_name]) = (self.settings().own.name.clone(), [from.name(), to.name()]);
            let pause =
                if machine.is_paused() && machine.state() == to { ", and pauses until ha-continue" } else { "" };
            info!("NESTOR_HA_STATE {} {name:?} goes from {from_name} to {to_name}{pause}", F::NAME);
            if to == State::Terminated {
                error!(
                    "NESTOR_HA_TERMINATED {} {name:?}: mend the clocks or the configurations, then restart both",
                    F::NAME
                );
            }
            self.site.announce(Notice::HighAvailability { name: name.into(), from: from_name, to: to_name });
        }
    }

    /// Until it is aborted.
    pub async fn run(self: Arc<Self>) {
        let mut work: Pending<()> = Box::pin(std::future::pending());
        // Opening and committing may have been a while apart.
        self.machine.lock().partner.contact = self.now();
        loop {
            let clock = Timestamp(wall_clock().timestamp() as u32);
            let hears_clients = self.server.holders(clock).is_empty();
            {
                let machine = &mut *self.machine.lock();
                if let Some(task) = machine.poll(self.now(), hears_clients) {
                    work = self.clone().begin(task);
                }
                self.obey(machine);
            }
            tokio::select! {
                () = &mut work => work = Box::pin(std::future::pending()),
                _ = tokio::time::timeout(TICK, self.wake.notified()) => {}
            }
        }
    }

    /// The machine is locked meanwhile, so that kept updates are queued before any new one.
    fn begin(self: Arc<Self>, task: Task<Arc<Update<F>>>) -> Pending<()> {
        let Some(courier) = self.partner() else { return Box::pin(async {}) };
        let (peer, settings) = (courier.peer.clone(), self.settings());
        let deliveries = match &task {
            Task::CatchUp(updates) => updates.iter().map(|update| courier.send(update.clone())).collect(),
            _ => Vec::new(),
        };
        Box::pin(async move {
            let name = json!({"server-name": settings.own.name});
            let has_worked = match task {
                Task::Heartbeat => {
                    let patience = PATIENCE.min(Duration::from_millis(settings.terms.max_response_delay.max(1000)));
                    let report =
                        peer.ask("ha-heartbeat", name, patience).await.and_then(|it| self.report(it.success()?));
                    return self.machine.lock().heard(peer.note(report), self.now());
                }
                Task::Synchronize => {
                    let period = (settings.terms.sync_timeout / 1000).max(1) as u32;
                    peer.note(self.synchronize(&peer, period).await).is_some()
                }
                Task::CatchUp(_) => join_all(deliveries).await.iter().all(|delivery| *delivery == Delivery::Done),
                Task::Reset => {
                    peer.note(peer.ask("ha-reset", name, PATIENCE).await.and_then(|it| it.success())).is_some()
                }
            };
            self.machine.lock().finished(has_worked, self.now());
        })
    }

    fn report(&self, arguments: serde_json::Value) -> Result<Report, String> {
        let state = arguments["state"].as_str().and_then(State::named).ok_or("its heartbeat has no state")?;
        let time = arguments["date-time"].as_str().and_then(|text| DateTime::parse_from_rfc2822(text).ok());
        let skew = time.ok_or("its heartbeat has no time")?.timestamp() - wall_clock().timestamp();
        let logged = &mut *self.skew_logged.lock();
        if skew.unsigned_abs() > WORRYING_SKEW && logged.is_none_or(|at| at.elapsed().as_secs() >= 60) {
            warn!("NESTOR_HA_CLOCK_SKEW {}: the partner's clock is off by {skew} s; past 60 the two part", F::NAME);
            *logged = Some(Instant::now());
        }
        let scopes = serde_json::from_value(arguments["scopes"].clone()).unwrap_or_default();
        Ok(Report { state, scopes, skew, unsent: arguments["unsent-update-count"].as_u64().unwrap_or(0) })
    }

    /// Queues an update for every peer that is to have it. The future says whether its client may be answered.
    pub fn share(self: Arc<Self>, update: Update<F>, client: Vec<u8>) -> impl Future<Output = bool> {
        let (update, settings) = (Arc::new(update), self.settings());
        let lifetime = update.stored.iter().map(|lease| u64::from(lease.valid_lifetime.0)).max().unwrap_or(0);
        let to_partner = {
            let machine = &mut *self.machine.lock();
            machine.route(update.clone()).zip(self.partner()).map(|(update, courier)| courier.send(update))
        };
        let backups = self.couriers.iter().filter(|it| it.peer.role == Role::Backup && settings.terms.sends_updates);
        let mut to_backups: Vec<_> = backups.map(|courier| courier.send(update.clone())).collect();
        to_backups.retain(|_| settings.waits_for_backups);
        async move {
            let delivery = match to_partner {
                Some(delivery) => delivery.await,
                None => return join_all(to_backups).await.iter().all(|delivery| *delivery == Delivery::Done),
            };
            let now = self.now();
            self.machine.lock().delivered(&client, now + 1000 * lifetime, delivery, now);
            if delivery != Delivery::Done {
                self.wake.notify_one();
            }
            delivery == Delivery::Done
        }
    }
}
