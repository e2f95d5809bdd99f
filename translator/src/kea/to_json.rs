//! From a YANG tree to Kea JSON.

use nestor_yang::node_path;
use serde_json::Value;
use yang5::data::{DataNodeRef, DataTree};
use yang5::schema::SchemaNodeKind;

use super::entries::{Member, config, members};
use super::exceptions::{Form, POSITION, json_side};
use super::{Object, scalar};
use crate::{NodeError, Server};

/// The object that a Kea file would have under `Dhcp4` or `Dhcp6`. It is empty if the tree does not configure `server`.
pub fn to_json(tree: &DataTree<'_>, server: Server) -> Result<Value, Vec<NodeError>> {
    config_to_json(tree, server.module())
}

pub(super) fn config_to_json(tree: &DataTree<'_>, module: &str) -> Result<Value, Vec<NodeError>> {
    let mut reader = Reader::default();
    let object = config(tree, module).map(|config| reader.object(&config)).unwrap_or_default();
    if reader.errors.is_empty() { Ok(object.into()) } else { Err(reader.errors) }
}

/// One entry of a list that is shaped as in the Kea models, wherever it stands.
pub(crate) fn entry_to_json(entry: &DataNodeRef<'_>, errors: &mut Vec<NodeError>) -> Object {
    let mut reader = Reader::default();
    let object = reader.object(entry);
    errors.append(&mut reader.errors);
    object
}

#[derive(Default)]
struct Reader {
    errors: Vec<NodeError>,
}

impl Reader {
    fn object(&mut self, node: &DataNodeRef<'_>) -> Object {
        let mut object = Object::new();
        for Member { key, nodes } in members(node).into_iter().filter(|member| member.key != POSITION) {
            if let Some(value) = self.member(&key, &nodes) {
                object.insert(key, value);
            }
        }
        if let (_, Form::Shaped(shape)) = json_side(&node.schema())
            && let Err(message) = (shape.to_json)(&mut object)
        {
            self.fail(node, message);
        }
        object
    }

    fn member(&mut self, key: &str, nodes: &[DataNodeRef<'_>]) -> Option<Value> {
        let first = nodes.first()?;
        let schema = first.schema();
        match schema.kind() {
            SchemaNodeKind::List => Some(nodes.iter().map(|entry| self.object(entry)).collect()),
            SchemaNodeKind::LeafList => Some(nodes.iter().filter_map(|entry| self.scalar(entry)).collect()),
            SchemaNodeKind::Leaf => {
                if let Some(wide) = nodes.get(1) {
                    self.fail(wide, format!("{key} is set as well; delete one of the two"));
                }
                self.scalar(first)
            }
            // libyang adds every container that has no presence, so an empty one says nothing.
            _ => Some(self.object(first))
                .filter(|object| !(object.is_empty() && schema.is_np_container()))
                .map(Value::from),
        }
    }

    fn scalar(&mut self, node: &DataNodeRef<'_>) -> Option<Value> {
        scalar::to_json(&node.schema(), node.value_canonical()?).map_err(|message| self.fail(node, message)).ok()
    }

    fn fail(&mut self, node: &DataNodeRef<'_>, message: String) {
        self.errors.push(NodeError { path: node_path(node), message });
    }
}
