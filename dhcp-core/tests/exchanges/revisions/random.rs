//! Random changes to a configuration. Everything is drawn from few values, so that entries often clash or overlap.
//!
//! Each entry has a `comment` of its own, by which it can be followed through a change of its key.

use std::marker::PhantomData;

use fastrand::Rng;
use nestor_dhcp_core::Family;
use serde_json::{Value, json};

use super::libraries;

/// How many links there are for subnets to lie on.
pub const LINKS: u8 = 6;
pub const CLIENTS: u8 = 8;

/// The address `host` on a link.
pub fn address<F: Family>(link: u8, host: u8) -> String {
    if F::IS_V4 { format!("10.0.{link}.{host}") } else { format!("2001:db8:0:{link}::{host:x}") }
}

/// The start of one of 32 neighbouring /56 prefixes.
pub fn delegated(number: u8) -> String {
    format!("3fff:0:0:{:x}::", u16::from(number) << 8)
}

pub struct Editor<F> {
    pub random: Rng,
    entries_made: u32,
    family: PhantomData<F>,
}

impl<F: Family> Editor<F> {
    pub fn new(seed: u64) -> Self {
        Self { random: Rng::with_seed(seed), entries_made: 0, family: PhantomData }
    }

    /// Makes one change. Returns true if it may have put the classes in another order.
    pub fn edit(&mut self, server: &mut Value) -> bool {
        let subnet = self.pick(&subnet_pointers::<F>(server));
        let network = self.pick(&pointers(server, "", "shared-networks"));
        let class = self.pick(&pointers(server, "", "client-classes"));
        match (self.random.u8(..24), subnet, network, class) {
            (0..=6, Some(subnet), ..) => self.edit_hosts(server.pointer_mut(&subnet).unwrap()),
            (7, ..) => self.edit_hosts(server),
            (8..=11, Some(subnet), ..) => self.edit_subnet(server.pointer_mut(&subnet).unwrap()),
            (12, Some(subnet), ..) => drop(take(server, &subnet)),
            (13, Some(subnet), network, _) => {
                let subnet = take(server, &subnet);
                self.place_subnet(server, network, subnet);
            }
            (14, ..) => {
                let network = json!({"name": format!("net{}", self.random.u8(..4))});
                push(server, "shared-networks", self.tagged(network));
            }
            (15, _, Some(network), _) if self.one_in(3) => drop(take(server, &network)),
            (15, _, Some(network), _) => self.edit_inherited(server.pointer_mut(&network).unwrap()),
            (16, ..) => {
                let mut class = json!({"name": self.class_name()});
                self.edit_class(&mut class);
                push(server, "client-classes", self.tagged(class));
            }
            (17, _, _, Some(class)) if self.one_in(2) => self.edit_class(server.pointer_mut(&class).unwrap()),
            (17, _, _, Some(class)) if self.one_in(2) => drop(take(server, &class)),
            (17, _, _, Some(_)) => {
                self.random.shuffle(server["client-classes"].as_array_mut().unwrap());
                return true;
            }
            (18..=19, ..) => self.edit_settings(server),
            (_, _, network, _) => {
                let subnet = self.subnet();
                self.place_subnet(server, network, subnet);
            }
        }
        false
    }

    fn one_in(&mut self, count: u8) -> bool {
        self.random.u8(..count) == 0
    }

    fn pick(&mut self, pointers: &[String]) -> Option<String> {
        self.random.choice(pointers).cloned()
    }

    fn tagged(&mut self, mut entry: Value) -> Value {
        self.entries_made += 1;
        entry["comment"] = self.entries_made.to_string().into();
        entry
    }

    fn class_name(&mut self) -> String {
        format!("class{}", self.random.u8(..5))
    }

    fn options(&mut self) -> Value {
        let number = self.random.u8(1..5);
        if F::IS_V4 && self.one_in(2) {
            return json!([{"name": "dhcp-server-identifier", "data": address::<F>(99, number)}]);
        }
        let name = if F::IS_V4 { "domain-name-servers" } else { "dns-servers" };
        json!([{"name": name, "data": address::<F>(53, number)}])
    }

    /// Sets a key, or sometimes removes it.
    fn set(&mut self, entry: &mut Value, key: &str, value: Value) {
        if self.one_in(4) {
            entry.as_object_mut().unwrap().remove(key);
        } else {
            entry[key] = value;
        }
    }

    fn edit_settings(&mut self, server: &mut Value) {
        let (key, value) = match self.random.u8(..6) {
            0 => ("ip-reservations-unique", self.one_in(3).into()),
            1 => ("hooks-libraries", libraries::some_entries(&mut self.random)),
            2 => ("decline-probation-period", self.random.u8(1..).into()),
            _ => return self.edit_inherited(server),
        };
        self.set(server, key, value);
    }

    /// Changes something that the server, a network and a subnet all have.
    fn edit_inherited(&mut self, scope: &mut Value) {
        let (key, value) = match self.random.u8(..7) {
            0 => ("valid-lifetime", self.random.u32(1000..2000).into()),
            1 => ("option-data", self.options()),
            2 => ("reservations-global", self.random.bool().into()),
            3 => ("reservations-out-of-pool", self.random.bool().into()),
            4 => ("reservations-in-subnet", (!self.one_in(3)).into()),
            5 => (if F::IS_V4 { "authoritative" } else { "rapid-commit" }, self.random.bool().into()),
            _ => ("user-context", json!({libraries::KEY: self.random.u8(..3)})),
        };
        self.set(scope, key, value);
    }

    fn edit_class(&mut self, class: &mut Value) {
        let (key, value) = match self.random.u8(..5) {
            0 => ("test", format!("not member('{}')", self.class_name()).into()),
            1 => ("option-data", self.options()),
            2 => ("user-context", json!({libraries::KEY: self.random.u8(..3)})),
            _ => ("test", "member('ALL')".into()),
        };
        self.set(class, key, value);
    }

    fn prefix(&mut self, link: u8) -> String {
        let length = if F::IS_V4 { 24 } else { 64 } - u8::from(self.one_in(4));
        format!("{}/{length}", address::<F>(link, u8::from(self.one_in(5))))
    }

    fn pools(&mut self, link: u8) -> Value {
        let mut pools = Vec::new();
        for start in [2, 8].into_iter().take(self.random.usize(1..3)) {
            let first = address::<F>(link, start + self.random.u8(..2));
            let last = address::<F>(link, start + self.random.u8(2..6));
            pools.push(json!({"pool": format!("{first} - {last}")}));
        }
        if self.one_in(4) {
            pools[0]["option-data"] = self.options();
        }
        pools.into()
    }

    fn prefix_pools(&mut self) -> Value {
        let (length, size) = *self.random.choice(&[(52, 16), (53, 8), (54, 4)]).unwrap();
        let first = delegated(self.random.u8(..32) / size * size);
        json!([{"prefix": first, "prefix-len": length, "delegated-len": 56}])
    }

    fn subnet(&mut self) -> Value {
        let link = self.random.u8(..LINKS);
        let mut subnet = json!({"id": self.random.u8(1..10), "subnet": self.prefix(link), "pools": self.pools(link)});
        if !F::IS_V4 {
            subnet["pd-pools"] = self.prefix_pools();
        }
        for _ in 0..self.random.u8(..3) {
            self.edit_hosts(&mut subnet);
        }
        self.tagged(subnet)
    }

    fn place_subnet(&mut self, server: &mut Value, network: Option<String>, subnet: Value) {
        let scope = network.filter(|_| self.random.bool()).unwrap_or_default();
        push(server.pointer_mut(&scope).unwrap(), F::SUBNETS, subnet);
    }

    fn edit_subnet(&mut self, subnet: &mut Value) {
        let link = link_of::<F>(subnet).unwrap();
        match self.random.u8(..12) {
            0 => subnet["id"] = self.random.u8(1..10).into(),
            1 => subnet["subnet"] = self.prefix(link).into(),
            2 => {
                let link = self.random.u8(..LINKS);
                subnet["subnet"] = self.prefix(link).into();
                subnet["pools"] = self.pools(link);
            }
            3 => subnet["pools"] = self.pools(link),
            4..=5 if !F::IS_V4 => subnet["pd-pools"] = self.prefix_pools(),
            6 => {
                let guard = json!([self.class_name()]);
                self.set(subnet, "client-classes", guard);
            }
            7 => {
                let name = format!("eth{}", self.random.u8(..2));
                self.set(subnet, "interface", name.into());
            }
            8 => {
                let relay = json!({"ip-addresses": [address::<F>(self.random.u8(..LINKS), 1)]});
                self.set(subnet, "relay", relay);
            }
            _ => self.edit_inherited(subnet),
        }
    }

    /// Adds, replaces or deletes a reservation of a subnet or of the server.
    fn edit_hosts(&mut self, scope: &mut Value) {
        let link = link_of::<F>(scope).unwrap_or_else(|| self.random.u8(..LINKS));
        let mut host = self.host(link);
        match (self.random.u8(..4), self.pick(&pointers(scope, "", "reservations"))) {
            (0, Some(old)) => drop(take(scope, &old)),
            (1, Some(old)) => {
                let old = scope.pointer_mut(&old).unwrap();
                host[identifier_key::<F>()] = old[identifier_key::<F>()].clone();
                *old = host;
            }
            _ => push(scope, "reservations", host),
        }
    }

    fn host(&mut self, link: u8) -> Value {
        let header = if F::IS_V4 { "" } else { "00:03:00:01:" };
        let identifier = format!("{header}02:00:00:00:00:{:02x}", self.random.u8(..CLIENTS));
        let mut host = json!({identifier_key::<F>(): identifier.replace(':', if self.one_in(4) { "" } else { ":" })});
        let reserved = address::<F>(link, self.random.u8(2..12));
        if F::IS_V4 {
            host["ip-address"] = reserved.clone().into();
        } else {
            let (length, size) = *self.random.choice(&[(53, 8), (55, 2), (56, 1), (56, 1)]).unwrap();
            host["ip-addresses"] = json!([reserved]);
            host["prefixes"] = json!([format!("{}/{length}", delegated(self.random.u8(..32) / size * size))]);
        }
        match self.random.u8(..6) {
            0 => host["client-classes"] = json!([self.class_name()]),
            1 => host["option-data"] = self.options(),
            2 => host["hostname"] = format!("Host{}", self.random.u8(..2)).into(),
            3..=4 => {
                let timed = if self.one_in(2) { reserved } else { address::<F>(link, 2) };
                let timers = json!({timed: {"valid-lifetime": self.random.u32(3000..4000)}});
                host["user-context"] = json!({"nestor": {"timers": timers}});
            }
            _ => {}
        }
        self.tagged(host)
    }
}

fn identifier_key<F: Family>() -> &'static str {
    if F::IS_V4 { "hw-address" } else { "duid" }
}

fn link_of<F: Family>(subnet: &Value) -> Option<u8> {
    let prefix = subnet["subnet"].as_str()?;
    if F::IS_V4 { prefix.split('.').nth(2)?.parse().ok() } else { prefix.split(':').nth(3)?.parse().ok() }
}

/// A JSON pointer to each entry of a list in the object at `scope`.
fn pointers(server: &Value, scope: &str, list: &str) -> Vec<String> {
    let count = server.pointer(scope).unwrap()[list].as_array().map_or(0, Vec::len);
    (0..count).map(|index| format!("{scope}/{list}/{index}")).collect()
}

fn subnet_pointers<F: Family>(server: &Value) -> Vec<String> {
    let mut all = pointers(server, "", F::SUBNETS);
    for network in pointers(server, "", "shared-networks") {
        all.extend(pointers(server, &network, F::SUBNETS));
    }
    all
}

fn push(scope: &mut Value, list: &str, entry: Value) {
    let list = scope.as_object_mut().unwrap().entry(list).or_insert(json!([]));
    list.as_array_mut().unwrap().push(entry);
}

fn take(root: &mut Value, pointer: &str) -> Value {
    let (list, index) = pointer.rsplit_once('/').unwrap();
    root.pointer_mut(list).unwrap().as_array_mut().unwrap().remove(index.parse().unwrap())
}
