//! `libdhcp_ping_check.so`: an address is offered only if nothing answers a ping there.

mod pinger;
mod unproven;

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use nestor_dhcp_core::hook::{Act, Context, Hook, Node, Opener, Reads, Setup, Site};
use nestor_dhcp_core::{Lease, LeaseState, Notice, Server, SubnetId, Timestamp, V4};
use tracing::warn;

use self::pinger::{Finding, Pinger};
use self::unproven::Unproven;

pub const FILE_NAME: &str = "libdhcp_ping_check.so";
const KEYS: [&str; 4] = ["enable-ping-check", "min-ping-requests", "reply-timeout", "ping-cltt-secs"];
/// Where a subnet of ietf-dhcp has its settings.
const OF_IETF: &str = "/user-context/nestor/ping-check";
/// Every place where a subnet may have settings.
const IN_SUBNETS: [&str; 6] = [
    "/user-context/enable-ping-check",
    "/user-context/min-ping-requests",
    "/user-context/reply-timeout",
    "/user-context/ping-cltt-secs",
    "/user-context/ping-check",
    OF_IETF,
];

#[derive(Clone, Copy)]
struct Terms {
    is_on: bool,
    requests: u32,
    milliseconds: u32,
    /// An address that its client had so few seconds ago is not pinged.
    trusted_for: u32,
}

impl Terms {
    const USUAL: Self = Self { is_on: true, requests: 1, milliseconds: 100, trusted_for: 60 };

    fn under(self, node: &Node<'_>) -> Self {
        Self {
            is_on: node.read(KEYS[0]).unwrap_or(self.is_on),
            requests: node.positive(KEYS[1]).unwrap_or(self.requests),
            milliseconds: node.positive(KEYS[2]).unwrap_or(self.milliseconds),
            trusted_for: node.read(KEYS[3]).unwrap_or(self.trusted_for),
        }
    }
}

struct PingCheck {
    global: Terms,
    subnets: HashMap<SubnetId, Terms>,
    pinger: Arc<Pinger>,
    unproven: Arc<Unproven>,
    server: Server<V4>,
    site: Arc<dyn Site<V4>>,
}

pub fn read(setup: &mut Setup<'_, V4>) -> Option<Opener<V4>> {
    setup.reads_only(Reads::SETTINGS.and_subnets(&IN_SUBNETS));
    // Pings wait on the shared runtime, so there are no threads to number.
    setup.parameters.only(&[&KEYS[..], &["ping-channel-threads"]].concat()).read::<u32>("ping-channel-threads");
    let global = Terms::USUAL.under(&setup.parameters);
    // Kea's manual has the keys in the context itself, and Kea reads them under "ping-check".
    let own = |context: Node<'_>| global.under(&context).under(context.section("ping-check").only(&KEYS));
    let subnets = setup.subnets().into_iter().filter_map(|(id, node)| Some((id, own(node.get("user-context")?))));
    Some(opener(global, subnets.chain(of_ietf(setup)).collect()))
}

/// ietf-dhcp's ping settings need no entry in `hooks-libraries`.
pub fn read_for_ietf(setup: &mut Setup<'_, V4>) -> Option<Opener<V4>> {
    setup.reads_only(Reads::SETTINGS.and_subnets(&[OF_IETF]));
    let subnets = (!setup.has_library(FILE_NAME)).then(|| of_ietf(setup)).filter(|subnets| !subnets.is_empty())?;
    Some(opener(Terms { is_on: false, ..Terms::USUAL }, subnets))
}

fn of_ietf(setup: &Setup<'_, V4>) -> HashMap<SubnetId, Terms> {
    // This runs for every configuration, and a node for each subnet costs far more than a look at the JSON.
    let server = setup.server.value();
    let scopes = server["shared-networks"].as_array().into_iter().flatten().chain([server]);
    let mut subnets = scopes.filter_map(|scope| scope["subnet4"].as_array()).flatten();
    if subnets.all(|subnet| subnet["user-context"]["nestor"].get("ping-check").is_none()) {
        return HashMap::new();
    }
    let own = |node: Node<'_>| {
        Some(Terms::USUAL.under(node.get("user-context")?.get("nestor")?.get("ping-check")?.only(&KEYS)))
    };
    setup.subnets().into_iter().filter_map(|(id, node)| Some((id, own(node)?))).collect()
}

fn opener(global: Terms, subnets: HashMap<SubnetId, Terms>) -> Opener<V4> {
    Box::new(move |environment| {
        let pinger = environment
            .keep("", || Pinger::open().map_err(|error| format!("cannot open a socket to ping from: {error}")))?;
        let unproven = environment.keep("", || Ok(Arc::default()))?;
        let (server, site) = (environment.server.clone(), environment.site.clone());
        Ok(Arc::new(PingCheck { global, subnets, pinger, unproven, server, site }))
    })
}

impl Hook<V4> for PingCheck {
    fn committed(&self, context: &mut Context<'_, V4>) {
        let granted = context.changes().iter().filter(|it| matches!(it.act, Act::Granted | Act::Reused));
        granted.for_each(|change| self.unproven.remove(change.lease.address));
        let Some(offer) = context.changes().iter().find(|it| it.act == Act::Offered && !it.is_reserved) else { return };
        let (terms, now) = (*self.subnets.get(&offer.lease.subnet).unwrap_or(&self.global), context.now);
        let address = offer.lease.address;
        let is_fresh =
            |old: &Lease<V4>| old.is_active(now) || now.0.saturating_sub(old.last_seen.0) < terms.trusted_for;
        let is_trusted = offer.was_own && offer.old.as_ref().is_some_and(is_fresh);
        if !terms.is_on || is_trusted && !self.unproven.contains(address) && !self.pinger.is_checking(address) {
            return;
        }
        // The ping is not sent if there is no room to park the reply.
        if offer.is_stored {
            let until = offer.lease.expires().max(u64::from(now.0) + u64::from(terms.trusted_for));
            self.unproven.insert(address, until, now);
        }
        let (offered, pinger, unproven) = (offer.lease.clone(), self.pinger.clone(), self.unproven.clone());
        let (server, site) = (self.server.clone(), self.site.clone());
        context.hold(move || {
            let check = pinger.check(address, terms.requests, Duration::from_millis(terms.milliseconds.into()));
            async move {
                let Some(check) = check else { return false };
                let finding = check.await;
                if finding == Finding::InUse {
                    let _ = tokio::task::spawn_blocking(move || decline(&server, &*site, &offered)).await;
                }
                unproven.remove(address);
                finding == Finding::Free
            }
        });
    }
}

fn decline(server: &Server<V4>, site: &dyn Site<V4>, offered: &Lease<V4>) -> Option<()> {
    let (snapshot, mut changes, &Lease { address, subnet, pool_id, .. }) = (site.snapshot()?, site.changes(), offered);
    let (state, last_seen, valid_lifetime) =
        (LeaseState::Declined, Timestamp::now(), snapshot.config().decline_probation_period);
    let lease = Lease { state, subnet, pool_id, last_seen, valid_lifetime, ..Lease::new(address) };
    // Meanwhile it may have gone to another client, which is then the one that has answered.
    let is_free = |old: &Lease<V4>| !old.is_active(last_seen) || old.client.hardware() == offered.client.hardware();
    if server.put(lease.clone(), &mut *changes, |_, old| old.is_none_or(is_free)) && changes.sync().is_ok() {
        warn!("NESTOR_PING_ANSWERED {address} is in use, and is not offered for {valid_lifetime} s");
        site.announce(Notice::Declined { address, client: offered.client.hardware().into() });
        snapshot.hooks().iter().for_each(|hook| hook.declined(&lease));
    }
    Some(())
}
