//! Reading a data tree by the names of its nodes.

use std::str::FromStr;

use nestor_yang::node_path;
use serde_json::Value;
use yang5::data::{DataNodeRef, DataTree};
use yang5::iter::Siblings;

use super::Sourced;
use crate::{NodeError, kea};

/// The top-level node of a module that has one.
pub fn root<'a>(tree: &'a DataTree<'a>, module: &str) -> Option<DataNodeRef<'a>> {
    Siblings::new(tree.reference()).find(|node| node.schema().module().name() == module)
}

pub trait Node<'a> {
    /// The nodes at a path of names, such as `address-pools/address-pool`.
    fn all(&self, path: &str) -> Vec<DataNodeRef<'a>>;

    fn error(&self, message: impl Into<String>) -> NodeError;

    fn one(&self, path: &str) -> Option<DataNodeRef<'a>> {
        self.all(path).into_iter().next()
    }

    fn texts(&self, path: &str) -> Vec<String> {
        self.all(path).iter().filter_map(DataNodeRef::value_canonical).collect()
    }

    fn text(&self, path: &str) -> Option<String> {
        self.one(path)?.value_canonical()
    }

    /// The value of a leaf whose type guarantees that it parses.
    fn get<T: FromStr>(&self, path: &str) -> Option<T> {
        self.text(path)?.parse().ok()
    }

    /// Each entry of a leaf-list of interfaces, or the one of a leaf.
    fn interfaces(&self, path: &str) -> Vec<Sourced<'a>> {
        self.all(path).iter().map(|node| Sourced::new(node.value_canonical().into(), node)).collect()
    }

    /// The entries of the Kea-style `option-data` list that nestor-dhcp adds here.
    fn option_data(&self, errors: &mut Vec<NodeError>) -> Vec<Sourced<'a>> {
        let entries = self.all("option-data").into_iter();
        entries.map(|entry| Sourced::new(Value::from(kea::entry_to_json(&entry, errors)), &entry)).collect()
    }
}

impl<'a> Node<'a> for DataNodeRef<'a> {
    fn all(&self, path: &str) -> Vec<DataNodeRef<'a>> {
        path.split('/').fold(vec![self.clone()], |nodes, name| {
            nodes.iter().flat_map(DataNodeRef::children).filter(|child| child.schema().name() == name).collect()
        })
    }

    fn error(&self, message: impl Into<String>) -> NodeError {
        NodeError { path: node_path(self), message: message.into() }
    }
}

/// Adds the options of an outer scope or a later set, but for those that `options` has already.
pub fn inherit<'a>(options: &mut Vec<Sourced<'a>>, further: Vec<Sourced<'a>>) {
    // Vendors' options share a code, and differ in the enterprise number that is their data.
    let identity = |option: &Value| {
        let vendor = (option["space"] == "dhcp6" && option["code"] == 17).then(|| option["data"].clone());
        (option["space"].clone(), option["code"].clone(), vendor)
    };
    let present: Vec<_> = options.iter().map(|option| identity(&option.value)).collect();
    options.extend(further.into_iter().filter(|option| !present.contains(&identity(&option.value))));
}

/// Drops the members that are null or empty, at every depth.
pub fn tidy(value: Value) -> Value {
    super::leftovers::pruned(value).unwrap_or_else(|| serde_json::json!({}))
}
