//! Leases and a DUID that come with a new configuration. A daemon finds them in a folder, and takes them in the same
//! transaction as the configuration, so that it never serves the one without the other.

use std::fs::{self, File};
use std::io::BufWriter;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use nestor_datastore::Connection;
use nestor_dhcp_core::{Duid, Family, V4, V6};
use nestor_lease_store::{Contents, Leases, write_file};

use super::leases_name;
use crate::instance::HANDOVER_FOLDER;
use crate::service::{Arrival, read_duid};

const DUID: &str = "duid";
const REPLACES: &str = "replaces";
/// Has the number of the commit that was the latest when the handover was staged.
const AFTER_COMMIT: &str = "after-commit";

#[derive(Default)]
pub struct Handover {
    pub v4: Option<Leases<V4>>,
    pub v6: Option<Leases<V6>>,
    pub duid: Option<Duid>,
    /// These leases take the place of all that a server has. Otherwise the later of two for an address is kept.
    pub replaces: bool,
}

impl Handover {
    /// Commits from these origins look for a staged handover.
    pub const ORIGINS: [&str; 2] = ["import", "restore"];

    pub fn into_arrivals(self) -> (Option<Arrival<V4>>, Option<Arrival<V6>>) {
        let Self { v4, v6, duid, replaces } = self;
        let v6 = v6.or_else(|| duid.is_some().then(Default::default)).map(|leases| Arrival { leases, replaces, duid });
        (v4.map(|leases| Arrival { leases, replaces, duid: None }), v6)
    }

    /// Leaves it for the daemon of `state_dir`, to go with the next commit of an import or a restore.
    pub fn stage(&self, connection: &Connection, state_dir: &Path) -> Result<()> {
        Self::unstage(state_dir);
        if self.v4.is_none() && self.v6.is_none() && self.duid.is_none() {
            return Ok(());
        }
        let latest = connection.read_rows(|reader| reader.latest_commit())?.map_or(0, |commit| commit.number);
        let write = || -> std::io::Result<()> {
            let draft = tempfile::tempdir_in(state_dir)?;
            write_leases(draft.path(), &self.v4)?;
            write_leases(draft.path(), &self.v6)?;
            self.duid.iter().try_for_each(|duid| fs::write(draft.path().join(DUID), duid.to_string()))?;
            if self.replaces {
                File::create(draft.path().join(REPLACES))?;
            }
            fs::write(draft.path().join(AFTER_COMMIT), latest.to_string())?;
            fs::rename(draft.path(), folder(state_dir))
        };
        write().with_context(|| format!("cannot write to {}", state_dir.display()))
    }

    pub fn is_staged(state_dir: &Path) -> bool {
        folder(state_dir).exists()
    }

    pub fn staged(state_dir: &Path) -> Result<Option<Self>> {
        let folder = folder(state_dir);
        if !folder.exists() {
            return Ok(None);
        }
        let duid = read_duid(&folder.join(DUID)).map_err(anyhow::Error::msg)?;
        Ok(Some(Self {
            v4: read_leases(&folder)?,
            v6: read_leases(&folder)?,
            duid,
            replaces: folder.join(REPLACES).exists(),
        }))
    }

    /// The one that is staged, if its configuration has been stored. Whoever was to take it has been killed.
    pub fn left_over(connection: &Connection, state_dir: &Path) -> Result<Option<Self>> {
        let after = fs::read_to_string(folder(state_dir).join(AFTER_COMMIT)).ok();
        let Some(after) = after.and_then(|number| number.parse::<i64>().ok()) else { return Ok(None) };
        let history = connection.read_rows(|reader| reader.history())?;
        let is_stored = history.iter().any(|it| it.number > after && Self::ORIGINS.contains(&&*it.author.origin));
        if is_stored { Self::staged(state_dir) } else { Ok(None) }
    }

    pub fn unstage(state_dir: &Path) {
        let _ = fs::remove_dir_all(folder(state_dir));
    }
}

fn folder(state_dir: &Path) -> PathBuf {
    state_dir.join(HANDOVER_FOLDER)
}

fn write_leases<F: Family>(folder: &Path, leases: &Option<Leases<F>>) -> std::io::Result<()> {
    let Some(leases) = leases else { return Ok(()) };
    write_file::<F>(BufWriter::new(File::create(folder.join(leases_name::<F>()))?), leases.values())
}

fn read_leases<F: Family>(folder: &Path) -> Result<Option<Leases<F>>> {
    Ok(Contents::<F>::snapshot(&folder.join(leases_name::<F>()))?.map(|contents| contents.leases))
}
