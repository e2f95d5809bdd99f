//! The commands of subnet_cmds that are about one subnet.

use nestor_dhcp_core::config::{Extent, Subnet};
use nestor_dhcp_core::{Family, Prefix, Protocol, SubnetId};
use serde_json::{Value, json};

use super::{Call, Outcome, ip, plural};
use crate::Reply;
use crate::arguments::Arguments;
use crate::expand::{Expander, NETWORKS, list, list_mut, pool_start};

/// Where a subnet is: the place of its shared network, if it has one, and its place in the list.
#[derive(Clone, Copy)]
pub struct Place(pub Option<usize>, usize);

impl Place {
    pub fn all<F: Family>(config: &Value) -> impl Iterator<Item = (Self, &Value)> {
        let networks = list(config, NETWORKS).iter().enumerate().map(|(index, network)| (Some(index), network));
        [(None, config)].into_iter().chain(networks).flat_map(|(network, scope)| {
            list(scope, F::SUBNETS).iter().enumerate().map(move |(index, subnet)| (Self(network, index), subnet))
        })
    }

    pub fn of<F: Family>(config: &Value, id: u32) -> Option<Self> {
        Self::all::<F>(config).find(|(_, subnet)| subnet["id"] == id).map(|(place, _)| place)
    }

    /// For an edit of `config`, which lacks the subnets that are served from an IETF model.
    pub fn for_edit<F: Protocol>(call: &Call<'_, F>, config: &Value, id: u32) -> Result<Option<Self>, Reply> {
        match Self::of::<F>(config, id) {
            None if call.service.snapshot().config().subnets.by_id(SubnetId(id)).is_some() => {
                Err(Reply::error(format_args!("subnet {id} is in an IETF model; change it over NETCONF")))
            }
            place => Ok(place),
        }
    }

    fn siblings<F: Family>(self, config: &mut Value) -> &mut Vec<Value> {
        let scope = match self.0 {
            Some(network) => &mut config[NETWORKS][network],
            None => config,
        };
        list_mut(scope, F::SUBNETS)
    }

    pub fn get_mut<F: Family>(self, config: &mut Value) -> &mut Value {
        &mut self.siblings::<F>(config)[self.1]
    }

    pub fn take<F: Family>(self, config: &mut Value) -> Value {
        self.siblings::<F>(config).remove(self.1)
    }
}

/// A subnet without its reservations.
fn only(id: u32) -> Extent {
    let mut extent = Extent::default();
    extent.subnets.insert(SubnetId(id));
    extent
}

/// A subnet with its reservations, which is what it takes to delete or move it.
pub fn with_hosts(id: u32) -> Extent {
    let mut extent = Extent::default();
    // No subnet has the id 0, which stands for the global reservations here.
    if id != 0 {
        extent.all_reservations_of.insert(SubnetId(id));
    }
    extent
}

/// "IPv4 subnet 192.0.2.0/24 (id 1)"
pub fn label<F: Family>(subnet: &Value) -> String {
    format!("{} subnet {} (id {})", ip::<F>(), subnet["subnet"].as_str().unwrap_or_default(), subnet["id"])
}

fn brief(subnet: &Value) -> Value {
    json!({"subnets": [{"id": subnet["id"], "subnet": subnet["subnet"]}]})
}

pub fn list_all<F: Protocol>(call: &Call<'_, F>) -> Outcome {
    let all = &call.snapshot.config().subnets;
    let entry = |subnet: &Subnet<F>| {
        let prefix = format!("{}/{}", all.written_address(subnet), subnet.prefix.length());
        let network = all.network_of(subnet).map(|network| &network.name);
        json!({"id": subnet.id.0, "subnet": prefix, "shared-network-name": network})
    };
    let subnets: Vec<_> = all.iter().map(entry).collect();
    let text = plural(subnets.len(), &format!("{} subnet", ip::<F>()), "s") + " found";
    Ok(Reply::counted(subnets.len(), text).with(json!({"subnets": subnets})))
}

pub fn get<F: Protocol>(call: &Call<'_, F>) -> Outcome {
    let (id, absent) = match (call.arguments.get::<u32>("id")?, call.arguments.get::<&str>("subnet")?) {
        (Some(id), None) => (Some(id), format!("No subnet with id {id} found")),
        (None, Some(text)) => (id_with_prefix(call, text), format!("No {text} subnet found")),
        _ => return Err(Reply::error("give either \"id\" or \"subnet\"")),
    };
    let id = id.ok_or_else(|| Reply::empty(&absent))?;
    let config = call.read(&only(id))?;
    let found = Place::all::<F>(&config).find(|(_, subnet)| subnet["id"] == id);
    let (Place(network, _), subnet) = found.ok_or_else(|| Reply::empty(&absent))?;
    let network = network.map(|index| &config[NETWORKS][index]);
    let shown = Expander::<F>::new(&config).subnet(subnet, network, false);
    Ok(Reply::done(format_args!("Info about {} returned", label::<F>(subnet))).with(json!({F::SUBNETS: [shown]})))
}

/// Of several subnets that have the prefix, one that is written with the same host bits is preferred.
fn id_with_prefix<F: Protocol>(call: &Call<'_, F>, text: &str) -> Option<u32> {
    let subnets = &call.snapshot.config().subnets;
    let prefix: Prefix<F::Addr> = text.parse().ok()?;
    let written = text.split('/').next()?.trim().parse().ok();
    let best = subnets.by_prefix(prefix).min_by_key(|subnet| Some(subnets.written_address(subnet)) != written)?;
    Some(best.id.0)
}

fn given<'a, F: Protocol>(call: &Call<'a, F>) -> Result<(Arguments<'a>, u32), Reply> {
    let subnet = call.arguments.single(F::SUBNETS)?;
    if subnet.has("reservations") {
        return Err(Reply::error("this command takes no \"reservations\"; use reservation-add"));
    }
    subnet.need::<&str>("subnet")?;
    Ok((subnet, subnet.positive("id")?))
}

pub fn add<F: Protocol>(call: &Call<'_, F>) -> Outcome {
    let (subnet, id) = given(call)?;
    call.edit(&only(id), |config| {
        if Place::for_edit(call, config, id)?.is_some() {
            return Err(Reply::error(format_args!("there is a subnet with id {id} already")));
        }
        list_mut(config, F::SUBNETS).push(subnet.0.clone());
        Ok(Reply::done(format_args!("{} subnet added", ip::<F>())).with(brief(subnet.0)))
    })
}

pub fn delete<F: Protocol>(call: &Call<'_, F>) -> Outcome {
    let id = call.arguments.need("id")?;
    call.edit(&with_hosts(id), |config| {
        let place = Place::for_edit(call, config, id)?
            .ok_or_else(|| Reply::empty(format_args!("no subnet with id {id} found")))?;
        let subnet = place.take::<F>(config);
        Ok(Reply::done(format_args!("{} deleted", label::<F>(&subnet))).with(brief(&subnet)))
    })
}

/// Changes the subnet that has the id of the given one.
fn change<F: Protocol>(call: &Call<'_, F>, how: impl Fn(&mut Value, &Value, &Expander<'_, F>)) -> Outcome {
    let ((given, id), expander) = (given(call)?, Expander::new(&call.settings));
    call.edit(&only(id), |config| {
        let place =
            Place::for_edit(call, config, id)?.ok_or_else(|| Reply::error(format_args!("there is no subnet {id}")))?;
        let subnet = place.get_mut::<F>(config);
        how(subnet, given.0, &expander);
        Ok(Reply::done(format_args!("{} subnet updated", ip::<F>())).with(brief(subnet)))
    })
}

pub fn update<F: Protocol>(call: &Call<'_, F>) -> Outcome {
    change(call, |subnet, given, _| {
        let reservations = std::mem::take(list_mut(subnet, "reservations"));
        *subnet = given.clone();
        subnet["reservations"] = reservations.into();
    })
}

/// What tells the entries of a list apart, if a delta merges that list.
fn identity<F: Family>(key: &str, entry: &Value, expander: &Expander<'_, F>) -> Option<Value> {
    match key {
        "pools" | "pd-pools" => Some(pool_start::<F>(entry).map(|address| address.to_string()).into()),
        "option-data" => {
            let option = expander.option(entry, &Value::Null);
            Some(json!([option["space"], option["code"], list(entry, "client-classes")]))
        }
        _ => None,
    }
}

/// Each member of a delta, with the entries of a merged list if it is one.
fn members(delta: &Value) -> impl Iterator<Item = (&str, &Value, Option<&Vec<Value>>)> {
    let members = delta.as_object().into_iter().flatten().filter(|(key, _)| !["id", "subnet"].contains(&key.as_str()));
    members.map(|(key, value)| {
        (key.as_str(), value, value.as_array().filter(|_| ["pools", "pd-pools", "option-data"].contains(&key.as_str())))
    })
}

pub fn delta_add<F: Protocol>(call: &Call<'_, F>) -> Outcome {
    change(call, |subnet, delta, expander| {
        for (key, value, entries) in members(delta) {
            let Some(entries) = entries else {
                subnet[key] = value.clone();
                continue;
            };
            let new: Vec<_> = entries.iter().map(|entry| identity(key, entry, expander)).collect();
            list_mut(subnet, key).retain(|old| !new.contains(&identity(key, old, expander)));
            list_mut(subnet, key).extend(entries.iter().cloned());
        }
    })
}

pub fn delta_delete<F: Protocol>(call: &Call<'_, F>) -> Outcome {
    change(call, |subnet, delta, expander| {
        for (key, _, entries) in members(delta) {
            match entries.map(|entries| entries.iter().map(|entry| identity(key, entry, expander)).collect::<Vec<_>>())
            {
                Some(gone) => list_mut(subnet, key).retain(|old| !gone.contains(&identity(key, old, expander))),
                None => drop(subnet.as_object_mut().map(|subnet| subnet.remove(key))),
            }
        }
    })
}
