//! Reads one file, in whichever form it is, and places what is found in it.

use std::cell::OnceCell;
use std::collections::BTreeSet;
use std::path::Path;

use anyhow::{Result, bail};
use nestor_datastore::Connection;
use nestor_dhcp_core::file::{self, Document, MAX_SIZE, Message};
use nestor_dhcp_core::{Diagnostic, Family, Protocol, Severity, Step, V4, V6};
use nestor_kea_api::Section;
use nestor_storage::Rows;
use nestor_translator::{Server, kea};
use serde_json::Value;
use yang5::context::Context;
use yang5::data::DataFormat;

use super::{FileConfig, Findings, has, is_of, load, refused};
use crate::companion::Companion;
use crate::management::store::{self, ROOTS};
use crate::management::{unchanged, vet};
use crate::secrets::{self, SectionSecrets};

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

pub struct Reader<'a, 'r> {
    pub context: &'a Context,
    pub path: &'r Path,
    pub findings: &'r mut Findings,
    /// Where to look for reservations that need no translation.
    pub running: Option<&'r Connection>,
    pub checked: bool,
    /// It is one of several files, so another may have the DHCP servers.
    pub has_company: bool,
}

impl<'a> Reader<'a, '_> {
    pub fn read(mut self) -> FileConfig<'a> {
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
        let secrets = OnceCell::new();
        let check = |parsed: &Document| {
            secrets.get_or_init(|| refused::secrets_in(parsed));
            if self.checked { findings_in(parsed) } else { Vec::new() }
        };
        match file::read_with(self.path, &mut |path| first.take().map_or_else(|| load(path), Ok), &check) {
            Ok(document) => self.kea(config, document),
            Err(errors) => {
                for mut error in errors {
                    if self.findings.are_public {
                        error.text = match secrets.get() {
                            Some(secrets) => secrets.mask(&error.text),
                            None => refused::without_token(&error),
                        };
                    }
                    self.findings.add(&error);
                }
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
            Err(error) => {
                let message = format!("{}{error}", nestor_yang::error_place(self.context));
                bail!("{}", if self.findings.are_public { secrets::screen(&message) } else { &message });
            }
        };
        for node in nestor_yang::roots(&config.tree) {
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
            let found = if self.findings.are_public { secrets::masked(&config.tree, &found) } else { found };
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
            let secrets = self.secrets_to_mask(companion.section(), &json);
            match companion.to_yang(self.context, json) {
                Ok(tree) => store::absorb(&mut config.tree, tree)?,
                Err(errors) => found.extend(unsaid(errors, &found)),
            }
            secrets.mask(&mut found);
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
        let secrets = self.secrets_to_mask(Section::of::<F>(), &json);
        let translated = match self.running {
            Some(connection) => unchanged::to_yang(connection, self.context, server, json),
            None => kea::to_yang(self.context, server, json).map(|tree| (tree, Rows::new())),
        };
        match translated {
            Ok((tree, mut rows)) => {
                store::absorb(&mut config.tree, tree)?;
                config.unchanged.append(&mut rows);
            }
            Err(errors) => found.extend(unsaid(errors, &found)),
        }
        secrets.mask(&mut found);
        Ok(found)
    }

    fn secrets_to_mask(&self, section: Section, json: &Value) -> SectionSecrets {
        if self.findings.are_public { SectionSecrets::of(section, json) } else { SectionSecrets::default() }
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
