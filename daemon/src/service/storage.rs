//! Changing from one lease file to another, or to none.

use std::path::{Path, PathBuf};

use nestor_dhcp_core::{Config, Diagnostic, JsonPath, LeaseChange, Protocol, Snapshot, Vetting};
use nestor_lease_store::{Contents, LeaseFile};
use tracing::{info, warn};

use super::{Shared, now};

/// The lease file of `config`, or `None` if it keeps leases only in memory.
pub fn path_of<F: Protocol>(config: &Config<F>, folder: &Path) -> Option<PathBuf> {
    let default = Path::new(if F::IS_V4 { "kea-leases4.csv" } else { "kea-leases6.csv" });
    let path = folder.join(config.lease_database.name.as_deref().unwrap_or(default));
    // So that two spellings of the file in use are not taken for a change.
    let real = || Some(path.parent()?.canonicalize().ok()?.join(path.file_name()?));
    config.lease_database.persist.then(|| path.canonicalize().ok().or_else(real).unwrap_or_else(|| path.clone()))
}

/// A lease store that is open and loaded, but not yet in use.
pub struct NextStore<F: Protocol>(Option<(LeaseFile, Contents<F>)>);

impl<F: Protocol> NextStore<F> {
    pub fn open(path: Option<&Path>, config: &Config<F>) -> Result<Self, Diagnostic> {
        let opened = path.map(|path| LeaseFile::open(path, config.lease_database.max_row_errors)).transpose();
        let name = JsonPath::root().key("lease-database").key("name");
        opened.map(Self).map_err(|error| Diagnostic::error(name, error.to_string()))
    }

    /// Joins the file's leases and the live ones. Where both have an address, the live one is kept.
    pub fn activate(self, shared: &Shared<F>, snapshot: &Snapshot<F>) {
        let Some((file, contents)) = self.0 else { return shared.journal.switch(None) };
        let (path, now) = (file.path().display().to_string(), now());
        shared.journal.switch(Some(file));
        shared.server.for_each_lease(|lease| {
            if lease.is_active(now) {
                shared.journal.record(LeaseChange::Stored(lease));
            }
        });
        // A failure is logged, and the rows are tried again.
        let _ = shared.journal.flush();

        contents.bad_rows.iter().for_each(|row| warn!("NESTOR_LEASE_ROW_SKIPPED {row}"));
        let (mut loaded, mut misfits, mut discarded, mut garbled) = (0, 0, 0, 0);
        for mut lease in contents.leases.into_values() {
            garbled += usize::from(lease.client.hostname().contains(char::REPLACEMENT_CHARACTER));
            let vetting = snapshot.vet(&mut lease);
            misfits += usize::from(vetting != Vetting::Fits);
            match vetting {
                Vetting::Discard => discarded += 1,
                _ => loaded += usize::from(shared.server.adopt(lease, now)),
            }
        }
        info!("NESTOR_LEASES_LOADED {path}: {loaded} leases, {} bad rows", contents.bad_row_count);
        if garbled > 0 {
            warn!("NESTOR_LEASE_NAMES_GARBLED {path}: {garbled} host names are not UTF-8, and have U+FFFD in places");
        }
        if misfits > 0 {
            warn!("NESTOR_LEASES_MISFIT {path}: {misfits} leases do not fit their subnet id; {discarded} discarded");
        }
    }
}
