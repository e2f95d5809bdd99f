//! The keys of Kea's grammar that Nestor does not simply honour.
//!
//! A key missing from the table is honoured, or else changes nothing that a client or an operator could see: it tunes
//! Kea's internals, or belongs to a feature that the table keeps off.

use std::path::Path;

use hashbrown::HashSet;
use serde_json::Value;

use crate::diagnostic::Step;
use crate::grammar::{Node, Scope, Scope::*};

/// The values of a key that ask for nothing beyond what Nestor does anyway.
#[derive(Clone, Copy)]
enum Harmless {
    /// False, zero, or an empty string, list or object.
    Off,
    Word(&'static str),
    /// An object that lacks entries under this key.
    Without(&'static str),
}

#[derive(Clone, Copy)]
enum Rule {
    /// Refused unless harmless, for this reason.
    Refuse(Harmless, &'static str),
    /// Accepted with this warning, unless empty.
    Warn(&'static str),
    /// Honoured, with a warning that names its successor.
    Deprecated(&'static str),
    /// Each entry is refused under the name of its library, unless that is built in.
    Library,
}

use Harmless::*;
use Rule::*;

const SQL: &str = "Nestor has no SQL back end";
const NOT_FOR_FILES: &str = "it is for an SQL database, not a lease file";
const OVER_6: &str = "Nestor does not serve DHCPv4 over DHCPv6";
/// The hook libraries that are built in, and whether each takes parameters.
const LIBRARIES: [(&str, bool); 6] = [
    ("libdhcp_class_cmds.so", false),
    ("libdhcp_host_cmds.so", false),
    ("libdhcp_lease_cmds.so", false),
    ("libdhcp_rbac.so", true),
    ("libdhcp_stat_cmds.so", false),
    ("libdhcp_subnet_cmds.so", false),
];
const GUARDED: &[Scope] = &[Network, Subnet, Pool, PdPool];

const RULES: &[(&str, &[Scope], Rule)] = &[
    ("library", &[Hook], Library),
    ("type", &[Database], Refuse(Word("memfile"), "Nestor keeps leases in a file; use \"memfile\"")),
    ("host", &[Database], Warn(NOT_FOR_FILES)),
    ("port", &[Database], Warn(NOT_FOR_FILES)),
    ("user", &[Database], Warn(NOT_FOR_FILES)),
    ("password", &[Database], Warn(NOT_FOR_FILES)),
    ("readonly", &[Database], Warn(NOT_FOR_FILES)),
    ("hosts-database", &[Server], Refuse(Off, SQL)),
    ("hosts-databases", &[Server], Refuse(Off, SQL)),
    ("config-control", &[Server], Refuse(Without("config-databases"), SQL)),
    ("dhcp4o6-port", &[Server], Refuse(Off, OVER_6)),
    ("4o6-interface", &[Subnet], Refuse(Off, OVER_6)),
    ("4o6-interface-id", &[Subnet], Refuse(Off, OVER_6)),
    ("4o6-subnet", &[Subnet], Refuse(Off, OVER_6)),
    ("enable-updates", &[Ddns], Refuse(Off, "Nestor sends no DNS updates; set it to false")),
    ("flex-id", &[Host], Refuse(Off, "it needs the flex-id hook library; use another identifier")),
    ("client-class", GUARDED, Deprecated("\"client-classes\" with a list")),
    ("require-client-classes", GUARDED, Deprecated("\"evaluate-additional-classes\"")),
    ("only-if-required", &[Class], Deprecated("\"only-in-additional-list\"")),
];

/// Applies the table to the members of one server.
#[derive(Default)]
pub(super) struct Support<'a> {
    deprecated: HashSet<&'a str>,
}

impl<'a> Support<'a> {
    pub fn judge(&mut self, scope: Scope, key: &'a str, node: &Node<'a>) {
        let Some(&(_, _, rule)) = RULES.iter().find(|rule| rule.0 == key && rule.1.contains(&scope)) else { return };
        let value = node.value();
        match rule {
            // A database other than the lease database is refused as a whole.
            _ if scope == Database && node.path().steps().first() != Some(&Step::Key("lease-database".into())) => {}
            Refuse(harmless, reason) if !is_harmless(harmless, value) => {
                let setting = if value.is_object() || value.is_array() { String::new() } else { format!(": {value}") };
                node.error(format!("{key:?}{setting} is not supported: {reason}"));
            }
            Warn(reason) if !is_off(value) => node.warn(format!("{key:?} has no effect: {reason}")),
            Deprecated(modern) if !is_off(value) && self.deprecated.insert(key) => {
                node.warn(format!("{key:?} is deprecated; write {modern}"));
            }
            Library => {
                let path = Path::new(value.as_str().unwrap_or_default());
                let name = path.file_name().unwrap_or(path.as_os_str());
                match LIBRARIES.iter().find(|(known, _)| name == *known) {
                    Some((_, true)) => {}
                    Some((_, false)) => {
                        for (key, parameter) in node
                            .parent()
                            .iter()
                            .flat_map(|hook| hook.section("parameters").members().collect::<Vec<_>>())
                        {
                            parameter.error(format!("the parameter {key:?} of {name:?} is not supported"));
                        }
                    }
                    None => {
                        node.error(format!("hook library {name:?} is not supported: Nestor has no built-in equivalent"))
                    }
                }
            }
            _ => {}
        }
    }
}

fn is_harmless(harmless: Harmless, value: &Value) -> bool {
    match harmless {
        Off => is_off(value),
        Word(word) => value.as_str() == Some(word),
        Without(list) => value.get(list).is_none_or(is_off),
    }
}

fn is_off(value: &Value) -> bool {
    match value {
        Value::Null => true,
        Value::Bool(on) => !on,
        Value::Number(number) => number.as_u64() == Some(0),
        Value::String(text) => text.is_empty(),
        Value::Array(list) => list.is_empty(),
        Value::Object(object) => object.is_empty(),
    }
}
