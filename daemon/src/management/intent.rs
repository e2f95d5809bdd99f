//! sysrepo stores a commit one module after another, so a writer that fails or is killed in between leaves half of it.
//! For as long as such a commit is under way, a file has the new data of its modules.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};
use std::sync::mpsc::{RecvTimeoutError, Sender, channel};
use std::thread;
use std::time::Duration;

use anyhow::Result;
use nestor_datastore::{Change, Connection, Datastore, GetOptions, Schema};
use yang5::data::{DataFormat, DataParserFlags, DataTree, DataValidationFlags};

use super::outcome::Outcome;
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

impl Intent {
    /// `None` for a change to one module, which is stored in one step. `outcome` is the change's, if that is at hand.
    pub fn record(
        connection: &Connection,
        state_dir: &Path,
        change: &Change<'_>,
        outcome: Option<&Outcome>,
    ) -> Result<Option<Self>> {
        if BTreeSet::from_iter(change.touched_modules()).len() < 2 {
            return Ok(None);
        }
        let json = match outcome {
            Some(outcome) => outcome.to_json()?,
            None => Outcome::of(change)?.to_json()?,
        };
        // It needs no sync, since running does not outlast a power cut either.
        let (file, path) = (tempfile::NamedTempFile::new_in(state_dir)?, state_dir.join(FILE));
        fs::write(file.path(), json)?;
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

    /// Whether what `get` reads has only a part of it, or cannot be read.
    pub fn is_cut_short<'a>(&self, get: impl FnMut(&str) -> nestor_datastore::Result<DataTree<'a>>) -> bool {
        fs::read(&self.path).is_ok_and(|bytes| !matches!(Outcome::from_json(&bytes).rest(get), Ok(None)))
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

/// Whether a commit of several modules is under way, so that running may hold only a part of it.
pub fn may_hold_half(state_dir: &Path) -> bool {
    state_dir.join(FILE).exists()
}

/// Whether a change to another datastore would leave it with only a part of the commit that is under way.
pub fn is_halved_by(state_dir: &Path, change: &Change<'_>) -> nestor_datastore::Result<bool> {
    let Ok(bytes) = fs::read(state_dir.join(FILE)) else { return Ok(false) };
    let outcome = Outcome::from_json(&bytes);
    Ok(outcome.shares_a_module_with(change) && outcome.rest(|xpath| change.get(xpath))?.is_some())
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

/// Stores the rest of a commit of which only some modules were stored.
fn store_rest(connection: &Connection, schema: &Schema, path: &Path) -> Result<()> {
    let Some(bytes) = read_if_present(path, fs::read)? else { return Ok(()) };
    let mut session = connection.session(Datastore::Running)?;
    let outcome = Outcome::from_json(&bytes);
    let mut look = || outcome.rest(|xpath| session.get(schema, xpath, GetOptions::default()));
    let Some(rest) = look()? else { return Ok(()) };
    // A writer that lives may have stored all of it between two readings, and another may have followed.
    if look()?.as_ref() != Some(&rest) || fs::read(path).ok().as_ref() != Some(&bytes) {
        return Ok(());
    }
    let (modules, xml): (Vec<&str>, String) = rest.into_iter().unzip();
    let flags = DataParserFlags::STRICT | DataParserFlags::NO_VALIDATION;
    let tree = DataTree::parse_string(schema, xml, DataFormat::XML, flags, DataValidationFlags::empty())?;
    let roots: Vec<_> =
        store::all_roots().into_iter().filter(|root| modules.contains(&store::module_of(root))).collect();
    store::replace(connection, Datastore::Running, ORIGIN, &tree, &roots)?;
    tracing::warn!("NESTOR_COMMIT_FINISHED a commit had been cut short before {} was stored", modules.join(", "));
    Ok(())
}
