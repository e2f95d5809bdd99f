//! The children of a data node, gathered under their JSON keys.

use yang5::data::{DataNodeRef, DataTree};
use yang5::iter::Siblings;

use super::exceptions::{EXTRA, json_side};

/// The nodes behind one JSON key: a single one, or the entries of a list in their JSON order.
pub struct Member<'a> {
    pub key: String,
    pub nodes: Vec<DataNodeRef<'a>>,
}

/// A module's `config` container, if the tree has one.
pub fn config<'a>(tree: &'a DataTree<'_>, module: &str) -> Option<DataNodeRef<'a>> {
    Siblings::new(tree.reference()).find(|node| {
        let schema = node.schema();
        schema.name() == "config" && schema.module().name() == module
    })
}

/// The members of the JSON object that `parent` stands for.
pub fn members<'a>(parent: &DataNodeRef<'a>) -> Vec<Member<'a>> {
    let mut members: Vec<Member<'a>> = Vec::new();
    for node in parent.children() {
        let schema = node.schema();
        let (key, _) = json_side(&schema);
        // Extra entries come after the others, in order of position, so inserting each one puts it in its place.
        let position = schema.name().starts_with(EXTRA).then(|| position(&node));
        match members.iter_mut().rfind(|member| member.key == key) {
            Some(Member { nodes, .. }) => nodes.insert(position.unwrap_or(usize::MAX).min(nodes.len()), node.clone()),
            None => members.push(Member { key: key.to_owned(), nodes: vec![node.clone()] }),
        }
    }
    members
}

fn position(entry: &DataNodeRef<'_>) -> usize {
    let key = entry.children().next().and_then(|key| key.value_canonical());
    key.and_then(|text| text.parse().ok()).unwrap_or(usize::MAX)
}
