//! The commands of subnet_cmds that are about shared networks.

use nestor_dhcp_core::config::{Config, Extent};
use nestor_dhcp_core::{Protocol, SubnetId};
use serde_json::{Value, json};

use super::subnets::{Place, label, with_hosts};
use super::{Call, Outcome, ip, plural};
use crate::Reply;
use crate::expand::{Expander, NETWORKS, keep_inherited, list, list_mut};

fn position(config: &Value, name: &str) -> Result<usize, Reply> {
    let position = list(config, NETWORKS).iter().position(|network| network["name"] == name);
    position.ok_or_else(|| Reply::empty(format_args!("No '{name}' shared network found")))
}

/// A network with its subnets, but without their reservations.
fn only(name: &str) -> Extent {
    let mut extent = Extent::default();
    extent.networks.insert(name.to_owned());
    extent
}

/// What it takes to move a subnet into or out of a network.
fn for_move(name: &str, id: u32) -> Extent {
    let mut extent = only(name);
    extent.extend(with_hosts(id));
    extent
}

/// A network with all that is in it, according to what is served and to a copy of the JSON.
fn with_contents<F: Protocol>(name: &str, served: &Config<F>, copy: &Value) -> Extent {
    let mut extent = only(name);
    if let Some(network) = served.subnets.networks().iter().find(|network| *network.name == *name) {
        extent.all_reservations_of.extend(network.subnets.iter().map(|&index| served.subnets.at(index).id));
    }
    if let Ok(index) = position(copy, name) {
        extent.all_reservations_of.extend(ids_in::<F>(&copy[NETWORKS][index]));
    }
    extent
}

fn ids_in<F: Protocol>(network: &Value) -> impl Iterator<Item = SubnetId> {
    list(network, F::SUBNETS).iter().filter_map(|subnet| subnet["id"].as_u64()?.try_into().ok().map(SubnetId))
}

pub fn list_all<F: Protocol>(call: &Call<'_, F>) -> Outcome {
    let networks = call.snapshot.config().subnets.networks();
    let names: Vec<_> = networks.iter().map(|network| json!({"name": network.name})).collect();
    let text = plural(names.len(), &format!("{} network", ip::<F>()), "s") + " found";
    Ok(Reply::counted(names.len(), text).with(json!({NETWORKS: names})))
}

pub fn get<F: Protocol>(call: &Call<'_, F>) -> Outcome {
    let name = call.arguments.need("name")?;
    let config = call.read(&only(name))?;
    let network = Expander::<F>::new(&config).network(&config[NETWORKS][position(&config, name)?], false);
    Ok(Reply::done(format_args!("Info about {} shared network '{name}' returned", ip::<F>()))
        .with(json!({NETWORKS: [network]})))
}

pub fn add<F: Protocol>(call: &Call<'_, F>) -> Outcome {
    let network = call.arguments.single(NETWORKS)?;
    let name = network.need("name")?;
    // With these in the copy, a subnet that has one of the new ids is not mistaken for the new one.
    let mut extent = only(name);
    extent.subnets.extend(ids_in::<F>(network.0));
    call.edit(&extent, |config| {
        if position(config, name).is_ok() {
            return Err(Reply::error(format_args!("there is a shared network {name:?} already")));
        }
        list_mut(config, NETWORKS).push(network.0.clone());
        Ok(Reply::done(format_args!("A new {} shared network '{name}' added", ip::<F>()))
            .with(json!({NETWORKS: [{"name": name}]})))
    })
}

pub fn delete<F: Protocol>(call: &Call<'_, F>) -> Outcome {
    let (name, action) = (call.arguments.need("name")?, call.arguments.get("subnets-action")?.unwrap_or("keep"));
    if !["keep", "delete"].contains(&action) {
        return Err(Reply::error("\"subnets-action\" takes \"keep\" or \"delete\""));
    }
    let needs = |served: &Config<F>, copy: &Value| with_contents(name, served, copy);
    call.edit_as_needed(needs, |config| {
        let index = position(config, name)?;
        let mut network = list_mut(config, NETWORKS).remove(index);
        if action == "keep" {
            let mut subnets = std::mem::take(list_mut(&mut network, F::SUBNETS));
            subnets.iter_mut().for_each(|subnet| keep_inherited(subnet, &network));
            list_mut(config, F::SUBNETS).append(&mut subnets);
        }
        Ok(Reply::done(format_args!("{} shared network '{name}' deleted", ip::<F>()))
            .with(json!({NETWORKS: [{"name": name}]})))
    })
}

pub fn add_subnet<F: Protocol>(call: &Call<'_, F>) -> Outcome {
    let (name, id) = (call.arguments.need("name")?, call.arguments.need("id")?);
    call.edit(&for_move(name, id), |config| {
        let network = position(config, name)?;
        let place =
            Place::for_edit(call, config, id)?.ok_or_else(|| Reply::empty(format_args!("there is no subnet {id}")))?;
        if place.0.is_some() {
            return Err(Reply::error(format_args!("subnet {id} is in a shared network already")));
        }
        let subnet = place.take::<F>(config);
        let reply = Reply::done(format_args!("{} is now part of shared network '{name}'", label::<F>(&subnet)));
        list_mut(&mut config[NETWORKS][network], F::SUBNETS).push(subnet);
        Ok(reply)
    })
}

pub fn delete_subnet<F: Protocol>(call: &Call<'_, F>) -> Outcome {
    let (name, id) = (call.arguments.need("name")?, call.arguments.need("id")?);
    call.edit(&for_move(name, id), |config| {
        let network = position(config, name)?;
        let place = Place::of::<F>(config, id).filter(|place| place.0 == Some(network));
        let mut subnet =
            place.ok_or_else(|| Reply::empty(format_args!("subnet {id} is not in {name:?}")))?.take::<F>(config);
        let reply = Reply::done(format_args!("{} is now removed from shared network '{name}'", label::<F>(&subnet)));
        keep_inherited(&mut subnet, &config[NETWORKS][network]);
        list_mut(config, F::SUBNETS).push(subnet);
        Ok(reply)
    })
}
