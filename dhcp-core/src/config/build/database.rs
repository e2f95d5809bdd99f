//! `lease-database` and `hosts-databases` of the SQL types.

use std::path::PathBuf;
use std::time::Duration;

use crate::config::{Database, Dialect, OnFail};
use crate::grammar::Node;

const DIALECTS: [(&str, Dialect); 2] = [("postgresql", Dialect::Postgres), ("mysql", Dialect::MySql)];
const ON_FAIL: [(&str, OnFail); 3] = [
    ("stop-retry-exit", OnFail::StopRetryExit),
    ("serve-retry-exit", OnFail::ServeRetryExit),
    ("serve-retry-continue", OnFail::ServeRetryContinue),
];
/// Those that mean nothing to a lease file, and draw a warning there.
const FOR_SQL: [&str; 5] = ["host", "port", "user", "password", "readonly"];
const FOR_FILES: [&str; 3] = ["persist", "lfc-interval", "max-row-errors"];

impl Database {
    /// The keys that [`Self::read`] knows.
    pub const KEYS: [&str; 19] = [
        "type",
        "name",
        "host",
        "port",
        "user",
        "password",
        "readonly",
        "connect-timeout",
        "read-timeout",
        "write-timeout",
        "tcp-user-timeout",
        "max-reconnect-tries",
        "reconnect-wait-time",
        "on-fail",
        "retry-on-startup",
        "trust-anchor",
        "cert-file",
        "key-file",
        "cipher-list",
    ];

    /// Reads an object with those keys. `on_fail` holds unless it says otherwise.
    pub fn read(node: &Node<'_>, on_fail: OnFail) -> Option<Self> {
        let kind = node.required("type")?;
        let unknown = || kind.refuse(format!("\"type\": {} is not supported; use postgresql or mysql", kind.value()));
        let dialect = kind.as_word(&DIALECTS).or_else(unknown)?;
        let text = |key| node.read::<&str>(key).filter(|text| !text.is_empty());
        let seconds = |key| node.read::<u32>(key).filter(|it| *it > 0).map(|it| Duration::from_secs(it.into()));
        let only_for = |own: Dialect, key| match seconds(key)? {
            _ if own != dialect => node.section(key).refuse(format!("{key:?} is not for this type of database")),
            limit => Some(limit),
        };
        if text("cipher-list").is_some() {
            node.section("cipher-list").error("\"cipher-list\" is not supported: only strong ciphers are ever offered");
        }
        let [trust_anchor, certificate, key] =
            ["trust-anchor", "cert-file", "key-file"].map(|it| text(it).map(PathBuf::from));
        if certificate.is_some() != key.is_some() || key.is_some() && trust_anchor.is_none() {
            node.error("\"cert-file\" and \"key-file\" go together, and need a \"trust-anchor\"");
        }
        let waits = ["read-timeout", "write-timeout"].map(|key| only_for(Dialect::MySql, key));
        Some(Self {
            dialect,
            name: text("name").or_else(|| node.refuse("an SQL database needs a \"name\""))?.to_owned(),
            host: text("host").unwrap_or("localhost").to_owned(),
            port: node.read("port").filter(|port| *port != 0),
            user: text("user").unwrap_or_default().to_owned(),
            password: text("password").unwrap_or_default().to_owned(),
            is_read_only: node.read("readonly").unwrap_or(false),
            connect_timeout: Duration::from_secs(node.positive("connect-timeout").unwrap_or(5).into()),
            statement_timeout: waits.into_iter().flatten().reduce(|a, b| a + b),
            tcp_user_timeout: only_for(Dialect::Postgres, "tcp-user-timeout"),
            tries: node.read("max-reconnect-tries").unwrap_or(0),
            pause: Duration::from_millis(node.read::<u32>("reconnect-wait-time").unwrap_or(0).into()),
            on_fail: node.choice("on-fail", &ON_FAIL).unwrap_or(on_fail),
            retries_on_startup: node.read("retry-on-startup").unwrap_or(false),
            trust_anchor,
            identity: certificate.zip(key),
        })
    }
}

fn warn_of(node: &Node<'_>, keys: &[&'static str], reason: &str) {
    for (key, node) in keys.iter().filter_map(|key| Some((key, node.get(key)?))) {
        if !crate::config::support::is_off(node.value()) {
            node.warn(format!("{key:?} has no effect: {reason}"));
        }
    }
}

/// `None` for a lease file.
pub(super) fn for_leases(node: &Node<'_>) -> Option<Database> {
    if node.text("type").is_none_or(|kind| kind.eq_ignore_ascii_case("memfile")) {
        warn_of(node, &FOR_SQL, "it is for an SQL database, not a lease file");
        return None;
    }
    warn_of(node, &FOR_FILES, "it is for a lease file");
    if node.flag("readonly") == Some(true) {
        node.section("readonly").error("a lease database cannot be \"readonly\"");
    }
    Database::read(node, OnFail::StopRetryExit)
}

pub(super) fn for_hosts(server: &Node<'_>) -> Vec<Database> {
    let single = server.get("hosts-database").filter(|node| node.members().next().is_some());
    let nodes = single.into_iter().chain(server.list("hosts-databases"));
    nodes.filter_map(|node| Database::read(&node, OnFail::StopRetryExit)).collect()
}
