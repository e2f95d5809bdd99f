//! The library host_cmds, on the reservations in the configuration.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::net::IpAddr;

use nestor_dhcp_core::config::IdentifierKind;
use nestor_dhcp_core::{Protocol, hex};
use serde_json::{Value, json};

use super::subnets::Place;
use super::{Call, Outcome, ip};
use crate::Reply;
use crate::arguments::Arguments;
use crate::expand::{Expander, host_identifier, list, list_mut};

const HOSTS: &str = "reservations";

enum Query {
    Identifier(IdentifierKind, Vec<u8>),
    Address(IpAddr),
}

impl Query {
    fn identifier(arguments: Arguments<'_>) -> Result<Self, Reply> {
        let name: &str = arguments.need("identifier-type")?;
        let kind = IdentifierKind::ALL.into_iter().find(|kind| kind.key() == name);
        let kind = kind.ok_or_else(|| Reply::error(format_args!("{name:?} is not an identifier type")))?;
        let bytes = hex::decode_or_quoted(arguments.filled("identifier")?);
        Ok(Self::Identifier(kind, bytes.ok_or_else(|| Reply::error("\"identifier\" takes hexadecimal, or 'text'"))?))
    }

    fn either(arguments: Arguments<'_>) -> Result<Self, Reply> {
        let Some(text) = arguments.get::<&str>("ip-address")? else { return Self::identifier(arguments) };
        text.parse().map(Self::Address).map_err(|_| Reply::error(format_args!("{text:?} is not an address")))
    }

    fn matches(&self, host: &Value) -> bool {
        match self {
            Self::Identifier(kind, bytes) => host_identifier(host).is_some_and(|own| own.0 == *kind && own.1 == *bytes),
            Self::Address(address) => {
                let reserved =
                    list(host, "ip-addresses").iter().chain(list(host, "prefixes")).chain(host.get("ip-address"));
                reserved.filter_map(|it| it.as_str()?.split('/').next()?.parse().ok()).any(|it: IpAddr| it == *address)
            }
        }
    }
}

/// Whether `operation-target` takes in the configuration. With no hosts database, the default does.
fn targets_memory(arguments: Arguments<'_>) -> Result<bool, Reply> {
    match arguments.get("operation-target")? {
        None | Some("memory" | "all" | "default") => Ok(true),
        Some("database") => Ok(false),
        Some(_) => Err(Reply::error("\"operation-target\" takes memory, database, all or default")),
    }
}

fn unknown_subnet(id: u32) -> Reply {
    Reply::error(format_args!("there is no subnet {id}"))
}

/// The reservations of one subnet, where 0 is the global scope, or of all; each with its subnet's id.
fn within<'a, F: Protocol>(call: &'a Call<'_, F>, subnet: Option<u32>) -> Result<Vec<(u64, &'a Value)>, Reply> {
    let subnets = Place::all::<F>(&call.config).map(|(_, subnet)| (subnet["id"].as_u64().unwrap_or(0), subnet));
    let scopes = subnets.chain([(0, &*call.config)]).filter(|(id, _)| subnet.is_none_or(|it| u64::from(it) == *id));
    let scopes: Vec<_> = scopes.collect();
    if let Some(id) = subnet.filter(|_| scopes.is_empty()) {
        return Err(unknown_subnet(id));
    }
    let hosts = scopes.into_iter().flat_map(|(id, scope)| list(scope, HOSTS).iter().map(move |host| (id, host)));
    Ok(if targets_memory(call.arguments)? { hosts.collect() } else { Vec::new() })
}

fn shown<F: Protocol>(expander: &Expander<'_, F>, (id, host): (u64, &Value)) -> Value {
    let mut host = expander.host(host);
    host["subnet-id"] = id.into();
    host
}

fn found<F: Protocol>(call: &Call<'_, F>, hosts: Vec<(u64, &Value)>, mut arguments: Value) -> Outcome {
    let (count, expander) = (hosts.len(), Expander::<F>::new(&call.config));
    arguments["hosts"] = hosts.into_iter().map(|host| shown(&expander, host)).collect();
    Ok(Reply::counted(count, format_args!("{count} {} host(s) found.", ip::<F>())).with(arguments))
}

fn search<F: Protocol>(call: &Call<'_, F>, test: impl Fn(&Value) -> bool) -> Outcome {
    let hosts = within(call, call.arguments.get("subnet-id")?)?;
    found(call, hosts.into_iter().filter(|(_, host)| test(host)).collect(), json!({}))
}

pub fn get<F: Protocol>(call: &Call<'_, F>) -> Outcome {
    let (subnet, query) = (call.arguments.need("subnet-id")?, Query::either(call.arguments)?);
    targets_memory(call.arguments)?;
    let host = within(call, Some(subnet)).unwrap_or_default().into_iter().find(|(_, host)| query.matches(host));
    let host = shown(&Expander::<F>::new(&call.config), host.ok_or_else(|| Reply::empty("Host not found."))?);
    Ok(Reply::done("Host found.").with(host))
}

pub fn get_all<F: Protocol>(call: &Call<'_, F>) -> Outcome {
    found(call, within(call, Some(call.arguments.need("subnet-id")?))?, json!({}))
}

pub fn by_hostname<F: Protocol>(call: &Call<'_, F>) -> Outcome {
    let name = call.arguments.filled("hostname")?;
    search(call, |host| host["hostname"].as_str().is_some_and(|own| own.eq_ignore_ascii_case(name)))
}

pub fn by_address<F: Protocol>(call: &Call<'_, F>) -> Outcome {
    let query = Query::Address(call.arguments.need_address::<F::Addr>("ip-address")?.into());
    search(call, |host| query.matches(host))
}

pub fn by_id<F: Protocol>(call: &Call<'_, F>) -> Outcome {
    if call.arguments.has("subnet-id") {
        return Err(Reply::error("this command takes no \"subnet-id\"; use reservation-get"));
    }
    let query = Query::identifier(call.arguments)?;
    search(call, |host| query.matches(host))
}

/// Goes in the order of a hash of each host's identity, so that changes between two pages make it skip no other host.
pub fn page<F: Protocol>(call: &Call<'_, F>) -> Outcome {
    let (limit, from) = (call.arguments.positive("limit")? as usize, call.arguments.get("from")?.unwrap_or(0));
    let is_ours = call.arguments.get::<u32>("source-index")?.unwrap_or(0) == 0;
    let number = |(id, host): (u64, &Value)| {
        let mut hasher = DefaultHasher::new();
        (id, host_identifier(host)).hash(&mut hasher);
        // Many clients keep a number in a double.
        (hasher.finish() >> 12) + 1
    };
    let hosts = within(call, call.arguments.get("subnet-id")?)?.into_iter().map(|host| (number(host), host));
    let mut hosts: Vec<_> = hosts.filter(|(number, _)| is_ours && *number > from).collect();
    hosts.sort_unstable_by_key(|(number, _)| *number);
    hosts.truncate(limit);
    let mut arguments = json!({"count": hosts.len()});
    hosts.last().inspect(|(last, _)| arguments["next"] = json!({"from": last, "source-index": 0}));
    found(call, hosts.into_iter().map(|(_, host)| host).collect(), arguments)
}

/// Changes the reservations of one subnet. `change` gets `None` if there is no such subnet.
fn edit<F: Protocol>(call: &Call<'_, F>, id: u32, change: impl Fn(Option<&mut Vec<Value>>) -> Outcome) -> Outcome {
    if !targets_memory(call.arguments)? {
        return Err(Reply::error("there is no hosts database"));
    }
    call.edit(|config| {
        let scope =
            if id == 0 { Some(config) } else { Place::for_edit(call, config, id)?.map(|it| it.get_mut::<F>(config)) };
        change(scope.map(|scope| list_mut(scope, HOSTS)))
    })
}

/// The subnet of the reservation in the arguments, that reservation as a file would have it, and what identifies it.
fn given<F: Protocol>(call: &Call<'_, F>) -> Result<(Option<u32>, Value, Query), Reply> {
    let arguments: Arguments<'_> = call.arguments.need("reservation")?;
    let mut host = arguments.0.clone();
    host.as_object_mut().map(|host| host.remove("subnet-id"));
    let (kind, bytes) =
        host_identifier(&host).ok_or_else(|| Reply::error("the reservation has no valid identifier"))?;
    Ok((arguments.get("subnet-id")?, host, Query::Identifier(kind, bytes)))
}

pub fn add<F: Protocol>(call: &Call<'_, F>) -> Outcome {
    let (subnet, host, query) = given(call)?;
    let id = subnet.unwrap_or(0);
    edit(call, id, |hosts| {
        let hosts = hosts.ok_or_else(|| unknown_subnet(id))?;
        if hosts.iter().any(|other| query.matches(other)) {
            return Err(Reply::error("this client has a reservation there already"));
        }
        hosts.push(host.clone());
        let note = if subnet.is_none() { " subnet-id not specified, assumed global (subnet-id 0)." } else { "" };
        Ok(Reply::done(format_args!("Host added.{note}")))
    })
}

pub fn update<F: Protocol>(call: &Call<'_, F>) -> Outcome {
    let (subnet, host, query) = given(call)?;
    edit(call, subnet.unwrap_or(0), |hosts| {
        let old = hosts.into_iter().flatten().find(|other| query.matches(other));
        *old.ok_or_else(|| Reply::error("Host not updated (not found)."))? = host.clone();
        Ok(Reply::done("Host updated."))
    })
}

pub fn delete<F: Protocol>(call: &Call<'_, F>) -> Outcome {
    let query = Query::either(call.arguments)?;
    edit(call, call.arguments.need("subnet-id")?, |hosts| {
        match hosts.map_or(0, |hosts| hosts.extract_if(.., |host| query.matches(host)).count()) {
            0 => Err(Reply::empty("Host not deleted (not found).")),
            _ => Ok(Reply::done("Host deleted.")),
        }
    })
}
