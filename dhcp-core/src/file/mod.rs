//! Reads Kea configuration files as people keep them, and remembers where everything was written.

mod legacy;
mod parser;
mod source;
mod tree;

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::{fmt, io};

use serde_json::Value;

use self::parser::Parser;
use self::tree::{Item, Position};
use crate::config::Config;
use crate::diagnostic::{Diagnostic, Severity};
use crate::family::{Family, V4, V6};
use crate::grammar::{self, Findings, Node};

/// The most bytes that a file and its includes may hold together.
pub const MAX_SIZE: usize = 256 << 20;

const CONTROL_AGENT: &str = "Control-agent";
const DHCP_DDNS: &str = "DhcpDdns";
/// The sections of Kea's other daemons.
const OTHER_SECTIONS: [&str; 3] = [DHCP_DDNS, CONTROL_AGENT, "Netconf"];

/// A finding, with its place in a file.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Message {
    /// Whether it refuses the file.
    pub severity: Severity,
    /// The file, which may be an included one.
    pub file: PathBuf,
    /// The line, from 1.
    pub line: u32,
    /// The column in characters, from 1.
    pub column: u32,
    /// What is wrong, and how to mend it.
    pub text: String,
}

impl fmt::Display for Message {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let label = if self.severity == Severity::Warning { "warning: " } else { "" };
        write!(f, "{}:{}:{}: {label}{}", self.file.display(), self.line, self.column, self.text)
    }
}

/// A [`Message`] before its file is named.
struct Fault {
    at: Position,
    text: String,
}

impl Fault {
    fn new(at: Position, text: impl Into<String>) -> Self {
        Self { at, text: text.into() }
    }

    fn into_message(self, severity: Severity, files: &[PathBuf]) -> Message {
        let Position { file, line, column } = self.at;
        Message { severity, file: files[file as usize].clone(), line, column, text: self.text }
    }
}

/// A file that follows Kea's grammar, with its legacy forms rewritten.
#[derive(Clone, Debug)]
pub struct Document {
    /// The value under `Dhcp4`.
    pub dhcp4: Option<Value>,
    /// The value under `Dhcp6`.
    pub dhcp6: Option<Value>,
    /// The value under `Control-agent`, which is not checked.
    pub control_agent: Option<Value>,
    /// The value under `DhcpDdns`, which is not checked either.
    pub dhcp_ddns: Option<Value>,
    /// The names of the sections for Kea's other daemons.
    pub other_sections: Vec<String>,
    /// One for each legacy form that was rewritten.
    pub warnings: Vec<Message>,
    shape: Item,
    files: Vec<PathBuf>,
}

impl Document {
    /// Places a finding about this file's server of family `F`.
    pub fn locate<F: Family>(&self, diagnostic: &Diagnostic) -> Message {
        self.fault::<F>(diagnostic).into_message(diagnostic.severity, &self.files)
    }

    /// Places a finding about the top-level section `name`; if there is none such, about the whole file.
    pub fn locate_section(&self, name: &str, severity: Severity, text: impl Into<String>) -> Message {
        Fault::new(self.shape.get(name).unwrap_or(&self.shape).at, text).into_message(severity, &self.files)
    }

    /// Places a finding about something in the top-level section `name`.
    pub fn locate_in(&self, name: &str, diagnostic: &Diagnostic) -> Message {
        self.fault_in(name, diagnostic).into_message(diagnostic.severity, &self.files)
    }

    fn fault<F: Family>(&self, diagnostic: &Diagnostic) -> Fault {
        self.fault_in(F::SERVER, diagnostic)
    }

    fn fault_in(&self, section: &str, diagnostic: &Diagnostic) -> Fault {
        let at = self.shape.get(section).map_or(self.shape.at, |server| server.locate(diagnostic.path.steps()));
        Fault::new(at, &diagnostic.message)
    }

    fn server<F: Family>(&self) -> Option<&Value> {
        if F::IS_V4 { self.dhcp4.as_ref() } else { self.dhcp6.as_ref() }
    }

    fn follows_grammar<F: Family>(&self) -> bool {
        let findings = Findings::default();
        if let Some(server) = self.server::<F>() {
            grammar::check::<F>(&Node::root(server, &findings), &mut |_, _, _| {});
        }
        findings.take().is_empty()
    }

    fn errors<F: Family>(&self) -> impl Iterator<Item = (&'static str, Diagnostic)> {
        let findings = self.server::<F>().and_then(|server| Config::<F>::from_json(server).err()).unwrap_or_default();
        findings.into_iter().filter(Diagnostic::is_error).map(|error| (F::SERVER, error))
    }

    /// The errors of both servers, and those among `more` that do not repeat one.
    fn faults(&self, more: Vec<(&str, Diagnostic)>) -> Vec<Fault> {
        let own: Vec<_> = self.errors::<V4>().chain(self.errors::<V6>()).collect();
        let mut faults: Vec<_> = own.iter().map(|(section, error)| self.fault_in(section, error)).collect();
        let places: BTreeSet<_> = faults.iter().map(|fault| fault.at).collect();
        let paths: BTreeSet<_> = own.iter().map(|(section, error)| (*section, error.path.steps())).collect();
        for (section, error) in more.iter().filter(|(_, finding)| finding.is_error()) {
            let (steps, fault) = (error.path.steps(), self.fault_in(section, error));
            let next = paths.range((*section, steps)..).next();
            let has_one_within = next.is_some_and(|it| it.0 == *section && it.1.starts_with(steps));
            if !has_one_within && !places.contains(&fault.at) {
                faults.push(fault);
            }
        }
        faults
    }
}

/// The text of a file in UTF-8 or UTF-16, without its byte-order mark; `None` if it is in neither.
pub fn decode(bytes: &[u8]) -> Option<String> {
    String::from_utf8(source::to_eight_bit(bytes.to_vec())?).ok()
}

/// Reads the file `name`, getting it and whatever it includes from `load`.
///
/// Only syntax and grammar make this fail; [`Config::from_json`] judges the meaning. But a file that parses and is
/// refused gets those errors as well, so that one pass shows everything to mend. Syntax errors come first, since they
/// may cause the others.
pub fn read(name: &Path, load: &mut dyn FnMut(&Path) -> io::Result<Vec<u8>>) -> Result<Document, Vec<Message>> {
    read_with(name, load, &|_| Vec::new())
}

/// As [`read`], for a caller with checks of its own. If the file parses and is refused, `check` gives their findings,
/// each with the name of its section. Its errors join the others, unless there is one at or within their node.
pub fn read_with(
    name: &Path,
    load: &mut dyn FnMut(&Path) -> io::Result<Vec<u8>>,
    check: &dyn Fn(&Document) -> Vec<(&'static str, Diagnostic)>,
) -> Result<Document, Vec<Message>> {
    let mut parser = Parser::new(name, load);
    let parsed = parser.document();
    let Parser { files, mut slips, duplicates: mut errors, .. } = parser;
    let refusal = |slips, errors, files: &[PathBuf]| {
        [slips, errors].into_iter().flat_map(|faults| in_file_order(faults, Severity::Error, files)).collect()
    };
    let mut root = match parsed {
        Ok(root) => root,
        Err(fault) => {
            slips.push(fault);
            return Err(refusal(slips, errors, &files));
        }
    };

    let mut warnings = Vec::new();
    legacy::modernise(&mut root, &mut warnings, &mut errors);
    let document = Document {
        dhcp4: root.get_mut(V4::SERVER).map(Item::take_value),
        dhcp6: root.get_mut(V6::SERVER).map(Item::take_value),
        control_agent: root.get_mut(CONTROL_AGENT).map(Item::take_value),
        dhcp_ddns: root.get_mut(DHCP_DDNS).map(Item::take_value),
        other_sections: other_sections(&mut root, &mut errors),
        warnings: in_file_order(warnings, Severity::Warning, &files),
        shape: root,
        files,
    };
    if slips.is_empty() && errors.is_empty() && document.follows_grammar::<V4>() && document.follows_grammar::<V6>() {
        return Ok(document);
    }
    errors.extend(document.faults(check(&document)));
    Err(refusal(slips, errors, &document.files))
}

fn other_sections(root: &mut Item, errors: &mut Vec<Fault>) -> Vec<String> {
    let servers = [V4::SERVER, V6::SERVER];
    let mut names = Vec::new();
    for (key, section) in root.members_mut().iter().filter(|(key, _)| !servers.contains(&key.as_str())) {
        if OTHER_SECTIONS.contains(&key.as_str()) {
            names.push(key.clone());
        } else if key == "arguments" {
            let advice = "this is a command to Kea or its reply; keep only the value of \"arguments\"";
            errors.push(Fault::new(section.at, advice));
        } else if grammar::kind_of::<V4>(grammar::Scope::Server, key).is_some()
            || grammar::kind_of::<V6>(grammar::Scope::Server, key).is_some()
        {
            errors.push(Fault::new(section.at, format!("{key:?} belongs inside \"Dhcp4\" or \"Dhcp6\"")));
        } else {
            let suggestion = grammar::nearest(key, servers.into_iter().chain(OTHER_SECTIONS));
            errors.push(Fault::new(section.at, format!("unknown section {key:?}{suggestion}")));
        }
    }
    names
}

fn in_file_order(mut faults: Vec<Fault>, severity: Severity, files: &[PathBuf]) -> Vec<Message> {
    faults.sort_by_key(|fault| fault.at);
    faults.into_iter().map(|fault| fault.into_message(severity, files)).collect()
}
