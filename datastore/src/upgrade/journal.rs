//! The state of the modules before a change, kept for as long as the change is under way.
//!
//! sysrepo replaces the list by one rename. It then writes sources, rebuilds the table of modules in shared memory,
//! and last of all rewrites data to suit the new modules. If a kill comes before the table, no data depends on the new
//! list, so the old one is put back. Otherwise the new one stays. Data is never put back, since another program may
//! have committed after the kill.
//!
//! The files alone must show which it is, because a failed connection leaves sysrepo unusable in this process.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use serde_json::{Value, json};

use super::SharedMemory;
use super::files::{self, Access};
use super::module_list::ModuleList;
use super::table::{Progress, Table};
use crate::{Error, ErrorKind, Repository, Result};

const FILE: &str = "nestor-journal.json";

/// What a change does to the YANG sources.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Step {
    /// It may write new ones.
    Adds,
    /// It may delete some too, so the journal needs their text.
    Removes,
}

pub(crate) struct Journal<'a> {
    repository: &'a Repository,
    folder: PathBuf,
    /// A repository that has never been opened has none.
    list: Option<ModuleList>,
    table: Option<Table>,
    /// The names of the files in `data/`.
    data: BTreeSet<String>,
    /// The names of the files in `yang/`, with their text if the change may delete them.
    sources: BTreeMap<String, Option<String>>,
}

impl<'a> Journal<'a> {
    /// Makes one change to the modules. The caller holds the repository's lock.
    pub fn around(repository: &'a Repository, step: Step, change: impl FnOnce() -> Result<()>) -> Result<()> {
        // Its writer was killed while this process waited for the lock.
        if let Some(journal) = Self::find(repository)? {
            journal.settle()?;
        }
        let journal = Self::of_present_state(repository, step)?;
        journal.write()?;
        let outcome = change();
        if outcome.is_ok() {
            return journal.close();
        }
        // If this fails too, the journal stays for the next start.
        let _ = journal.settle();
        outcome
    }

    pub(super) fn exists(folder: &Path) -> bool {
        folder.join(FILE).exists()
    }

    pub(super) fn find(repository: &'a Repository) -> Result<Option<Self>> {
        let folder = repository.path()?;
        let path = folder.join(FILE);
        let Some(text) = files::read_text(&path)? else { return Ok(None) };
        let parse = || -> serde_json::Result<Self> {
            let (list, table, data, sources): (Value, _, _, _) = serde_json::from_str(&text)?;
            Ok(Self { repository, folder, list: ModuleList::from_json(list), table, data, sources })
        };
        match parse() {
            Ok(journal) if !journal.sources.keys().any(|name| name.contains('/')) => Ok(Some(journal)),
            _ => Err(Error::new(ErrorKind::System, format!("{} is damaged; delete it", path.display()))),
        }
    }

    /// Makes the repository whole after a kill. This process must have no connection.
    pub(super) fn recover(self) -> Result<()> {
        let memory = SharedMemory::of(self.repository)?;
        let is_table_torn = self.mend_files()?;
        if is_table_torn && memory.is_in_use()? {
            return Err(torn_table());
        }
        // This also frees whatever the killed process had locked.
        memory.make()?;
        tracing::info!("NESTOR_MODULES_RECOVERED mended a change to the YANG modules that had been cut short");
        self.close()
    }

    /// As [`Self::recover`], for a process that is connected.
    fn settle(self) -> Result<()> {
        let is_table_torn = self.mend_files()?;
        if is_table_torn {
            return Err(torn_table());
        }
        self.close()
    }

    fn of_present_state(repository: &'a Repository, step: Step) -> Result<Self> {
        let folder = repository.path()?;
        let mut sources = BTreeMap::new();
        for name in files::names_in(&folder.join("yang"))? {
            let text = if step == Step::Removes { files::read_text(&folder.join("yang").join(&name))? } else { None };
            sources.insert(name, text);
        }
        let list = ModuleList::read(&folder)?;
        let data = files::names_in(&folder.join("data"))?;
        let table = Table::of(repository)?;
        Ok(Self { repository, folder, list, table, data, sources })
    }

    fn write(&self) -> Result<()> {
        let content = json!([self.list.as_ref().map(ModuleList::json), self.table, self.data, self.sources]);
        files::put(&self.folder.join(FILE), &content.to_string(), Access::of(&self.folder)?)
    }

    /// Makes the list, the sources and the data agree. Gives whether the table in shared memory must be made again.
    fn mend_files(&self) -> Result<bool> {
        self.remove_torn_sources()?;
        let memory = SharedMemory::of(self.repository)?;
        let progress = match &self.table {
            Some(table) => table.progress(&memory)?,
            None => Progress::Unknown,
        };
        let may_stay = match ModuleList::read(&self.folder)? {
            None => false,
            list if list == self.list => true,
            Some(_) if progress == Progress::Untouched => false,
            Some(_) if progress == Progress::Finished => true,
            // The table comes after the new modules' files, so nothing depends on a list that lacks some.
            Some(list) => list.has_its_data_files(&self.folder) && list.has_its_sources(&self.folder)?,
        };
        if !may_stay {
            self.put_old_list_back()?;
        }
        self.remove_strays()?;
        // After a reboot, another program may have made the table from the list that has just been withdrawn.
        let is_outdated = !may_stay && progress == Progress::Unknown && memory.is_whole();
        Ok(progress == Progress::Begun || is_outdated)
    }

    fn remove_torn_sources(&self) -> Result<()> {
        for name in files::names_in(&self.folder.join("yang"))? {
            let path = self.folder.join("yang").join(&name);
            // As libyang prints a module, only the last brace is not indented.
            if !self.sources.contains_key(&name) && !files::read(&path)?.unwrap_or_default().ends_with(b"\n}\n") {
                files::remove(&path)?;
            }
        }
        Ok(())
    }

    /// Its sources come first, so that the list is whole once it is back.
    fn put_old_list_back(&self) -> Result<()> {
        let folder = self.folder.join("yang");
        for (name, text) in &self.sources {
            if let Some(text) = text
                && !folder.join(name).exists()
            {
                files::put(&folder.join(name), text, Access::of(&folder)?)?;
            }
        }
        match &self.list {
            Some(list) => list.write(&self.folder),
            None => files::remove(&ModuleList::path(&self.folder)),
        }
    }

    /// Deletes the files that the change has made, unless the list has a use for them.
    fn remove_strays(&self) -> Result<()> {
        let list = ModuleList::read(&self.folder)?;
        let memory = SharedMemory::of(self.repository)?;
        for name in files::names_in(&self.folder.join("data"))?.difference(&self.data) {
            let Some(module) = module_of(name) else { continue };
            let is_listed = list.as_ref().is_some_and(|list| module == "sysrepo" || list.has(module));
            if !is_listed {
                memory.remove_running(module)?;
                files::remove(&self.folder.join("data").join(name))?;
            }
        }
        if list != self.list {
            return Ok(());
        }
        // An import that names no revision would get the newest.
        for name in files::names_in(&self.folder.join("yang"))? {
            if !self.sources.contains_key(&name) {
                files::remove(&self.folder.join("yang").join(name))?;
            }
        }
        Ok(())
    }

    /// sysrepo syncs nothing, so the journal must not go before the disk has what the change has written.
    fn close(self) -> Result<()> {
        let mut written = vec![ModuleList::path(&self.folder)];
        for name in files::names_in(&self.folder.join("data"))?.difference(&self.data) {
            // These are empty.
            if !name.ends_with(".perm") {
                written.push(self.folder.join("data").join(name));
            }
        }
        for name in files::names_in(&self.folder.join("yang"))? {
            if !self.sources.contains_key(&name) {
                written.push(self.folder.join("yang").join(name));
            }
        }
        for path in written {
            // One that cannot be opened is another program's.
            if let Ok(file) = files::open(&path) {
                file.sync_all().map_err(Error::file(&path))?;
            }
        }
        files::sync_folder(&self.folder.join("data"))?;
        files::sync_folder(&self.folder.join("yang"))?;
        files::remove(&self.folder.join(FILE))?;
        files::sync_folder(&self.folder)
    }
}

/// The module that a file in `data/` belongs to. A module's own name may have dots.
fn module_of(file: &str) -> Option<&str> {
    let stem = file.trim_end_matches(".tmp").trim_end_matches(".perm");
    stem.rsplit_once('.').map(|(module, _datastore)| module)
}

fn torn_table() -> Error {
    let message = "a change to the YANG modules was cut short, and sysrepo's shared memory must be made again: stop \
                   the other programs that use sysrepo, and try again";
    Error::new(ErrorKind::Locked, message)
}
