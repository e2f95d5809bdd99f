//! Cuts a DHCPv4 server's JSON down to exactly an extent, and puts an edited copy back.

use nestor_dhcp_core::SubnetId;
use nestor_dhcp_core::config::{Extent, IdentifierKind, ReservationKey};
use serde_json::Value;

use crate::expand::{list, list_mut};

const LISTS: [&str; 4] = ["client-classes", "shared-networks", "subnet4", "reservations"];

/// A subnet's id, or 0 for the server.
fn id_of(scope: &Value) -> SubnetId {
    SubnetId(scope["id"].as_u64().unwrap_or(0) as u32)
}

/// What tells an entry from the others in its list.
fn key_of(entry: &Value) -> [&Value; 4] {
    ["id", "name", "hw-address", "client-id"].map(|key| &entry[key])
}

/// Whether `extent` names an entry of the list `key` in `scope`.
fn is_named(scope: &Value, key: &str, entry: &Value, extent: &Extent) -> bool {
    let has_network = |network: &Value| network["name"].as_str().is_some_and(|name| extent.networks.contains(name));
    match key {
        _ if extent.everything => true,
        "client-classes" => extent.all_classes || extent.classes.iter().any(|name| entry["name"] == **name),
        "shared-networks" => extent.all_subnets || has_network(entry),
        "subnet4" => {
            let id = id_of(entry);
            let is_listed = extent.subnets.contains(&id) || extent.all_reservations_of.contains(&id);
            extent.all_subnets || is_listed || has_network(scope)
        }
        _ => {
            let subnet = id_of(scope);
            let key = |kind: IdentifierKind| {
                Some(ReservationKey { subnet, kind, identifier: entry[kind.key()].as_str()?.to_owned() })
            };
            let is_listed =
                IdentifierKind::ALL.into_iter().filter_map(key).any(|key| extent.reservations.contains(&key));
            is_listed || extent.all_reservations_of.contains(&subnet)
        }
    }
}

/// `scope` without its lists.
fn own(scope: &Value) -> Value {
    let mut own = scope.clone();
    own.as_object_mut().unwrap().retain(|key, _| !LISTS.contains(&key.as_str()));
    own
}

pub fn cut(scope: &Value, extent: &Extent) -> Value {
    let mut copy = own(scope);
    for key in LISTS {
        for entry in list(scope, key) {
            let part = cut(entry, extent);
            let holds_some = part != own(entry);
            if holds_some || is_named(scope, key, entry, extent) {
                list_mut(&mut copy, key).push(part);
            }
        }
    }
    copy
}

/// `whole` with the entries of `before` replaced by those of `after`. It panics if an entry that was not shown is lost.
pub fn merge(whole: &Value, before: &Value, after: &Value) -> Value {
    let find = |scope: &'_ Value, key, entry| list(scope, key).iter().find(|it| key_of(it) == key_of(entry)).cloned();
    let mut merged = own(after);
    for key in LISTS {
        for entry in list(whole, key) {
            match (find(before, key, entry), find(after, key, entry)) {
                (None, _) => list_mut(&mut merged, key).push(entry.clone()),
                (Some(old), Some(new)) => list_mut(&mut merged, key).push(merge(entry, &old, &new)),
                (Some(old), None) => assert_eq!(old, cut(entry, &Extent::everything()), "it goes with unseen entries"),
            }
        }
        for entry in list(after, key).iter().filter(|entry| find(before, key, entry).is_none()) {
            list_mut(&mut merged, key).push(entry.clone());
        }
    }
    merged
}
