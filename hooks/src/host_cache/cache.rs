//! The cached reservations, oldest first. RADIUS fills and reads them too.

use std::collections::{BTreeMap, HashMap};
use std::net::IpAddr;
use std::sync::Arc;

use nestor_dhcp_core::config::IdentifierKind;
use nestor_dhcp_core::hook::Environment;
use nestor_dhcp_core::{Protocol, SubnetId};
use parking_lot::RwLock;
use serde_json::Value;

/// The subnet is 0 for a global reservation.
pub type Key = (IdentifierKind, Vec<u8>, SubnetId);

pub struct Cached {
    pub key: Key,
    /// As in `reservations`.
    pub host: Value,
    /// Its subnet in the other family, which is only shown.
    pub other_subnet: Option<u64>,
    /// It records that there is no reservation.
    pub is_negative: bool,
}

impl Cached {
    /// Its addresses, and the starts of its prefixes.
    fn places(&self) -> impl Iterator<Item = (SubnetId, IpAddr)> {
        let lists = ["ip-addresses", "prefixes"].into_iter().filter_map(|key| self.host[key].as_array()).flatten();
        let texts = lists.chain([&self.host["ip-address"]]).filter_map(Value::as_str);
        texts.filter_map(|text| Some((self.key.2, text.split('/').next()?.parse().ok()?)))
    }
}

#[derive(Default)]
pub struct Cache {
    /// 0 is no limit.
    pub maximum: usize,
    entries: BTreeMap<u64, Arc<Cached>>,
    by_key: HashMap<Key, u64>,
    by_place: HashMap<(SubnetId, IpAddr), u64>,
}

pub type Shared = Arc<RwLock<Cache>>;

impl Cache {
    pub fn of<F: Protocol>(environment: &Environment<F>) -> Result<Shared, String> {
        environment.keep("", || Ok(Shared::default()))
    }

    pub fn all(&self) -> impl ExactSizeIterator<Item = &Arc<Cached>> {
        self.entries.values()
    }

    pub fn get(&self, key: &Key) -> Option<Arc<Cached>> {
        self.entries.get(self.by_key.get(key)?).cloned()
    }

    pub fn at(&self, subnet: SubnetId, address: IpAddr) -> Option<Arc<Cached>> {
        self.entries.get(self.by_place.get(&(subnet, address))?).cloned()
    }

    /// Gives the number of those that it has displaced.
    pub fn insert(&mut self, entry: Arc<Cached>) -> usize {
        let rivals: Vec<_> = entry.places().filter_map(|(subnet, address)| self.at(subnet, address)).collect();
        let displaced = rivals.iter().map(|it| &it.key).chain([&entry.key]).filter(|key| self.remove(key)).count();
        let number = self.entries.last_key_value().map_or(0, |last| last.0 + 1);
        self.by_key.insert(entry.key.clone(), number);
        self.by_place.extend(entry.places().map(|place| (place, number)));
        self.entries.insert(number, entry);
        self.trim();
        displaced
    }

    pub fn remove(&mut self, key: &Key) -> bool {
        let entry = self.by_key.remove(key).and_then(|number| self.entries.remove(&number));
        entry.inspect(|entry| entry.places().for_each(|place| _ = self.by_place.remove(&place))).is_some()
    }

    /// Removes the oldest.
    pub fn flush(&mut self, count: usize) {
        for entry in self.all().take(count).cloned().collect::<Vec<_>>() {
            self.remove(&entry.key);
        }
    }

    pub fn trim(&mut self) {
        if self.maximum > 0 {
            self.flush(self.entries.len().saturating_sub(self.maximum));
        }
    }
}
