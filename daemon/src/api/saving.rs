//! The commands that write files, and the rules on where they may.

use std::ffi::OsStr;
use std::fs::{self, File, TryLockError};
use std::io::{self, BufRead, BufReader, BufWriter, Read, Write};
use std::ops::Bound;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use nestor_datastore::{Datastore, Replacement};
use nestor_dhcp_core::config::Extent;
use nestor_dhcp_core::file;
use nestor_kea_api::Section;
use nestor_lease_store::Contents;
use serde_json::{Map, Value};

use super::backend::Backend;
use super::edits::{originator, roots};
use crate::files::load;
use crate::instance::{is_own_name, replace_file};
use crate::management::store;
use crate::service::{Identified, Service};

/// The sections of a Kea file, if it is one that has none but those that Nestor reads.
fn sections_in(path: &Path) -> Option<Map<String, Value>> {
    let mut document = path.is_file().then(|| file::read(path, &mut load).ok())??;
    let present = |section: Section| Some((section.key().to_owned(), section.take_from(&mut document)?));
    let sections: Map<_, _> = Section::ALL.into_iter().filter_map(present).collect();
    document.other_sections.iter().all(|name| sections.contains_key(name)).then_some(sections)
}

/// A server locks its lease file. Under Kea's names, the other family's server is another process.
fn is_locked(path: &Path) -> bool {
    path.is_file() && File::open(path).is_ok_and(|file| matches!(file.try_lock_shared(), Err(TryLockError::WouldBlock)))
}

impl Backend {
    fn lease_files(&self) -> Vec<PathBuf> {
        [self.servers.v4.service.lease_file(), self.servers.v6.service.lease_file()]
            .into_iter()
            .flatten()
            .map(|it| it.0)
            .collect()
    }

    /// Where a name leads, if that is directly in the state folder, that of a lease file or that of a `-c` file, and
    /// is none of Nestor's own files. A bare name is in `usual`.
    fn permitted(&self, name: &str, usual: &Path) -> Result<PathBuf> {
        let plane = &self.plane;
        let lease_files = self.lease_files();
        let path = usual.join(name);
        let folder_of = |path: &Path| std::path::absolute(path).ok()?.parent()?.canonicalize().ok();
        let mut folders = plane.sources.paths.iter().chain(&lease_files).filter_map(|path| folder_of(path));
        let folder = folder_of(&path).filter(|folder| *folder == plane.state_dir || folders.any(|it| it == *folder));
        let path = folder.zip(path.file_name()).map(|(folder, name)| folder.join(name));
        let path =
            path.with_context(|| format!("{name:?} is outside the state folder and the configuration's folder"))?;
        self.refuse_reserved(name, &path).map(|()| path)
    }

    /// The same for a name that a hook takes to be in its server's folder.
    pub(super) fn permit_hook(&self, section: Section, name: &str) -> Result<()> {
        self.refuse_reserved(name, &self.plane.data_dirs[usize::from(section == Section::Dhcp6)].join(name))
    }

    fn refuse_reserved(&self, name: &str, path: &Path) -> Result<()> {
        let plane = &self.plane;
        let is_at_home = plane.data_dirs.iter().chain([&plane.state_dir]).any(|it| path.parent() == Some(it));
        let is_own = is_at_home && path.file_name().and_then(OsStr::to_str).is_some_and(is_own_name);
        let stem = path.with_extension("");
        let goes_with_leases = self.lease_files().contains(&stem) || (stem != path && is_locked(&stem));
        ensure!(!is_own && !goes_with_leases && !path.is_symlink(), "{name:?} is a link, or one of Nestor's own files");
        Ok(())
    }

    pub(super) fn save_config(&self, section: Section, user: &str, name: Option<&str>) -> Result<(PathBuf, usize)> {
        let plane = &self.plane;
        let _writer = plane.gate.enter()?;
        let has_section = |path: &&PathBuf| sections_in(path).is_some_and(|all| all.contains_key(section.key()));
        let source = plane.sources.paths.iter().find(has_section).map(|path| path.canonicalize()).transpose()?;
        let source = source.unwrap_or_else(|| plane.state_dir.join(format!("kea-{}.conf", section.name())));
        let path =
            name.map_or(Ok(source.clone()), |name| self.permitted(name, source.parent().unwrap_or(&plane.state_dir)))?;
        // A file that has other sections keeps them.
        let mut sections = match path.metadata() {
            Ok(present) if present.len() > 0 => sections_in(&path)
                .with_context(|| format!("{path:?} is not a file of Kea's servers; choose another"))?,
            _ => Map::new(),
        };
        let config = Some(self.servers.served(section, &Extent::everything())?)
            .filter(|config| !config.is_null())
            .with_context(|| format!("there is no {}", section.key()))?;
        sections.insert(section.key().to_owned(), (*config).clone());
        let text = serde_json::to_string_pretty(&sections)? + "\n";

        let (schema, roots) = (plane.connection.schema()?, roots(section));
        let running = store::read_roots(&plane.connection, &schema, Datastore::Running, &roots)?;
        // Startup is written once the file has all but its name, so that either failure leaves both as they were.
        replace_file(&path, |mut file| {
            fs::metadata(&path).map_or(Ok(()), |old| file.set_permissions(old.permissions()))?;
            file.write_all(text.as_bytes()).and_then(|()| file.sync_all())?;
            store::replace(&plane.connection, Datastore::Startup, &originator(user), Replacement::new(&roots, &running))
                .map_err(io::Error::other)
        })?;
        Ok((path, text.len()))
    }

    pub(super) fn save_leases<F: Identified>(&self, service: &Service<F>, name: &str) -> Result<PathBuf> {
        let live = service.lease_file().map(|(path, _)| path);
        let path = self.permitted(name, live.as_deref().and_then(Path::parent).unwrap_or(&self.plane.state_dir))?;
        if Some(&path) == live.as_ref() {
            // With the files beside it, it has them all already.
            return service.sync().map(|()| path).context("cannot write the lease file");
        }
        let mut header = String::new();
        if path.is_file() {
            let _ = BufReader::new(File::open(&path)?.take(512)).read_line(&mut header);
        }
        let is_copy = header.starts_with("address,") && Contents::<F>::from_reader(&path, header.as_bytes()).is_ok();
        let is_free = path.metadata().is_err() || is_copy || path.metadata()?.len() == 0;
        let is_in_use = self.lease_files().contains(&path) || is_locked(&path);
        ensure!(is_free && !is_in_use, "{path:?} is not a copy of the leases; choose another");
        replace_file(&path, |file| {
            nestor_lease_store::write_file::<F>(BufWriter::new(file), service.server().walk(Bound::Unbounded))
        })?;
        Ok(path)
    }
}
