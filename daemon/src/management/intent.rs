//! sysrepo stores a commit one module after another, so a daemon that is killed in between leaves half of it. For as
//! long as such a commit is under way, a file has the new data of its modules.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use anyhow::Result;
use nestor_datastore::{Change, Connection, Datastore, GetOptions, Schema, print};
use yang5::data::{DataFormat, DataParserFlags, DataPrinterFlags, DataTree, DataValidationFlags};

use super::store;
use crate::instance::read_if_present;

pub const FILE: &str = "commit-under-way.json";

/// The file goes when this is dropped.
pub struct Intent(PathBuf);

fn text(tree: &DataTree<'_>) -> nestor_datastore::Result<String> {
    print(tree, DataFormat::XML, DataPrinterFlags::WITH_SIBLINGS | DataPrinterFlags::SHRINK)
}

impl Intent {
    /// `None` for a change to one module, which is stored in one step.
    pub fn record(state_dir: &Path, change: &Change<'_>) -> Result<Option<Self>> {
        let modules = change.changed_modules();
        if modules.len() < 2 {
            return Ok(None);
        }
        let data = |module| Ok((module, text(&change.get(&format!("/{module}:*"))?)?));
        let data = modules.into_iter().map(data).collect::<Result<BTreeMap<_, _>>>()?;
        // It needs no sync, since running does not outlast a power cut either.
        let (file, path) = (tempfile::NamedTempFile::new_in(state_dir)?, state_dir.join(FILE));
        fs::write(file.path(), serde_json::to_vec(&data)?)?;
        file.persist(&path)?;
        Ok(Some(Self(path)))
    }
}

impl Drop for Intent {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.0);
    }
}

/// Stores the rest of a commit of which only some modules were stored.
pub fn finish(connection: &Connection, schema: &Schema, state_dir: &Path) -> Result<()> {
    let path = state_dir.join(FILE);
    let Some(bytes) = read_if_present(&path, fs::read)? else { return Ok(()) };
    let _removed = Intent(path);
    // Only a power cut can have damaged it, and then it is of no use.
    let data: BTreeMap<String, String> = serde_json::from_slice(&bytes).unwrap_or_default();
    let (mut session, mut missing) = (connection.session(Datastore::Running)?, Vec::new());
    for (module, new) in &data {
        if text(&session.get(schema, &format!("/{module}:*"), GetOptions::default())?)? != *new {
            missing.push(module.as_str());
        }
    }
    if missing.is_empty() || missing.len() == data.len() {
        return Ok(());
    }
    let xml: String = missing.iter().map(|module| data[*module].as_str()).collect();
    let flags = DataParserFlags::STRICT | DataParserFlags::NO_VALIDATION;
    let tree = DataTree::parse_string(schema, xml, DataFormat::XML, flags, DataValidationFlags::empty())?;
    let roots: Vec<_> =
        store::all_roots().into_iter().filter(|root| missing.contains(&store::module_of(root))).collect();
    store::replace(connection, Datastore::Running, "recovery", &tree, &roots)?;
    tracing::warn!("NESTOR_COMMIT_FINISHED a commit had been cut short before {} was stored", missing.join(", "));
    Ok(())
}
