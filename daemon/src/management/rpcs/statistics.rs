//! The RPCs `get-statistics` and `reset-statistics`.

use std::collections::HashSet;
use std::sync::Arc;

use anyhow::Result;
use nestor_datastore::{Connection, Refusal, RpcCall, Subscription};
use nestor_dhcp_core::{Statistic, SubnetId};
use nestor_translator::Server;
use yang5::data::{DataNodeRef, DataTree};

use super::servers::{Half, Servers};
use crate::service::Identified;

pub fn subscribe(connection: &Connection, servers: &Arc<Servers>) -> Result<[Subscription; 2]> {
    let (reading, resetting) = (Arc::clone(servers), Arc::clone(servers));
    Ok([
        connection.subscribe_rpc("/nestor-dhcp:get-statistics", move |call, output| get(&reading, call, output))?,
        connection.subscribe_rpc("/nestor-dhcp:reset-statistics", move |call, _| reset(&resetting, call))?,
    ])
}

fn get(servers: &Servers, call: &RpcCall<'_>, output: &mut DataTree<'_>) -> Result<(), Refusal> {
    let chosen = Selection::of(&call.input).choose(servers)?;
    let Some(mut reply) = output.reference() else { return Ok(()) };
    for (server, statistic) in chosen {
        let mut entry = nestor_yang::new_output_entry(&mut reply, "statistic", &[server.name(), &statistic.name])?;
        entry.new_term(None, "value", Some(&statistic.value.to_string()), true)?;
    }
    Ok(())
}

fn reset(servers: &Servers, call: &RpcCall<'_>) -> Result<(), Refusal> {
    let selection = Selection::of(&call.input);
    selection.choose(servers)?;
    selection.reset(&servers.v4);
    selection.reset(&servers.v6);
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
        Err(Refusal::new(missing).tagged("invalid-value"))
    }

    fn reset<F: Identified>(&self, half: &Half<F>) {
        let chosen = |name: &str, subnet| self.has(half.server, name, subnet);
        half.service.server().reset_statistics(&half.service.snapshot(), chosen);
    }
}

fn statistics<F: Identified>(half: &Half<F>) -> impl Iterator<Item = (Server, Statistic)> {
    let all = half.service.server().statistics(&half.service.snapshot());
    all.into_iter().map(|statistic| (half.server, statistic))
}
