//! Takes a JSON object apart and puts one together, without reading the values of its members.

use std::fmt;

use serde::de::{Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

use crate::Result;

/// A member's name, and the JSON of its value.
pub type Member<'a> = (&'a str, &'a str);

pub fn members_of(object: &str) -> Result<Vec<Member<'_>>> {
    let mut reader = serde_json::Deserializer::from_str(object);
    let members = reader.deserialize_map(InOrder)?;
    reader.end()?;
    Ok(members)
}

pub fn elements_of(array: &str) -> Result<Vec<&str>> {
    let elements: Vec<&RawValue> = serde_json::from_str(array)?;
    Ok(elements.into_iter().map(RawValue::get).collect())
}

/// Starts a member of the object that `json` has opened. A YANG name needs no escapes.
pub fn start_member(json: &mut String, name: &str) {
    if !json.ends_with('{') {
        json.push(',');
    }
    json.push('"');
    json.push_str(name);
    json.push_str("\":");
}

struct InOrder;

impl<'a> Visitor<'a> for InOrder {
    type Value = Vec<Member<'a>>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<M: MapAccess<'a>>(self, mut map: M) -> std::result::Result<Self::Value, M::Error> {
        let mut members = Vec::new();
        while let Some((name, value)) = map.next_entry::<&str, &RawValue>()? {
            members.push((name, value.get()));
        }
        Ok(members)
    }
}
