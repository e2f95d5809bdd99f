//! `libnestor_prefix_routes.so`: a kernel route for each prefix that is delegated to a router on one of the links.
//!
//! The router's address is noted in the lease, and the routes follow the lease table. So they come back with it.

mod netlink;

use std::collections::HashMap;
use std::net::Ipv6Addr;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use nestor_dhcp_core::hook::{Context, Hook, Opener, Reads, Setup, Watcher};
use nestor_dhcp_core::{Lease, LeaseKind, LeaseState, Prefix, Server, Timestamp, V6, Watch};
use parking_lot::{Condvar, Mutex};
use serde_json::json;
use tracing::warn;

use self::netlink::{Route, Table, Terms};
use crate::support::wire::v6::RELAY_FORWARD;
use crate::support::{note_in, with_note};

const NOTE: [&str; 2] = ["nestor", "route"];
/// The kernel drops the routes of an interface that goes down, so all are set again this often.
const REFRESH: Duration = Duration::from_secs(30);

/// The latest wish for each prefix whose route is yet to be changed.
#[derive(Default)]
struct Wishes {
    routes: Mutex<HashMap<Prefix<Ipv6Addr>, Option<Route>>>,
    news: Condvar,
    is_exiting: AtomicBool,
}

struct PrefixRoutes {
    server: Server<V6>,
    table: Mutex<Option<Table>>,
    wishes: Arc<Wishes>,
    watch: OnceLock<Watch<V6>>,
}

pub fn read(setup: &mut Setup<'_, V6>) -> Option<Opener<V6>> {
    setup.reads_only(Reads::SETTINGS);
    let parameters = setup.parameters.only(&["table", "metric"]);
    let terms = Terms {
        table: parameters.positive("table").unwrap_or(254),
        metric: parameters.positive("metric").unwrap_or(1024),
    };
    Some(Box::new(move |environment| {
        let open = || {
            let table = Table::open(terms)
                .map_err(|error| format!("cannot change routes, which takes CAP_NET_ADMIN: {error}"))?;
            Ok(Arc::new(PrefixRoutes {
                server: environment.server.clone(),
                table: Mutex::new(Some(table)),
                wishes: Arc::default(),
                watch: OnceLock::new(),
            }))
        };
        Ok(environment.keep::<PrefixRoutes>(format!("{terms:?}"), open)?)
    }))
}

fn route_of(lease: &Lease<V6>) -> Option<Route> {
    let note = (lease.kind == LeaseKind::Prefix && lease.state == LeaseState::Assigned)
        .then(|| note_in(lease.client.user_context(), NOTE))?;
    Some(Route {
        via: note["via"].as_str()?.parse().ok()?,
        interface: note["interface"].as_str()?.into(),
        ends: lease.expires(),
    })
}

impl Watcher<V6> for Wishes {
    fn replace(&self, old: Option<&Lease<V6>>, new: Option<&Lease<V6>>) {
        let withdrawn = old.filter(|old| route_of(old).is_some()).map(|old| (old.prefix(), None));
        let wanted = new.and_then(|new| Some((new.prefix(), Some(route_of(new)?))));
        if withdrawn.is_some() || wanted.is_some() {
            self.routes.lock().extend(withdrawn.into_iter().chain(wanted));
            self.news.notify_one();
        }
    }
}

/// Runs until the library is unloaded, and then withdraws every route. A daemon that exits leaves them, to end by themselves.
fn follow(wishes: &Arc<Wishes>, table: &Table) {
    let (mut routes, mut refreshed) = (HashMap::new(), Timestamp::now().0);
    while Arc::strong_count(wishes) > 1 {
        let mut waiting = wishes.routes.lock();
        if waiting.is_empty() {
            wishes.news.wait_for(&mut waiting, Duration::from_secs(1));
        }
        let (mut changes, now) = (std::mem::take(&mut *waiting), Timestamp::now().0);
        drop(waiting);
        if u64::from(now.abs_diff(refreshed)) >= REFRESH.as_secs() {
            routes
                .iter()
                .for_each(|(prefix, route): (_, &Route)| _ = changes.entry(*prefix).or_insert(Some(route.clone())));
            refreshed = now;
        }
        for (prefix, route) in changes {
            let (outcome, is_new) = match route.filter(|route| route.ends > now.into()) {
                Some(route) => {
                    (table.set(prefix, &route, now.into()), routes.insert(prefix, route.clone()) != Some(route))
                }
                None => (table.remove(prefix), routes.remove(&prefix).is_some()),
            };
            if let (Err(error), true) = (outcome, is_new) {
                warn!("NESTOR_ROUTE_FAILED {prefix}: {error}");
            }
        }
    }
    routes.into_keys().filter(|_| !wishes.is_exiting.load(Relaxed)).for_each(|prefix| drop(table.remove(prefix)));
}

impl Hook<V6> for PrefixRoutes {
    fn start(&self) {
        let Some(table) = self.table.lock().take() else { return };
        let wishes = self.wishes.clone();
        self.watch.get_or_init(|| self.server.watch(wishes.clone()));
        if let Err(error) = std::thread::Builder::new().name("routes".into()).spawn(move || follow(&wishes, &table)) {
            warn!("NESTOR_ROUTE_FAILED no thread: {error}");
        }
    }

    fn stop(&self) {
        self.wishes.is_exiting.store(true, Relaxed);
    }

    fn lease(&self, context: &mut Context<'_, V6>, _: Option<&Lease<V6>>, lease: &mut Lease<V6>) -> bool {
        let (datagram, before) = (context.query.datagram, lease.client.user_context());
        let is_relayed = datagram.payload.starts_with(&[RELAY_FORWARD]);
        let is_neighbour = datagram.source.is_unicast_link_local() && !is_relayed;
        // A router that renews by unicast, from its global address, has not moved.
        if lease.kind == LeaseKind::Prefix && (is_neighbour || is_relayed && route_of(lease).is_some()) {
            let note =
                is_neighbour.then(|| json!({"via": datagram.source.to_string(), "interface": datagram.interface}));
            lease.client = lease.client.with_user_context(&with_note(before, NOTE, note.into()));
        }
        true
    }
}
