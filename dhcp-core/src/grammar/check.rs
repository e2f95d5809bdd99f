//! Checks keys and the types of their values.

use serde_json::Value;

use super::keys::REQUIRED;
use super::{Kind, Node, Scope, keys_of, kind_of};
use crate::family::Family;

/// Reports whatever in `server` is not Kea's grammar, and shows `visit` each member that is.
pub(crate) fn check<'a, F: Family>(server: &Node<'a>, visit: &mut dyn FnMut(Scope, &'a str, &Node<'a>)) {
    check_value::<F>(server, F::SERVER, Kind::Object(Scope::Server), visit);
}

fn check_value<'a, F: Family>(
    node: &Node<'a>,
    key: &str,
    kind: Kind,
    visit: &mut dyn FnMut(Scope, &'a str, &Node<'a>),
) -> bool {
    if !fits(kind, node.value()) {
        let each = if node.parent().is_some_and(|parent| parent.value().is_array()) { "each entry of " } else { "" };
        node.error(format!("{each}{key:?} takes {}, not {}", expected(kind), found(key, node.value())));
        return false;
    }
    match kind {
        Kind::List(&element) => {
            for node in node.clone().elements() {
                check_value::<F>(&node, key, element, visit);
            }
        }
        Kind::Object(scope) => check_object::<F>(node, scope, visit),
        _ => {}
    }
    true
}

fn check_object<'a, F: Family>(node: &Node<'a>, scope: Scope, visit: &mut dyn FnMut(Scope, &'a str, &Node<'a>)) {
    for (key, member) in node.members() {
        match kind_of::<F>(scope, key) {
            Some(kind) if check_value::<F>(&member, key, kind, visit) => visit(scope, key, &member),
            Some(_) => {}
            // Kea hands the other keys of this one object to whichever queue is plugged in.
            None if scope == Scope::QueueControl => {}
            None => member.error(misplaced::<F>(scope, key)),
        }
    }
    let required = REQUIRED.iter().filter(|row| row.0 == scope).flat_map(|row| row.1);
    // A misspelling of the key has been reported, with the key as the suggestion.
    let is_misspelt = |key: &str| {
        node.members()
            .any(|(given, _)| kind_of::<F>(scope, given).is_none() && closest_key::<F>(scope, given) == Some(key))
    };
    for key in required.filter(|&key| node.value().get(key).is_none() && !is_misspelt(key)) {
        node.error(format!("{} needs {key:?}", scope.describe()));
    }
}

fn fits(kind: Kind, value: &Value) -> bool {
    match kind {
        Kind::Flag => value.is_boolean(),
        Kind::UpTo(max) => value.as_u64().is_some_and(|number| number <= max),
        Kind::Number => value.is_number(),
        Kind::Text => value.is_string(),
        Kind::Word(words) => value.as_str().is_some_and(|text| words.iter().any(|w| w.eq_ignore_ascii_case(text))),
        Kind::NameOrCode => value.is_string() || value.is_u64(),
        Kind::FreeObject | Kind::Object(_) => value.is_object(),
        Kind::List(_) => value.is_array(),
    }
}

fn expected(kind: Kind) -> String {
    match kind {
        Kind::Flag => "true or false".into(),
        Kind::UpTo(max) => format!("a whole number from 0 to {max}"),
        Kind::Number => "a number".into(),
        Kind::Text => "a string".into(),
        Kind::Word(words) => format!("one of {}", words.join(", ")),
        Kind::NameOrCode => "option names or codes".into(),
        Kind::FreeObject | Kind::Object(_) => "an object in { }".into(),
        Kind::List(_) => "a list in [ ]".into(),
    }
}

fn found(key: &str, value: &Value) -> String {
    match value {
        Value::Array(_) => "a list".into(),
        Value::Object(_) => "an object".into(),
        Value::Number(_) if key == "password" => "a number".into(),
        scalar => scalar.to_string(),
    }
}

/// Why `key` does not belong in `scope`.
fn misplaced<F: Family>(scope: Scope, key: &str) -> String {
    let here = scope.describe();
    let suggestion = suggest(closest_key::<F>(scope, key));
    let homes: Vec<_> = keys_of(F::IS_V4).filter(|row| row.1 == key).map(|row| row.0.describe()).collect();
    if keys_of(!F::IS_V4).any(|row| row.0 == scope && row.1 == key) {
        format!("{key:?} in {here} is for {} only{suggestion}", if F::IS_V4 { "DHCPv6" } else { "DHCPv4" })
    } else if homes.is_empty() {
        format!("unknown key {key:?} in {here}{suggestion}")
    } else {
        format!("{key:?} does not belong in {here}, but in {}{suggestion}", homes.join(" or "))
    }
}

/// `; did you mean "x"?` for the candidate closest to `word`, or nothing if none is close.
pub(crate) fn nearest<'a>(word: &str, candidates: impl IntoIterator<Item = &'a str>) -> String {
    suggest(closest(word, candidates))
}

fn suggest(candidate: Option<&str>) -> String {
    candidate.map(|candidate| format!("; did you mean {candidate:?}?")).unwrap_or_default()
}

fn closest_key<F: Family>(scope: Scope, word: &str) -> Option<&'static str> {
    closest(word, keys_of(F::IS_V4).filter(|row| row.0 == scope).map(|row| row.1))
}

fn closest<'a>(word: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    const LONGEST_WORTH_COMPARING: usize = 64;
    let word: String = word.chars().take(LONGEST_WORTH_COMPARING).map(|c| c.to_ascii_lowercase()).collect();
    candidates
        .into_iter()
        .map(|candidate| (strsim::osa_distance(&word, &candidate.to_ascii_lowercase()), candidate))
        .min_by_key(|&(distance, _)| distance)
        .filter(|&(distance, candidate)| distance <= word.len().max(candidate.len()).div_ceil(3))
        .map(|(_, candidate)| candidate)
}
