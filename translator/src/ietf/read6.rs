//! From ietf-dhcpv6-server to Kea JSON.

use std::collections::HashMap;
use std::net::Ipv6Addr;

use ipnet::Ipv6Net;
use serde_json::{Map, Value, json};
use yang5::data::DataNodeRef;

use super::copier::Copier;
use super::node::{Node, inherit, tidy};
use super::{Part, Sourced, Subnet, options6};
use crate::NodeError;

/// The inherited timers, by their YANG and their JSON names.
pub const TIMERS: &[(&str, &str)] = &[
    ("valid-lifetime", "valid-lifetime"),
    ("preferred-lifetime", "preferred-lifetime"),
    ("renew-time", "renew-timer"),
    ("rebind-time", "rebind-timer"),
];

pub fn server<'a>(root: &DataNodeRef<'a>, errors: &mut Vec<NodeError>) -> Part<'a> {
    let mut part = Part::default();
    if root.get("enabled") == Some(false) {
        return part;
    }
    if let Some(leaf) = root.one("server-duid") {
        match server_id(&leaf.value_canonical().unwrap_or_default()) {
            Some(id) => part.server_id = Some(Sourced::new(id, &leaf)),
            None => {
                errors.push(leaf.error("server-duid must be a whole DUID of type LLT (0001), EN (0002) or LL (0003)"))
            }
        }
    }
    part.interfaces = root.interfaces("vendor-config/interface");
    let Some(ranges) = root.one("allocation-ranges") else { return part };
    let sets = root.all("option-sets/option-set").into_iter().filter_map(|set| {
        let read = OptionSet { options: options6::read(&set, errors), rapid_commit: set.one("rapid-commit-option") };
        Some((set.text("option-set-id")?, read))
    });
    let mut reader = Reader { sets: sets.collect(), copier: Copier::new(), errors };
    let shared = reader.scope(&ranges);
    for range in ranges.all("allocation-range") {
        part.interfaces.extend(range.interfaces("interface"));
        part.subnets.extend(reader.subnet(&range, &shared));
    }
    reader.errors.extend(reader.copier.error(root));
    part.inherits_much = reader.copier.has_drawn_on_reserve();
    part
}

/// RFC 8415 section 11, as Kea's `server-id`, where a zero or empty field would mean "make one up".
fn server_id(duid: &str) -> Option<Value> {
    let number = |from, to| u32::from_str_radix(duid.get(from..to)?, 16).ok().filter(|number| *number != 0);
    let rest = |from| duid.get(from..).filter(|rest: &&str| !rest.is_empty());
    let mut id = match number(0, 4)? {
        1 => json!({"type": "LLT", "htype": number(4, 8)?, "time": number(8, 16)?, "identifier": rest(16)?}),
        2 => json!({"type": "EN", "enterprise-id": number(4, 12)?, "identifier": rest(12)?}),
        3 => json!({"type": "LL", "htype": number(4, 8)?, "identifier": rest(8)?}),
        _ => return None,
    };
    // The stored DUID is kept for when this leaf is deleted.
    id["persist"] = false.into();
    Some(id)
}

struct OptionSet<'a> {
    options: Vec<Sourced<'a>>,
    rapid_commit: Option<DataNodeRef<'a>>,
}

/// What one level of the tree sets for those below it.
struct Scope<'a> {
    timers: Map<String, Value>,
    options: Vec<Sourced<'a>>,
    rapid_commit: Option<bool>,
}

impl<'a> Scope<'a> {
    fn within(mut self, outer: &Self, copier: &Copier) -> Self {
        self.timers = outer.timers.clone().into_iter().chain(self.timers).collect();
        inherit(&mut self.options, copier.copy(&outer.options));
        self.rapid_commit = self.rapid_commit.or(outer.rapid_commit);
        self
    }
}

/// A range's reservations. Kea has one for each client, which holds all of its addresses and prefixes.
#[derive(Default)]
struct Hosts<'a> {
    all: Vec<Sourced<'a>>,
    by_duid: HashMap<String, usize>,
}

struct Reader<'a, 'e> {
    sets: HashMap<String, OptionSet<'a>>,
    copier: Copier,
    errors: &'e mut Vec<NodeError>,
}

impl<'a> Reader<'a, '_> {
    fn scope(&self, node: &DataNodeRef<'a>) -> Scope<'a> {
        let timers = TIMERS.iter().filter_map(|(yang, json)| Some(((*json).to_owned(), node.get::<u32>(yang)?.into())));
        let mut scope = Scope { timers: timers.collect(), options: Vec::new(), rapid_commit: node.get("rapid-commit") };
        for set in node.texts("option-set-id").iter().filter_map(|id| self.sets.get(id)) {
            inherit(&mut scope.options, self.copier.copy(&set.options));
            scope.rapid_commit = scope.rapid_commit.or(set.rapid_commit.as_ref().map(|_| true));
        }
        scope
    }

    /// The scope of a pool or a reservation.
    fn inner_scope(&mut self, node: &DataNodeRef<'a>) -> Scope<'a> {
        let scope = self.scope(node);
        if scope.rapid_commit.is_some() {
            let message = "an option set here has rapid-commit-option, which applies only to a whole allocation-range";
            self.errors.push(node.error(message));
        }
        scope
    }

    fn subnet(&mut self, range: &DataNodeRef<'a>, shared: &Scope<'a>) -> Option<Subnet<'a>> {
        let (name, prefix) = (range.text("id")?, range.get::<Ipv6Net>("network-prefix")?);
        let scope = self.scope(range).within(shared, &self.copier);
        let mut value = tidy(json!({
            "id": range.get::<u32>("subnet-id"),
            "subnet": prefix.to_string(),
            "interface": range.text("interface"),
            "interface-id": range.text("interface-id"),
            "relay": {"ip-addresses": range.texts("relay-address")},
            "rapid-commit": scope.rapid_commit,
            "user-context": {"comment": range.text("description"), "nestor": {"name": name}},
        }));
        value.as_object_mut()?.extend(scope.timers);
        let mut hosts = Hosts::default();
        let pools = range.all("address-pools/address-pool");
        let pools = pools.iter().filter_map(|pool| self.address_pool(pool, &mut hosts)).collect();
        let pd_pools = range.all("prefix-pools/prefix-pool");
        let pd_pools = pd_pools.iter().filter_map(|pool| self.prefix_pool(pool, &mut hosts)).collect();
        let lists =
            vec![("pools", pools), ("pd-pools", pd_pools), ("reservations", hosts.all), ("option-data", scope.options)];
        Some(Subnet { name, prefix: prefix.into(), json: Sourced { value, node: range.clone(), lists } })
    }

    fn address_pool(&mut self, pool: &DataNodeRef<'a>, hosts: &mut Hosts<'a>) -> Option<Sourced<'a>> {
        let block: Ipv6Net = pool.get("pool-prefix")?;
        let (start, end): (Ipv6Addr, Ipv6Addr) = (pool.get("start-address")?, pool.get("end-address")?);
        if !(block.contains(&start) && block.contains(&end)) {
            self.errors.push(pool.error(format!("pool {start} - {end} is outside its pool-prefix {block}")));
        }
        let scope = self.inner_scope(pool);
        for host in pool.all("host-reservations/host-reservation") {
            let scope = self.inner_scope(&host).within(&scope, &self.copier);
            self.reserve(hosts, &host, "ip-addresses", host.text("reserved-addr")?, &scope);
        }
        Some(with_scope(json!({"pool": format!("{start} - {end}")}), pool, "max-address-utilization", scope))
    }

    fn prefix_pool(&mut self, pool: &DataNodeRef<'a>, hosts: &mut Hosts<'a>) -> Option<Sourced<'a>> {
        let block: Ipv6Net = pool.get("pool-prefix")?;
        let scope = self.inner_scope(pool);
        if let Some(reservations) = pool.one("host-reservations") {
            let scope = self.inner_scope(&reservations).within(&scope, &self.copier);
            for host in reservations.all("prefix-reservation") {
                let prefix: Ipv6Net = host.get("reserved-prefix")?;
                if host.get("reserved-prefix-len").is_some_and(|length: u8| length != prefix.prefix_len()) {
                    self.errors.push(host.error(format!("reserved-prefix-len is not the length of {prefix}")));
                }
                self.reserve(hosts, &host, "prefixes", prefix.to_string(), &scope);
            }
        }
        let value = json!({
            "prefix": block.addr().to_string(),
            "prefix-len": block.prefix_len(),
            "delegated-len": pool.get::<u8>("client-prefix-length"),
        });
        Some(with_scope(value, pool, "max-pd-space-utilization", scope))
    }

    fn reserve(&mut self, hosts: &mut Hosts<'a>, node: &DataNodeRef<'a>, list: &str, what: String, scope: &Scope<'a>) {
        let Some(duid) = node.text("client-duid").map(|duid| duid.to_ascii_lowercase()) else {
            return self.errors.push(node.error("client-duid must say whom this is reserved for"));
        };
        let index = *hosts.by_duid.entry(duid.clone()).or_insert(hosts.all.len());
        if index == hosts.all.len() {
            hosts.all.push(Sourced {
                lists: vec![("option-data", Vec::new())],
                ..Sourced::new(json!({"duid": duid}), node)
            });
        }
        let host = &mut hosts.all[index];
        inherit(&mut host.lists[0].1, self.copier.copy(&scope.options));
        if !scope.timers.is_empty() {
            host.value["user-context"]["nestor"]["timers"][&what] = scope.timers.clone().into();
        }
        match &mut host.value[list] {
            Value::Array(reserved) => reserved.push(what.into()),
            absent => *absent = json!([what]),
        }
    }
}

fn with_scope<'a>(mut value: Value, pool: &DataNodeRef<'a>, threshold: &str, scope: Scope<'a>) -> Sourced<'a> {
    let own = json!({"name": pool.text("pool-id"), "threshold": pool.get::<u8>(threshold), "timers": scope.timers});
    value["user-context"] = json!({"nestor": tidy(own)});
    Sourced { value, node: pool.clone(), lists: vec![("option-data", scope.options)] }
}
