//! Two files that a Nestor with sysrepo's default storage may have left in the state folder.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

use anyhow::{Context, Result, anyhow};
use nestor_datastore::{Connection, Datastore, GetOptions, Originator, Replacement, Schema, parse_partial, print};
use nestor_yang::error_place;
use yang5::data::{DataFormat, DataPrinterFlags, DataTree};

use super::store;
use crate::instance::{LAST_GOOD_FILE, read_if_present};
use crate::secrets;

/// It has the new XML of each module of a commit that was being stored, one module after another.
const UNFINISHED_COMMIT: &str = "commit-under-way.json";

/// Stores the rest of a commit of which only some modules were stored.
pub fn finish_commit(connection: &Connection, schema: &Schema, state_dir: &Path) -> Result<()> {
    let path = state_dir.join(UNFINISHED_COMMIT);
    let Some(bytes) = read_if_present(&path, fs::read)? else { return Ok(()) };
    // Only a power cut can have damaged it, and running has not outlasted that.
    let mut missing: BTreeMap<String, String> = serde_json::from_slice(&bytes).unwrap_or_default();
    let mut is_begun = false;
    let mut session = connection.session(Datastore::Running)?;
    for module in missing.keys().cloned().collect::<Vec<_>>() {
        let stored = session.get(schema, &format!("/{module}:*"), GetOptions::default())?;
        let xml = print(&stored, DataFormat::XML, DataPrinterFlags::WITH_SIBLINGS | DataPrinterFlags::SHRINK)?;
        if missing[&module] == xml {
            missing.remove(&module);
            is_begun = true;
        }
    }
    if is_begun && !missing.is_empty() {
        let tree = parse_partial(schema, &missing.values().map(String::as_str).collect::<String>())?;
        let mut roots = store::all_roots();
        roots.retain(|root| missing.contains_key(store::module_of(root)));
        store::replace(
            connection,
            Datastore::Running,
            &Originator::named("recovery"),
            Replacement::new(&roots, &tree),
        )?;
        let modules: Vec<&str> = missing.keys().map(String::as_str).collect();
        tracing::warn!("NESTOR_COMMIT_FINISHED a commit had been cut short before {} was stored", modules.join(", "));
    }
    fs::remove_file(&path).with_context(|| format!("cannot remove {}", path.display()))
}

/// The configuration that was last served before the upgrade, until running has been served since.
pub fn last_good<'a>(schema: &'a Schema, state_dir: &Path) -> Result<Option<DataTree<'a>>> {
    let path = state_dir.join(LAST_GOOD_FILE);
    let Some(text) = read_if_present(&path, fs::read_to_string)? else { return Ok(None) };
    let tree = store::parse(schema, &text.replace('\0', " "), DataFormat::XML);
    let tree = tree.map_err(|error| anyhow!("{}", secrets::screen(&format!("{}{error}", error_place(schema)))));
    tree.map(Some).with_context(|| format!("{} cannot be read", path.display()))
}

pub fn forget_last_good(state_dir: &Path) {
    let _ = fs::remove_file(state_dir.join(LAST_GOOD_FILE));
}
