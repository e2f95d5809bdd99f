//! Reads a module's data without taking sysrepo's locks.
//!
//! A subscriber that asks sysrepo can stall: whoever has caused its event holds a module, a third party may be waiting
//! for that, and readers queue behind the third party.

use std::fs;
use std::io::ErrorKind;
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;

use nestor_storage::rows::layout;
use nestor_storage::{Scope, Store};
use yang5::data::DataTree;

use crate::rows::{parse_stored, with_defaults};
use crate::text::from_c;
use crate::{Datastore, Error, Result, Schema, ffi, tree_of};

impl Schema {
    /// With default nodes. `None` if the module has a storage that only sysrepo can read.
    pub(crate) fn read_unlocked(&self, datastore: Datastore, module: &str) -> Result<Option<DataTree<'_>>> {
        let tree = match Store::numbered(datastore as i32) {
            Some(store) if self.connection().keeps_rows_of(module)? => {
                let database = self.connection().storage().database();
                tree_of(self, &database.read(|reader| reader.select(store, module, &Scope::everything()))?)?
            }
            _ => match self.default_plugins_text(datastore, module)? {
                Some(text) => parse_stored(self, &text)?,
                None => return Ok(None),
            },
        };
        with_defaults(tree, self, module).map(Some)
    }

    /// What sysrepo's default plugin has in its file, which it replaces whole in running. `None` if this user cannot
    /// read such a file.
    pub(crate) fn default_plugins_text(&self, datastore: Datastore, module: &str) -> Result<Option<String>> {
        let file = match datastore {
            Datastore::Running => running_file(module),
            Datastore::Startup => self.connection().repository_path().join(format!("data/{module}.startup")),
            _ => return Ok(None),
        };
        match fs::read_to_string(&file) {
            Ok(text) => Ok(Some(text.replace('\0', " "))),
            Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::PermissionDenied) => Ok(None),
            Err(error) => Err(Error::file(&file)(error)),
        }
    }
}

/// Fails if this user cannot replace the file of a module that sysrepo's default plugin keeps. sysrepo would find that
/// out after it has stored other modules, and would leave a draft that stops every later writer.
pub(crate) fn require_replaceable(datastore: Datastore, module: &str) -> Result<()> {
    const STICKY: u32 = 0o1000;
    if datastore != Datastore::Running || layout::module(module).is_some() {
        return Ok(());
    }
    let file = running_file(module);
    let folder = file.parent().and_then(|folder| folder.metadata().ok());
    let Some((folder, present)) = folder.zip(file.metadata().ok()) else { return Ok(()) };
    // SAFETY: it cannot fail, and touches no memory.
    let user = unsafe { libc::geteuid() };
    if folder.mode() & STICKY == 0 || [0, folder.uid(), present.uid()].contains(&user) {
        return Ok(());
    }
    let message = format!("only root and the owner of {} can change {module}", file.display());
    Err(Error::new(crate::ErrorKind::Unauthorized, message))
}

fn running_file(module: &str) -> PathBuf {
    // SAFETY: both give static strings.
    let [folder, prefix] = unsafe { [from_c(ffi::sr_get_shm_path()), from_c(ffi::sr_get_shm_prefix())] };
    PathBuf::from(folder.unwrap_or_default()).join(format!("{}_{module}.running", prefix.unwrap_or_default()))
}
