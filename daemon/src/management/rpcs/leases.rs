//! Searching for leases, and deleting one.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::ops::Bound;

use nestor_datastore::Refusal;
use nestor_dhcp_core::{Family, Lease, LeaseKind, Server, hex};
use nestor_yang::new_output_entry;
use yang5::data::DataNodeRef;

use super::{Call, invalid};
use crate::management::describe::{self, child, put, some};
use crate::service::{Identified, Service, of_family};

/// How many leases a search walks through in order, for each that it may return.
const WALK_PER_MATCH: usize = 8;

pub fn get(Call { servers, request, mut reply, .. }: Call<'_, '_>) -> Result<(), Refusal> {
    match child(&request.input, "server").as_deref() {
        Some("dhcp4") => search(&servers.v4.service, &request.input, &mut reply),
        _ => search(&servers.v6.service, &request.input, &mut reply),
    }
}

fn address<F: Family>(input: &DataNodeRef<'_>, leaf: &str) -> Result<Option<F::Addr>, Refusal> {
    let parse = |text: String| text.parse().map_err(|_| invalid(format!("{leaf} {text} is not a {} address", F::NAME)));
    child(input, leaf).map(parse).transpose()
}

fn search<F: Identified>(
    service: &Service<F>,
    input: &DataNodeRef<'_>,
    reply: &mut DataNodeRef<'_>,
) -> Result<(), Refusal> {
    let bytes = |leaf| {
        let decode = |text: String| hex::decode(&text).ok_or_else(|| invalid(format!("{leaf} {text:?} is not hex")));
        child(input, leaf).map(decode).transpose()
    };
    let number = |leaf| child(input, leaf).and_then(|text| text.parse::<u32>().ok());
    let (hardware, id, subnet) = (bytes("hw-address")?, bytes("client-id")?, number("subnet-id"));
    let name = child(input, "hostname").map(|name| name.to_lowercase());
    let client =
        child(input, "client").map(|text| (hex::decode(&text).filter(|it| !it.is_empty()), text.to_lowercase()));
    let is_named = |lease: &Lease<F>, part: &str| lease.client.hostname().to_lowercase().contains(part);
    let (after, only) = (address::<F>(input, "after")?, address::<F>(input, "ip-address")?);
    let matches = |lease: &Lease<F>| {
        after.is_none_or(|after| lease.address > after)
            && subnet.is_none_or(|subnet| lease.subnet.0 == subnet)
            && hardware.as_ref().is_none_or(|hardware| lease.client.hardware() == hardware)
            && id.as_ref().is_none_or(|id| lease.client.id() == id)
            && name.as_ref().is_none_or(|name| is_named(lease, name))
            && client.as_ref().is_none_or(|(bytes, name)| {
                let identifiers = [lease.client.hardware(), lease.client.id()];
                bytes.as_deref().is_some_and(|bytes| identifiers.contains(&bytes)) || is_named(lease, name)
            })
    };
    let (server, limit) = (service.server(), number("limit").unwrap_or_default() as usize);
    let found = match only {
        Some(address) => Vec::from_iter(server.lease(address).filter(matches)),
        None => lowest(server, after.map_or(Bound::Unbounded, Bound::Excluded), limit + 1, matches),
    };
    let (page, more) = found.split_at(limit.min(found.len()));
    for lease in page {
        put(&mut new_output_entry(reply, "lease", &[&lease.address.to_string()])?, &describe::lease(lease)[1..])?;
    }
    put(reply, &[("next", more.first().and(page.last()).and_then(|last| some(last.address)))])
}

/// The first `count` leases that match, in address order. Walking in that order costs several times as much for each
/// lease as one pass in no order, so it is given up if matches are rare.
fn lowest<F: Identified>(
    server: &Server<F>,
    from: Bound<F::Addr>,
    count: usize,
    matches: impl Fn(&Lease<F>) -> bool,
) -> Vec<Lease<F>> {
    let mut walk = server.walk(from);
    let mut found: Vec<_> = walk.by_ref().take(WALK_PER_MATCH * count).filter(&matches).take(count).collect();
    if found.len() < count
        && let Some(next) = walk.next()
    {
        let (mut rest, room) = (BTreeMap::new(), count - found.len());
        server.for_each_lease(|lease| {
            let is_low = rest.len() < room || rest.last_key_value().is_some_and(|(&last, _)| lease.address < last);
            if is_low && lease.address >= next.address && matches(lease) {
                rest.insert(lease.address, lease.clone());
                if rest.len() > room {
                    rest.pop_last();
                }
            }
        });
        found.extend(rest.into_values());
    }
    found
}

pub fn delete(Call { servers, request, .. }: Call<'_, '_>) -> Result<(), Refusal> {
    let address = child(&request.input, "ip-address").unwrap_or_default();
    match address.parse().map_err(|_| invalid(format!("{address} is not an address")))? {
        address @ IpAddr::V4(_) => remove(&servers.v4.service, address, |_| true),
        address @ IpAddr::V6(_) => remove(&servers.v6.service, address, |_| true),
    }
}

/// Both of RFC 9243's RPCs, whose one leaf is an address or a prefix.
pub fn delete_ietf(Call { servers, request, mut reply, .. }: Call<'_, '_>) -> Result<(), Refusal> {
    let target = request.input.children().find_map(|leaf| leaf.value_canonical()).unwrap_or_default();
    let first = target.split('/').next().and_then(|first| first.parse().ok());
    let first = first.ok_or_else(|| invalid(format!("{target} is not an address or a prefix")))?;
    remove(&servers.v6.service, first, |lease| match lease.kind {
        LeaseKind::Prefix => lease.prefix().to_string() == target,
        _ => !target.contains('/'),
    })?;
    put(&mut reply, &[("return-message", Some(format!("deleted the lease of {target}")))])
}

fn remove<F: Identified>(
    service: &Service<F>,
    address: IpAddr,
    is_meant: impl Fn(&Lease<F>) -> bool,
) -> Result<(), Refusal> {
    let missing = || Refusal::new(format!("there is no such lease at {address}")).tagged("data-missing");
    let lease = of_family::<F>(address).and_then(|address| service.server().lease(address)).filter(is_meant);
    let deleted = service.delete_lease(lease.ok_or_else(missing)?.address);
    let deleted =
        deleted.map_err(|error| Refusal::new(format!("the lease is gone, but not yet from its file: {error}")));
    deleted?.map(drop).ok_or_else(missing)
}

/// Takes what `nestor import` or `nestor restore` has staged, under the configuration that is served.
pub fn take_handover(Call { servers, .. }: Call<'_, '_>) -> Result<(), Refusal> {
    servers.refresh(true).map_err(|rejection| rejection.refusal)
}
