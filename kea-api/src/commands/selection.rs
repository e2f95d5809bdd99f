//! `subnet4-select-test` and `subnet6-select-test`: the subnet for a client with these properties.

use std::net::IpAddr;

use nestor_dhcp_core::config::Subnet;
use nestor_dhcp_core::{Address, Protocol};
use serde_json::Value;

use super::{Call, Outcome};
use crate::Reply;

pub fn select<F: Protocol>(call: &Call<'_, F>) -> Outcome {
    let (arguments, config) = (call.arguments, call.snapshot.config());
    let own: &[&str] = if F::IS_V4 { &["address", "relay", "local", "subnet"] } else { &["interface-id"] };
    arguments.refuse_others(&[own, &["interface", "remote", "link", "classes"]].concat())?;
    if arguments.0.is_null() {
        return Err(Reply::error("\"arguments\" is missing"));
    }
    let names = arguments.get::<&Vec<Value>>("classes")?.into_iter().flatten();
    let names: Option<Vec<_>> = names.map(Value::as_str).collect();
    let names = names.ok_or_else(|| Reply::error("\"classes\" takes a list of names"))?;
    let is_member = |class| config.classes.name(class).is_some_and(|name| names.contains(&name));
    let subnets = &config.subnets;
    let first =
        |found: Vec<&'_ Subnet<F>>| found.into_iter().find(|it| subnets.admits(it, is_member)).map(|it| it.index);
    let by_address = |address| first(subnets.by_address(address).collect());
    let by_relay = |address| first(subnets.by_relay(address).collect()).or_else(|| by_address(address));
    let interface = arguments.get::<&str>("interface")?;
    let by_interface = || first(subnets.by_interface(interface?).collect());
    let address = |key| arguments.address::<F::Addr>(key).map(|it| it.filter(|it| *it != F::Addr::UNSPECIFIED));
    let (link, remote, relay) = (address("link")?, address("remote")?, address("relay")?);
    let (selected, client, local) = (address("subnet")?, address("address")?, address("local")?);
    let is_broadcast = local.is_some_and(|local| matches!(local.into(), IpAddr::V4(it) if it.is_broadcast()));

    let found = match F::IS_V4 {
        true if link.or(selected).is_some() => link.or(selected).and_then(by_address),
        true if relay.is_some() => relay.and_then(by_relay),
        true if client.or(remote).is_some() && !is_broadcast => client.or(remote).and_then(by_address),
        true => {
            let unknown = |name| Reply::error(format_args!("there is no interface {name:?}"));
            let own = interface.map(|name| call.daemon.addresses_of(name).ok_or_else(|| unknown(name))).transpose()?;
            let mut own = own.into_iter().flatten().filter_map(|address| address.to_string().parse().ok());
            by_interface().or_else(|| own.find_map(by_address))
        }
        false => {
            let id = arguments.get::<Vec<u8>>("interface-id")?.filter(|_| link.is_some());
            let by_id = id.and_then(|id| first(subnets.by_interface_id(&id).collect()));
            by_id.or_else(|| link.map_or_else(|| by_interface().or_else(|| by_address(remote?)), by_relay))
        }
    };
    let subnet = subnets.at(found.ok_or_else(|| Reply::empty("no subnet selected"))?);
    let network = subnets.network_of(subnet).map(|network| format!("shared network '{}' starting with ", network.name));
    Ok(Reply::done(format_args!("selected {}subnet '{}' id {}", network.unwrap_or_default(), subnet.prefix, subnet.id)))
}
