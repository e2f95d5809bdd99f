//! From ietf-dhcp to Kea JSON.

use std::net::Ipv4Addr;

use data_encoding::HEXUPPER;
use ipnet::Ipv4Net;
use serde_json::json;
use yang5::data::DataNodeRef;

use super::copier::Copier;
use super::node::{Node, inherit, tidy};
use super::{Part, Sourced, Subnet};
use crate::NodeError;

pub const ROUTERS: u8 = 3;
/// The leaves of the `option` container, with their codes.
pub const OPTIONS: &[(&str, u8)] = &[
    ("domain-name-server", 6),
    ("domain-name", 15),
    ("interface-mtu", 26),
    ("netbios-name-server", 44),
    ("netbios-node-type", 46),
    ("netbios-scope", 47),
    ("dhcp-server-identifier", 54),
];

pub fn server<'a>(root: &DataNodeRef<'a>, errors: &mut Vec<NodeError>) -> Part<'a> {
    let mut part = Part::default();
    let Some(server) = root.one("server") else { return part };
    part.interfaces = server.interfaces("interface");
    let (lease_time, shared_options) = (server.get("lease-time"), options(&server, errors));
    let copier = Copier::new();
    for pool in server.all("ip-pool") {
        part.interfaces.extend(pool.interfaces("interface"));
        let mut own_options = options(&pool, errors);
        inherit(&mut own_options, copier.copy(&shared_options));
        match subnet(&pool, lease_time, own_options) {
            Ok(mut subnet) => {
                ping(&server).into_iter().for_each(|it| subnet.json.value["user-context"]["nestor"]["ping-check"] = it);
                part.subnets.push(subnet);
            }
            Err(error) => errors.push(error),
        }
    }
    errors.extend(copier.error(root));
    part.inherits_much = copier.has_drawn_on_reserve();
    part
}

/// With no time to wait for an answer, a ping could find nothing.
fn ping(server: &DataNodeRef<'_>) -> Option<serde_json::Value> {
    let [requests, time] = ["ping-packet-number", "ping-packet-timeout"].map(|leaf| server.get::<u16>(leaf));
    let (requests, time) = (requests?, time.unwrap_or(500));
    (requests > 0 && time > 0).then(|| json!({"min-ping-requests": requests, "reply-timeout": time}))
}

fn subnet<'a>(
    pool: &DataNodeRef<'a>,
    lease_time: Option<u32>,
    options: Vec<Sourced<'a>>,
) -> Result<Subnet<'a>, NodeError> {
    let name = pool.text("ip-pool-name").unwrap_or_default();
    let prefix = prefix(pool)?;
    let mut json = Sourced::new(
        tidy(json!({
            "id": pool.get::<u32>("subnet-id"),
            "subnet": prefix.to_string(),
            "valid-lifetime": pool.get("lease-time").or(lease_time),
            "relay": {"ip-addresses": pool.texts("relay-address")},
            "user-context": {"nestor": {"name": name}},
        })),
        pool,
    );
    let section = |section: &DataNodeRef<'a>| {
        let start = section.text("start-ip").unwrap_or_default();
        let end = section.text("end-ip").unwrap_or_else(|| start.clone());
        Sourced::new(json!({"pool": format!("{start} - {end}")}), section)
    };
    let host = |host: &DataNodeRef<'a>| {
        Sourced::new(json!({"hw-address": host.text("mac-address"), "ip-address": host.text("ip-address")}), host)
    };
    json.lists = vec![
        ("pools", pool.all("section").iter().map(section).collect()),
        ("reservations", pool.all("manual-allocation").iter().map(host).collect()),
        ("option-data", options),
    ];
    Ok(Subnet { name, prefix: prefix.into(), json })
}

fn prefix(pool: &DataNodeRef<'_>) -> Result<Ipv4Net, NodeError> {
    let mask = pool.get::<Ipv4Net>("gateway-mask");
    let mask =
        mask.ok_or_else(|| pool.error("gateway-mask must give the subnet's IPv4 prefix, such as 192.0.2.0/24"))?;
    let Some(gateway) = pool.one("gateway-ip") else { return Ok(mask) };
    let address: Ipv4Addr =
        pool.get("gateway-ip").ok_or_else(|| gateway.error("gateway-ip must be an IPv4 address"))?;
    // The leaf's name invites a netmask, as in 255.255.255.0/24, though its type is a prefix.
    let prefix = Ipv4Net::new_assert(address, mask.prefix_len()).trunc();
    if prefix != mask && mask.network() != mask.netmask() && !mask.network().is_unspecified() {
        return Err(gateway.error(format!("gateway-ip {address} is outside gateway-mask {mask}")));
    }
    Ok(prefix)
}

fn options<'a>(scope: &DataNodeRef<'a>, errors: &mut Vec<NodeError>) -> Vec<Sourced<'a>> {
    let container = scope.one("option");
    let named = OPTIONS.iter().filter_map(|&(name, code)| Some((container.as_ref()?.one(name)?, code)));
    let option = |(leaf, code): (DataNodeRef<'a>, u8)| {
        let text = leaf.value_canonical().unwrap_or_default();
        // Kea would split text at a comma and trim it, so any but the plainest goes as hex.
        let value = match is_plain(&text) {
            true => json!({"code": code, "space": "dhcp4", "data": text}),
            false => {
                json!({"code": code, "space": "dhcp4", "csv-format": false, "data": HEXUPPER.encode(text.as_bytes())})
            }
        };
        Sourced::new(value, &leaf)
    };
    let mut options: Vec<_> =
        scope.one("gateway-ip").map(|leaf| (leaf, ROUTERS)).into_iter().chain(named).map(option).collect();
    for added in container.iter().flat_map(|container| container.option_data(errors)).collect::<Vec<_>>() {
        let same = |it: &&Sourced<'_>| it.value["code"] == added.value["code"] && added.value["space"] == "dhcp4";
        match options.iter().find(same).filter(|it| it.node.schema().name() != "option-data") {
            Some(twin) => errors.push(added.node.error(format!("{} sets this option too", twin.node.schema().name()))),
            None => options.push(added),
        }
    }
    options
}

pub fn is_plain(text: &str) -> bool {
    !text.contains([',', '\\']) && text.trim() == text
}
