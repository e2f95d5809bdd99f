//! The state of the IETF models.

use std::net::Ipv6Addr;
use std::ops::Bound;
use std::sync::atomic::Ordering::Relaxed;

use anyhow::Result;
use data_encoding::HEXLOWER;
use nestor_datastore::{Refusal, StateRequest};
use nestor_dhcp_core::config::Subnet;
use nestor_dhcp_core::{Lease, LeaseKind, LeaseState, Protocol, Snapshot, Timestamp, Usage, V6};
use nestor_yang::date_and_time;
use yang5::data::DataNodeRef;

use super::kea::saturated;
use super::narrow::Wanted;
use super::{Providers, with_parent};
use crate::management::describe::{Leaves, PoolUsage, child, put, put_entry, some, time};
use crate::management::servers::Servers;

const SERVER4: &str = "/ietf-dhcp:dhcp/server";
const RANGES: &str = "/ietf-dhcpv6-server:dhcpv6-server/allocation-ranges";

type Count = fn(Usage) -> u128;
const POOL_COUNTS: [(&str, Count); 4] = [
    ("used-ip-count", |usage| usage.assigned.saturating_sub(usage.declined).into()),
    ("idle-ip-count", |usage| usage.total.saturating_sub(usage.assigned.into())),
    ("conflict-ip-count", |usage| usage.declined.into()),
    ("total-ip-count", |usage| usage.total),
];
/// By container, each leaf with its DHCP message type.
const PACKETS: [(&str, &[(&str, usize)]); 2] = [
    (
        "receive",
        &[
            ("discover-packet", 1),
            ("request-packet", 3),
            ("decline-packet", 4),
            ("release-packet", 7),
            ("inform-packet", 8),
        ],
    ),
    ("send", &[("offer-packet", 2), ("ack-packet", 5), ("nack-packet", 6)]),
];
/// Each leaf with its statistic. No Reconfigure is ever sent, so that one has none.
const MESSAGES: [(&str, &str); 12] = [
    ("solicit-count", "pkt6-solicit-received"),
    ("advertise-count", "pkt6-advertise-sent"),
    ("request-count", "pkt6-request-received"),
    ("confirm-count", "pkt6-confirm-received"),
    ("renew-count", "pkt6-renew-received"),
    ("rebind-count", "pkt6-rebind-received"),
    ("reply-count", "pkt6-reply-sent"),
    ("release-count", "pkt6-release-received"),
    ("decline-count", "pkt6-decline-received"),
    ("reconfigure-count", ""),
    ("information-request-count", "pkt6-infrequest-received"),
    ("discarded-message-count", "pkt6-receive-drop"),
];

pub fn provide(providers: &mut Providers<'_>) -> Result<()> {
    for (leaf, count) in POOL_COUNTS {
        providers.add(&format!("{SERVER4}/ip-pool/{leaf}"), move |servers, _, pool| {
            let snapshot = servers.v4.service.snapshot();
            let Some(subnet) = named(&snapshot, child(pool, "ip-pool-name")) else { return Ok(()) };
            let sections = snapshot.usage_of(subnet, LeaseKind::Address).1;
            put(pool, &[(leaf, saturated(sections.into_iter().map(count).sum::<u128>()))])
        })?;
    }
    providers.add(&format!("{SERVER4}/packet-statistics"), |servers, _, server| packets(servers, server))?;
    providers.add(&format!("{RANGES}/statistics"), |servers, _, ranges| messages(servers, ranges))?;
    for (kind, noun) in [(LeaseKind::Address, "address"), (LeaseKind::Prefix, "prefix")] {
        let path = format!("{RANGES}/allocation-range/{noun}-pools/{noun}-pool/active-leases");
        let list = format!("{path}/active-lease");
        providers.add_bulk(&path, move |servers, request, tree| {
            with_parent(tree, |pool| active_leases(servers, request, &list, kind, pool))
        })?;
    }
    Ok(())
}

fn named<F: Protocol>(snapshot: &Snapshot<F>, name: Option<String>) -> Option<&Subnet<F>> {
    snapshot.config().subnets.iter().find(|subnet| subnet.extras.name.as_deref() == name.as_deref())
}

fn packets(servers: &Servers, server: &mut DataNodeRef<'_>) -> Result<(), Refusal> {
    for (name, interface) in servers.v4.service.interfaces() {
        let Some(counts) = interface.counts else { continue };
        let mut entry = put_entry(server, "packet-statistics", 1, &[("interface", Some(name))])?;
        for (container, leaves) in PACKETS {
            let leaves: Leaves = leaves.iter().map(|&(leaf, kind)| (leaf, some(counts[kind].load(Relaxed)))).collect();
            put(&mut entry.new_inner(None, container)?, &leaves)?;
        }
    }
    Ok(())
}

fn messages(servers: &Servers, ranges: &mut DataNodeRef<'_>) -> Result<(), Refusal> {
    let service = &servers.v6.service;
    let statistics = service.server().statistics(&service.snapshot());
    // A counter32 wraps.
    let count = |name| statistics.iter().find(|statistic| statistic.name == name).map_or(0, |found| found.value as u32);
    let mut leaves = MESSAGES.map(|(leaf, name)| (leaf, some(count(name)))).to_vec();
    leaves.push(("discontinuity-time", Some(date_and_time(*servers.v6.counted_since.lock()))));
    put(&mut ranges.new_inner(None, "statistics")?, &leaves)
}

fn active_leases(
    servers: &Servers,
    request: &StateRequest<'_>,
    list: &str,
    kind: LeaseKind,
    node: &mut DataNodeRef<'_>,
) -> Result<(), Refusal> {
    let (server, snapshot) = (servers.v6.service.server(), servers.v6.service.snapshot());
    let Some(subnet) = named(&snapshot, node.ancestors().nth(1).and_then(|range| child(&range, "id"))) else {
        return Ok(());
    };
    let name = child(node, "pool-id");
    let Some(pool) =
        PoolUsage::of(&snapshot, subnet, kind).find(|it| it.pool.extras.name.as_deref() == name.as_deref())
    else {
        return Ok(());
    };
    let (Usage { total, assigned, declined }, range) = (pool.usage, pool.pool.range);
    let mut container = node.new_inner(None, "active-leases")?;
    let counts = [
        ("total-count", some(total.min(u64::MAX.into()))),
        ("allocated-count", some(assigned.saturating_sub(declined))),
    ];
    put(&mut container, &counts)?;

    let (wanted, key) =
        (Wanted::of(request, list), if kind == LeaseKind::Prefix { "leased-prefix" } else { "leased-address" });
    let mut add = |lease: Lease<V6>| {
        if lease.kind != kind
            || lease.state != LeaseState::Assigned
            || !lease.is_active(Timestamp::now())
            || !range.contains(lease.address)
        {
            return Ok(());
        }
        let [t1, t2] =
            subnet.renewal_times(subnet.own_timers(Some(pool.pool), lease.address), lease.preferred_lifetime);
        let leaves = [
            (key, if kind == LeaseKind::Prefix { some(lease.prefix()) } else { some(lease.address) }),
            ("client-duid", Some(HEXLOWER.encode(lease.client.id())).filter(|duid| duid.len() >= 6)),
            ("ia-id", some(lease.iaid)),
            ("last-renew-rebind", time(lease.last_seen)),
            ("preferred-lifetime", some(lease.preferred_lifetime)),
            ("valid-lifetime", some(lease.valid_lifetime)),
            ("lease-t1", some(t1)),
            ("lease-t2", some(t2)),
        ];
        put_entry(&mut container, "active-lease", 1, &leaves).map(drop)
    };
    let first = |key: &&str| key.split('/').next()?.parse::<Ipv6Addr>().ok();
    match wanted.keys(key) {
        Some(keys) => keys.iter().filter_map(|key| server.lease(first(key)?)).try_for_each(&mut add),
        None => server
            .walk(Bound::Included(range.first()))
            .take_while(|it| it.address <= range.last())
            .try_for_each(&mut add),
    }
}
