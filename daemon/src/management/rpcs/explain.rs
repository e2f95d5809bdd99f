//! `explain`

use std::sync::Arc;

use nestor_datastore::{Connection, Datastore, Refusal, RpcCall, Subscription};
use nestor_dhcp_core::Timestamp;
use nestor_dhcp_core::explain::{Description, HostInterface, Setting, explain};
use nestor_storage::Store;
use nestor_translator::NodeError;
use nestor_yang::new_output_entry;
use nix::net::if_::InterfaceFlags;
use serde_json::Value;
use yang5::data::{Data, DataNodeRef, DataTree};

use super::invalid;
use crate::management::describe::{child, put};
use crate::management::servers::{Half, Servers};
use crate::management::{rows, store, vet};
use crate::secrets;
use crate::service::{Identified, host};

const PATH: &str = "/nestor-dhcp:explain";

/// Unlike the other handlers, this one needs the whole output tree, to make containers in it.
pub fn subscribe(connection: &Connection, servers: &Arc<Servers>) -> anyhow::Result<Subscription> {
    let (own, servers) = (connection.clone(), Arc::clone(servers));
    Ok(connection.subscribe_rpc(PATH, move |request, output| {
        let explanation = match child(&request.input, "server").as_deref() {
            Some("dhcp4") => run(&own, &servers.v4, request),
            _ => run(&own, &servers.v6, request),
        };
        write(output, &explanation?)
    })?)
}

fn run<F: Identified>(connection: &Connection, half: &Half<F>, request: &RpcCall<'_>) -> Result<Value, Refusal> {
    let is_candidate = child(&request.input, "source").as_deref() == Some("candidate");
    if is_candidate {
        connection.session(Datastore::Candidate)?.validate()?;
    }
    let mut snapshot = half.service.snapshot();
    let tree =
        store::read(connection, request.schema, if is_candidate { Datastore::Candidate } else { Datastore::Running })?;
    let refuse = |errors: Vec<NodeError>| vet::refusal(&secrets::masked(&tree, &errors));
    let translated = vet::Translated::new(&tree, half.server).map_err(refuse)?;
    let json = &translated.0.json;
    let edited = connection.read_rows(|reader| reader.all_differences(Store::Running, Store::Candidate))?;
    let is_edited = is_candidate && rows::modules_of(half.server).iter().any(|it| edited.modules().contains(it));
    // The second look is for a commit that came meanwhile.
    let is_served = !is_edited && Arc::ptr_eq(snapshot.config(), half.service.snapshot().config());
    if !is_served {
        let vetted = translated.vetted().map_err(refuse)?;
        snapshot = Arc::new(vetted.rehearsal(half.service.server(), snapshot.identity().clone()));
    }
    let host = interfaces().map_err(|error| Refusal::new(format!("cannot list interfaces: {error}")))?;
    let leaves = request.input.children().filter_map(|it| Some((it.schema().name().to_owned(), it.value_canonical()?)));
    let locate = |path: &_| translated.0.locate(path);
    let setting = Setting { snapshot: &snapshot, json, locate: &locate, host: Some(&host), now: Timestamp::now() };
    explain(&setting, &Description(leaves.collect())).map_err(invalid)
}

/// All of the host's, since the candidate may name some that are not served yet.
fn interfaces() -> std::io::Result<Vec<HostInterface>> {
    let described = |it: host::Interface| HostInterface {
        is_up: it.flags.contains(InterfaceFlags::IFF_UP),
        is_loopback: it.flags.contains(InterfaceFlags::IFF_LOOPBACK),
        name: it.name,
        addresses: it.addresses,
    };
    Ok(host::interfaces()?.into_iter().map(described).collect())
}

fn members(object: &Value) -> impl Iterator<Item = (&str, &Value)> {
    object.as_object().into_iter().flatten().map(|(name, value)| (name.as_str(), value))
}

/// The lists at the top of the output have no keys.
fn write(output: &mut DataTree<'_>, explanation: &Value) -> Result<(), Refusal> {
    for (name, value) in members(explanation) {
        if value.is_object() {
            if let Some(mut container) = output.new_path(&format!("{PATH}/{name}"), None, true)? {
                fill(&mut container, members(value))?;
            }
            continue;
        }
        let mut rpc = output.find_path(PATH)?;
        match value.as_array() {
            Some(list) => {
                list.iter().try_for_each(|it| fill(&mut new_output_entry(&mut rpc, name, &[])?, members(it)))?
            }
            None => fill(&mut rpc, [(name, value)].into_iter())?,
        }
    }
    Ok(())
}

/// A list further down has the key `name`.
fn fill<'v>(node: &mut DataNodeRef<'_>, children: impl Iterator<Item = (&'v str, &'v Value)>) -> Result<(), Refusal> {
    for (name, value) in children {
        match value {
            Value::Array(list) => {
                for entry in list {
                    let others: Vec<_> = members(entry).filter(|member| member.0 != "name").collect();
                    let key = entry["name"].as_str().unwrap_or_default();
                    fill(&mut node.new_list2(None, name, &[key])?, others.into_iter())?;
                }
            }
            Value::String(text) => put(node, &[(name, Some(text.clone()))])?,
            other => put(node, &[(name, Some(other.to_string()))])?,
        }
    }
    Ok(())
}
