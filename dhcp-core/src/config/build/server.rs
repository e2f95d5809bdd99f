//! The server-wide sections, with Kea's defaults.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::time::Duration;

use hashbrown::HashSet;

use crate::config::{
    Compatibility, DuidType, Expiration, ExtendedInfoChecks, Interface, InterfacesConfig, LeaseChecks, LeaseDatabase,
    MacSource, NameChanges, OutboundInterface, ServerId, SocketType,
};
use crate::family::Family;
use crate::grammar::{Node, nearest};
use crate::hex;
use crate::option::Definitions;

/// The only option that RFC 6422's registry lets a relay supply: `erp-local-domain-name`.
const ALWAYS_RELAY_SUPPLIED: u16 = 65;

const MAC_SOURCES: [(&str, MacSource); 12] = [
    ("any", MacSource::Any),
    ("raw", MacSource::Raw),
    ("duid", MacSource::Duid),
    ("ipv6-link-local", MacSource::Ipv6LinkLocal),
    ("client-link-addr-option", MacSource::ClientLinkAddrOption),
    ("rfc6939", MacSource::ClientLinkAddrOption),
    ("remote-id", MacSource::RemoteId),
    ("rfc4649", MacSource::RemoteId),
    ("subscriber-id", MacSource::SubscriberId),
    ("rfc4580", MacSource::SubscriberId),
    ("docsis-cmts", MacSource::DocsisCmts),
    ("docsis-modem", MacSource::DocsisModem),
];

pub(super) fn interfaces<F: Family>(section: &Node<'_>) -> InterfacesConfig<F> {
    let mut config = InterfacesConfig {
        wildcard: false,
        interfaces: Vec::new(),
        socket_type: section.section("dhcp-socket-type").as_word(&[("udp", SocketType::Udp)]).unwrap_or_default(),
        outbound: section
            .section("outbound-interface")
            .as_word(&[("use-routing", OutboundInterface::UseRouting)])
            .unwrap_or_default(),
        require_all: section.flag("service-sockets-require-all").unwrap_or(false),
    };
    let mut seen = HashSet::new();
    for node in section.list("interfaces") {
        let Some(text) = node.as_text() else { continue };
        let Some(interface) = node.accept(interface::<F>(text)) else { continue };
        if !seen.insert((interface.name.clone(), interface.address)) {
            node.error(format!("interface {text:?} is listed twice"));
        } else if interface.name == "*" {
            config.wildcard = true;
        } else {
            config.interfaces.push(interface);
        }
    }
    config
}

fn interface<F: Family>(text: &str) -> Result<Interface<F>, String> {
    /// Linux's `IFNAMSIZ`, less the NUL.
    const MAX_NAME: usize = 15;
    let (name, address) = text.split_once('/').map_or((text, None), |(name, address)| (name, Some(address.trim())));
    let name = name.trim();
    if name.is_empty() || name.len() > MAX_NAME || name.contains(|c: char| c.is_whitespace() || c.is_control()) {
        return Err(format!("{name:?} is not an interface name: it takes 1 to {MAX_NAME} bytes, and no spaces"));
    }
    let address = address.map(|address| match address.parse::<F::Addr>() {
        Ok(_) if name == "*" => Err("\"*\" takes no address; name the interface".to_owned()),
        Ok(parsed) if !parsed.into().is_multicast() && !parsed.into().is_unspecified() => Ok(parsed),
        _ => Err(format!("{address:?} is not a unicast address for {}", F::NAME)),
    });
    Ok(Interface { name: name.to_owned(), address: address.transpose()? })
}

/// A number for which zero means "never" or "no limit".
fn unless_zero(section: &Node<'_>, key: &str, default: u32) -> Option<u32> {
    Some(section.integer(key).unwrap_or(default)).filter(|&number| number != 0)
}

fn seconds(count: u32) -> Duration {
    Duration::from_secs(count.into())
}

pub(super) fn lease_database(section: &Node<'_>) -> LeaseDatabase {
    LeaseDatabase {
        name: section.text("name").filter(|name| !name.is_empty()).map(PathBuf::from),
        persist: section.flag("persist").unwrap_or(true),
        lfc_interval: unless_zero(section, "lfc-interval", 3600).map(seconds),
        max_row_errors: unless_zero(section, "max-row-errors", 0),
        sql: super::database::for_leases(section),
    }
}

pub(super) fn name_changes(section: &Node<'_>) -> Option<NameChanges> {
    section.flag("enable-updates").filter(|&is_enabled| is_enabled)?;
    if section.text("ncr-protocol").is_some_and(|protocol| !protocol.eq_ignore_ascii_case("udp")) {
        section.section("ncr-protocol").error("\"ncr-protocol\" TCP is not supported; use UDP");
    }
    let address = |key| section.filled(key).and_then(|node| node.expect::<IpAddr>());
    let server = address("server-ip").unwrap_or(Ipv4Addr::LOCALHOST.into());
    let any = if server.is_ipv4() { Ipv4Addr::UNSPECIFIED.into() } else { Ipv6Addr::UNSPECIFIED.into() };
    let sender = address("sender-ip").filter(|address| !address.is_unspecified()).unwrap_or(any);
    if sender.is_ipv4() != server.is_ipv4() {
        section.section("sender-ip").error("\"sender-ip\" and \"server-ip\" must be of one family");
    }
    Some(NameChanges {
        server: (server, section.integer("server-port").unwrap_or(53001)).into(),
        sender: (sender, section.integer("sender-port").unwrap_or(0)).into(),
        max_queue_size: section.positive("max-queue-size").unwrap_or(1024) as usize,
    })
}

pub(super) fn expiration(section: &Node<'_>) -> Expiration {
    Expiration {
        reclaim_interval: unless_zero(section, "reclaim-timer-wait-time", 10).map(seconds),
        flush_interval: unless_zero(section, "flush-reclaimed-timer-wait-time", 25).map(seconds),
        hold_reclaimed: seconds(section.integer("hold-reclaimed-time").unwrap_or(3600)),
        max_reclaim_leases: unless_zero(section, "max-reclaim-leases", 100),
        max_reclaim_time: unless_zero(section, "max-reclaim-time", 250).map(|ms| Duration::from_millis(ms.into())),
        unwarned_reclaim_cycles: unless_zero(section, "unwarned-reclaim-cycles", 5),
    }
}

pub(super) fn server_id(section: &Node<'_>) -> ServerId {
    let kind = section.section("type").as_word(&[("EN", DuidType::En), ("LL", DuidType::Ll)]).unwrap_or_default();
    // What is left of a DUID's 130 bytes after its fixed fields.
    let room = match kind {
        DuidType::Llt => 122,
        DuidType::En => 124,
        DuidType::Ll => 126,
    };
    let identifier = section.filled("identifier").and_then(|node| {
        let bytes = hex::decode(node.as_text()?).filter(|bytes| (1..=room).contains(&bytes.len()));
        node.accept(bytes.ok_or_else(|| format!("the identifier takes 1 to {room} bytes in hexadecimal")))
    });
    ServerId {
        kind,
        identifier: identifier.map(Box::from),
        htype: section.integer("htype").filter(|&htype| htype != 0),
        time: unless_zero(section, "time", 0),
        enterprise_id: unless_zero(section, "enterprise-id", 0),
        persist: section.flag("persist").unwrap_or(true),
    }
}

pub(super) fn lease_checks(section: &Node<'_>) -> LeaseChecks {
    use LeaseChecks::*;
    let words = [("none", None), ("warn", Warn), ("fix", Fix), ("fix-del", FixDel), ("del", Del)];
    section.section("lease-checks").as_word(&words).unwrap_or_default()
}

pub(super) fn extended_info_checks(section: &Node<'_>) -> ExtendedInfoChecks {
    use ExtendedInfoChecks::*;
    let words = [("none", None), ("fix", Fix), ("strict", Strict), ("pedantic", Pedantic)];
    section.section("extended-info-checks").as_word(&words).unwrap_or_default()
}

pub(super) fn queue_capacity<F: Family>(server: &Node<'_>) -> Option<NonZeroUsize> {
    const LEAST: usize = 5;
    let section = server.section("dhcp-queue-control");
    let enabled = section.get("enable-queue").filter(|node| node.value() == true)?;
    if server.section("multi-threading").flag("enable-multi-threading") != Some(false) {
        enabled.warn("as in Kea, this queue is used only with \"enable-multi-threading\": false");
        return None;
    }
    let ring = if F::IS_V4 { "kea-ring4" } else { "kea-ring6" };
    if let Some(other) = section.text("queue-type").filter(|&name| name != ring) {
        return section.section("queue-type").refuse(format!("the queue {other:?} is not supported; use {ring:?}"));
    }
    match section.integer("capacity").unwrap_or(64) {
        ..LEAST => section.section("capacity").refuse(format!("the queue must hold at least {LEAST} packets")),
        capacity => NonZeroUsize::new(capacity),
    }
}

pub(super) fn compatibility(section: &Node<'_>) -> Compatibility {
    let flag = |key| section.flag(key).unwrap_or(false);
    Compatibility {
        ignore_dhcp_server_identifier: flag("ignore-dhcp-server-identifier"),
        ignore_rai_link_selection: flag("ignore-rai-link-selection"),
        exclude_first_last_24: flag("exclude-first-last-24"),
    }
}

pub(super) fn threads(section: &Node<'_>) -> Option<NonZeroUsize> {
    match section.flag("enable-multi-threading") {
        Some(false) => Some(NonZeroUsize::MIN),
        _ => section.integer("thread-pool-size").and_then(NonZeroUsize::new),
    }
}

pub(super) fn mac_sources(server: &Node<'_>) -> Vec<MacSource> {
    let mut sources = Vec::new();
    for node in server.list("mac-sources") {
        let Some(text) = node.as_text() else { continue };
        match node.as_word(&MAC_SOURCES) {
            Some(source) if sources.contains(&source) => node.error(format!("MAC source {text:?} is listed twice")),
            Some(source) => sources.push(source),
            None => node.error(format!("unknown MAC source {text:?}{}", nearest(text, MAC_SOURCES.map(|row| row.0)))),
        }
    }
    if sources.is_empty() { vec![MacSource::Any] } else { sources }
}

pub(super) fn relay_supplied_options<F: Family>(server: &Node<'_>, definitions: &Definitions<'_>) -> Vec<u16> {
    let listed = server.list("relay-supplied-options").filter_map(|node| {
        let code = match node.as_text() {
            Some(text) => text.parse().ok().or_else(|| definitions.code::<F>(F::SPACE, text)),
            None => node.as_integer::<u64>()?.try_into().ok(),
        };
        code.or_else(|| node.refuse(format!("{} is not the name or code of an option", node.value())))
    });
    let mut codes: Vec<_> = listed.chain([ALWAYS_RELAY_SUPPLIED]).collect();
    codes.sort_unstable();
    codes.dedup();
    codes
}
