//! The cached reservations, oldest first. RADIUS fills and reads them too.

use std::collections::{BTreeMap, HashMap};
use std::net::{IpAddr, Ipv6Addr};
use std::sync::Arc;

use nestor_dhcp_core::config::IdentifierKind;
use nestor_dhcp_core::hook::Environment;
use nestor_dhcp_core::{Prefix, Protocol, SubnetId};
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
    /// The first and last of each of its addresses and prefixes.
    fn ranges(&self) -> impl Iterator<Item = [IpAddr; 2]> {
        let lists = ["ip-addresses", "prefixes"].into_iter().filter_map(|key| self.host[key].as_array()).flatten();
        let of_prefix =
            |text: &str| text.parse::<Prefix<Ipv6Addr>>().ok().map(|it| [it.first(), it.last()].map(IpAddr::V6));
        let texts = lists.chain([&self.host["ip-address"]]).filter_map(Value::as_str);
        texts.filter_map(move |text| text.parse().ok().map(|address| [address; 2]).or_else(|| of_prefix(text)))
    }
}

#[derive(Default)]
pub struct Cache {
    /// 0 is no limit.
    pub maximum: usize,
    entries: BTreeMap<u64, Arc<Cached>>,
    by_key: HashMap<Key, u64>,
    /// By the first address of a range, with its last.
    by_place: BTreeMap<(SubnetId, IpAddr), (IpAddr, u64)>,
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
        self.overlapping(subnet, [address; 2]).next().cloned()
    }

    pub fn overlapping(&self, subnet: SubnetId, [first, last]: [IpAddr; 2]) -> impl Iterator<Item = &Arc<Cached>> {
        let earlier = self.by_place.range(..=(subnet, last)).rev();
        earlier
            .take_while(move |(place, end)| place.0 == subnet && first <= end.0)
            .filter_map(|it| self.entries.get(&it.1.1))
    }

    /// Gives the number of those that it has displaced.
    pub fn insert(&mut self, entry: Arc<Cached>) -> usize {
        let rivals: Vec<_> = entry.ranges().flat_map(|range| self.overlapping(entry.key.2, range)).cloned().collect();
        let displaced = rivals.iter().map(|it| &it.key).chain([&entry.key]).filter(|key| self.remove(key)).count();
        let number = self.entries.last_key_value().map_or(0, |last| last.0 + 1);
        self.by_key.insert(entry.key.clone(), number);
        self.by_place.extend(entry.ranges().map(|[first, last]| ((entry.key.2, first), (last, number))));
        self.entries.insert(number, entry);
        self.trim();
        displaced
    }

    pub fn remove(&mut self, key: &Key) -> bool {
        let entry = self.by_key.remove(key).and_then(|number| self.entries.remove(&number));
        entry.inspect(|entry| entry.ranges().for_each(|range| _ = self.by_place.remove(&(key.2, range[0])))).is_some()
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
