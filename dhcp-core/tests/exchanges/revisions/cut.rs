//! Cuts the JSON before and after a change down to the least that a revision may be given.

use std::collections::{HashMap, HashSet};

use nestor_dhcp_core::SubnetId;
use nestor_dhcp_core::config::Extent;
use serde_json::{Map, Value};

const LISTS: [&str; 5] = ["client-classes", "shared-networks", "subnet4", "subnet6", "reservations"];

/// An entry of one of the lists.
#[derive(PartialEq)]
struct Entry {
    list: &'static str,
    /// The tags of the entries around it, outermost first.
    around: Vec<String>,
    /// Its JSON without the entries inside it.
    own: Value,
}

/// Every entry, by its tag.
type Entries = HashMap<String, Entry>;

fn tag_of(entry: &Value) -> Option<&str> {
    entry["comment"].as_str()
}

/// The members of a list, if they are entries. The `client-classes` of a subnet are only names.
fn members<'a>(scope: &'a Value, list: &str) -> impl Iterator<Item = (&'a str, &'a Value)> {
    scope[list].as_array().into_iter().flatten().filter_map(|entry| Some((tag_of(entry)?, entry)))
}

fn collect(scope: &Value, around: &[String], entries: &mut Entries) {
    for list in LISTS {
        for (tag, entry) in members(scope, list) {
            let own = keep(entry, &HashSet::new());
            entries.insert(tag.to_owned(), Entry { list, around: around.to_vec(), own });
            collect(entry, &[around, &[tag.to_owned()]].concat(), entries);
        }
    }
}

/// `scope` with only the entries that have these tags.
fn keep(scope: &Value, tags: &HashSet<String>) -> Value {
    let mut kept = Map::new();
    for (key, value) in scope.as_object().unwrap() {
        let is_names = value.get(0).is_some_and(Value::is_string);
        if is_names || !LISTS.contains(&key.as_str()) {
            kept.insert(key.clone(), value.clone());
            continue;
        }
        let entries = members(scope, key).filter(|(tag, _)| tags.contains(*tag));
        let entries: Vec<_> = entries.map(|(_, entry)| keep(entry, tags)).collect();
        if !entries.is_empty() {
            kept.insert(key.clone(), entries.into());
        }
    }
    kept.into()
}

fn is_named(entry: &Entry, entries: &Entries, extent: &Extent) -> bool {
    let parent = entry.around.last().map(|tag| &entries[tag].own);
    let id_of = |subnet: &Value| SubnetId(subnet["id"].as_u64().unwrap() as u32);
    let is_wanted = |network: &Value| extent.networks.contains(network["name"].as_str().unwrap());
    match entry.list {
        _ if extent.everything => true,
        "client-classes" => extent.all_classes,
        "shared-networks" => extent.all_subnets || is_wanted(&entry.own),
        "reservations" => extent.all_reservations_of.contains(&parent.map_or(SubnetId(0), id_of)),
        _ => extent.all_subnets || parent.is_some_and(is_wanted),
    }
}

/// Copies of `whole`, the JSON before and after a change. They have what changes, what `extent` names, and the entries
/// whose tags are `extra`.
pub fn cut(whole: [&Value; 2], extent: &Extent, extra: &[String]) -> [Value; 2] {
    let [mut before, mut after] = [Entries::new(), Entries::new()];
    collect(whole[0], &[], &mut before);
    collect(whole[1], &[], &mut after);

    // Deleting or moving an entry, or giving it another key, concerns everything inside it.
    let place = |entry: &Entry| (entry.around.clone(), entry.own["id"].clone());
    let is_uprooted = |tag: &String| before.get(tag).map(place) != after.get(tag).map(place);
    let mut tags = HashSet::new();
    for entries in [&before, &after] {
        for (tag, entry) in entries {
            let is_changed = before.get(tag) != after.get(tag) || entry.around.iter().any(is_uprooted);
            if is_changed || extra.contains(tag) || is_named(entry, entries, extent) {
                tags.insert(tag.clone());
                tags.extend(entry.around.iter().cloned());
            }
        }
    }
    whole.map(|server| keep(server, &tags))
}
