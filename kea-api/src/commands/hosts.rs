//! The library host_cmds.

use std::collections::BTreeMap;
use std::net::IpAddr;

use nestor_dhcp_core::config::{Config, Extent, IdentifierKind, ReservationKey};
use nestor_dhcp_core::store::{HostFilter, StoredHost};
use nestor_dhcp_core::{Protocol, SubnetId, hex};
use serde_json::{Value, json};

use super::host_databases::{Targets, Write};
use super::host_keys::{GLOBAL, keys_after, keys_passing, page_number};
use super::subnets::Place;
use super::{Call, Outcome, ip};
use crate::Reply;
use crate::arguments::Arguments;
use crate::expand::{Expander, host_identifier, list, list_mut};

const HOSTS: &str = "reservations";

fn within(subnet: Option<u32>) -> HostFilter {
    HostFilter { subnet: subnet.map(SubnetId), ..HostFilter::default() }
}

fn identifier(arguments: Arguments<'_>) -> Result<Option<(IdentifierKind, Vec<u8>)>, Reply> {
    let name: &str = arguments.need("identifier-type")?;
    let kind = IdentifierKind::ALL.into_iter().find(|kind| kind.key() == name);
    let kind = kind.ok_or_else(|| Reply::error(format_args!("{name:?} is not an identifier type")))?;
    let bytes = hex::decode_or_quoted(arguments.filled("identifier")?);
    Ok(Some((kind, bytes.ok_or_else(|| Reply::error("\"identifier\" takes hexadecimal, or 'text'"))?)))
}

/// A subnet, and an address or a client.
fn one(arguments: Arguments<'_>) -> Result<HostFilter, Reply> {
    let filter = within(Some(arguments.need("subnet-id")?));
    let Some(text) = arguments.get::<&str>("ip-address")? else {
        return Ok(HostFilter { identifier: identifier(arguments)?, ..filter });
    };
    let address = text.parse().map_err(|_| Reply::error(format_args!("{text:?} is not an address")))?;
    Ok(HostFilter { address: Some(address), ..filter })
}

/// But for its subnet and page.
fn passes(filter: &HostFilter, host: &Value) -> bool {
    let reserves = |address: IpAddr| {
        let reserved = list(host, "ip-addresses").iter().chain(list(host, "prefixes")).chain(host.get("ip-address"));
        reserved.filter_map(|it| it.as_str()?.split('/').next()?.parse().ok()).any(|it: IpAddr| it == address)
    };
    filter.address.is_none_or(reserves)
        && (filter.identifier.is_none() || filter.identifier == host_identifier(host))
        && filter
            .hostname
            .as_ref()
            .is_none_or(|name| host["hostname"].as_str().is_some_and(|own| own.eq_ignore_ascii_case(name)))
}

fn unknown_subnet(id: SubnetId) -> Reply {
    Reply::error(format_args!("there is no subnet {id}"))
}

/// A reservation with its subnet's id, where 0 is the global scope.
type Scoped = (SubnetId, Value);

/// Fails unless the subnet of `filter` exists, if it has one.
fn check_subnet<F: Protocol>(call: &Call<'_, F>, filter: &HostFilter) -> Result<(), Reply> {
    match filter.subnet {
        Some(id) if id != GLOBAL && call.snapshot.config().subnets.by_id(id).is_none() => Err(unknown_subnet(id)),
        _ => Ok(()),
    }
}

/// Reads the reservations that `extent` names, and perhaps some others.
fn read<F: Protocol>(call: &Call<'_, F>, extent: &Extent) -> Result<Vec<Scoped>, Reply> {
    let mut hosts = Vec::new();
    if *extent == Extent::default() {
        return Ok(hosts);
    }
    let config = call.read(extent)?;
    let subnets = Place::all::<F>(&config).map(|(_, subnet)| subnet);
    for scope in subnets.chain([&*config]) {
        let id = SubnetId(scope["id"].as_u64().unwrap_or(0) as u32);
        hosts.extend(list(scope, HOSTS).iter().map(|host| (id, host.clone())));
    }
    Ok(hosts)
}

/// The reservations of the configuration that pass `filter`.
fn configured<F: Protocol>(call: &Call<'_, F>, filter: &HostFilter) -> Result<Vec<Scoped>, Reply> {
    if !Targets::of(call, false)?.memory {
        return Ok(Vec::new());
    }
    let mut extent = Extent::default();
    if filter.identifier.is_none() && filter.address.is_none() && filter.hostname.is_none() {
        extent.all_reservations_of.extend(filter.subnet);
    } else {
        extent.reservations = keys_passing(call.snapshot.config(), filter);
    }
    let mut hosts = read(call, &extent)?;
    hosts.retain(|(id, host)| filter.subnet.is_none_or(|wanted| wanted == *id) && passes(filter, host));
    Ok(hosts)
}

/// Up to `limit` reservations of the configuration whose page numbers are above `from`, by their numbers.
fn configured_page<F: Protocol>(
    call: &Call<'_, F>,
    subnet: Option<SubnetId>,
    mut from: u64,
    limit: u32,
) -> Result<BTreeMap<u64, Scoped>, Reply> {
    let mut page = BTreeMap::new();
    // An empty page would end the listing, so it goes on if all of these have been deleted meanwhile.
    while page.is_empty() {
        let keys = keys_after(call.snapshot.config(), subnet, from, limit as usize);
        let Some(&last) = keys.keys().next_back() else { break };
        let mut extent = Extent::default();
        extent.reservations.extend(keys.values().cloned());
        for (id, host) in read(call, &extent)? {
            let number = host_identifier(&host).map(|(kind, identifier)| page_number(id, kind, &identifier));
            if let Some(number) = number.filter(|number| keys.contains_key(number)) {
                page.insert(number, (id, host));
            }
        }
        from = last;
    }
    Ok(page)
}

fn shown<F: Protocol>(call: &Call<'_, F>, configured: Vec<Scoped>, stored: Vec<StoredHost>) -> Vec<Value> {
    let expander = Expander::<F>::new(&call.settings);
    let show = |(id, host): Scoped| {
        let mut host = expander.host(&host);
        host["subnet-id"] = id.0.into();
        host
    };
    configured.into_iter().chain(stored.into_iter().map(|host| (host.subnet, host.json))).map(show).collect()
}

fn found<F: Protocol>(hosts: Vec<Value>, mut arguments: Value) -> Outcome {
    let count = hosts.len();
    arguments["hosts"] = hosts.into();
    Ok(Reply::counted(count, format_args!("{count} {} host(s) found.", ip::<F>())).with(arguments))
}

fn search<F: Protocol>(call: &Call<'_, F>, filter: &HostFilter) -> Outcome {
    check_subnet(call, filter)?;
    found::<F>(shown(call, configured(call, filter)?, Targets::of(call, false)?.find(filter)?), json!({}))
}

pub fn get<F: Protocol>(call: &Call<'_, F>) -> Outcome {
    let filter = one(call.arguments)?;
    let hosts = shown(call, configured(call, &filter)?, Targets::of(call, false)?.find(&filter)?);
    Ok(Reply::done("Host found.").with(hosts.into_iter().next().ok_or_else(|| Reply::empty("Host not found."))?))
}

pub fn get_all<F: Protocol>(call: &Call<'_, F>) -> Outcome {
    search(call, &within(Some(call.arguments.need("subnet-id")?)))
}

pub fn by_hostname<F: Protocol>(call: &Call<'_, F>) -> Outcome {
    let hostname = Some(call.arguments.filled("hostname")?.to_owned());
    search(call, &HostFilter { hostname, ..within(call.arguments.get("subnet-id")?) })
}

pub fn by_address<F: Protocol>(call: &Call<'_, F>) -> Outcome {
    let address = Some(call.arguments.need_address::<F::Addr>("ip-address")?.into());
    search(call, &HostFilter { address, ..within(call.arguments.get("subnet-id")?) })
}

pub fn by_id<F: Protocol>(call: &Call<'_, F>) -> Outcome {
    if call.arguments.has("subnet-id") {
        return Err(Reply::error("this command takes no \"subnet-id\"; use reservation-get"));
    }
    search(call, &HostFilter { identifier: identifier(call.arguments)?, ..within(None) })
}

/// The configuration is source 0, and the databases follow. It goes in the order of a hash of each host's identity, so
/// that changes between two pages make it skip no other host.
pub fn page<F: Protocol>(call: &Call<'_, F>) -> Outcome {
    let (limit, from) = (call.arguments.positive("limit")?, call.arguments.get("from")?.unwrap_or(0));
    let (first, filter) =
        (call.arguments.get::<u32>("source-index")?.unwrap_or(0), within(call.arguments.get("subnet-id")?));
    check_subnet(call, &filter)?;
    let targets = Targets::of(call, false)?;
    let mut hosts = BTreeMap::new();
    if targets.memory && first == 0 {
        hosts = configured_page(call, filter.subnet, from, limit)?;
    }
    let (mut next, mut stored) = (hosts.keys().next_back().map(|&last| (last, 0)), Vec::new());
    for (index, database) in (1..).zip(targets.databases).filter(|it| it.0 >= first) {
        if next.is_none() {
            let page = Some((if index == first { from } else { 0 }, limit));
            stored = database.find(&HostFilter { page, ..filter.clone() }).map_err(Reply::error)?;
            next = stored.last().map(|last| (last.number, index));
        }
    }
    let hosts = shown(call, hosts.into_values().collect(), stored);
    let mut arguments = json!({"count": hosts.len()});
    next.inspect(|(last, index)| arguments["next"] = json!({"from": last, "source-index": index}));
    found::<F>(hosts, arguments)
}

/// Changes the reservations of the subnet of `filter`. `change` is given at least those that pass the filter and any
/// that is spelled as `newcomer` is, or `None` if there is no such subnet.
fn edit<F: Protocol>(
    call: &Call<'_, F>,
    filter: &HostFilter,
    newcomer: Option<&Value>,
    mut change: impl FnMut(Option<&mut Vec<Value>>) -> Outcome,
) -> Outcome {
    let id = filter.subnet.unwrap_or(GLOBAL);
    let filter = HostFilter { subnet: Some(id), ..filter.clone() };
    let needs = |served: &Config<F>, _: &Value| {
        let mut extent = Extent::default();
        extent.reservations = keys_passing(served, &filter);
        extent.reservations.extend(newcomer.and_then(|host| key_of(id, host)));
        if id != GLOBAL {
            extent.subnets.insert(id);
        }
        extent
    };
    call.edit_as_needed(needs, |config| {
        let scope = if id == GLOBAL {
            Some(config)
        } else {
            Place::for_edit(call, config, id.0)?.map(|it| it.get_mut::<F>(config))
        };
        change(scope.map(|scope| list_mut(scope, HOSTS)))
    })
}

fn key_of(subnet: SubnetId, host: &Value) -> Option<ReservationKey> {
    let (kind, _) = host_identifier(host)?;
    Some(ReservationKey { subnet, kind, identifier: host[kind.key()].as_str()?.to_owned() })
}

/// Edits the reservations that pass `filter`, and then the databases. The configuration comes first since it can be
/// locked, and since it can be put back exactly if a database then fails.
fn edit_and_write<F: Protocol>(
    call: &Call<'_, F>,
    filter: &HostFilter,
    newcomer: Option<&Value>,
    writes: &[Write<'_>],
    change: impl Fn(Option<&mut Vec<Value>>) -> Outcome,
) -> Outcome {
    let mut former = Vec::new();
    let reply = edit(call, filter, newcomer, |hosts| {
        if let Some(hosts) = hosts.as_deref().filter(|_| !writes.is_empty()) {
            former = hosts.iter().filter(|host| passes(filter, host)).cloned().collect();
        }
        change(hosts)
    })?;
    let Err(failure) = writes.iter().try_for_each(Write::make) else { return Ok(reply) };
    let undone = edit(call, filter, newcomer, |hosts| {
        if let Some(hosts) = hosts {
            hosts.retain(|host| !passes(filter, host));
            hosts.extend_from_slice(&former);
        }
        Ok(Reply::done(""))
    });
    let Err(obstacle) = undone else { return Err(failure) };
    let [failure, obstacle] = [failure, obstacle].map(|reply| reply.text.unwrap_or_default());
    Err(Reply::error(format_args!("{failure}; the configuration keeps the change, as it cannot be undone: {obstacle}")))
}

/// The reservation in the arguments as a file would have it, and its subnet and client.
fn given<F: Protocol>(call: &Call<'_, F>) -> Result<(Value, HostFilter), Reply> {
    let arguments: Arguments<'_> = call.arguments.need("reservation")?;
    let mut host = arguments.0.clone();
    host.as_object_mut().map(|host| host.remove("subnet-id"));
    let identifier =
        Some(host_identifier(&host).ok_or_else(|| Reply::error("the reservation has no valid identifier"))?);
    Ok((host, HostFilter { identifier, ..within(arguments.get("subnet-id")?) }))
}

pub fn add<F: Protocol>(call: &Call<'_, F>) -> Outcome {
    let ((host, filter), targets) = (given(call)?, Targets::of(call, true)?);
    let note = if filter.subnet.is_none() { " subnet-id not specified, assumed global (subnet-id 0)." } else { "" };
    let (id, done) = (filter.subnet.unwrap_or(GLOBAL), || Ok(Reply::done(format_args!("Host added.{note}"))));
    let writes = targets.plan_storing(call, id, &host, false)?;
    if !targets.memory {
        return writes.iter().try_for_each(Write::make).and_then(|()| done());
    }
    edit_and_write(call, &filter, Some(&host), &writes, |hosts| {
        let hosts = hosts.ok_or_else(|| unknown_subnet(id))?;
        if hosts.iter().any(|other| passes(&filter, other)) {
            return Err(Reply::error("this client has a reservation there already"));
        }
        hosts.push(host.clone());
        done()
    })
}

pub fn update<F: Protocol>(call: &Call<'_, F>) -> Outcome {
    let ((host, filter), targets) = (given(call)?, Targets::of(call, true)?);
    let id = filter.subnet.unwrap_or(GLOBAL);
    let outcome = |is_found| {
        if is_found { Ok(Reply::done("Host updated.")) } else { Err(Reply::error("Host not updated (not found).")) }
    };
    let writes = targets.plan_storing(call, id, &host, true)?;
    let is_stored = !writes.is_empty();
    if !targets.memory {
        return writes.iter().try_for_each(Write::make).and_then(|()| outcome(is_stored));
    }
    edit_and_write(call, &filter, Some(&host), &writes, |hosts| {
        let old = hosts.into_iter().flatten().find(|other| passes(&filter, other));
        outcome(old.map(|old| *old = host.clone()).is_some() || is_stored)
    })
}

pub fn delete<F: Protocol>(call: &Call<'_, F>) -> Outcome {
    let (filter, targets) = (one(call.arguments)?, Targets::of(call, true)?);
    let writes = targets.plan_deletion(&filter)?;
    let outcome = |count| {
        if count > 0 || !writes.is_empty() {
            Ok(Reply::done("Host deleted."))
        } else {
            Err(Reply::empty("Host not deleted (not found)."))
        }
    };
    if !targets.memory {
        return writes.iter().try_for_each(Write::make).and_then(|()| outcome(0));
    }
    edit_and_write(call, &filter, None, &writes, |hosts| {
        outcome(hosts.map_or(0, |hosts| hosts.extract_if(.., |host| passes(&filter, host)).count()))
    })
}
