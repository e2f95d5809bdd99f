//! From lease changes to name-change requests.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use nestor_dhcp_core::config::NameChanges;
use nestor_dhcp_core::hook::{Act, Context, Environment, Hook, Site};
use nestor_dhcp_core::{Lease, LeaseState, Protocol, Snapshot};
use tokio::net::UdpSocket;
use tokio::sync::mpsc;
use tracing::error;

use crate::request::Request;
use crate::{LOG, Updater};

/// The way to a kea-dhcp-ddns.
struct Outlet {
    queue: mpsc::Sender<Request>,
    is_full: AtomicBool,
}

/// A server's part in DNS updates, while it has `enable-updates`.
#[derive(Clone)]
pub struct Names<F: Protocol> {
    updater: Arc<Updater>,
    outlet: Arc<Outlet>,
    site: Arc<dyn Site<F>>,
}

impl Outlet {
    fn open(socket: Arc<UdpSocket>, &NameChanges { server, max_queue_size, .. }: &NameChanges) -> Self {
        let (queue, mut requests) = mpsc::channel::<Request>(max_queue_size);
        tokio::spawn(async move {
            let mut is_failing = false;
            while let Some(request) = requests.recv().await {
                let sent = socket.send_to(&request.to_datagram(), server).await;
                if let (false, Err(error)) = (std::mem::replace(&mut is_failing, sent.is_err()), sent) {
                    error!(target: LOG, "NESTOR_DNS_REQUEST_LOST cannot send to {server}: {error}");
                }
            }
        });
        Self { queue, is_full: AtomicBool::new(false) }
    }
}

impl<F: Protocol> Names<F> {
    /// Call it inside a tokio runtime.
    pub fn open(settings: &NameChanges, updater: Arc<Updater>, environment: &Environment<F>) -> Result<Self, String> {
        let bind = || {
            std::net::UdpSocket::bind(settings.sender)
                .and_then(|it| it.set_nonblocking(true).and(UdpSocket::from_std(it)))
        };
        let socket = environment.keep(settings.sender, || {
            bind().map(Arc::new).map_err(|it| format!("cannot send from {}: {it}", settings.sender))
        })?;
        let open = || Ok(Arc::new(Outlet::open(socket, settings)));
        Ok(Self { updater, outlet: environment.keep(format!("{settings:?}"), open)?, site: environment.site.clone() })
    }

    /// Has a lease's records added or removed, if it has any.
    pub fn request(&self, snapshot: &Snapshot<F>, lease: &Lease<F>, adds: bool) {
        request(snapshot, lease, adds).into_iter().for_each(|request| self.submit(request));
    }

    fn submit(&self, request: Request) {
        let Some(request) = self.updater.submit(request) else { return };
        let is_full = self.outlet.queue.try_send(request).is_err();
        if !self.outlet.is_full.swap(is_full, Relaxed) && is_full {
            error!(target: LOG, "NESTOR_DNS_REQUEST_LOST max-queue-size requests are waiting to be sent");
        }
    }
}

fn request<F: Protocol>(snapshot: &Snapshot<F>, lease: &Lease<F>, adds: bool) -> Option<Request> {
    Request::of(lease, adds, &snapshot.naming_of(lease).updates)
}

impl<F: Protocol> Hook<F> for Names<F> {
    fn committed(&self, context: &mut Context<'_, F>) {
        let (snapshot, mut requests) = (context.snapshot, Vec::new());
        let records = |it: &Lease<F>| (it.fqdn_forward, it.fqdn_reverse, it.client.hostname().to_ascii_lowercase());
        for change in context.changes().iter().filter(|change| change.is_stored && change.act != Act::Reused) {
            let is_grant = matches!(change.act, Act::Granted | Act::Registered);
            // Where a lease that had ended is replaced, `expired` has seen to its records.
            let old =
                change.old.as_ref().filter(|old| old.is_active(context.now) || !is_grant && change.act != Act::Offered);
            let is_same = is_grant && change.was_own && old.is_some_and(|old| records(old) == records(&change.lease));
            requests.extend(old.filter(|_| !is_same).and_then(|old| request(snapshot, old, false)));
            // A name has one address of each family, so a second would only replace the first.
            let is_first = !requests.iter().any(|request: &Request| request.adds);
            if is_grant && is_first && (!is_same || snapshot.naming_of(&change.lease).updates.on_renew) {
                requests.extend(request(snapshot, &change.lease, true));
            }
        }
        if !requests.is_empty() {
            let this = self.clone();
            requests.sort_by_key(|request| request.adds);
            context.once_stored(move || requests.into_iter().for_each(|request| this.submit(request)));
        }
    }

    fn expired(&self, lease: &Lease<F>, _: bool) -> bool {
        if let Some(snapshot) = self.site.snapshot().filter(|_| lease.state != LeaseState::Released) {
            self.request(&snapshot, lease, false);
        }
        true
    }
}
