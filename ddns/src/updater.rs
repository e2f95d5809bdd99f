//! Carries out name-change requests.
//!
//! Requests wait in lanes. A name always has the same lane of its zone, which keeps its requests in order, and a zone
//! whose servers are down holds up no other.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Weak};
use std::time::Duration;

use nestor_dhcp_core::{Diagnostic, JsonPath};
use parking_lot::Mutex;
use serde_json::Value;
use tokio::net::UdpSocket;
use tokio::runtime::Handle;
use tokio::task::AbortHandle;
use tokio::time::sleep;
use tracing::{error, info, warn};

use crate::LOG;
use crate::backlog::Backlog;
use crate::exchange::{Courier, Failure};
use crate::message::Name;
use crate::request::Request;
use crate::settings::{Domain, Settings, domain_of};
use crate::statistics::Statistics;
use crate::transaction::Transaction;

/// The file of pending requests, in the state folder.
pub const BACKLOG_FILE: &str = "dns-updates.jsonl";
const MOST_PENDING: usize = 100_000;
const LANES_IN_A_ZONE: u64 = 8;
/// The pause after no server has answered doubles, from the first of these to the second.
const PAUSES: [Duration; 2] = [Duration::from_secs(1), Duration::from_secs(30)];
const SYNC_DELAY: Duration = Duration::from_secs(1);

#[derive(Clone, PartialEq, Eq, Hash)]
struct Lane {
    is_forward: bool,
    zone: Option<Name>,
    number: u64,
}

struct State {
    settings: Option<Arc<Settings>>,
    listener: Option<(SocketAddr, AbortHandle)>,
    backlog: Backlog,
    /// Each has a task, until it is empty.
    lanes: HashMap<Lane, VecDeque<u64>>,
    is_full: bool,
    is_sync_due: bool,
}

/// What kea-dhcp-ddns does.
pub struct Updater {
    state: Mutex<State>,
    statistics: Statistics,
    folder: PathBuf,
    runtime: Handle,
}

impl Updater {
    /// One with no configuration, whose files are in `folder` and whose tasks run on `runtime`.
    pub fn new(folder: &Path, runtime: Handle) -> Arc<Self> {
        let (backlog, lanes) = (Backlog::open(&folder.join(BACKLOG_FILE)), HashMap::new());
        let state = State { settings: None, listener: None, backlog, lanes, is_full: false, is_sync_due: false };
        Arc::new(Self {
            state: Mutex::new(state),
            statistics: Statistics::default(),
            folder: folder.to_owned(),
            runtime,
        })
    }

    /// Does all that can fail for the value under `DhcpDdns`, which is empty if there is none. The result commits it.
    pub fn prepare(self: &Arc<Self>, json: &Value) -> Result<impl FnOnce() + Send + use<>, Diagnostic> {
        let (settings, findings) = Settings::read(json, Some(&self.folder));
        findings.into_iter().find(Diagnostic::is_error).map_or(Ok(()), Err)?;
        let settings = json.as_object().filter(|it| !it.is_empty()).map(|_| Arc::new(settings));
        let (wanted, present) =
            (settings.as_ref().map(|it| it.listen), self.state.lock().listener.as_ref().map(|it| it.0));
        let bind = |address| {
            let (socket, _inside) = (std::net::UdpSocket::bind(address), self.runtime.enter());
            let socket = socket.and_then(|it| it.set_nonblocking(true).and_then(|()| UdpSocket::from_std(it)));
            let failure =
                |error| Diagnostic::error(JsonPath::root().key("port"), format!("cannot listen at {address}: {error}"));
            socket.map_err(failure)
        };
        let (this, socket) = (self.clone(), wanted.filter(|_| wanted != present).map(bind).transpose()?);
        Ok(move || {
            let state = &mut *this.state.lock();
            state.listener.take_if(|_| wanted != present).inspect(|listener| listener.1.abort());
            if let Some((address, socket)) = wanted.zip(socket) {
                state.listener =
                    Some((address, this.runtime.spawn(listen(socket, Arc::downgrade(&this))).abort_handle()));
            }
            this.statistics.provide_for(settings.as_ref().map_or(&[], |it| &it.keys));
            // Without settings, lanes close and their requests stay pending.
            if std::mem::replace(&mut state.settings, settings).is_none() {
                state
                    .backlog
                    .pending
                    .keys()
                    .copied()
                    .collect::<Vec<_>>()
                    .into_iter()
                    .for_each(|id| this.deal(state, id));
            }
        })
    }

    /// Each statistic's value, by name, after those that `resets` picks have been zeroed.
    pub fn statistics(&self, resets: impl Fn(&str) -> bool) -> BTreeMap<String, u64> {
        let mut counts = self.statistics.0.lock();
        counts.iter_mut().filter(|(name, _)| resets(name)).for_each(|(_, count)| *count = 0);
        counts.clone()
    }

    /// How many requests are not yet carried out.
    pub fn pending(&self) -> usize {
        self.state.lock().backlog.pending.len()
    }

    /// Gives the request back if there is no configuration.
    pub(crate) fn submit(self: &Arc<Self>, request: Request) -> Option<Request> {
        let state = &mut *self.state.lock();
        if state.settings.is_none() {
            return Some(request);
        }
        self.statistics.count("ncr-received", None);
        let was_full = std::mem::replace(&mut state.is_full, state.backlog.pending.len() >= MOST_PENDING);
        if state.is_full {
            self.statistics.count("queue-mgr-queue-full", None);
            if !was_full {
                error!(target: LOG, "NESTOR_DNS_BACKLOG_FULL {MOST_PENDING} requests are pending; further ones are dropped");
            }
        } else {
            let id = state.backlog.add(request);
            self.deal(state, id);
            if !std::mem::replace(&mut state.is_sync_due, true) {
                self.runtime.spawn(self.clone().sync_later());
            }
        }
        None
    }

    async fn sync_later(self: Arc<Self>) {
        sleep(SYNC_DELAY).await;
        let file = {
            let state = &mut *self.state.lock();
            state.is_sync_due = false;
            state.backlog.handle()
        };
        tokio::task::spawn_blocking(|| file.map(|file| file.sync_data()));
    }

    /// Puts a request in the lane of its next side: first the forward one, then the reverse one.
    fn deal(self: &Arc<Self>, state: &mut State, id: u64) {
        let (Some(settings), Some(request)) = (&state.settings, state.backlog.pending.get(&id)) else { return };
        // As in Kea, a side with no domains is off; and a request that another side has no domain for is dropped whole.
        let sides = [(request.forward, true), (request.reverse, false)].into_iter();
        let sides =
            sides.filter(|&(is_asked, is_forward)| is_asked && !side(settings, request, is_forward).0.is_empty());
        let lanes = sides.map(|(_, is_forward)| {
            let ((domains, name), mut hasher) = (side(settings, request, is_forward), DefaultHasher::new());
            name.hash(&mut hasher);
            let zone = domain_of(domains, &name).ok_or(name)?.zone.clone();
            Ok(Lane { is_forward, zone, number: hasher.finish() % LANES_IN_A_ZONE })
        });
        match lanes.collect::<Result<Vec<_>, Name>>().map(|lanes| lanes.into_iter().next()) {
            Ok(Some(lane)) => {
                if !state.lanes.contains_key(&lane) {
                    self.runtime.spawn(self.clone().work(lane.clone()));
                }
                return state.lanes.entry(lane).or_default().push_back(id);
            }
            Ok(None) => {}
            Err(name) => warn!(target: LOG, "NESTOR_DNS_NO_DOMAIN no domain is configured for {:?}", name.to_string()),
        }
        state.backlog.remove(id);
    }

    /// The request at the head of a lane. Without one, or without settings, the lane is closed.
    fn head(&self, lane: &Lane) -> Option<(u64, Request, Arc<Settings>)> {
        let state = &mut *self.state.lock();
        let queue = state.lanes.get_mut(lane)?;
        while queue.front().is_some_and(|id| !state.backlog.pending.contains_key(id)) {
            queue.pop_front();
        }
        let head =
            queue.front().and_then(|id| Some((*id, state.backlog.pending.get(id)?.clone(), state.settings.clone()?)));
        if head.is_none() {
            state.lanes.remove(lane);
        }
        head
    }

    async fn work(self: Arc<Self>, lane: Lane) {
        let mut pause = None;
        while let Some((id, request, settings)) = self.head(&lane) {
            let ((domains, name), verb) =
                (side(&settings, &request, lane.is_forward), if request.adds { "add" } else { "remove" });
            let outcome = match domain_of(domains, &name) {
                Some(Domain { zone, servers }) => {
                    let courier = Courier { servers, timeout: settings.timeout, statistics: &self.statistics };
                    let zone = &zone.clone().unwrap_or_else(|| name.parent());
                    let transaction = Transaction { request: &request, zone, name: &name, courier };
                    if lane.is_forward { transaction.forward().await } else { transaction.reverse().await }
                }
                None => Err(Failure::Refused("its domain is no longer configured".to_owned())),
            };
            let what = format!("{verb} {:?} for {}", name.to_string(), request.address);
            match &outcome {
                Ok(()) => info!(target: LOG, "NESTOR_DNS_UPDATED {what}"),
                Err(Failure::Refused(reason)) => warn!(target: LOG, "NESTOR_DNS_UPDATE_FAILED {what}: {reason}"),
                Err(Failure::Unavailable) => {
                    if pause.is_none() {
                        warn!(target: LOG, "NESTOR_DNS_UNAVAILABLE no server answers, so this is tried again later: {what}");
                    }
                    sleep(*pause.insert(pause.map_or(PAUSES[0], |last: Duration| PAUSES[1].min(2 * last)))).await;
                    continue;
                }
            }
            pause = None;
            let state = &mut *self.state.lock();
            state.lanes.get_mut(&lane).and_then(VecDeque::pop_front);
            if outcome.is_ok() {
                state.backlog.finish_side(id, lane.is_forward)
            } else {
                state.backlog.remove(id)
            }
            self.deal(state, id);
        }
    }
}

/// The domains of one side, and the name that a request changes there.
fn side<'a>(settings: &'a Settings, request: &Request, is_forward: bool) -> (&'a [Domain], Name) {
    if is_forward {
        (&settings.forward, request.name.clone())
    } else {
        (&settings.reverse, Name::reverse(request.address))
    }
}

/// Takes the requests of other DHCP servers.
async fn listen(socket: UdpSocket, updater: Weak<Updater>) {
    let mut buffer = [0; 4096];
    loop {
        let received = socket.recv(&mut buffer).await;
        let Some(updater) = updater.upgrade() else { return };
        match received.map(|length| Request::from_datagram(&buffer[..length])) {
            Ok(Some(request)) => drop(updater.submit(request)),
            Ok(None) => updater.statistics.count("ncr-invalid", None),
            Err(_) => updater.statistics.count("ncr-error", None),
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[tokio::test]
    async fn each_request_that_finds_the_backlog_full_is_counted() {
        let json = json!({"change-type": 0, "forward-change": true, "reverse-change": false, "fqdn": "a.example.",
            "ip-address": "192.0.2.1", "dhcid": "0001", "lease-length": 60});
        let (request, folder) = (Request::from_json(&json).expect("a request"), tempfile::tempdir().expect("a folder"));
        let updater = Updater::new(folder.path(), Handle::current());
        updater.statistics.provide_for(&[]);
        updater.state.lock().settings = Some(Settings::read(&json!({}), None).0.into());
        updater.state.lock().backlog.pending = (0..MOST_PENDING as u64).map(|id| (id, request.clone())).collect();
        (0..3).for_each(|_| drop(updater.submit(request.clone())));
        assert_eq!((updater.statistics(|_| false)["queue-mgr-queue-full"], updater.pending()), (3, MOST_PENDING));
    }
}
