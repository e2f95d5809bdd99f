//! The counters of kea-dhcp-ddns.

use std::collections::BTreeMap;
use std::sync::Arc;

use parking_lot::Mutex;

use crate::tsig::Key;

const GENERAL: [&str; 6] =
    ["ncr-received", "ncr-invalid", "ncr-error", "queue-mgr-queue-full", "update-signed", "update-unsigned"];
/// Each key has these too.
const OF_UPDATES: [&str; 4] = ["update-sent", "update-success", "update-timeout", "update-error"];

#[derive(Default)]
pub struct Statistics(pub Mutex<BTreeMap<String, u64>>);

fn of_key(key: &Key, name: &str) -> String {
    format!("key[{}].{name}", key.name)
}

impl Statistics {
    /// Has those of these keys, and of no others.
    pub fn provide_for(&self, keys: &[Arc<Key>]) {
        let keyed = keys.iter().flat_map(|key| OF_UPDATES.map(|name| of_key(key, name)));
        let (names, counts) =
            (GENERAL.into_iter().chain(OF_UPDATES).map(String::from).chain(keyed), &mut *self.0.lock());
        *counts = names
            .map(|name| (counts.get(&name).copied().unwrap_or(0), name))
            .map(|(count, name)| (name, count))
            .collect();
    }

    pub fn count(&self, name: &str, key: Option<&Key>) {
        let mut counts = self.0.lock();
        for name in key.map(|key| of_key(key, name)).as_deref().into_iter().chain([name]) {
            counts.get_mut(name).into_iter().for_each(|count| *count += 1);
        }
    }
}
