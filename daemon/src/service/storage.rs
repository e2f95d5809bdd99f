//! Where leases are kept, and changing from one set of them to another.

use std::path::{Path, PathBuf};
use std::{iter, thread};

use nestor_dhcp_core::hook::Changes;
use nestor_dhcp_core::{
    Config, Diagnostic, Duid, Family, JsonPath, Lease, LeaseChange, Protocol, Snapshot, Timestamp, Vetting,
};
use nestor_lease_store::{Contents, LeaseFile, Leases};
use parking_lot::Mutex;
use tracing::{info, warn};

use super::scribe::Scribe;
use super::{CORES, DUID_FILE, Shared};

/// Where a server keeps its files.
pub struct Places {
    /// `None` if it keeps leases in SQL, or only in memory.
    pub lease_file: Option<PathBuf>,
    pub is_in_sql: bool,
    pub duid_file: PathBuf,
}

impl Places {
    pub fn of<F: Family>(config: &Config<F>, state_dir: &Path) -> Self {
        let folder = state_dir.join(config.data_directory.as_deref().unwrap_or(Path::new("")));
        let path = folder.join(config.lease_database.name.as_deref().unwrap_or(Self::default_lease_file::<F>()));
        // So that two spellings of the file in use are not taken for a change.
        let real = || Some(path.parent()?.canonicalize().ok()?.join(path.file_name()?));
        let lease_file = path.canonicalize().ok().or_else(real).unwrap_or_else(|| path.clone());
        let is_in_sql = config.lease_database.sql.is_some();
        Self {
            lease_file: (config.lease_database.persist && !is_in_sql).then_some(lease_file),
            is_in_sql,
            duid_file: folder.join(DUID_FILE),
        }
    }

    /// Those of a configuration that says nothing about them.
    pub fn usual<F: Family>(state_dir: &Path) -> Self {
        Self {
            lease_file: Some(state_dir.join(Self::default_lease_file::<F>())),
            is_in_sql: false,
            duid_file: state_dir.join(DUID_FILE),
        }
    }

    pub fn default_lease_file<F: Family>() -> &'static Path {
        Path::new(if F::IS_V4 { "kea-leases4.csv" } else { "kea-leases6.csv" })
    }
}

/// Leases and a DUID from elsewhere, which come in with a configuration.
pub struct Arrival<F: Family> {
    pub leases: Leases<F>,
    /// They take the place of all the server's leases.
    pub replaces: bool,
    pub duid: Option<Duid>,
}

impl<F: Family> Arrival<F> {
    /// Whether one of these leases is kept, rather than the one that the server has on its address.
    pub fn prevails(&self, lease: &Lease<F>, present: Option<&Lease<F>>) -> bool {
        present.is_none_or(|present| present != lease && (self.replaces || present.last_seen < lease.last_seen))
    }
}

impl<F: Protocol> Arrival<F> {
    /// The new leases go in before the old ones go out, so that no address is free in between.
    pub(super) fn settle(&self, shared: &Shared<F>, snapshot: &Snapshot<F>) {
        // A database is not this server's alone, and no backup has its leases.
        let (mut record, replaces) = (Scribe::new(shared), self.replaces && shared.database.load().is_none());
        let mut outgoing = Vec::new();
        shared.server.for_each_lease(|lease| {
            outgoing.extend(Some(lease.address).filter(|address| replaces && !self.leases.contains_key(address)));
        });
        for mut lease in self.leases.values().cloned() {
            if snapshot.vet(&mut lease) != Vetting::Discard {
                shared.server.put(lease, &mut record, |lease, present| self.prevails(lease, present));
            }
        }
        outgoing.into_iter().for_each(|address| drop(shared.server.delete(address, &mut record)));
        // A failure is logged, and the rows are tried again.
        let _ = record.sync();
        info!("NESTOR_LEASES_HANDED_OVER {}: {} leases", F::NAME, self.leases.len());
    }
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
        let (path, now) = (file.path().display().to_string(), Timestamp::now());
        shared.journal.switch(Some(file));
        shared.database.store(None);
        shared.server.for_each_lease(|lease| {
            if lease.is_active(now) {
                shared.journal.record(LeaseChange::Stored(lease));
            }
        });
        // A failure is logged, and the rows are tried again.
        let _ = shared.journal.flush();

        contents.bad_rows.iter().for_each(|row| warn!("NESTOR_LEASE_ROW_SKIPPED {row}"));
        let Tally { loaded, misfits, discarded, garbled } = adopt_all(contents.leases, shared, snapshot);
        info!("NESTOR_LEASES_LOADED {path}: {loaded} leases, {} bad rows", contents.bad_row_count);
        if garbled > 0 {
            warn!("NESTOR_LEASE_NAMES_GARBLED {path}: {garbled} host names are not UTF-8, and have U+FFFD in places");
        }
        if misfits > 0 {
            warn!("NESTOR_LEASES_MISFIT {path}: {misfits} leases do not fit their subnet id; {discarded} discarded");
        }
    }
}

#[derive(Default)]
struct Tally {
    loaded: usize,
    /// They do not fit their subnet.
    misfits: usize,
    /// For that reason.
    discarded: usize,
    /// Their names are not UTF-8.
    garbled: usize,
}

/// Moves leases into the table, on every core.
fn adopt_all<F: Protocol>(leases: Leases<F>, shared: &Shared<F>, snapshot: &Snapshot<F>) -> Tally {
    const STEP: usize = 1 << 14;
    let helpers = (*CORES - 1).min(leases.len() / STEP);
    let (leases, total, now) = (Mutex::new(leases), Mutex::new(Tally::default()), Timestamp::now());
    let take = || {
        let mut rest = leases.lock();
        let step: Vec<_> = iter::from_fn(|| rest.pop()).take(STEP).collect();
        // So that the leases are never in memory twice.
        rest.shrink_to_fit();
        Some(step).filter(|step| !step.is_empty())
    };
    let work = || {
        let mut own = Tally::default();
        for (_, mut lease) in iter::from_fn(take).flatten() {
            own.garbled += usize::from(lease.client.hostname().contains(char::REPLACEMENT_CHARACTER));
            let vetting = snapshot.vet(&mut lease);
            own.misfits += usize::from(vetting != Vetting::Fits);
            own.discarded += usize::from(vetting == Vetting::Discard);
            own.loaded += usize::from(vetting != Vetting::Discard && shared.server.adopt(lease, now));
        }
        let mut total = total.lock();
        total.loaded += own.loaded;
        total.misfits += own.misfits;
        total.discarded += own.discarded;
        total.garbled += own.garbled;
    };
    thread::scope(|scope| {
        // If a thread cannot be started, the others do its share.
        (0..helpers).for_each(|_| drop(thread::Builder::new().spawn_scoped(scope, work)));
        work();
    });
    total.into_inner()
}
