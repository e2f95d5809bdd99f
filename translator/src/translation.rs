//! A server's whole configuration: its Kea model, with its IETF model merged in.

use std::collections::HashSet;

use ipnet::IpNet;
use nestor_dhcp_core::JsonPath;
use nestor_yang::node_path;
use serde_json::Value;
use yang5::data::{DataNodeRef, DataTree};

use crate::ietf::{self, Part, Sourced};
use crate::{NodeError, Server, kea};

/// A server's configuration as Kea JSON, and where each piece of it came from.
pub struct Translation<'a> {
    /// The object that a Kea file would have under `Dhcp4` or `Dhcp6`.
    pub json: Value,
    tree: &'a DataTree<'a>,
    server: Server,
    /// The pieces from the IETF model, each before those inside it.
    origins: Vec<(JsonPath, DataNodeRef<'a>)>,
    inherits_much: bool,
}

/// Translates all that `tree` says about `server`. It is an error for the two models to clash.
pub fn translate<'a>(tree: &'a DataTree<'a>, server: Server) -> Result<Translation<'a>, Vec<NodeError>> {
    let (json, part) = match (kea::to_json(tree, server), ietf::read(tree, server)) {
        (Ok(json), Ok(part)) => (json, part),
        (json, part) => return Err(json.err().into_iter().chain(part.err()).flatten().collect()),
    };
    let mut translation = Translation { json, tree, server, origins: Vec::new(), inherits_much: part.inherits_much };
    let clashes = translation.merge(part);
    if clashes.is_empty() { Ok(translation) } else { Err(clashes) }
}

impl<'a> Translation<'a> {
    /// The path of the node that `path` was translated from, or else of its closest ancestor.
    pub fn locate(&self, path: &JsonPath) -> String {
        match self.origins.iter().rfind(|(start, _)| path.steps().starts_with(start.steps())) {
            Some((_, node)) => node_path(node),
            None => kea::locate(self.tree, self.server, path),
        }
    }

    /// Whether a pool or reservation inherits such large options that the bound on all of them together matters. A part
    /// of a configuration then says nothing of the whole.
    pub fn inherits_much(&self) -> bool {
        self.inherits_much
    }

    fn merge(&mut self, part: Part<'a>) -> Vec<NodeError> {
        let mut clashes = Vec::new();
        let mut clash = |node: &DataNodeRef<'_>, message| clashes.push(NodeError { path: node_path(node), message });
        let module = self.server.module();
        if let Some(id) = part.server_id {
            if self.json.get("server-id").is_some() {
                clash(&id.node, format!("{module} sets server-id as well; delete one of the two"));
            }
            self.json["server-id"] = self.adopt(JsonPath::root().key("server-id"), id);
        }
        for interface in part.interfaces {
            let listed = self.json["interfaces-config"]["interfaces"].as_array().map_or(&[][..], Vec::as_slice);
            if !listed.contains(&interface.value) {
                self.append(&["interfaces-config", "interfaces"], interface);
            }
        }
        if part.subnets.is_empty() {
            return clashes;
        }
        let Taken { mut ids, prefixes } = Taken::by(&self.json, self.server);
        ids.extend(part.subnets.iter().filter_map(|subnet| subnet.json.value["id"].as_u64()));
        for mut subnet in part.subnets {
            if let Some((_, id)) = overlap(&prefixes, subnet.prefix) {
                clash(&subnet.json.node, format!("{} overlaps subnet {id} of {module}", subnet.prefix));
            }
            if subnet.json.value["id"].is_null() {
                subnet.json.value["id"] = free_id(&subnet.name, &mut ids).into();
            }
            self.append(&[self.server.subnets()], subnet.json);
        }
        clashes
    }

    fn append(&mut self, keys: &[&str], piece: Sourced<'a>) {
        let path = keys.iter().fold(JsonPath::root(), |path, key| path.key(key));
        let length = keys.iter().fold(&self.json, |json, key| &json[key]).as_array().map_or(0, Vec::len);
        let value = self.adopt(path.index(length), piece);
        match keys.iter().fold(&mut self.json, |json, key| &mut json[key]) {
            Value::Array(list) => list.push(value),
            absent => *absent = vec![value].into(),
        }
    }

    fn adopt(&mut self, path: JsonPath, piece: Sourced<'a>) -> Value {
        self.origins.push((path.clone(), piece.node));
        let mut value = piece.value;
        for (key, entries) in piece.lists.into_iter().filter(|(_, entries)| !entries.is_empty()) {
            let entries = entries.into_iter().enumerate();
            value[key] = entries.map(|(index, entry)| self.adopt(path.key(key).index(index), entry)).collect();
        }
        value
    }
}

/// The subnets of the Kea model.
struct Taken {
    ids: HashSet<u64>,
    /// Sorted, each with its subnet's id.
    prefixes: Vec<(IpNet, u64)>,
}

impl Taken {
    fn by(json: &Value, server: Server) -> Self {
        let scopes = json["shared-networks"].as_array().into_iter().flatten().chain([json]);
        let subnets = scopes.filter_map(|scope| scope[server.subnets()].as_array()).flatten();
        let read =
            |subnet: &Value| Some((subnet["subnet"].as_str()?.parse::<IpNet>().ok()?.trunc(), subnet["id"].as_u64()?));
        let mut prefixes: Vec<_> = subnets.filter_map(read).collect();
        prefixes.sort_unstable();
        Self { ids: prefixes.iter().map(|(_, id)| *id).collect(), prefixes }
    }
}

fn overlap(sorted: &[(IpNet, u64)], prefix: IpNet) -> Option<&(IpNet, u64)> {
    // What lies inside a prefix sorts right after it.
    let from = |start: IpNet| sorted.get(sorted.partition_point(|(other, _)| *other < start));
    let inside = from(prefix).filter(|(other, _)| prefix.contains(other));
    let mut around = std::iter::successors(prefix.supernet(), IpNet::supernet);
    inside.or_else(|| around.find_map(|wider| from(wider).filter(|(other, _)| *other == wider)))
}

/// The name itself if it is a number that no other subnet has, or else a number from 2^30 up that depends on the name
/// alone, so that adding a subnet renumbers no other. The hash is 32-bit FNV-1a.
fn free_id(name: &str, taken: &mut HashSet<u64>) -> u64 {
    let hash = name.bytes().fold(0x811c_9dc5_u32, |hash, byte| (hash ^ u32::from(byte)).wrapping_mul(0x0100_0193));
    let own = name.parse::<u32>().ok().filter(|id| (1..u32::MAX).contains(id)).map(u64::from);
    let mut candidates = own.into_iter().chain(u64::from(hash >> 2 | 1 << 30)..);
    candidates.find(|id| taken.insert(*id)).unwrap_or_default()
}
