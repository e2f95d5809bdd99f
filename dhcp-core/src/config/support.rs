//! The keys of Kea's grammar that Nestor does not simply honour.
//!
//! A key missing from the table is honoured, or else changes nothing that a client or an operator could see: it tunes
//! Kea's internals, or belongs to a feature that the table keeps off.

use hashbrown::HashSet;
use serde_json::Value;

use crate::grammar::{Node, Scope, Scope::*};

/// The values of a key that ask for nothing beyond what Nestor does anyway.
#[derive(Clone, Copy)]
enum Harmless {
    /// False, zero, or an empty string, list or object.
    Off,
    /// An object that lacks entries under this key.
    Without(&'static str),
}

#[derive(Clone, Copy)]
enum Rule {
    /// Refused unless harmless, for this reason.
    Refuse(Harmless, &'static str),
    /// Honoured, with a warning that names its successor.
    Deprecated(&'static str),
}

use Harmless::*;
use Rule::*;

const OVER_6: &str = "Nestor does not serve DHCPv4 over DHCPv6";
const GUARDED: &[Scope] = &[Network, Subnet, Pool, PdPool];

const RULES: &[(&str, &[Scope], Rule)] = &[
    ("config-control", &[Server], Refuse(Without("config-databases"), "the datastore holds the configuration")),
    ("dhcp4o6-port", &[Server], Refuse(Off, OVER_6)),
    ("4o6-interface", &[Subnet], Refuse(Off, OVER_6)),
    ("4o6-interface-id", &[Subnet], Refuse(Off, OVER_6)),
    ("4o6-subnet", &[Subnet], Refuse(Off, OVER_6)),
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
            Refuse(harmless, reason) if !is_harmless(harmless, value) => {
                let setting = if value.is_object() || value.is_array() { String::new() } else { format!(": {value}") };
                node.error(format!("{key:?}{setting} is not supported: {reason}"));
            }
            Deprecated(modern) if !is_off(value) && self.deprecated.insert(key) => {
                node.warn(format!("{key:?} is deprecated; write {modern}"));
            }
            _ => {}
        }
    }
}

fn is_harmless(harmless: Harmless, value: &Value) -> bool {
    match harmless {
        Off => is_off(value),
        Without(list) => value.get(list).is_none_or(is_off),
    }
}

pub(super) fn is_off(value: &Value) -> bool {
    match value {
        Value::Null => true,
        Value::Bool(on) => !on,
        Value::Number(number) => number.as_u64() == Some(0),
        Value::String(text) => text.is_empty(),
        Value::Array(list) => list.is_empty(),
        Value::Object(object) => object.is_empty(),
    }
}
