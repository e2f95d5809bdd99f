//! The value under `DhcpDdns`. Its control sockets and loggers are read by those who serve them.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use data_encoding::BASE64;
use nestor_dhcp_core::Diagnostic;
use nestor_dhcp_core::hook::{Findings, Node};
use serde_json::Value;

use crate::message::Name;
use crate::tsig::{ALGORITHMS, Key};

const KEYS: [&str; 12] = [
    "ip-address",
    "port",
    "dns-server-timeout",
    "ncr-protocol",
    "ncr-format",
    "forward-ddns",
    "reverse-ddns",
    "tsig-keys",
    "control-socket",
    "control-sockets",
    "loggers",
    "hooks-libraries",
];

pub struct Server {
    pub address: SocketAddr,
    pub key: Option<Arc<Key>>,
}

pub struct Domain {
    /// `None` for `*`, which takes the names that no other domain has, each as a part of the zone above it.
    pub zone: Option<Name>,
    /// In the order in which they are tried.
    pub servers: Vec<Server>,
}

pub struct Settings {
    /// Where other DHCP servers' requests come in.
    pub listen: SocketAddr,
    pub timeout: Duration,
    pub forward: Vec<Domain>,
    pub reverse: Vec<Domain>,
    pub keys: Vec<Arc<Key>>,
}

/// What is wrong with the value under `DhcpDdns`, without looking at the host.
pub fn check(json: &Value) -> Vec<Diagnostic> {
    Settings::read(json, None).1
}

/// The domain with the longest name that holds `name`.
pub fn domain_of<'a>(domains: &'a [Domain], name: &Name) -> Option<&'a Domain> {
    let fitting = domains.iter().filter(|domain| domain.zone.as_ref().is_none_or(|zone| name.is_within(zone)));
    fitting.max_by_key(|domain| domain.zone.as_ref().map(|zone| zone.wire().len()))
}

impl Settings {
    /// They may be used only if no finding is an error. Secrets are read from files only if there is a `folder`.
    pub fn read(json: &Value, folder: Option<&Path>) -> (Self, Vec<Diagnostic>) {
        let findings = Findings::default();
        let root = Node::root(json, &findings);
        root.only(&KEYS).choice("ncr-protocol", &[("UDP", ())]);
        root.choice("ncr-format", &[("JSON", ())]);
        for entry in root.entries("hooks-libraries") {
            entry.error(format!("hook library {} is not supported for DNS updates", entry.value()["library"]));
        }
        let address = root.read("ip-address").unwrap_or(IpAddr::from(Ipv4Addr::LOCALHOST));
        if !address.is_loopback() {
            root.section("ip-address").warn(format!("anybody who can reach {address} can have the DNS changed"));
        }
        let mut keys: Vec<Arc<Key>> = Vec::new();
        for (key, node) in root.entries("tsig-keys").iter().filter_map(|node| Some((key(node, folder)?, node))) {
            if keys.iter().any(|other| other.name == key.name) {
                node.error(format!("there is another key named {:?}", key.name.to_string()));
            }
            keys.push(key.into());
        }
        let [forward, reverse] = ["forward-ddns", "reverse-ddns"].map(|side| domains(&root.section(side), &keys));
        let listen = SocketAddr::new(address, port(&root).unwrap_or(53001));
        let timeout = Duration::from_millis(root.positive("dns-server-timeout").unwrap_or(500).into());
        (Self { listen, timeout, forward, reverse, keys }, findings.take())
    }
}

fn port(node: &Node<'_>) -> Option<u16> {
    node.read::<u16>("port")
        .and_then(|port| if port == 0 { node.section("port").refuse("\"port\" cannot be 0") } else { Some(port) })
}

fn name(node: &Node<'_>) -> Option<Name> {
    let text = node.expect()?;
    Name::parse(text).or_else(|| node.refuse(format!("{text:?} is not a domain name")))
}

fn key(node: &Node<'_>, folder: Option<&Path>) -> Option<Key> {
    node.only(&["name", "algorithm", "digest-bits", "secret", "secret-file"]).required("algorithm");
    let (name, algorithm) = (node.required("name").and_then(|it| name(&it)), node.choice("algorithm", &ALGORITHMS)?);
    let (least, bits) =
        (80.max(algorithm.bits / 2), node.read("digest-bits").filter(|it| *it != 0).unwrap_or(algorithm.bits));
    if bits % 8 != 0 || !(least..=algorithm.bits).contains(&bits) {
        let rule = format!("\"digest-bits\" takes 0, or a multiple of 8 from {least} to {}", algorithm.bits);
        return node.section("digest-bits").refuse(rule);
    }
    let decode = |key, text: &str| {
        let secret = BASE64.decode(text.trim().as_bytes()).ok().filter(|secret| !secret.is_empty());
        secret.or_else(|| node.section(key).refuse("the secret is not Base64"))
    };
    let secret = match (["secret", "secret-file"].map(|key| node.read::<&str>(key).filter(|it| !it.is_empty())), folder)
    {
        ([Some(text), None], _) => decode("secret", text)?,
        ([None, Some(_)], None) => Vec::new(),
        ([None, Some(file)], Some(folder)) => {
            let path = folder.join(file);
            let text =
                if path.is_file() { std::fs::read_to_string(&path) } else { Err(std::io::ErrorKind::NotFound.into()) };
            let text =
                node.section("secret-file").accept(text.map_err(|error| format!("cannot read {path:?}: {error}")))?;
            decode("secret-file", text.trim_start_matches('\u{feff}'))?
        }
        _ => return node.refuse("a key needs either \"secret\" or \"secret-file\""),
    };
    Some(Key { name: name?, algorithm, length: bits as usize / 8, secret })
}

fn domains(side: &Node<'_>, keys: &[Arc<Key>]) -> Vec<Domain> {
    let key_of = |node: &Node<'_>| {
        let text = node.read::<&str>("key-name").filter(|text| !text.is_empty())?;
        let key = keys.iter().find(|key| Name::parse(text).as_ref() == Some(&key.name)).cloned();
        key.or_else(|| node.section("key-name").refuse(format!("\"tsig-keys\" has no key named {text:?}")))
    };
    let mut domains: Vec<Domain> = Vec::new();
    for node in side.only(&["ddns-domains"]).entries("ddns-domains") {
        let zone = node.only(&["name", "key-name", "dns-servers"]).required("name");
        let (zone, shared) = (zone.filter(|it| it.value() != "*").and_then(|it| name(&it)), key_of(&node));
        let server = |entry: &Node<'_>| {
            if entry
                .only(&["ip-address", "port", "key-name", "hostname"])
                .read("hostname")
                .is_some_and(|it: &str| !it.is_empty())
            {
                return entry.section("hostname").refuse("\"hostname\" is not supported; give the \"ip-address\"");
            }
            let address = SocketAddr::new(entry.need("ip-address")?, port(entry).unwrap_or(53));
            Some(Server { address, key: key_of(entry).or(shared.clone()) })
        };
        let entries = node.entries("dns-servers");
        if entries.is_empty() {
            node.error("a domain needs at least one of \"dns-servers\"");
        } else if domains.iter().any(|other| other.zone == zone) {
            node.error("this domain is listed twice");
        }
        domains.push(Domain { zone, servers: entries.iter().filter_map(server).collect() });
    }
    domains
}
