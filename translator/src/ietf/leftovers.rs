//! Taking Kea JSON apart. Whatever has not been taken from an object when it is dropped did not fit.

use std::cell::RefCell;
use std::collections::HashSet;

use nestor_dhcp_core::{Diagnostic, JsonPath};
use serde_json::{Map, Value};

#[derive(Default)]
pub struct Misfits(RefCell<Vec<Diagnostic>>);

impl Misfits {
    pub fn root(&self, config: Value) -> Taken<'_> {
        self.object(JsonPath::root(), config)
    }

    pub fn into_warnings(self) -> Vec<Diagnostic> {
        let mut warnings = self.0.into_inner();
        warnings.sort_by(|a, b| a.path.cmp(&b.path));
        warnings
    }

    fn object(&self, path: JsonPath, value: Value) -> Taken<'_> {
        let members = if let Value::Object(members) = value { members } else { Map::new() };
        Taken { members, path, misfits: self }
    }

    fn add(&self, path: JsonPath, reason: &str) {
        self.0.borrow_mut().push(Diagnostic::warning(path, format!("left out: {reason}")));
    }
}

/// An object that is being taken apart.
pub struct Taken<'a> {
    members: Map<String, Value>,
    path: JsonPath,
    misfits: &'a Misfits,
}

impl<'a> Taken<'a> {
    pub fn peek(&self, key: &str) -> &Value {
        self.members.get(key).unwrap_or(&Value::Null)
    }

    /// Null if there is no such member.
    pub fn take(&mut self, key: &str) -> Value {
        self.members.shift_remove(key).unwrap_or_default()
    }

    pub fn take_if(&mut self, key: &str, fits: impl FnOnce(&Value) -> bool) -> Value {
        if fits(self.peek(key)) { self.take(key) } else { Value::Null }
    }

    pub fn object(&mut self, key: &str) -> Taken<'a> {
        self.misfits.object(self.path.key(key), self.take(key))
    }

    pub fn list(&mut self, key: &str) -> Vec<Taken<'a>> {
        let Value::Array(entries) = self.take(key) else { return Vec::new() };
        let entries = entries.into_iter().enumerate();
        entries.map(|(index, entry)| self.misfits.object(self.path.key(key).index(index), entry)).collect()
    }

    /// Gives up on the object as a whole.
    pub fn reject(mut self, reason: &str) {
        self.members.clear();
        self.misfits.add(self.path.clone(), reason);
    }
}

impl Drop for Taken<'_> {
    fn drop(&mut self) {
        for key in self.members.keys() {
            self.misfits.add(self.path.key(key), "the IETF model has no place for it");
        }
    }
}

/// The value without its nulls and its empty lists and objects, or `None` if nothing is left.
pub fn pruned(value: Value) -> Option<Value> {
    match value {
        Value::Null => None,
        Value::Array(items) => Some(items.into_iter().filter_map(pruned).collect::<Vec<_>>())
            .filter(|items| !items.is_empty())
            .map(Value::from),
        Value::Object(members) => {
            let members: Map<_, _> =
                members.into_iter().filter_map(|(key, value)| Some((key, pruned(value)?))).collect();
            (!members.is_empty()).then(|| members.into())
        }
        scalar => Some(scalar),
    }
}

/// Offers each option of `scope` to `place`, with whether it is the only one of its code. Gives those that it turns
/// down as entries of the `option-data` list that nestor-dhcp adds.
pub fn option_entries(scope: &mut Taken<'_>, mut place: impl FnMut(&Value, bool) -> bool) -> Vec<Value> {
    let options = scope.list("option-data");
    let codes: Vec<_> =
        options.iter().map(|option| [option.peek("space").clone(), option.peek("code").clone()]).collect();
    let (mut entries, mut keys) = (Vec::new(), HashSet::new());
    for (mut option, code) in options.into_iter().zip(&codes) {
        let mut entry = Value::from(std::mem::take(&mut option.members));
        if place(&entry, codes.iter().filter(|other| *other == code).count() == 1) {
            continue;
        }
        entry["data"] = entry["data"].as_str().unwrap_or_default().into();
        if let Some(context) = entry.get_mut("user-context") {
            *context = context.to_string().into();
        }
        match keys.insert((code, entry["data"].clone())) {
            true => entries.push(entry),
            false => option.reject("an earlier option has the same code, space and data"),
        }
    }
    entries
}

/// The data of an option that says nothing more than its value.
pub fn plain_data<'a>(option: &'a Value, space: &str, always_sent: bool) -> Option<&'a str> {
    let says_nothing = |(key, value): (&String, &Value)| match key.as_str() {
        "csv-format" => *value == true,
        "never-send" => *value == false,
        key => ["code", "space", "name", "data", "always-send"].contains(&key),
    };
    let plain = option["space"] == space && (option["always-send"] == true) == always_sent;
    option["data"].as_str().filter(|_| plain && option.as_object().is_some_and(|it| it.iter().all(says_nothing)))
}

/// The first and last address of a translated `pool`.
pub fn pool_ends(pool: &Value) -> Option<(std::net::IpAddr, std::net::IpAddr)> {
    let text = pool.as_str()?;
    match text.split_once(" - ") {
        Some((start, end)) => Some((start.parse().ok()?, end.parse().ok()?)),
        None => text.parse::<ipnet::IpNet>().ok().map(|block| (block.network(), block.broadcast())),
    }
}
