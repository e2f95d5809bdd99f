//! Spares a new configuration the translation of the reservations that running has already.
//!
//! They are most of a large file, and few of them change from one load to the next.

use nestor_datastore::Connection;
use nestor_dhcp_core::Diagnostic;
use nestor_storage::{RowPath, Rows, Scope, Store};
use nestor_translator::{Server, kea};
use serde_json::{Map, Value};
use yang5::context::Context;
use yang5::data::{DataNodeRef, DataTree};
use yang5::schema::SchemaNodeKind;

use super::rows::HOSTS;

/// As [`kea::to_yang`], but the reservations that are in running as they are in `config` come as rows beside the tree.
pub fn to_yang<'a>(
    connection: &Connection,
    context: &'a Context,
    server: Server,
    config: Value,
) -> Result<(DataTree<'a>, Rows), Vec<Diagnostic>> {
    let module = server.module();
    // If the rows cannot be read, all is translated, and the commit reports the fault.
    let stored = connection.read_rows(|reader| reader.select(Store::Running, module, &Scope::everything()));
    let mut sieve = StoredHosts {
        stored: stored.unwrap_or_default(),
        module: RowPath::of_module(module),
        list: RowPath::of_module(module),
        unchanged: Vec::new(),
    };
    let tree = kea::to_yang_sifted(context, server, config, &mut sieve)?;
    Ok((tree, sieve.unchanged.into_iter().collect()))
}

struct StoredHosts {
    stored: Rows,
    module: RowPath,
    /// The list whose reservations are being translated.
    list: RowPath,
    unchanged: Vec<(RowPath, nestor_storage::Row)>,
}

impl kea::Sieve for StoredHosts {
    fn start_list(&mut self, parent: &DataNodeRef<'_>) {
        let is_entry = |node: &DataNodeRef<'_>| node.schema().kind() == SchemaNodeKind::List;
        let entries: Vec<_> = parent.inclusive_ancestors().filter(is_entry).collect();
        let mut row = self.module.clone();
        for entry in entries.iter().rev() {
            let keys = entry.list_keys().filter_map(|key| key.value_canonical());
            row = row.list(entry.schema().name()).entry(keys);
        }
        self.list = row.list(HOSTS);
    }

    /// A row holds canonical values, which translate to themselves. So members that read the same are the same.
    fn leaves_out(&mut self, keys: &[String], members: &Map<String, Value>) -> bool {
        let stored = self.stored.remove_entry(&self.list.entry(keys));
        let Some(unchanged) = stored.filter(|(_, row)| row.has_exactly(members)) else { return false };
        self.unchanged.push(unchanged);
        true
    }
}
