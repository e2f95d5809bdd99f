//! Tells what a commit of the history changed, node by node.

use std::collections::HashSet;

use nestor_datastore::{Error, Result, Schema, tree_of};
use nestor_storage::rows::layout;
use nestor_storage::{Changes, RowPath, Rows};
use nestor_yang::{Node, node_path};
use yang5::data::{Data, DataTree};

use crate::difference::{self, Difference};

/// What happened to a node.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operation {
    /// It is new.
    Create,
    /// It is gone.
    Delete,
    /// It has another value.
    Replace,
    /// It has another place in its list.
    Move,
}

impl Operation {
    /// Its name in nestor-dhcp.
    pub fn name(self) -> &'static str {
        match self {
            Self::Create => "create",
            Self::Delete => "delete",
            Self::Replace => "replace",
            Self::Move => "move",
        }
    }
}

/// One changed node. A container or list entry is followed by what it holds, apart from its keys.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct NodeChange {
    /// What happened.
    pub operation: Operation,
    /// The node, with module names as prefixes.
    pub path: String,
    /// A leaf's value before the commit.
    pub old_value: Option<String>,
    /// Its value afterwards.
    pub new_value: Option<String>,
}

/// Everything that the commit with this number changed.
pub fn changes_of(schema: &Schema, number: i64) -> Result<Vec<NodeChange>> {
    visible_changes_of(schema, number, |_| {})
}

/// The same, among the nodes that `hide` leaves in a tree.
pub(crate) fn visible_changes_of(
    schema: &Schema,
    number: i64,
    hide: impl Fn(&mut DataTree<'_>),
) -> Result<Vec<NodeChange>> {
    let changes = schema.connection().read_rows(|reader| reader.changes_of(number).map_err(Error::from))?;
    let mut old_rows = Rows::new();
    let mut new_rows = Rows::new();
    for (path, change) in changes.iter() {
        old_rows.extend(change.old.clone().map(|row| (path.clone(), row)));
        new_rows.extend(change.new.clone().map(|row| (path.clone(), row)));
    }
    // An entry that is above a changed one, and has not changed itself, was there before and afterwards.
    for rows in [&mut old_rows, &mut new_rows] {
        rows.extend(nestor_storage::rows::stand_ins_above(&changes)?);
    }
    let mut old = tree_of(schema, &old_rows)?;
    let mut new = tree_of(schema, &new_rows)?;
    hide(&mut old);
    hide(&mut new);

    let mut found = Vec::new();
    for difference in difference::between(&old, &new) {
        match difference {
            Difference::Created { node, .. } => add_subtree(node, Operation::Create, &mut found),
            Difference::Deleted(node) => add_subtree(node, Operation::Delete, &mut found),
            Difference::Replaced(node) => {
                let path = path_of(node);
                let old_value = old.find_path(&path).ok().and_then(|leaf| leaf.value_canonical());
                let new_value = node.value().map(str::to_owned);
                found.push(NodeChange { operation: Operation::Replace, path, old_value, new_value });
            }
            Difference::Reordered(entries) => {
                let displaced = entries.windows(2).filter(|pair| pair[1].old_rank < pair[0].old_rank);
                found.extend(displaced.filter(|pair| row_of(pair[1].node).is_none()).map(|pair| moved(pair[1].node)));
            }
        }
    }
    add_moved_rows(&changes, &new, &mut found);
    Ok(found)
}

fn add_subtree(node: Node<'_>, operation: Operation, found: &mut Vec<NodeChange>) {
    if !node.is_plain_container() {
        let value = node.value().map(str::to_owned);
        let (old_value, new_value) = if operation == Operation::Create { (None, value) } else { (value, None) };
        found.push(NodeChange { operation, path: path_of(node), old_value, new_value });
    }
    for child in node.children().filter(|child| !child.is_key()) {
        add_subtree(child, operation, found);
    }
}

/// The trees lack the neighbours of such an entry, so only its position tells that it has moved.
fn add_moved_rows(changes: &Changes, tree: &DataTree<'_>, found: &mut Vec<NodeChange>) {
    let mut moved_rows = HashSet::new();
    for (path, change) in changes.iter() {
        if change.old.as_ref().zip(change.new.as_ref()).is_some_and(|(old, new)| old.position != new.position) {
            moved_rows.insert(path);
        }
    }
    let mut nodes: Vec<Node<'_>> = Node::roots(tree).filter(|_| !moved_rows.is_empty()).collect();
    while let Some(node) = nodes.pop() {
        if node.is_user_ordered() && row_of(node).is_some_and(|row| moved_rows.contains(&row)) {
            found.push(moved(node));
        }
        nodes.extend(node.children().filter(|child| child.value().is_none()));
    }
}

/// The row that `entry` is, if it is one.
fn row_of(entry: Node<'_>) -> Option<RowPath> {
    let mut nodes: Vec<Node<'_>> = std::iter::successors(Some(entry), |node| node.parent()).collect();
    nodes.reverse();
    let mut row = RowPath::of_module(nodes[0].module());
    let mut branches = layout::branches_of(nodes[0].module());
    for node in nodes {
        let branch = layout::branch_named(branches, node.name())?;
        if branch.is_list() {
            row = row.list(branch.name).entry(node.keys().filter_map(Node::value));
        }
        branches = branch.branches;
    }
    Some(row)
}

fn moved(entry: Node<'_>) -> NodeChange {
    NodeChange { operation: Operation::Move, path: path_of(entry), old_value: None, new_value: None }
}

fn path_of(node: Node<'_>) -> String {
    node_path(&node.to_ref())
}
