//! The shape of Kea 3.0's DHCPv4 and DHCPv6 JSON: which keys go where, and what they hold.

mod check;
mod keys;
mod node;
mod setting;

use std::sync::LazyLock;

use hashbrown::HashMap;

pub(crate) use check::{check, nearest};
pub use node::{Findings, Node};
pub use setting::Setting;

use crate::family::Family;

/// A kind of object.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Scope {
    Server,
    Network,
    Subnet,
    Pool,
    PdPool,
    Host,
    Class,
    OptionDef,
    OptionData,
    Relay,
    Interfaces,
    Database,
    Expiration,
    SanityChecks,
    Threading,
    Compatibility,
    ServerId,
    Hook,
    ControlSocket,
    HttpHeader,
    Authentication,
    HttpClient,
    QueueControl,
    Ddns,
    ConfigControl,
    Logger,
    LogOutput,
}

impl Scope {
    /// How a message names the scope.
    fn describe(self) -> &'static str {
        match self {
            Self::Server => "the global scope",
            Self::Network => "a shared network",
            Self::Subnet => "a subnet",
            Self::Pool => "a pool",
            Self::PdPool => "a prefix pool",
            Self::Host => "a reservation",
            Self::Class => "a client class",
            Self::OptionDef => "an option-def entry",
            Self::OptionData => "an option-data entry",
            Self::Relay => "relay",
            Self::Interfaces => "interfaces-config",
            Self::Database => "a database",
            Self::Expiration => "expired-leases-processing",
            Self::SanityChecks => "sanity-checks",
            Self::Threading => "multi-threading",
            Self::Compatibility => "compatibility",
            Self::ServerId => "server-id",
            Self::Hook => "a hook library",
            Self::ControlSocket => "a control socket",
            Self::HttpHeader => "an HTTP header",
            Self::Authentication => "authentication",
            Self::HttpClient => "an authentication client",
            Self::QueueControl => "dhcp-queue-control",
            Self::Ddns => "dhcp-ddns",
            Self::ConfigControl => "config-control",
            Self::Logger => "a logger",
            Self::LogOutput => "a logger's output",
        }
    }
}

/// What a key holds.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Kind {
    Flag,
    /// A whole number from zero to this.
    UpTo(u64),
    Number,
    Text,
    /// One of these words, in any case.
    Word(&'static [&'static str]),
    /// An object with any keys.
    FreeObject,
    /// A string or a whole number.
    NameOrCode,
    Object(Scope),
    List(&'static Kind),
}

/// The servers that take a key.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Servers {
    Both,
    Only4,
    Only6,
}

/// Keys that share their scopes.
struct Group(Servers, &'static [Scope], &'static [(&'static str, Kind)]);

/// Every key of the DHCPv4 server, or else of the DHCPv6 one.
fn keys_of(v4: bool) -> impl Iterator<Item = (Scope, &'static str, Kind)> {
    let other = if v4 { Servers::Only6 } else { Servers::Only4 };
    keys::GROUPS.iter().filter(move |group| group.0 != other).flat_map(|Group(_, scopes, keys)| {
        scopes.iter().flat_map(|&scope| keys.iter().map(move |&(key, kind)| (scope, key, kind)))
    })
}

/// What `key` holds in `scope`, if it belongs there.
pub(crate) fn kind_of<F: Family>(scope: Scope, key: &str) -> Option<Kind> {
    type Index = HashMap<(Scope, &'static str), Kind>;
    static INDEX: LazyLock<[Index; 2]> =
        LazyLock::new(|| [false, true].map(|v4| keys_of(v4).map(|(scope, key, kind)| ((scope, key), kind)).collect()));
    INDEX[usize::from(F::IS_V4)].get(&(scope, key)).copied()
}
