//! Finds the schema nodes that an XML element stands for.

use yang5::context::Context;
use yang5::schema::{SchemaNode, SchemaNodeKind};

use crate::xml::Name;

/// The data nodes, operations and notifications called `name` under `parent`, or at the top. A name with no namespace matches in
/// every module.
pub fn find<'a>(context: &'a Context, parent: Option<&SchemaNode<'a>>, name: &Name) -> Vec<SchemaNode<'a>> {
    let mut found = Vec::new();
    match parent {
        None => {
            for module in context.modules(false).filter(|it| it.is_implemented() && name.is_in(it.namespace())) {
                search(module.data().chain(module.rpcs()).chain(module.notifications()), name, &mut found);
            }
        }
        Some(parent) => match parent.kind() {
            SchemaNodeKind::Rpc | SchemaNodeKind::Action => {
                let input = parent.children().filter(|child| child.kind() == SchemaNodeKind::Input);
                search(input.flat_map(|input| input.children()), name, &mut found);
            }
            _ => search(parent.children().chain(parent.actions()), name, &mut found),
        },
    }
    found
}

fn search<'a>(nodes: impl Iterator<Item = SchemaNode<'a>>, name: &Name, found: &mut Vec<SchemaNode<'a>>) {
    let local = name.local();
    for node in nodes {
        if matches!(node.kind(), SchemaNodeKind::Choice | SchemaNodeKind::Case) {
            search(node.children(), name, found);
        } else if node.name() == local && name.is_in(node.module().namespace()) {
            found.push(node);
        }
        // A module has one node of a name in each place.
        if !found.is_empty() && !name.namespace.is_empty() {
            return;
        }
    }
}

/// The node's name in a path, with its module's where that differs from the parent's.
pub fn step(node: &SchemaNode<'_>, parent: Option<&SchemaNode<'_>>) -> String {
    if parent.is_some_and(|parent| parent.module() == node.module()) {
        node.name().to_owned()
    } else {
        format!("{}:{}", node.module().name(), node.name())
    }
}

pub fn is_operation(node: &SchemaNode<'_>) -> bool {
    matches!(node.kind(), SchemaNodeKind::Rpc | SchemaNodeKind::Action)
}

pub fn has_value(node: &SchemaNode<'_>) -> bool {
    matches!(node.kind(), SchemaNodeKind::Leaf | SchemaNodeKind::LeafList)
}

pub fn is_any(node: &SchemaNode<'_>) -> bool {
    matches!(node.kind(), SchemaNodeKind::AnyData | SchemaNodeKind::AnyXml)
}
