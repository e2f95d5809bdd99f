//! The `state` trees of the Kea models.

use std::ops::Bound;

use anyhow::Result;
use data_encoding::BASE64;
use nestor_datastore::{Refusal, StateRequest};
use nestor_dhcp_core::config::Extent;
use nestor_dhcp_core::hex::Colons;
use nestor_dhcp_core::{Family, Lease, LeaseKind, LeaseState, SubnetId};
use nestor_translator::kea::hosts_state;
use serde_json::Value;
use yang5::data::{DataNodeRef, DataTree};

use super::narrow::Wanted;
use super::{Providers, with_parent};
use crate::management::describe::{Leaves, put_entry, some, unless_empty};
use crate::management::servers::{Half, Servers};
use crate::service::Identified;

pub fn provide(providers: &mut Providers<'_>) -> Result<()> {
    of_family(providers, |servers| &servers.v4)?;
    of_family(providers, |servers| &servers.v6)
}

fn of_family<F: Identified>(providers: &mut Providers<'_>, half: fn(&Servers) -> &Half<F>) -> Result<()> {
    let module = half(providers.servers).server.module();
    let path = |name| format!("/{module}:state/{name}");
    providers.add_bulk(&path("leases"), move |servers, request, tree| {
        with_parent(tree, |state| leases(half(servers), request, state))
    })?;
    providers.add(&path("lease-stats"), move |servers, _, state| lease_stats(half(servers), state))?;
    providers.add_bulk(&path("hosts"), move |servers, request, tree| hosts(servers, half(servers), request, tree))
}

fn leases<F: Identified>(
    half: &Half<F>,
    request: &StateRequest<'_>,
    state: &mut DataNodeRef<'_>,
) -> Result<(), Refusal> {
    let wanted = Wanted::of(request, &format!("/{}:state/leases/lease", half.server.module()));
    let (server, mut list) = (half.service.server(), state.new_inner(None, "leases")?);
    let mut add = |lease: Lease<F>| {
        let leaves = lease_leaves(&lease);
        if wanted.admits(&leaves) { put_entry(&mut list, "lease", 1, &leaves).map(drop) } else { Ok(()) }
    };
    match wanted.keys("ip-address") {
        Some(keys) => keys.iter().filter_map(|key| server.lease(key.parse().ok()?)).try_for_each(&mut add),
        None => server.walk(Bound::Unbounded).try_for_each(&mut add),
    }
}

fn lease_leaves<F: Family>(lease: &Lease<F>) -> Leaves {
    let client = &lease.client;
    let state = match lease.state {
        LeaseState::Assigned | LeaseState::Registered => "default",
        LeaseState::Declined => "declined",
        // The model is older than the released state.
        LeaseState::Reclaimed | LeaseState::Released => "expired-reclaimed",
    };
    let mut leaves = vec![
        ("ip-address", some(lease.address)),
        ("valid-lifetime", some(lease.valid_lifetime)),
        ("cltt", some(lease.last_seen.0)),
        ("subnet-id", some(lease.subnet)),
        ("fqdn-fwd", some(lease.fqdn_forward)),
        ("fqdn-rev", some(lease.fqdn_reverse)),
        ("hostname", unless_empty(client.hostname())),
        ("state", some(state)),
        ("user-context", unless_empty(client.user_context())),
    ];
    if F::IS_V4 {
        leaves.push(("hw-address", Some(BASE64.encode(client.hardware()))));
        leaves.push(("client-id", unless_empty(BASE64.encode(client.id()))));
    } else {
        leaves.extend([
            ("duid", Some(BASE64.encode(client.id()))),
            ("iaid", some(lease.iaid)),
            ("lease-type", some(["IA_NA", "IA_TA", "IA_PD"][usize::from(lease.kind.code())])),
            ("prefix-length", some(lease.prefix_length)),
            ("preferred-lifetime", some(lease.preferred_lifetime)),
            ("hw-address", unless_empty(Colons(client.hardware()))),
        ]);
    }
    leaves
}

/// A count for a leaf of 32 bits.
pub fn saturated(count: impl Into<u128>) -> Option<String> {
    some(count.into().min(u32::MAX.into()))
}

fn lease_stats<F: Identified>(half: &Half<F>, state: &mut DataNodeRef<'_>) -> Result<(), Refusal> {
    let (snapshot, mut list) = (half.service.snapshot(), state.new_inner(None, "lease-stats")?);
    for subnet in snapshot.config().subnets.iter() {
        let [addresses, prefixes] =
            [LeaseKind::Address, LeaseKind::Prefix].map(|kind| snapshot.usage_of(subnet, kind).0);
        let [total, assigned] =
            if F::IS_V4 { ["total-addresses", "assigned-addresses"] } else { ["total-nas", "assigned-nas"] };
        let leaves = [
            ("subnet-id", some(subnet.id)),
            (total, saturated(addresses.total)),
            (assigned, saturated(addresses.assigned)),
            ("declined-addresses", saturated(addresses.declined)),
            ("total-pds", saturated(prefixes.total).filter(|_| !F::IS_V4)),
            ("assigned-pds", saturated(prefixes.assigned).filter(|_| !F::IS_V4)),
        ];
        put_entry(&mut list, "subnet", 1, &leaves)?;
    }
    Ok(())
}

fn hosts<'a, F: Identified>(
    servers: &Servers,
    half: &Half<F>,
    request: &StateRequest<'a>,
    tree: &mut DataTree<'a>,
) -> Result<(), Refusal> {
    fn entries(list: &Value) -> impl Iterator<Item = &Value> {
        list.as_array().into_iter().flatten()
    }
    let wanted = Wanted::of(request, &format!("/{}:state/hosts/host", half.server.module()));
    let identifiers = wanted.keys("identifier");
    let mut extent = Extent::default();
    match wanted.keys("subnet-id") {
        Some(ids) => extent.all_reservations_of.extend(ids.iter().filter_map(|id| id.parse().ok().map(SubnetId))),
        None => extent.everything = true,
    }
    let config = half.served(&servers.connection, &extent)?;
    let subnets = entries(&config["shared-networks"]).chain([&*config]).flat_map(|scope| entries(&scope[F::SUBNETS]));
    let mut hosts = Vec::new();
    for scope in subnets.chain([&*config]) {
        let id = scope["id"].as_u64().unwrap_or(0);
        for host in entries(&scope["reservations"]).filter(|_| wanted.admits(&vec![("subnet-id", some(id))])) {
            let has = |identifier: &&str| host.as_object().is_some_and(|host| host.values().any(|it| it == identifier));
            if identifiers.as_ref().is_none_or(|identifiers| identifiers.iter().any(has)) {
                let mut host = host.clone();
                host["subnet-id"] = id.into();
                hosts.push(host);
            }
        }
    }
    Ok(tree.merge(&hosts_state(request.schema, half.server, hosts)?)?)
}
