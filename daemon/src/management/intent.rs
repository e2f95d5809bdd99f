//! sysrepo stores a commit one module after another, so a writer that fails or is killed in between leaves half of it.
//! For as long as such a commit is under way, a file has the new data of its modules.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};
use std::sync::mpsc::{RecvTimeoutError, Sender, channel};
use std::thread;
use std::time::Duration;

use anyhow::Result;
use nestor_datastore::{Change, Connection, Datastore, GetOptions, Schema, print};
use yang5::data::{DataFormat, DataParserFlags, DataPrinterFlags, DataTree, DataValidationFlags};

use super::store;
use crate::instance::read_if_present;

pub const FILE: &str = "commit-under-way.json";

/// The originator that stores the rest.
pub const ORIGIN: &str = "recovery";

/// How often a commit that is watched is looked at.
const LOOK: Duration = Duration::from_secs(2);

/// The file goes when this is dropped.
pub struct Intent {
    path: PathBuf,
    keeps_file: bool,
    /// Dropping it ends the watch.
    watch: Option<Sender<()>>,
}

fn text(tree: &DataTree<'_>) -> nestor_datastore::Result<String> {
    print(tree, DataFormat::XML, DataPrinterFlags::WITH_SIBLINGS | DataPrinterFlags::SHRINK)
}

/// The new data of the modules that a commit touches.
pub struct Outcome(BTreeMap<String, String>);

impl Outcome {
    pub fn of(change: &Change<'_>) -> nestor_datastore::Result<Self> {
        let modules = BTreeSet::from_iter(change.touched_modules()).into_iter();
        let data = modules.map(|module| text(&change.get(&format!("/{module}:*"))?).map(|text| (module, text)));
        data.collect::<Result<_, _>>().map(Self)
    }

    /// Whether the data of `change` has all of it.
    pub fn is_in(&self, change: &Change<'_>) -> bool {
        self.missing(|xpath| change.get(xpath)).is_ok_and(|missing| missing.is_empty())
    }

    /// The modules in which what `get` reads differs from it.
    fn missing<'a>(
        &self,
        mut get: impl FnMut(&str) -> nestor_datastore::Result<DataTree<'a>>,
    ) -> Result<BTreeMap<String, String>> {
        let mut missing = BTreeMap::new();
        for (module, new) in &self.0 {
            if text(&get(&format!("/{module}:*"))?)? != *new {
                missing.insert(module.clone(), new.clone());
            }
        }
        Ok(missing)
    }
}

impl Intent {
    /// `None` for a change to one module, which is stored in one step.
    pub fn record(connection: &Connection, state_dir: &Path, change: &Change<'_>) -> Result<Option<Self>> {
        if BTreeSet::from_iter(change.touched_modules()).len() < 2 {
            return Ok(None);
        }
        let Outcome(data) = Outcome::of(change)?;
        // It needs no sync, since running does not outlast a power cut either.
        let (file, path) = (tempfile::NamedTempFile::new_in(state_dir)?, state_dir.join(FILE));
        fs::write(file.path(), serde_json::to_vec(&data)?)?;
        file.persist(&path)?;
        let mut intent = Self { path, keeps_file: false, watch: None };
        if !change.is_own() {
            intent.watch(connection);
        }
        Ok(Some(intent))
    }

    /// From now on its rest is stored if only a part of it is. False if that cannot be seen to.
    pub fn watch(&mut self, connection: &Connection) -> bool {
        self.watch = self.watch.take().or_else(|| watch(connection.clone(), self.path.clone()));
        self.watch.is_some()
    }

    /// Whether what `get` reads has only a part of it.
    pub fn is_cut_short<'a>(&self, get: impl FnMut(&str) -> nestor_datastore::Result<DataTree<'a>>) -> bool {
        is_cut_short(&self.path, get)
    }

    /// Keeps the file if it is cut short.
    pub fn leave_to_next_start(mut self, connection: &Connection) {
        if let (Ok(schema), Ok(mut session)) = (connection.schema(), connection.session(Datastore::Running)) {
            self.keeps_file = self.is_cut_short(|xpath| session.get(&schema, xpath, GetOptions::default()));
        }
    }
}

impl Drop for Intent {
    fn drop(&mut self) {
        if !self.keeps_file {
            let _ = fs::remove_file(&self.path);
        }
    }
}

/// Whether what `get` reads has only a part of the commit that is in the file at `path`.
pub fn is_cut_short<'a>(path: &Path, get: impl FnMut(&str) -> nestor_datastore::Result<DataTree<'a>>) -> bool {
    fs::read(path).is_ok_and(|bytes| Rest::of(&bytes, get).is_ok_and(|rest| rest.is_some()))
}

/// Finishes a commit that is cut short while the daemon lives.
fn watch(connection: Connection, path: PathBuf) -> Option<Sender<()>> {
    let (sender, end) = channel();
    let work = move || {
        while end.recv_timeout(LOOK) == Err(RecvTimeoutError::Timeout) {
            // A commit of the daemon's must not come between the looking and the storing.
            let outcome = Datastore::Running.in_one_turn(|| store_rest(&connection, &connection.schema()?, &path));
            outcome.unwrap_or_else(|error| tracing::warn!("NESTOR_COMMIT_UNFINISHED {error:#}"));
        }
    };
    thread::Builder::new().name("intent".to_owned()).spawn(work).ok().map(|_| sender)
}

/// Finishes the commit that was under way when the daemon died.
pub fn finish(connection: &Connection, schema: &Schema, state_dir: &Path) -> Result<()> {
    let intent = Intent { path: state_dir.join(FILE), keeps_file: false, watch: None };
    store_rest(connection, schema, &intent.path)
}

/// The modules that are missing from a commit that is stored in part, with their data.
#[derive(PartialEq)]
struct Rest(BTreeMap<String, String>);

impl Rest {
    fn of<'a>(file: &[u8], get: impl FnMut(&str) -> nestor_datastore::Result<DataTree<'a>>) -> Result<Option<Self>> {
        // Only a power cut can have damaged it, and then it is of no use.
        let outcome = Outcome(serde_json::from_slice(file).unwrap_or_default());
        let missing = outcome.missing(get)?;
        Ok((1..outcome.0.len()).contains(&missing.len()).then_some(Self(missing)))
    }
}

/// Stores the rest of a commit of which only some modules were stored.
fn store_rest(connection: &Connection, schema: &Schema, path: &Path) -> Result<()> {
    let Some(bytes) = read_if_present(path, fs::read)? else { return Ok(()) };
    let mut session = connection.session(Datastore::Running)?;
    let mut look = || Rest::of(&bytes, |xpath| session.get(schema, xpath, GetOptions::default()));
    let Some(rest) = look()? else { return Ok(()) };
    // A writer that lives may have stored all of it between two readings, and another may have followed.
    if look()?.as_ref() != Some(&rest) || fs::read(path).ok().as_ref() != Some(&bytes) {
        return Ok(());
    }
    let (modules, xml): (Vec<&str>, String) = rest.0.iter().map(|(module, xml)| (&**module, &**xml)).unzip();
    let flags = DataParserFlags::STRICT | DataParserFlags::NO_VALIDATION;
    let tree = DataTree::parse_string(schema, xml, DataFormat::XML, flags, DataValidationFlags::empty())?;
    let roots: Vec<_> =
        store::all_roots().into_iter().filter(|root| modules.contains(&store::module_of(root))).collect();
    store::replace(connection, Datastore::Running, ORIGIN, &tree, &roots)?;
    tracing::warn!("NESTOR_COMMIT_FINISHED a commit had been cut short before {} was stored", modules.join(", "));
    Ok(())
}
