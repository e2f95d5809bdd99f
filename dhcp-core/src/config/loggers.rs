//! A server's `loggers`: what is logged, where to, and in which layout.

use std::path::PathBuf;

use serde_json::Value;

use super::log_pattern::Pattern;
use crate::diagnostic::{Diagnostic, JsonPath};
use crate::grammar::{Findings, Node};

/// The root logger of Kea's control agent. A server's list may configure it too.
pub const AGENT: &str = "kea-ctrl-agent";
/// That of DNS updates.
pub const DDNS: &str = "kea-dhcp-ddns";

/// By their numbers in RFC 5424 section 6.2.1.
const FACILITIES: [&str; 24] = [
    "kern", "user", "mail", "daemon", "auth", "syslog", "lpr", "news", "uucp", "cron", "authpriv", "ftp", "ntp",
    "security", "console", "clock", "local0", "local1", "local2", "local3", "local4", "local5", "local6", "local7",
];
const USER: u8 = 1;
const LOCAL0: u8 = 16;
const LONGEST_TAG: usize = 48;

/// How much detail a message is, or a logger admits. More detail is greater.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Verbosity {
    /// Admits nothing.
    None,
    /// What stops the server.
    Fatal,
    /// A failure.
    Error,
    /// A warning.
    Warn,
    /// A normal event.
    Info,
    /// With its `debuglevel`.
    Debug(u8),
}

impl Verbosity {
    /// Admits everything.
    pub const ALL: Self = Self::Debug(99);

    /// Its word as a `severity`.
    pub fn name(self) -> &'static str {
        match self {
            Self::None => "NONE",
            Self::Fatal => "FATAL",
            Self::Error => "ERROR",
            Self::Warn => "WARN",
            Self::Info => "INFO",
            Self::Debug(_) => "DEBUG",
        }
    }
}

/// What an `output` names.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Target {
    /// Standard output.
    Stdout,
    /// Standard error.
    Stderr,
    /// The host's syslog.
    Syslog {
        /// The facility's number.
        facility: u8,
        /// The name to log under, in place of the program's.
        tag: Option<String>,
    },
    /// A file, whose name may be relative.
    File(PathBuf),
}

impl Target {
    /// Reads the value of `output`.
    pub fn parse(text: &str) -> Result<Self, String> {
        let Some(name) = text.strip_prefix("syslog:") else {
            return match text {
                "" => Err("\"output\" is empty; write stdout, stderr, syslog, syslog:FACILITY or a file".to_owned()),
                "stdout" => Ok(Self::Stdout),
                "stderr" => Ok(Self::Stderr),
                "syslog" => Ok(Self::Syslog { facility: LOCAL0, tag: None }),
                file => Ok(Self::File(file.into())),
            };
        };
        let is_plain = |letter: char| letter.is_ascii_alphanumeric() || "-_.".contains(letter);
        match (0..).zip(FACILITIES).find(|(_, facility)| facility.eq_ignore_ascii_case(name)) {
            Some((facility, _)) => Ok(Self::Syslog { facility, tag: None }),
            None if name.is_empty() => Self::parse("syslog"),
            None if name.len() <= LONGEST_TAG && name.chars().all(is_plain) => {
                Ok(Self::Syslog { facility: USER, tag: Some(name.to_owned()) })
            }
            None => Err(format!(
                "{name:?} is neither a syslog facility nor a name of up to {LONGEST_TAG} letters, digits and -_."
            )),
        }
    }
}

/// One entry of `output-options`.
#[derive(Clone, Debug)]
pub struct Output {
    /// Where the entry is in the configuration.
    pub place: JsonPath,
    /// Where lines go.
    pub target: Target,
    /// `None` is the default one for the target.
    pub pattern: Option<Pattern>,
    /// Whether each line is written at once.
    pub flush: bool,
    /// `maxsize`
    pub max_size: Option<u64>,
    /// `maxver`
    pub max_versions: Option<u32>,
}

/// One entry of `loggers`. What it leaves out, it has from the closest logger above it.
#[derive(Clone, Debug)]
pub struct Logger {
    /// The full name, such as `kea-dhcp4.leases`.
    pub name: String,
    /// `severity` and `debuglevel`.
    pub verbosity: Option<Verbosity>,
    /// `output-options`
    pub outputs: Vec<Output>,
}

impl Logger {
    /// The loggers of the server whose root logger is named `root`, or the first error in them.
    pub fn all_of(server: &Value, root: &str) -> Result<Vec<Self>, Diagnostic> {
        let findings = Findings::default();
        let loggers = read(&Node::root(server, &findings), root);
        findings.take().into_iter().find(Diagnostic::is_error).map_or(Ok(loggers), Err)
    }
}

pub(super) fn read(server: &Node<'_>, root: &str) -> Vec<Logger> {
    let mut loggers: Vec<Logger> = Vec::new();
    for node in server.list("loggers") {
        let (verbosity, outputs) = (verbosity(&node), outputs(&node));
        let Some(name) = full_name(&node.section("name"), root) else { continue };
        if loggers.iter().any(|earlier| earlier.name == name) {
            node.section("name").error(format!("an earlier logger has the same name, {name:?}; merge the two"));
        }
        loggers.push(Logger { name, verbosity, outputs });
    }
    loggers
}

fn full_name(node: &Node<'_>, root: &str) -> Option<String> {
    let name = node.as_text()?;
    match name.split('.').next()? {
        top if top == root || top == AGENT || top == DDNS => Some(name.to_owned()),
        top if top.starts_with("kea-") => {
            node.warn(format!("the logger {name:?} has no effect here: this server's loggers start with {root:?}"));
            None
        }
        // Kea reads "leases" as "kea-dhcp4.leases".
        _ => Some(format!("{root}.{name}")),
    }
}

fn verbosity(logger: &Node<'_>) -> Option<Verbosity> {
    use Verbosity::{Debug, Error, Fatal, Info, Warn};

    let level = match logger.integer::<u64>("debuglevel").unwrap_or(0) {
        level @ 0..=99 => level as u8,
        level => logger.section("debuglevel").refuse(format!("\"debuglevel\" is {level}; the greatest is 99"))?,
    };
    let node = logger.get("severity")?;
    let words = [Verbosity::None, Fatal, Error, Warn, Info, Debug(level)].map(|it| (it.name(), it));
    let text = node.as_text()?;
    node.as_word(&words)
        .or_else(|| node.refuse(format!("{text:?} is not a severity; write FATAL, ERROR, WARN, INFO, DEBUG or NONE")))
}

fn outputs(logger: &Node<'_>) -> Vec<Output> {
    let output = |node: Node<'_>| {
        let pattern = node.filled("pattern").and_then(|it| it.accept(Pattern::parse(it.as_text()?)));
        let target = node.section("output").accept(Target::parse(node.text("output").unwrap_or_default()))?;
        Some(Output {
            place: node.path(),
            target,
            pattern,
            flush: node.flag("flush").unwrap_or(true),
            max_size: node.integer("maxsize"),
            max_versions: node.integer("maxver"),
        })
    };
    // The control agent's object comes as it was written, so it may have the older key.
    logger.list("output-options").chain(logger.list("output_options")).filter_map(output).collect()
}
