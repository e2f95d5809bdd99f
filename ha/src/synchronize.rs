//! Fetches a peer's leases, while it is kept from granting more.

use std::ops::Bound;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use nestor_dhcp_core::hook::result::UNSUPPORTED;
use nestor_dhcp_core::{Lease, LeaseState, Origin, Protocol, Timestamp};
use nestor_kea_api::lease_from_peer;
use serde_json::{Value, json};
use tracing::{info, warn};

use crate::peer::{PATIENCE, Peer};
use crate::relationship::{Relationship, wall_clock};

impl<F: Protocol> Relationship<F> {
    /// The peer is disabled for `period` seconds before each page, so that it goes on by itself if this server dies.
    pub async fn synchronize(&self, peer: &Peer, period: u32) -> Result<(), String> {
        let origin = Origin::PARTNER.0 + self.index;
        let fetched =
            self.fetch(peer, json!({"origin-id": origin, "origin": "ha-partner", "max-period": period})).await;
        let arguments = json!({"server-name": self.settings().own.name, "origin-id": origin, "origin": origin});
        let notified = match &fetched {
            Ok(()) => Some(peer.ask("ha-sync-complete-notify", arguments, PATIENCE).await?),
            Err(_) => None,
        };
        let released = match notified.filter(|answer| answer.result != UNSUPPORTED) {
            Some(answer) => Ok(answer),
            None => peer.ask("dhcp-enable", json!({"origin-id": origin, "origin": "ha-partner"}), PATIENCE).await,
        };
        fetched.and(released)?.success().map(drop)
    }

    async fn fetch(&self, peer: &Peer, disabling: Value) -> Result<(), String> {
        let (settings, subnets) = (self.settings(), self.subnets.lock().clone());
        let (mut from, mut counts) = (Value::from("start"), [0; 4]);
        let now = Timestamp(wall_clock().timestamp() as u32);
        loop {
            peer.ask("dhcp-disable", disabling.clone(), PATIENCE).await?.success()?;
            let (arguments, patience) =
                (json!({"from": from, "limit": settings.page_limit}), settings.terms.sync_timeout);
            let mut page = peer.ask("lease#-get-page", arguments, Duration::from_millis(patience)).await?.success()?;
            let Some(Value::Array(page)) = page.get_mut("leases").map(Value::take).filter(|it| it.get(0).is_some())
            else {
                break;
            };
            let last = page.last().map(|lease| lease["ip-address"].clone()).unwrap_or_default();
            if std::mem::replace(&mut from, last) == from {
                return Err("it gives the same page again".to_owned());
            }
            let (server, site, subnets) = (self.server.clone(), self.site.clone(), subnets.clone());
            let merging = tokio::task::spawn_blocking(move || {
                let (snapshot, mut changes) = (site.snapshot().ok_or("the server has stopped")?, site.changes());
                let is_shared = |it: &&Value| subnets.is_empty() || subnets.iter().any(|id| it["subnet-id"] == id.0);
                for lease in page.iter().filter(is_shared).map(|lease| lease_from_peer(lease, snapshot.config())) {
                    let (grant, outcome) = (
                        lease.as_ref().map(|it| (it.address, it.last_seen)),
                        lease.map(|it| server.put(it, &mut *changes, is_newer)),
                    );
                    counts[outcome.map_or(2, usize::from)] += 1;
                    let is_ours_too = |(address, time)| {
                        server.lease(address).is_some_and(|it| it.last_seen == time && it.is_held(now))
                    };
                    counts[3] += usize::from(grant.is_some_and(is_ours_too));
                }
                changes.sync().map(|()| counts).map_err(|error| error.to_string())
            });
            counts = merging.await.map_err(|error| error.to_string())??;
        }
        let [known, taken, misfits, common] = counts;
        // A restart has made it forget whether it granted leases while the peer was away.
        if !self.has_fetched.swap(true, Relaxed) {
            let (server, is_shared) =
                (self.server.clone(), move |it: &Lease<F>| subnets.is_empty() || subnets.contains(&it.subnet));
            let held = move || server.walk(Bound::Unbounded).filter(|it| it.is_held(now) && is_shared(it)).count();
            if tokio::task::spawn_blocking(held).await.is_ok_and(|held| held > common) {
                self.drive(|machine, _| machine.note_unsent());
            }
        }
        info!("NESTOR_HA_SYNCHRONIZED {} from {:?}: {taken} leases taken, {known} known", F::NAME, peer.name);
        if misfits > 0 {
            warn!("NESTOR_HA_LEASES_MISFIT {} from {:?}: {misfits} leases fit no subnet here", F::NAME, peer.name);
        }
        Ok(())
    }
}

/// A release leaves a lease's time as it was.
fn is_newer<F: Protocol>(theirs: &Lease<F>, ours: Option<&Lease<F>>) -> bool {
    ours.is_none_or(|ours| {
        let is_release = theirs.state == LeaseState::Released && ours.state == LeaseState::Assigned;
        let is_same_grant = ours.last_seen == theirs.last_seen && ours.client.id() == theirs.client.id();
        ours.last_seen < theirs.last_seen
            || is_release && is_same_grant && ours.client.hardware() == theirs.client.hardware()
    })
}
