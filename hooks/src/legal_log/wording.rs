//! The text of an entry. Programs parse it, so it is in Kea's form to the letter.

use nestor_dhcp_core::hex::Colons;
use nestor_dhcp_core::hook::{Act, Context, Layer};
use nestor_dhcp_core::lease::context_text;
use nestor_dhcp_core::{Family, Lease, LeaseKind, Protocol, Timestamp};
use serde_json::Value;

use crate::support::printable;
use crate::support::wire::{address4, address6, v4, v6};

/// Where a DHCPv6 client's link-layer address was learnt, by the bit of Kea's number for that.
const SOURCES: [&str; 8] = [
    "Raw Socket",
    "DUID",
    "IPv6 Link Local",
    "Client Addr Relay Option",
    "Remote ID",
    "Subscriber ID",
    "DOCSIS CMTS",
    "DOCSIS MODEM",
];

fn duration(seconds: u64) -> String {
    let clock = format!("{} hrs {} mins {} secs", seconds / 3600 % 24, seconds / 60 % 60, seconds % 60);
    match seconds / 86_400 {
        _ if seconds == u64::from(u32::MAX) => "infinite duration".into(),
        0 => clock,
        days => format!("{days} days {clock}"),
    }
}

fn identifier(bytes: &[u8]) -> String {
    format!("{}{}", Colons(bytes), printable(bytes).map_or(String::new(), |text| format!(" ({text})")))
}

fn identified_by(ids: &[(&str, Option<&[u8]>)]) -> String {
    let ids =
        ids.iter().filter_map(|(name, id)| Some(format!("{name}: {}", identifier(id.filter(|id| !id.is_empty())?))));
    let text = ids.collect::<Vec<_>>().join(" and ");
    if text.is_empty() { text } else { format!(", identified by {text}") }
}

pub fn of_packet<F: Protocol>(context: &Context<'_, F>, act: Act, lease: &Lease<F>) -> String {
    let (query, client) = (&context.query, &lease.client);
    let mut text = match lease.kind {
        LeaseKind::Prefix => format!("Prefix: {}", lease.prefix()),
        _ => format!("Address: {}", lease.address),
    };
    text += &match (act, duration(lease.valid_lifetime.0.into())) {
        (Act::Released | Act::Revoked, _) => " has been released from".into(),
        (Act::Declined, _) if F::IS_V4 => " has been released from".into(),
        (_, time) => format!(" has been assigned for {time} to"),
    };
    let hardware = format!("hardware address: hwtype={} {}", lease.hardware_type, Colons(client.hardware()));
    if F::IS_V4 {
        text += &format!(" a device with {hardware}");
        text.extend((!client.id().is_empty()).then(|| format!(", client-id: {}", identifier(client.id()))));
        let relay = address4(query.datagram.payload, v4::GIADDR);
        if !relay.is_unspecified() {
            text += &format!(" connected via relay at address: {relay}");
            let ids = [("circuit-id", 1), ("remote-id", 2), ("subscriber-id", 6)];
            text += &identified_by(&ids.map(|(name, code)| (name, query.sub_option(v4::AGENT, code))));
        }
    } else {
        text += &format!(" a device with DUID: {}", Colons(if client.id().is_empty() { &[0; 3] } else { client.id() }));
        if !client.hardware().is_empty() {
            let source = SOURCES.get(lease.hardware_source.trailing_zeros() as usize).unwrap_or(&"UNKNOWN");
            text += &format!(" and {hardware} (from {source})");
        }
        text.extend(relays6(&query.draft().relays));
    }
    text.extend((!client.user_context().is_empty()).then(|| format!(", context: {}", client.user_context())));
    text
}

/// The addresses are the outermost relay's, and the options those of whichever relay has them.
fn relays6(relays: &[Layer]) -> Option<String> {
    let (header, find) = (&relays.first()?.header, |code| relays.iter().rev().find_map(|relay| relay.get(code)));
    let (peer, link, hops) = (address6(header, v6::PEER), address6(header, v6::LINK), header[1]);
    let ids = identified_by(&[("remote-id", find(37)), ("subscriber-id", find(38))]);
    let place =
        find(18).map_or(String::new(), |id| format!(", connected at location interface-id: {}", identifier(id)));
    Some(format!(
        " connected via relay at address: {peer} for client on link address: {link}, hop count: {hops}{ids}{place}"
    ))
}

/// What follows the name of whoever sent a lease command.
pub fn of_command<F: Family>(verb: &str, lease: &Value) -> String {
    let member = |key: &str| lease[key].as_str().map(|text| text.escape_debug().to_string());
    let address = member("ip-address");
    let mut text = match (verb, address) {
        ("del", Some(address)) => return format!("deleted the lease for address: {address}"),
        ("del", None) => {
            let [kind, identifier] = ["identifier-type", "identifier"].map(|key| member(key).unwrap_or_default());
            return format!("deleted a lease for a device identified by: {kind} of {identifier}");
        }
        ("add", address) => format!("added a lease of address: {}", address.unwrap_or_default()),
        (_, address) => format!("updated information on the lease of address: {}", address.unwrap_or_default()),
    };
    let hardware = ("hardware address", "hw-address");
    let [first, second] = if F::IS_V4 { [hardware, ("client-id", "client-id")] } else { [("DUID", "duid"), hardware] };
    text += &format!(" to a device with {}: {}", first.0, member(first.1).unwrap_or_default());
    text.extend(member(second.1).map(|value| format!(", {}: {value}", second.0)));
    let left = || Some(lease["expire"].as_u64()?.saturating_sub(Timestamp::now().0.into()));
    text.extend(lease["valid-lft"].as_u64().or_else(left).map(|seconds| format!(" for {}", duration(seconds))));
    text.extend(lease.get("user-context").map(|context| format!(", context: {}", context_text(context))));
    text
}
