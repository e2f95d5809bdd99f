//! The daemon on this host, as the commands that only look at it reach it.

use anyhow::{Context, Result, anyhow};
use nestor_datastore::{Connection, Datastore, ErrorKind, GetOptions, Schema};
use serde_json::{Map, Value};
use yang5::data::{DataNodeRef, DataTree};
use yang5::schema::{DataValue, SchemaNodeKind};

use crate::cli::Location;
use crate::instance::Instance;
use crate::owner::Owner;

const MODULE: &str = "nestor-dhcp";
/// sysrepo has no error code of its own for this.
const NOBODY_LISTENS: &str = "There are no matching subscribers";

/// A connection that installs nothing and needs nothing in the state folder, so any member of the group `sysrepo` can
/// make one.
pub struct Daemon {
    schema: Schema,
    connection: Connection,
    /// What to say if nothing answers.
    absence: String,
    _owner: Owner,
}

impl Daemon {
    pub fn find(location: &Location) -> Result<Self> {
        let place = location.state_dir.as_ref().map(|folder| format!(" on {}", folder.display()));
        let absence = format!("Nestor is not running{}", place.unwrap_or_default());
        if let Some(folder) = &location.state_dir {
            folder.join("sysrepo").try_exists().with_context(|| format!("cannot look into {}", folder.display()))?;
        }
        let instance = Instance::existing(location).context("Nestor is not running")?;
        let owner = instance.act_as_owner()?;
        let connection = Connection::open(&instance.repository).map_err(advised)?;
        let schema = connection.schema()?;
        schema.get_module_implemented(MODULE).context(absence.clone())?;
        Ok(Self { schema, connection, absence, _owner: owner })
    }

    /// Calls an RPC of nestor-dhcp with these leaves, and returns its output.
    pub fn call(&self, rpc: &str, input: &[(&str, String)]) -> Result<Value> {
        let (mut call, path) = (DataTree::new(&self.schema), format!("/{MODULE}:{rpc}"));
        call.new_path(&path, None, false).context("the daemon is older than this command; restart it")?;
        if let Some(mut node) = call.reference() {
            for (leaf, value) in input {
                anyhow::ensure!(value.chars().all(nestor_yang::is_holdable), "{value:?} has a control character");
                node.new_term(None, leaf, Some(value), false)
                    .with_context(|| format!("cannot use {leaf} {value:?}"))?;
            }
        }
        match self.connection.session(Datastore::Running)?.send_rpc(&self.schema, call) {
            Ok(reply) => Ok(reply.reference().map(|node| to_json(&node)).unwrap_or_default()),
            Err(error) if error.message.starts_with(NOBODY_LISTENS) => Err(anyhow!("{}", self.absence)),
            Err(error) => Err(advised(error)),
        }
    }

    /// `/nestor-dhcp:status`.
    pub fn status(&self) -> Result<Value> {
        let mut session = self.connection.session(Datastore::Operational)?;
        let tree = session.get(&self.schema, &format!("/{MODULE}:status"), GetOptions::default()).map_err(advised)?;
        let status = tree.reference().map(|node| to_json(&node));
        status.filter(|status| status["daemon"]["version"].is_string()).context(self.absence.clone())
    }
}

fn advised(error: nestor_datastore::Error) -> anyhow::Error {
    if error.kind == ErrorKind::Unauthorized || error.message.contains("Permission denied") {
        return anyhow!("{error}\nRun this as root, or as a member of the group sysrepo.");
    }
    error.into()
}

/// A node's children by name. Numbers that may pass 32 bits are text, as in RFC 7951.
fn to_json(node: &DataNodeRef<'_>) -> Value {
    let mut members = Map::new();
    for child in node.children() {
        // yang5's `value` leaks the canonical text, unless the node has that already.
        let (schema, text) = (child.schema(), child.value_canonical());
        let value = match schema.kind() {
            SchemaNodeKind::Leaf | SchemaNodeKind::LeafList => match child.value() {
                Some(DataValue::Bool(flag)) => flag.into(),
                Some(DataValue::Uint8(number)) => number.into(),
                Some(DataValue::Uint16(number)) => number.into(),
                Some(DataValue::Uint32(number)) => number.into(),
                _ => text.into(),
            },
            _ => to_json(&child),
        };
        let is_list = matches!(schema.kind(), SchemaNodeKind::List | SchemaNodeKind::LeafList);
        match members.entry(schema.name()).or_insert(if is_list { Value::Array(Vec::new()) } else { Value::Null }) {
            Value::Array(list) => list.push(value),
            single => *single = value,
        }
    }
    members.into()
}

/// The entries of a list, which is absent if it has none.
pub fn entries(list: &Value) -> &[Value] {
    list.as_array().map_or(&[], Vec::as_slice)
}
