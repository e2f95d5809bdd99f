//! From Kea JSON to ietf-dhcpv6-server, as RFC 7951 JSON.

use std::net::IpAddr;
use std::ops::RangeInclusive;

use data_encoding::HEXLOWER;
use ipnet::IpNet;
use nestor_dhcp_core::hex;
use serde_json::{Value, json};

use super::leftovers::{Taken, pool_ends};
use super::options6;
use super::read6::TIMERS;

pub fn server(mut config: Taken<'_>) -> Value {
    let mut writer = Writer { sets: Vec::new() };
    let mut ranges = timers(&mut config);
    ranges["option-set-id"] = writer.option_set(&mut config, "global");
    ranges["allocation-range"] = config.list("subnet6").into_iter().map(|subnet| writer.range(subnet)).collect();
    json!({"ietf-dhcpv6-server:dhcpv6-server": {
        "server-duid": server_duid(&mut config),
        "vendor-config": {"nestor-dhcp:interface": config.object("interfaces-config").take("interfaces")},
        "option-sets": {"option-set": writer.sets},
        "allocation-ranges": ranges,
    }})
}

/// Only a `server-id` that leaves nothing to be generated is a DUID.
fn server_duid(config: &mut Taken<'_>) -> Option<String> {
    let id = config.peek("server-id");
    let number = |key: &str| id[key].as_u64().filter(|number| *number != 0);
    let start = match id["type"].as_str()? {
        "LLT" => format!("0001{:04x}{:08x}", number("htype")?, number("time")?),
        "EN" => format!("0002{:08x}", number("enterprise-id")?),
        _ => format!("0003{:04x}", number("htype")?),
    };
    let identifier = hex::decode(id["identifier"].as_str()?).filter(|bytes| !bytes.is_empty())?;
    config.take("server-id");
    Some(start + &HEXLOWER.encode(&identifier))
}

fn timers(scope: &mut Taken<'_>) -> Value {
    TIMERS.iter().map(|(yang, json)| (*yang, scope.take(json))).collect()
}

fn name_or(name: Value, default: impl ToString) -> Value {
    if name.is_string() { name } else { default.to_string().into() }
}

struct Pool {
    addresses: RangeInclusive<IpAddr>,
    json: Value,
}

/// The pool that a reservation is filed under. It need not be inside that pool.
fn pool_for(pools: &mut [Pool], address: Option<IpAddr>) -> Option<&mut Value> {
    let holder = pools.iter().position(|pool| address.is_some_and(|address| pool.addresses.contains(&address)));
    pools.get_mut(holder.unwrap_or(0)).map(|pool| &mut pool.json["host-reservations"])
}

fn push(list: &mut Value, entry: Value) {
    match list {
        Value::Array(entries) => entries.push(entry),
        absent => *absent = vec![entry].into(),
    }
}

struct Writer {
    sets: Vec<Value>,
}

impl Writer {
    /// Makes a set of the scope's options, and gives the `option-set-id` that refers to it.
    fn option_set(&mut self, scope: &mut Taken<'_>, name: &str) -> Value {
        let mut set = options6::write(scope);
        if set.is_empty() {
            return Value::Null;
        }
        set.insert("option-set-id".to_owned(), name.into());
        self.sets.push(set.into());
        json!([name])
    }

    fn range(&mut self, mut subnet: Taken<'_>) -> Value {
        let (id, prefix) = (subnet.take("id"), subnet.take("subnet"));
        let mut context = subnet.object("user-context");
        let mut range = timers(&mut subnet);
        range["id"] = name_or(context.object("nestor").take("name"), &id);
        range["description"] = context.take_if("comment", Value::is_string);
        range["rapid-commit"] = subnet.take("rapid-commit");
        range["option-set-id"] = self.option_set(&mut subnet, &format!("subnet-{id}"));
        range["nestor-dhcp:interface"] = subnet.take("interface");
        range["nestor-dhcp:interface-id"] = subnet.take("interface-id");
        range["nestor-dhcp:relay-address"] = subnet.object("relay").take("ip-addresses");

        let (mut pools, mut pd_pools) = (Vec::new(), Vec::new());
        for (number, mut pool) in (1..).zip(subnet.list("pools")) {
            let Some((start, end)) = pool_ends(&pool.take("pool")) else { continue };
            let mut json = self.pool(&mut pool, number, &format!("subnet-{id}-pool"), "max-address-utilization");
            json["pool-prefix"] = prefix.clone();
            json["start-address"] = start.to_string().into();
            json["end-address"] = end.to_string().into();
            pools.push(Pool { addresses: start..=end, json });
        }
        for (number, mut pool) in (1..).zip(subnet.list("pd-pools")) {
            let block = format!("{}/{}", pool.take("prefix").as_str().unwrap_or_default(), pool.take("prefix-len"));
            let Ok(block) = block.parse::<IpNet>() else { continue };
            let mut json = self.pool(&mut pool, number, &format!("subnet-{id}-pd-pool"), "max-pd-space-utilization");
            json["pool-prefix"] = block.to_string().into();
            json["client-prefix-length"] = pool.take("delegated-len");
            pd_pools.push(Pool { addresses: block.network()..=block.broadcast(), json });
        }
        for host in subnet.list("reservations") {
            self.reservation(host, &id, &mut pools, &mut pd_pools);
        }
        range["address-pools"]["address-pool"] = pools.into_iter().map(|pool| pool.json).collect();
        range["prefix-pools"]["prefix-pool"] = pd_pools.into_iter().map(|pool| pool.json).collect();
        range["network-prefix"] = prefix;
        range["nestor-dhcp:subnet-id"] = id;
        range
    }

    fn pool(&mut self, pool: &mut Taken<'_>, number: usize, kind: &str, threshold: &str) -> Value {
        let mut own = pool.object("user-context").object("nestor");
        let mut json = timers(&mut own.object("timers"));
        json["pool-id"] = name_or(own.take("name"), number);
        json[threshold] = own.take("threshold");
        json["option-set-id"] = self.option_set(pool, &format!("{kind}-{number}"));
        json
    }

    fn reservation(&mut self, mut host: Taken<'_>, subnet: &Value, pools: &mut [Pool], pd_pools: &mut [Pool]) {
        let duid = host.peek("duid").as_str().and_then(hex::decode).filter(|duid| duid.len() >= 3);
        let Some(duid) = duid.map(|duid| HEXLOWER.encode(&duid)) else {
            return host.reject("the IETF model knows a client only by its duid");
        };
        let addresses = host.take_if("ip-addresses", |_| !pools.is_empty());
        let prefixes = host.take_if("prefixes", |_| !pd_pools.is_empty());
        if addresses.is_null() && prefixes.is_null() {
            return host
                .reject("the IETF model reserves only an address or a prefix, in a subnet that has such a pool");
        }
        host.take("duid");
        let mut own_timers = host.object("user-context").object("nestor").object("timers");
        // The model gives options and timers to a reserved address, but only to a pool's reserved prefixes together.
        let options = if addresses.is_null() {
            Value::Null
        } else {
            self.option_set(&mut host, &format!("subnet-{subnet}-{duid}"))
        };
        for address in addresses.as_array().into_iter().flatten().filter_map(Value::as_str) {
            let mut entry = timers(&mut own_timers.object(address));
            entry["reserved-addr"] = address.into();
            entry["client-duid"] = duid.clone().into();
            entry["option-set-id"] = options.clone();
            if let Some(reservations) = pool_for(pools, address.parse().ok()) {
                push(&mut reservations["host-reservation"], entry);
            }
        }
        for prefix in prefixes.as_array().into_iter().flatten().filter_map(Value::as_str) {
            if let Some(reservations) = pool_for(pd_pools, prefix.parse::<IpNet>().ok().map(|prefix| prefix.addr())) {
                push(&mut reservations["prefix-reservation"], json!({"reserved-prefix": prefix, "client-duid": duid}));
            }
        }
    }
}
