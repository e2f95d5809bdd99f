//! From a place in the translated JSON back to the YANG node that it came from.

use nestor_dhcp_core::{JsonPath, Step};
use nestor_yang::node_path;
use yang5::data::DataTree;

use super::entries::{config, members};
use crate::Server;

/// The path of the node that `path` names in `to_json(tree, server)`, or else of its closest ancestor.
pub fn locate(tree: &DataTree<'_>, server: Server, path: &JsonPath) -> String {
    locate_in(tree, server.module(), path)
}

pub(super) fn locate_in(tree: &DataTree<'_>, module: &str, path: &JsonPath) -> String {
    let Some(mut node) = config(tree, module) else { return format!("/{module}:config") };
    let mut steps = path.steps().iter().peekable();
    while let Some(Step::Key(key)) = steps.next() {
        let Some(member) = members(&node).into_iter().find(|member| member.key == *key) else { break };
        let index = match steps.next_if(|step| matches!(step, Step::Index(_))) {
            Some(Step::Index(index)) => *index,
            _ => 0,
        };
        let Some(child) = member.nodes.into_iter().nth(index) else { break };
        node = child;
    }
    node_path(&node)
}
