//! Finds what Kea keeps on a host besides its configuration: leases and the server's DUID.

use std::fs::{self, File};
use std::io::Read;
use std::path::{Path, PathBuf};

use anyhow::{Result, bail};
use nestor_dhcp_core::{Duid, Family, V4, V6, file};
use nestor_lease_store::{Contents, Leases};
use yang5::data::{Data, DataTree};

use super::{Handover, server_of};
use crate::files::FileConfig;
use crate::service::{DUID_FILE, Places, read_duid};

/// Where Kea's packages and its source build keep leases, and PID files.
const DATA_FOLDERS: [&str; 2] = ["/var/lib/kea", "/usr/local/var/lib/kea"];
const PID_FOLDERS: [&str; 2] = ["/run/kea", "/usr/local/var/run/kea"];

/// The files of a command line, by what they hold.
#[derive(Default)]
pub struct KeaHost {
    pub configs: Vec<PathBuf>,
    lease_files: [Option<PathBuf>; 2],
    duid_file: Option<PathBuf>,
    /// What was carried, and what was not.
    pub report: Vec<String>,
}

impl KeaHost {
    pub fn sort(paths: &[PathBuf]) -> Result<Self> {
        let mut host = Self::default();
        for path in paths {
            // Loosely, so that a lease file that a spreadsheet has changed is refused as one, with the cause.
            let is_table =
                |line: &str| line.contains("valid_lifetime") || path.extension().is_some_and(|it| it == "csv");
            let (slot, path) = match first_line(path).to_ascii_lowercase() {
                line if is_table(&line) => {
                    (&mut host.lease_files[usize::from(line.contains("duid"))], main_lease_file(path))
                }
                line if line.parse::<Duid>().is_ok() => (&mut host.duid_file, path.clone()),
                _ => {
                    host.configs.push(path.clone());
                    continue;
                }
            };
            if let Some(other) = slot.replace(path.clone()).filter(|other| *other != path) {
                bail!("{} and {} are files of the same kind; give one of them", other.display(), path.display());
            }
        }
        Ok(host)
    }

    /// Reads the files that were given, or else those that Kea would use under `config`. A setting that points at
    /// Kea's files is taken out of `config`, so that Nestor leaves them alone. `present` are Nestor's own places.
    pub fn collect(&mut self, config: &mut FileConfig<'_>, present: &[Places; 2]) -> Result<Handover> {
        let named_folder = leaf::<V6>(&config.tree, "data-directory").map(PathBuf::from);
        let folders = candidates(named_folder.clone(), "KEA_DHCP_DATA_DIR", DATA_FOLDERS);
        let v4 = self.leases::<V4>(config, &candidates(None, "KEA_DHCP_DATA_DIR", DATA_FOLDERS), &present[0])?;
        let v6 = self.leases::<V6>(config, &folders, &present[1])?;
        let beside_leases = self.lease_files[1].as_deref().and_then(Path::parent).map(Path::to_owned);
        let found = folders.into_iter().chain(beside_leases).map(|folder| folder.join(DUID_FILE));
        let is_from_kea = config.from_kea.contains(&server_of::<V6>());
        let found = found.filter(|_| is_from_kea).find(|path| path.exists());
        let has_clients = v6.is_some() || (is_from_kea && is_in_sql::<V6>(&config.tree));
        let path = self.duid_file.clone().or(found).filter(|path| *path != present[1].duid_file);
        let duid = path.as_deref().map(read_duid).transpose().map_err(anyhow::Error::msg)?.flatten();
        match path.zip(duid.as_ref()) {
            Some((path, duid)) => self.report.push(format!("carried the server DUID {duid} from {}", path.display())),
            None if has_clients => {
                self.report.push(format!("not carried: the server DUID, as there is no {DUID_FILE}"))
            }
            None => {}
        }
        if named_folder.is_some() && (v6.is_some() || duid.is_some()) {
            self.take_out::<V6>(&mut config.tree, "data-directory")?;
        }
        Ok(Handover { v4, v6, duid, replaces: false })
    }

    fn leases<F: Family>(
        &mut self,
        config: &mut FileConfig<'_>,
        folders: &[PathBuf],
        present: &Places,
    ) -> Result<Option<Leases<F>>> {
        const NAME: &str = "lease-database/name";
        let (side, name) = (usize::from(!F::IS_V4), leaf::<F>(&config.tree, NAME).map(PathBuf::from));
        let is_kept = leaf::<F>(&config.tree, "lease-database/persist").is_none_or(|persist| persist != "false");
        let is_from_kea = config.from_kea.contains(&server_of::<F>());
        if is_from_kea || self.lease_files[side].is_some() {
            refuse_if_running::<F>()?;
        }
        let is_keas = is_kept && !is_in_sql::<F>(&config.tree) && is_from_kea;
        let file = name.clone().unwrap_or_else(|| Places::default_lease_file::<F>().into());
        let mut expected: Vec<_> = folders.iter().filter(|_| is_keas).map(|folder| folder.join(&file)).collect();
        expected.dedup();
        expected.retain(|path| path.canonicalize().ok().is_none_or(|real| Some(real) != present.lease_file));
        let mut found = None;
        for path in self.lease_files[side].take().map_or(expected.clone(), |given| vec![given]) {
            found = found
                .map_or_else(|| Contents::<F>::snapshot(&path).map(|it| it.map(|it| (path, it))), |it| Ok(Some(it)))?;
        }
        let in_keas_folder = || DATA_FOLDERS.iter().any(|folder| file.starts_with(folder));
        if name.is_some() && is_keas && (found.is_some() || in_keas_folder()) {
            self.take_out::<F>(&mut config.tree, NAME)?;
        }
        let Some((path, contents)) = found else {
            self.report.extend(
                expected.first().map(|it| format!("not carried: {} leases, as there is no {}", F::NAME, it.display())),
            );
            return Ok(None);
        };
        self.report.push(format!("carried {} {} leases from {}", contents.leases.len(), F::NAME, path.display()));
        self.report.extend(contents.bad_rows.iter().map(|row| format!("not carried: {row}")));
        let unlisted = contents.bad_row_count - contents.bad_rows.len() as u64;
        self.report.extend((unlisted > 0).then(|| format!("not carried: {unlisted} more rows of {}", path.display())));
        self.lease_files[side] = Some(path);
        Ok(Some(contents.leases))
    }

    fn take_out<F: Family>(&mut self, tree: &mut DataTree<'_>, setting: &str) -> Result<()> {
        tree.remove(&path_of::<F>(setting))?;
        self.report.push(format!("not carried: {}/{setting}, as Nestor keeps its copy in its state folder", F::SERVER));
        Ok(())
    }
}

fn path_of<F: Family>(setting: &str) -> String {
    format!("/{}:config/{setting}", server_of::<F>().module())
}

fn leaf<F: Family>(tree: &DataTree<'_>, setting: &str) -> Option<String> {
    tree.reference()?;
    tree.find_path(&path_of::<F>(setting)).ok()?.value_canonical().filter(|value| !value.is_empty())
}

fn is_in_sql<F: Family>(tree: &DataTree<'_>) -> bool {
    leaf::<F>(tree, "lease-database/database-type").is_some_and(|kind| !kind.eq_ignore_ascii_case("memfile"))
}

fn candidates(named: Option<PathBuf>, variable: &str, usual: [&str; 2]) -> Vec<PathBuf> {
    let chosen = named.or_else(|| std::env::var_os(variable).map(PathBuf::from));
    chosen.map_or_else(|| usual.map(PathBuf::from).into(), |folder| vec![folder])
}

/// A pipe is not looked into, since it can be read only once.
fn first_line(path: &Path) -> String {
    let mut start = Vec::new();
    if path.is_file() {
        let _ = File::open(path).and_then(|file| file.take(512).read_to_end(&mut start));
    }
    file::decode(&start)
        .unwrap_or_else(|| String::from_utf8_lossy(&start).into())
        .lines()
        .next()
        .unwrap_or_default()
        .to_owned()
}

/// The lease file that a file left by its compaction belongs to.
fn main_lease_file(path: &Path) -> PathBuf {
    let is_beside =
        path.extension().is_some_and(|it| ["1", "2", "completed", "output"].iter().any(|known| it == *known));
    if is_beside { path.with_extension("") } else { path.to_owned() }
}

/// Kea would go on granting leases that Nestor never hears of.
fn refuse_if_running<F: Family>() -> Result<()> {
    let program = format!("kea-{}", F::SPACE);
    let folders = candidates(None, "KEA_PIDFILE_DIR", PID_FOLDERS);
    for entry in folders.iter().filter_map(|folder| folder.read_dir().ok()).flatten().flatten() {
        let pid = first_line(&entry.path()).trim().parse::<u32>().ok();
        let name = pid.and_then(|pid| fs::read_to_string(format!("/proc/{pid}/comm")).ok());
        if let Some(pid) = pid.filter(|_| name.is_some_and(|name| name.trim() == program)) {
            bail!("{program} is still running, as process {pid}; stop it first, so that its leases are final");
        }
    }
    Ok(())
}
