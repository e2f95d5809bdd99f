//! Reading and resetting statistics.

use std::collections::HashSet;
use std::sync::atomic::Ordering::Relaxed;
use std::time::SystemTime;

use nestor_datastore::Refusal;
use nestor_dhcp_core::{Statistic, SubnetId};
use nestor_translator::Server;
use yang5::data::DataNodeRef;

use super::{Call, invalid};
use crate::management::describe::{child, put, some};
use crate::management::servers::{Half, Servers};
use crate::service::Identified;

pub fn get(Call { servers, request, mut reply, .. }: Call<'_, '_>) -> Result<(), Refusal> {
    for (server, statistic) in Selection::of(&request.input).choose(servers)? {
        let mut entry = nestor_yang::new_output_entry(&mut reply, "statistic", &[server.name(), &statistic.name])?;
        put(&mut entry, &[("value", some(statistic.value))])?;
    }
    Ok(())
}

pub fn reset(Call { servers, request, .. }: Call<'_, '_>) -> Result<(), Refusal> {
    let selection = Selection::of(&request.input);
    selection.choose(servers)?;
    selection.reset(&servers.v4);
    selection.reset(&servers.v6);
    Ok(())
}

/// ietf-dhcp's action `clean-statistics`.
pub fn clean_interface(Call { servers, request, .. }: Call<'_, '_>) -> Result<(), Refusal> {
    let name = request.input.ancestors().next().and_then(|entry| child(&entry, "interface")).unwrap_or_default();
    let counts = servers.v4.service.interfaces().remove(&name).and_then(|interface| interface.counts);
    let counts = counts.ok_or_else(|| invalid(format!("the interface {name:?} is not served")))?;
    counts.iter().for_each(|count| count.store(0, Relaxed));
    Ok(())
}

#[derive(Default)]
struct Selection {
    server: Option<String>,
    subnet: Option<u32>,
    names: HashSet<String>,
}

impl Selection {
    fn of(input: &DataNodeRef<'_>) -> Self {
        let mut selection = Self::default();
        for leaf in input.children() {
            let value = leaf.value_canonical().unwrap_or_default();
            match leaf.schema().name() {
                "server" => selection.server = Some(value),
                "subnet-id" => selection.subnet = value.parse().ok(),
                _ => drop(selection.names.insert(value)),
            }
        }
        selection
    }

    fn has(&self, server: Server, name: &str, subnet: Option<SubnetId>) -> bool {
        self.server.as_ref().is_none_or(|chosen| chosen == server.name())
            && self.subnet.is_none_or(|chosen| subnet.is_some_and(|id| id.0 == chosen))
            && (self.names.is_empty() || self.names.contains(name))
    }

    fn choose(&self, servers: &Servers) -> Result<Vec<(Server, Statistic)>, Refusal> {
        let all = statistics(&servers.v4).chain(statistics(&servers.v6));
        let chosen: Vec<_> = all.filter(|(server, it)| self.has(*server, &it.name, it.subnet)).collect();
        let found: HashSet<&String> = chosen.iter().map(|(_, statistic)| &statistic.name).collect();
        let missing = match (self.names.iter().find(|name| !found.contains(name)), self.subnet) {
            (Some(name), _) => format!("no chosen statistic is named {name:?}"),
            (None, Some(id)) if chosen.is_empty() => format!("no chosen server has a subnet with id {id}"),
            _ => return Ok(chosen),
        };
        Err(invalid(missing))
    }

    fn reset<F: Identified>(&self, half: &Half<F>) {
        let chosen = |name: &str, subnet| self.has(half.server, name, subnet);
        if half.service.server().reset_statistics(&half.service.snapshot(), chosen) > 0 && self.subnet.is_none() {
            *half.counted_since.lock() = SystemTime::now();
        }
    }
}

fn statistics<F: Identified>(half: &Half<F>) -> impl Iterator<Item = (Server, Statistic)> {
    let all = half.service.server().statistics(&half.service.snapshot());
    all.into_iter().map(|statistic| (half.server, statistic))
}
