//! Where a YANG node and its JSON key differ. Both directions read this table; any other node is its key.

use yang5::schema::{SchemaNode, SchemaNodeKind};

use super::shapes::{self, Shape};

/// Starts the name of an augmented list that holds the entries that its namesake cannot.
pub const EXTRA: &str = "extra-";
/// Starts the name of an augmented leaf that holds the values that its namesake cannot.
pub const WIDE: &str = "wide-";
/// The key of every extra list.
pub const POSITION: &str = "position";

/// How a node's value is written in JSON.
#[derive(Clone, Copy)]
pub enum Form {
    /// As the schema says.
    Plain,
    /// An object, which the leaf holds as text.
    JsonText,
    /// An address or prefix, for which Kea takes "" to mean that there is none.
    EmptyIsUnset,
    /// An object whose members are not the node's children one for one.
    Shaped(&'static Shape),
}

struct Exception {
    yang: &'static str,
    json: &'static str,
    form: Form,
}

const fn renamed(yang: &'static str, json: &'static str, form: Form) -> Exception {
    Exception { yang, json, form }
}

const fn same(name: &'static str, form: Form) -> Exception {
    renamed(name, name, form)
}

const INNER_NODES: &[Exception] = &[
    same("config", Form::Shaped(&shapes::SERVER)),
    same("subnet4", Form::Shaped(&shapes::SUBNET)),
    same("subnet6", Form::Shaped(&shapes::SUBNET)),
    same("option-data", Form::Shaped(&shapes::OPTION_DATA)),
    same("option-def", Form::Shaped(&shapes::OPTION_DEF)),
    same("clients", Form::Shaped(&shapes::HTTP_CLIENT)),
    renamed("pool", "pools", Form::Shaped(&shapes::POOL)),
    renamed("pd-pool", "pd-pools", Form::Shaped(&shapes::PD_POOL)),
    renamed("host", "reservations", Form::Shaped(&shapes::HOST)),
    renamed("shared-network", "shared-networks", Form::Plain),
    renamed("client-class", "client-classes", Form::Plain),
    renamed("hook-library", "hooks-libraries", Form::Plain),
    renamed("logger", "loggers", Form::Plain),
    renamed("output-option", "output-options", Form::Plain),
    renamed("hosts-database", "hosts-databases", Form::Plain),
    renamed("config-database", "config-databases", Form::Plain),
];

const LEAVES: &[Exception] = &[
    same("user-context", Form::JsonText),
    same("parameters", Form::JsonText),
    same("dhcp-queue-control", Form::JsonText),
    same("next-server", Form::EmptyIsUnset),
    same("ip-address", Form::EmptyIsUnset),
    same("sender-ip", Form::EmptyIsUnset),
    renamed("database-type", "type", Form::Plain),
    renamed("auth-type", "type", Form::Plain),
    renamed("subnet-4o6-interface", "4o6-interface", Form::Plain),
    renamed("subnet-4o6-interface-id", "4o6-interface-id", Form::Plain),
    renamed("subnet-4o6-subnet", "4o6-subnet", Form::EmptyIsUnset),
];

/// The JSON key and form of a node. An extra list or a wide leaf has those of its namesake.
pub fn json_side<'a>(node: &'a SchemaNode<'_>) -> (&'a str, Form) {
    let (table, stand_in) = match node.kind() {
        SchemaNodeKind::Leaf | SchemaNodeKind::LeafList => (LEAVES, WIDE),
        _ => (INNER_NODES, EXTRA),
    };
    let name = node.name();
    let name = name.strip_prefix(stand_in).unwrap_or(name);
    table.iter().find(|row| row.yang == name).map_or((name, Form::Plain), |row| (row.json, row.form))
}

/// The child of `parent` that holds the JSON key.
pub fn yang_side<'a>(parent: &SchemaNode<'a>, key: &str) -> Option<SchemaNode<'a>> {
    let renamed = INNER_NODES.iter().chain(LEAVES).filter(|row| row.json == key).map(|row| row.yang);
    renamed.chain([key]).filter_map(|name| child(parent, name)).find(|node| json_side(node).0 == key)
}

/// The extra list or wide leaf that stands in for `node`, where nestor-dhcp adds one.
pub fn stand_in<'a>(parent: &SchemaNode<'a>, node: &SchemaNode<'_>) -> Option<SchemaNode<'a>> {
    let prefix = if node.kind() == SchemaNodeKind::List { EXTRA } else { WIDE };
    child(parent, &format!("{prefix}{}", node.name()))
}

fn child<'a>(parent: &SchemaNode<'a>, name: &str) -> Option<SchemaNode<'a>> {
    parent.children().find(|node| node.name() == name)
}
