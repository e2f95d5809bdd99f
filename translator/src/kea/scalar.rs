//! The value of one leaf, as YANG text and as JSON.

use ipnet::IpNet;
use nestor_yang::is_holdable;
use serde_json::Value;
use yang5::schema::{DataValueType, SchemaNode};

use super::exceptions::{Form, json_side};

enum Kind {
    Boolean,
    Integer,
    Decimal,
    Text,
}

fn kind(leaf: &SchemaNode<'_>) -> Kind {
    use DataValueType::{Bool, Dec64, Uint8, Uint16, Uint32, Uint64};
    match leaf.leaf_type().map(|leaf_type| leaf_type.base_type()) {
        Some(Bool) => Kind::Boolean,
        Some(Uint8 | Uint16 | Uint32 | Uint64) => Kind::Integer,
        Some(Dec64) => Kind::Decimal,
        _ => Kind::Text,
    }
}

/// The JSON value of a leaf's canonical text.
pub fn to_json(leaf: &SchemaNode<'_>, text: String) -> Result<Value, String> {
    if let (key, Form::JsonText) = json_side(leaf) {
        return match serde_json::from_str(&text) {
            Ok(object @ Value::Object(_)) => Ok(object),
            Ok(_) => Err(format!("{key} must be a JSON object, such as {{\"name\": \"value\"}}")),
            Err(error) => Err(format!("{key} is not JSON: {error}")),
        };
    }
    match kind(leaf) {
        Kind::Boolean => Ok((text == "true").into()),
        Kind::Integer => text.parse::<u64>().map(Value::from).map_err(|error| error.to_string()),
        Kind::Decimal => text.parse::<f64>().map(Value::from).map_err(|error| error.to_string()),
        Kind::Text => Ok(text.into()),
    }
}

/// The YANG text of a JSON value, or `None` if the value means that the leaf is not set.
pub fn to_yang(leaf: &SchemaNode<'_>, value: &Value) -> Result<Option<String>, String> {
    let (key, form) = json_side(leaf);
    let text = match (form, kind(leaf), value) {
        (Form::EmptyIsUnset, _, Value::String(text)) if text.is_empty() => return Ok(None),
        (Form::JsonText, _, Value::Object(_)) => escape_noncharacters(&value.to_string()),
        (Form::JsonText, ..) => return Err(format!("{key} must be an object, not {value}")),
        (_, Kind::Boolean, Value::Bool(flag)) => flag.to_string(),
        (_, Kind::Integer, Value::Number(number)) => number.to_string(),
        (_, Kind::Decimal, Value::Number(number)) => decimal(number.as_f64().unwrap_or(f64::NAN)),
        (_, Kind::Text, Value::String(text)) => holdable(leaf, key, text)?,
        (_, Kind::Boolean, _) => return Err(format!("{key} must be true or false, not {value}")),
        (_, Kind::Integer | Kind::Decimal, _) => return Err(format!("{key} must be a number, not {value}")),
        (_, Kind::Text, _) => return Err(format!("{key} must be a string, not {value}")),
    };
    Ok(Some(text))
}

/// A decimal64 has no exponent, and 18 fraction digits at most.
fn decimal(number: f64) -> String {
    let shortest = number.to_string();
    if shortest.split_once('.').is_some_and(|(_, fraction)| fraction.len() > 18) {
        format!("{number:.18}")
    } else {
        shortest
    }
}

/// serde_json has escaped the control characters already.
fn escape_noncharacters(json: &str) -> String {
    let mut escaped = String::with_capacity(json.len());
    for character in json.chars() {
        if is_holdable(character) {
            escaped.push(character);
        } else {
            escaped.extend(character.encode_utf16(&mut [0; 2]).iter().map(|unit| format!("\\u{unit:04x}")));
        }
    }
    escaped
}

fn holdable(leaf: &SchemaNode<'_>, key: &str, text: &str) -> Result<String, String> {
    if let Some(character) = text.chars().find(|character| !is_holdable(*character)) {
        return Err(format!("{key} has the character U+{:04X}, which YANG cannot hold", u32::from(character)));
    }
    // libyang would clear a prefix's host bits without a word.
    let is_prefix = || leaf.leaf_type().and_then(|of| of.typedef_name()).is_some_and(|name| name.ends_with("-prefix"));
    match text.contains('/').then(|| text.parse::<IpNet>()) {
        Some(Ok(block)) if block != block.trunc() && is_prefix() => {
            Err(format!("{key} {text} has bits set beyond its length; write {}", block.trunc()))
        }
        // Kea reads these enumerations in any case.
        _ if matches!(key, "severity" | "ncr-protocol" | "ncr-format") => Ok(text.to_ascii_uppercase()),
        _ => Ok(text.to_owned()),
    }
}
