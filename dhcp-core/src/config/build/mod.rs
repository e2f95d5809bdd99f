//! From Kea JSON to a [`Config`]. Building carries on past every fault, so that all are reported; its result is used
//! only if there was none.

mod classes;
mod database;
mod hosts;
mod parameters;
mod pools;
mod server;
mod subnets;
mod vocabulary;

use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::sync::Arc;

use hashbrown::HashMap;
use regex::bytes::Regex;

pub use self::vocabulary::Vocabulary;
use super::support::Support;
use super::{ClassId, Classes, Config, Earlier};
use crate::family::{Address, Family};
use crate::grammar::{self, Node};
use crate::option::{Definitions, OptionSet, read_options};
use crate::types::{Lifetime, Prefix};

/// What the parts of one server share while it is built.
struct Builder<'a, F: Family> {
    definitions: &'a Definitions<'a>,
    classes: Classes<F>,
    /// Each `hostname-char-set`, compiled once however many subnets inherit it.
    patterns: HashMap<&'a str, Result<Arc<Regex>, String>>,
    /// `ip-reservations-unique`.
    unique_reservations: bool,
    /// The entries of the class lists read since the present scope's reservations began.
    mentions: Vec<ClassId>,
    earlier: Option<&'a Earlier<'a, F>>,
}

pub(super) fn config<F: Family>(root: &Node<'_>, earlier: Option<&Earlier<'_, F>>) -> Config<F> {
    let mut support = Support::default();
    grammar::check::<F>(root, &mut |scope, key, node| support.judge(scope, key, node));

    let definitions = Definitions::read::<F>(root, None);
    let mut builder = Builder {
        definitions: &definitions,
        classes: Classes::default(),
        patterns: HashMap::new(),
        unique_reservations: root.flag("ip-reservations-unique").unwrap_or(true),
        mentions: Vec::new(),
        earlier,
    };
    builder.define_classes(root);
    let parameters = builder.parameters(root);
    Config {
        options: builder.options(root),
        hosts: builder.hosts(root, None),
        subnets: builder.subnets(root, &parameters),
        parameters,
        classes: builder.classes,
        host_identifiers: hosts::identifier_order::<F>(root),
        early_global_reservations_lookup: root.flag("early-global-reservations-lookup").unwrap_or(false),
        decline_probation_period: Lifetime(root.integer("decline-probation-period").unwrap_or(86_400)),
        echo_client_id: root.flag("echo-client-id").unwrap_or(true),
        mac_sources: server::mac_sources(root),
        relay_supplied_options: server::relay_supplied_options::<F>(root, &definitions),
        compatibility: server::compatibility(&root.section("compatibility")),
        interfaces: server::interfaces(&root.section("interfaces-config")),
        lease_database: server::lease_database(&root.section("lease-database")),
        hosts_databases: database::for_hosts(root),
        name_changes: server::name_changes(&root.section("dhcp-ddns")),
        parked_packet_limit: NonZeroUsize::new(root.integer("parked-packet-limit").unwrap_or(256)),
        expiration: server::expiration(&root.section("expired-leases-processing")),
        server_id: server::server_id(&root.section("server-id")),
        data_directory: root.filled("data-directory").and_then(|node| node.as_text()).map(PathBuf::from),
        lease_checks: server::lease_checks(&root.section("sanity-checks")),
        extended_info_checks: server::extended_info_checks(&root.section("sanity-checks")),
        stash_agent_options: root.flag("stash-agent-options").unwrap_or(false),
        queue_capacity: server::queue_capacity::<F>(root),
        threads: server::threads(&root.section("multi-threading")),
    }
}

impl<'a, F: Family> Builder<'a, F> {
    fn options(&mut self, scope: &Node<'a>) -> OptionSet {
        read_options::<F>(scope, self.definitions, &mut |entry| self.guard(entry))
    }
}

fn address<A: Address>(node: &Node<'_>) -> Option<A> {
    node.parse(if A::BITS == 32 { "an IPv4 address" } else { "an IPv6 address" })
}

/// A prefix written without host bits, as Kea demands of pools and reservations, though not of subnets.
fn exact_prefix<A: Address>(node: &Node<'_>, text: &str) -> Option<Prefix<A>> {
    let prefix: Prefix<A> = node.accept(text.parse())?;
    if text.split('/').next()?.trim().parse().ok() != Some(prefix.first()) {
        return node.refuse(format!("{text} has bits set past its length; did you mean {prefix}?"));
    }
    Some(prefix)
}
