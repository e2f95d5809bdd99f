//! Configuration files in each form that users keep them: Kea JSON, YANG XML and YANG JSON.

mod reader;
mod refused;

use std::fmt::Display;
use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use anyhow::{Result, bail, ensure};
use nestor_datastore::{Connection, Replacement};
use nestor_dhcp_core::Severity;
use nestor_dhcp_core::file::{MAX_SIZE, Message};
use nestor_storage::Rows;
use nestor_translator::Server;
use yang5::context::Context;
use yang5::data::{Data, DataTree};

use self::reader::Reader;
use crate::management::store::{self, ROOTS, roots_of};

/// Everything found in a set of files, each with its place.
#[derive(Default)]
pub struct Findings {
    warnings: Vec<String>,
    errors: Vec<String>,
    /// They go to the log, and so must quote no secret.
    are_public: bool,
}

impl Findings {
    /// Reports the warnings, and fails with all the errors if there are any.
    pub fn finish(self, warn: impl Fn(&str)) -> Result<()> {
        self.warnings.iter().for_each(|warning| warn(warning));
        if !self.errors.is_empty() {
            bail!("{}", self.errors.join("\n"));
        }
        Ok(())
    }

    fn error(&mut self, path: &Path, error: impl Display) {
        self.errors.push(format!("{}: {error}", path.display()));
    }

    fn add(&mut self, message: &Message) {
        let is_error = message.severity == Severity::Error;
        if is_error { &mut self.errors } else { &mut self.warnings }.push(message.to_string());
    }
}

/// The files that a daemon serves.
#[derive(Clone)]
pub struct Sources {
    pub paths: Vec<PathBuf>,
    /// The one server to take from them, in a process that stands in for one of Kea's.
    pub only: Option<Server>,
}

impl Sources {
    /// Logs the warnings. Neither they nor the error quote a secret. For `running`, see [`read_checked`].
    pub fn read<'a>(&self, context: &'a Context, running: Option<&Connection>) -> Result<FileConfig<'a>> {
        let findings = Findings { are_public: true, ..Findings::default() };
        self.read_into(context, running, findings, |warning| tracing::warn!("NESTOR_CONFIG_WARNING {warning:?}"))
    }

    pub fn read_with<'a>(&self, context: &'a Context, warn: impl Fn(&str)) -> Result<FileConfig<'a>> {
        self.read_into(context, None, Findings::default(), warn)
    }

    fn read_into<'a>(
        &self,
        context: &'a Context,
        running: Option<&Connection>,
        mut findings: Findings,
        warn: impl Fn(&str),
    ) -> Result<FileConfig<'a>> {
        let config = read_checked(context, &self.paths, running, &mut findings);
        findings.finish(warn)?;
        let Some(server) = self.only else { return Ok(config) };
        ensure!(
            config.servers.contains(&server),
            "{}: there is no section {}",
            self.paths[0].display(),
            server.section()
        );
        Ok(FileConfig { tree: store::only(config.tree, &roots_of(server))?, servers: vec![server], ..config })
    }
}

/// What some files say.
pub struct FileConfig<'a> {
    pub tree: DataTree<'a>,
    /// Reservations that the tree leaves out, because running has the same.
    pub unchanged: Rows,
    /// The servers that they name, even if only to leave them empty.
    pub servers: Vec<Server>,
    /// Those of them that came from Kea JSON.
    pub from_kea: Vec<Server>,
}

impl<'a> FileConfig<'a> {
    fn empty(context: &'a Context) -> Self {
        Self { tree: DataTree::new(context), unchanged: Rows::new(), servers: Vec::new(), from_kea: Vec::new() }
    }

    /// What the files have under `roots`.
    pub fn replacing<'r>(&'r self, roots: &'r [&'r str]) -> Replacement<'r> {
        Replacement { roots, tree: &self.tree, more: &self.unchanged }
    }

    /// The top-level containers whose place the files take.
    pub fn roots(&self) -> Vec<&'static str> {
        let of_server = |root: &str| self.servers.iter().any(|server| is_of(*server, root));
        let is_filled =
            |root: &str| has(&self.tree, root) && self.tree.find_path(root).is_ok_and(|it| !it.is_default());
        ROOTS.iter().copied().filter(|root| of_server(root) || is_filled(root)).collect()
    }
}

/// A file that names a server takes the place of both its models.
fn is_of(server: Server, root: &str) -> bool {
    roots_of(server).contains(&root)
}

fn has(tree: &DataTree<'_>, root: &str) -> bool {
    tree.reference().is_some() && tree.find_path(root).is_ok()
}

/// Translates a file, whether or not Nestor could serve it.
pub fn read<'a>(context: &'a Context, path: &Path, findings: &mut Findings) -> FileConfig<'a> {
    Reader { context, path, findings, running: None, checked: false, has_company: false }.read()
}

/// Translates files that make up one configuration, and checks that Nestor could serve it.
///
/// With `running`, the reservations that are there already are left out of the tree, which is much quicker.
pub fn read_checked<'a>(
    context: &'a Context,
    paths: &[PathBuf],
    running: Option<&Connection>,
    findings: &mut Findings,
) -> FileConfig<'a> {
    let mut all = FileConfig::empty(context);
    for path in paths {
        let mut one = Reader { context, path, findings, running, checked: true, has_company: paths.len() > 1 }.read();
        if let Some(twice) = one.servers.iter().find(|server| all.servers.contains(server)) {
            findings.error(path, format_args!("an earlier file configures {} too", twice.section()));
        } else if let Err(error) = store::absorb(&mut all.tree, one.tree) {
            findings.error(path, error);
        }
        all.unchanged.append(&mut one.unchanged);
        all.servers.extend(one.servers);
        all.from_kea.extend(one.from_kea);
    }
    if paths.len() > 1 && all.roots().is_empty() && findings.errors.is_empty() {
        findings.errors.push("none of the files configures a DHCP server".to_owned());
    }
    all
}

pub fn load(path: &Path) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    File::open(path)?.take(MAX_SIZE as u64 + 1).read_to_end(&mut bytes)?;
    Ok(bytes)
}
