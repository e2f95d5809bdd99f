//! Configuration files in each form that users keep them: Kea JSON, YANG XML and YANG JSON.

use std::collections::BTreeSet;
use std::fmt::Display;
use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use anyhow::{Result, bail, ensure};
use nestor_dhcp_core::file::{self, Document, MAX_SIZE, Message};
use nestor_dhcp_core::{Diagnostic, Family, Protocol, Severity, Step, V4, V6};
use nestor_translator::{Server, kea};
use serde_json::Value;
use yang5::context::Context;
use yang5::data::{Data, DataFormat, DataTree};

use crate::companion::Companion;
use crate::management::store::{self, ROOTS, roots_of};
use crate::management::vet;

/// Everything found in a set of files, each with its place.
#[derive(Default)]
pub struct Findings {
    warnings: Vec<String>,
    errors: Vec<String>,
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
    pub fn read<'a>(&self, context: &'a Context) -> Result<FileConfig<'a>> {
        self.read_with(context, |warning| tracing::warn!("NESTOR_CONFIG_WARNING {warning:?}"))
    }

    pub fn read_with<'a>(&self, context: &'a Context, warn: impl Fn(&str)) -> Result<FileConfig<'a>> {
        let mut findings = Findings::default();
        let config = read_checked(context, &self.paths, &mut findings);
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
    /// The servers that they name, even if only to leave them empty.
    pub servers: Vec<Server>,
    /// Those of them that came from Kea JSON.
    pub from_kea: Vec<Server>,
}

impl<'a> FileConfig<'a> {
    fn empty(context: &'a Context) -> Self {
        Self { tree: DataTree::new(context), servers: Vec::new(), from_kea: Vec::new() }
    }

    /// The top-level containers whose place the files take.
    pub fn roots(&self) -> Vec<&'static str> {
        let of_server = |root: &str| self.servers.iter().any(|server| is_of(*server, root));
        let is_filled =
            |root: &str| has(&self.tree, root) && self.tree.find_path(root).is_ok_and(|it| !it.is_default());
        ROOTS.iter().copied().filter(|root| of_server(root) || is_filled(root)).collect()
    }

    /// `base`, with the files' containers in place of its own.
    pub fn laid_over(&self, base: &DataTree<'a>) -> Result<DataTree<'a>> {
        let mut tree = base.duplicate()?;
        for root in self.roots() {
            if has(&tree, root) {
                tree.remove(root)?;
            }
        }
        tree.merge(&self.tree)?;
        Ok(tree)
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
    Reader { context, path, findings, checked: false, has_company: false }.read()
}

/// Translates files that make up one configuration, and checks that Nestor could serve it.
pub fn read_checked<'a>(context: &'a Context, paths: &[PathBuf], findings: &mut Findings) -> FileConfig<'a> {
    let mut all = FileConfig::empty(context);
    for path in paths {
        let one = Reader { context, path, findings, checked: true, has_company: paths.len() > 1 }.read();
        if let Some(twice) = one.servers.iter().find(|server| all.servers.contains(server)) {
            findings.error(path, format_args!("an earlier file configures {} too", twice.section()));
        } else if let Err(error) = all.tree.merge(&one.tree) {
            findings.error(path, error);
        }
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

/// YANG JSON names a module in its first key. Kea JSON may start with an include, which looks like XML.
fn yang_format(text: &str) -> Option<DataFormat> {
    let text = text.trim_start();
    let is_include = text.strip_prefix("<?").is_some_and(|rest| rest.trim_start().starts_with("include"));
    if text.starts_with('<') && !is_include {
        return Some(DataFormat::XML);
    }
    let first_key = text.strip_prefix('{')?.trim_start().strip_prefix('"')?.split('"').next()?;
    first_key.contains(':').then_some(DataFormat::JSON)
}

struct Reader<'a, 'r> {
    context: &'a Context,
    path: &'r Path,
    findings: &'r mut Findings,
    checked: bool,
    /// It is one of several files, so another may have the DHCP servers.
    has_company: bool,
}

impl<'a> Reader<'a, '_> {
    fn read(mut self) -> FileConfig<'a> {
        let mut config = FileConfig::empty(self.context);
        if let Err(error) = self.read_into(&mut config) {
            self.findings.error(self.path, error);
        }
        config
    }

    fn read_into(&mut self, config: &mut FileConfig<'a>) -> Result<()> {
        let bytes = load(self.path)?;
        if bytes.len() > MAX_SIZE {
            bail!("a configuration file can have at most {} MiB", MAX_SIZE >> 20);
        }
        if let Some((text, format)) = file::decode(&bytes).and_then(|text| yang_format(&text).map(|it| (text, it))) {
            return self.yang(config, &text, format);
        }
        // The file may be a pipe, so it is not opened again.
        let mut first = Some(bytes);
        let check = |refused: &Document| if self.checked { findings_in(refused) } else { Vec::new() };
        match file::read_with(self.path, &mut |path| first.take().map_or_else(|| load(path), Ok), &check) {
            Ok(document) => self.kea(config, document),
            Err(errors) => {
                errors.iter().for_each(|error| self.findings.add(error));
                Ok(())
            }
        }
    }

    fn yang(&mut self, config: &mut FileConfig<'a>, text: &str, format: DataFormat) -> Result<()> {
        if text.contains('\0') {
            bail!("it has a NUL character");
        }
        config.tree = match store::parse(self.context, text, format) {
            Ok(tree) => tree,
            Err(error) => bail!("{}{error}", nestor_yang::error_place(self.context)),
        };
        for node in config.tree.reference().iter().flat_map(|first| first.inclusive_siblings()) {
            let path = nestor_yang::node_path(&node);
            if !ROOTS.contains(&path.as_str()) {
                bail!("{path} is not DHCP configuration; load it with sysrepocfg");
            }
        }
        config.servers = Server::ALL
            .into_iter()
            .filter(|server| ROOTS.iter().any(|root| is_of(*server, root) && has(&config.tree, root)))
            .collect();
        if self.checked {
            let (notes, label, found) = match vet::check(&config.tree) {
                Ok(warnings) => (&mut self.findings.warnings, "warning: ", warnings),
                Err(errors) => (&mut self.findings.errors, "", errors),
            };
            notes.extend(found.iter().map(|finding| format!("{}: {label}{finding}", self.path.display())));
        }
        Ok(())
    }

    fn kea(&mut self, config: &mut FileConfig<'a>, mut document: Document) -> Result<()> {
        let mut messages = self.sections(&document);
        messages.append(&mut document.warnings);
        let (v4, v6) = (document.dhcp4.take(), document.dhcp6.take());
        let found4 = self.server::<V4>(config, Server::Dhcp4, v4)?;
        let found6 = self.server::<V6>(config, Server::Dhcp6, v6)?;
        messages.extend(found4.iter().map(|finding| document.locate::<V4>(finding)));
        messages.extend(found6.iter().map(|finding| document.locate::<V6>(finding)));
        for companion in Companion::ALL {
            let Some(json) = companion.section().take_from(&mut document) else { continue };
            let mut found = if self.checked { companion.check(&json) } else { Vec::new() };
            match companion.to_yang(self.context, json) {
                Ok(tree) => config.tree.merge(&tree)?,
                Err(errors) => found.extend(unsaid(errors, &found)),
            }
            messages.extend(found.iter().map(|finding| document.locate_in(companion.section().key(), finding)));
        }
        messages.sort_by_cached_key(|it| (it.file != self.path, it.file.clone(), it.line, it.column));
        messages.iter().for_each(|message| self.findings.add(message));
        Ok(())
    }

    /// Beside a DHCP server, kea-netconf's section is passed over, as that server passed it over in older Kea.
    fn sections(&self, document: &Document) -> Vec<Message> {
        let has_server = document.dhcp4.is_some() || document.dhcp6.is_some();
        if !has_server && document.other_sections.is_empty() {
            let text = "the file has neither a Dhcp4 nor a Dhcp6 section";
            return vec![document.locate_section(V4::SERVER, Severity::Error, text)];
        }
        let judge = |section: &String| {
            let (severity, verdict) = match has_server || self.has_company {
                true => (Severity::Warning, "is left out"),
                false => (Severity::Error, "is not supported"),
            };
            document.locate_section(
                section,
                severity,
                format!("the section {section} {verdict}: Nestor has NETCONF built in"),
            )
        };
        document
            .other_sections
            .iter()
            .filter(|name| Companion::ALL.iter().all(|it| it.section().key() != *name))
            .map(judge)
            .collect()
    }

    fn server<F: Protocol>(
        &self,
        config: &mut FileConfig<'a>,
        server: Server,
        json: Option<Value>,
    ) -> Result<Vec<Diagnostic>> {
        let Some(json) = json else { return Ok(Vec::new()) };
        config.servers.push(server);
        config.from_kea.push(server);
        let mut found = Vec::new();
        if self.checked {
            found = vet::config::<F>(&json).map_or_else(|findings| findings, |vetted| vetted.warnings);
        }
        match kea::to_yang(self.context, server, json) {
            Ok(tree) => config.tree.merge(&tree)?,
            Err(errors) => found.extend(unsaid(errors, &found)),
        }
        Ok(found)
    }
}

/// What the checks find in a file that its syntax or grammar has already refused, by section.
fn findings_in(refused: &Document) -> Vec<(&'static str, Diagnostic)> {
    let sections = [
        (V4::SERVER, refused.dhcp4.as_ref().and_then(|json| vet::config::<V4>(json).err())),
        (V6::SERVER, refused.dhcp6.as_ref().and_then(|json| vet::config::<V6>(json).err())),
        (Companion::Agent.section().key(), refused.control_agent.as_ref().map(|json| Companion::Agent.check(json))),
        (Companion::Ddns.section().key(), refused.dhcp_ddns.as_ref().map(|json| Companion::Ddns.check(json))),
    ];
    sections.into_iter().flat_map(|(name, found)| found.into_iter().flatten().map(move |it| (name, it))).collect()
}

/// Most of what the model cannot hold is an error to the check as well. This keeps the `errors` about other nodes.
fn unsaid(mut errors: Vec<Diagnostic>, said: &[Diagnostic]) -> Vec<Diagnostic> {
    let paths: BTreeSet<_> = said.iter().filter(|it| it.is_error()).map(|it| it.path.steps()).collect();
    errors.retain(|error| {
        // The model names some members of a list's entry otherwise, such as a pool's prefix.
        let steps = match error.path.steps() {
            [entry @ .., Step::Key(_)] if matches!(entry.last(), Some(Step::Index(_))) => entry,
            steps => steps,
        };
        let around = (0..steps.len()).any(|depth| paths.contains(&steps[..depth]));
        let within = paths.range(steps..).next().is_some_and(|path| path.starts_with(steps));
        !around && !within
    });
    errors
}
