//! From Kea JSON to ietf-dhcp, as RFC 7951 JSON.

use std::net::Ipv4Addr;

use ipnet::Ipv4Net;
use nestor_dhcp_core::hex;
use serde_json::{Value, json};

use super::leftovers::{Taken, option_entries, plain_data, pool_ends};
use super::read4::{OPTIONS, ROUTERS, is_plain};

pub fn server(mut config: Taken<'_>) -> Value {
    let mut server = scope(&mut config, None);
    server["nestor-dhcp:interface"] = config.object("interfaces-config").take("interfaces");
    server["ip-pool"] = config.list("subnet4").into_iter().map(subnet).collect();
    json!({"ietf-dhcp:dhcp": {"server": server}})
}

fn subnet(mut subnet: Taken<'_>) -> Value {
    let prefix = subnet.take("subnet").as_str().and_then(|text| text.parse::<Ipv4Net>().ok()).unwrap_or_default();
    let mut pool = scope(&mut subnet, Some(prefix));
    let id = subnet.take("id");
    let name = subnet.object("user-context").object("nestor").take("name");
    pool["ip-pool-name"] = if name.is_string() { name } else { format!("subnet-{id}").into() };
    pool["nestor-dhcp:subnet-id"] = id;
    pool["gateway-mask"] = prefix.trunc().to_string().into();
    pool["interface"] = subnet.take("interface");
    pool["nestor-dhcp:relay-address"] = subnet.object("relay").take("ip-addresses");
    let section = |mut pool: Taken<'_>| {
        let (start, end) = pool_ends(&pool.take("pool"))?;
        Some(json!({"start-ip": start.to_string(), "end-ip": end.to_string()}))
    };
    pool["section"] = subnet.list("pools").into_iter().filter_map(section).collect();
    pool["manual-allocation"] = subnet.list("reservations").into_iter().filter_map(allocation).collect();
    pool
}

fn allocation(mut host: Taken<'_>) -> Option<Value> {
    let mac = host.peek("hw-address").as_str().and_then(hex::decode).filter(|mac| mac.len() == 6);
    let Some(mac) = mac.filter(|_| host.peek("ip-address").is_string()) else {
        host.reject("a manual-allocation is a 6-byte hw-address with an ip-address");
        return None;
    };
    host.take("hw-address");
    let mac: Vec<String> = mac.iter().map(|byte| format!("{byte:02x}")).collect();
    Some(json!({"mac-address": mac.join(":"), "ip-address": host.take("ip-address")}))
}

/// The lifetime and options of the server, or of the subnet with `prefix`.
fn scope(config: &mut Taken<'_>, prefix: Option<Ipv4Net>) -> Value {
    let fits = |seconds: &Value| seconds.as_u64().is_some_and(|seconds| (180..=31_536_000).contains(&seconds));
    let mut scope = json!({"lease-time": config.take_if("valid-lifetime", fits)});
    let added = option_entries(config, |option, alone| {
        let Some(data) = plain_data(option, "dhcp4", false).filter(|data| alone && is_plain(data)) else {
            return false;
        };
        let address = data.parse::<Ipv4Addr>().ok();
        if option["code"] == ROUTERS && prefix.zip(address).is_some_and(|(prefix, router)| prefix.contains(&router)) {
            scope["gateway-ip"] = data.into();
            return true;
        }
        let Some(&(leaf, _)) = OPTIONS.iter().find(|(_, code)| option["code"] == *code) else { return false };
        let value = match leaf {
            "interface-mtu" | "netbios-node-type" => data.parse::<u16>().ok().map(Value::from),
            "domain-name" | "netbios-scope" => Some(data.into()),
            _ => address.map(|_| data.into()),
        };
        value.map(|value| scope["option"][leaf] = value).is_some()
    });
    scope["option"]["nestor-dhcp:option-data"] = added.into();
    scope
}
