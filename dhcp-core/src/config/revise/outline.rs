//! Finds the entries of a partial copy by their keys, and compares them.

use hashbrown::HashMap;
use serde_json::Value;

use crate::family::Family;
use crate::grammar::Node;
use crate::types::SubnetId;

/// A subnet's node, and that of its shared network.
pub(super) struct Placed<'a> {
    pub node: Node<'a>,
    pub network: Option<Node<'a>>,
}

impl<'a> Placed<'a> {
    pub fn network_name(&self) -> Option<&'a str> {
        self.network.as_ref()?.text("name")
    }
}

/// The subnets and shared networks of a server's JSON. Of several with one key, it has the first.
pub(super) struct Outline<'a> {
    pub root: Node<'a>,
    pub networks: HashMap<&'a str, Node<'a>>,
    pub subnets: HashMap<SubnetId, Placed<'a>>,
}

impl<'a> Outline<'a> {
    pub fn of<F: Family>(root: Node<'a>) -> Self {
        let mut outline = Self { root: root.clone(), networks: HashMap::new(), subnets: HashMap::new() };
        for subnet in root.list(F::SUBNETS) {
            outline.add_subnet(subnet, None);
        }
        for network in root.list("shared-networks") {
            for subnet in network.list(F::SUBNETS) {
                outline.add_subnet(subnet, Some(network.clone()));
            }
            if let Some(name) = network.text("name") {
                outline.networks.entry(name).or_insert(network);
            }
        }
        outline
    }

    fn add_subnet(&mut self, node: Node<'a>, network: Option<Node<'a>>) {
        if let Some(id) = id_of(&node) {
            self.subnets.entry(id).or_insert(Placed { node, network });
        }
    }

    /// The id under which it has this very node. There is none for a subnet that lacks an id, or repeats one.
    pub fn id_for(&self, subnet: &Node<'_>) -> Option<SubnetId> {
        let id = id_of(subnet)?;
        is_same_node(&self.subnets.get(&id)?.node, subnet).then_some(id)
    }

    /// The same for a shared network.
    pub fn name_for(&self, network: &Node<'a>) -> Option<&'a str> {
        let name = network.text("name")?;
        is_same_node(self.networks.get(name)?, network).then_some(name)
    }
}

pub(super) fn id_of(subnet: &Node<'_>) -> Option<SubnetId> {
    subnet.integer("id").map(SubnetId)
}

fn is_same_node(one: &Node<'_>, other: &Node<'_>) -> bool {
    std::ptr::eq(one.value(), other.value())
}

/// The entries of the list under `key`, of which there are none if it is absent.
pub(super) fn entries<'a>(scope: &Node<'a>, key: &str) -> &'a [Value] {
    scope.value().get(key).and_then(Value::as_array).map_or(&[], Vec::as_slice)
}

/// Whether two objects are equal, apart from the members that are `ignored`.
pub(super) fn is_same_but_for(one: &Value, other: &Value, ignored: &[&str]) -> bool {
    let (Some(one), Some(other)) = (one.as_object(), other.as_object()) else { return false };
    let counts = |key: &String| !ignored.contains(&key.as_str());
    let has_no_more = other.keys().filter(|key| counts(key)).all(|key| one.contains_key(key));
    has_no_more && one.iter().filter(|(key, _)| counts(key)).all(|(key, value)| other.get(key) == Some(value))
}
