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

pub(super) use self::hosts::{SubnetHosts, identifier};
pub(super) use self::subnets::{Agreement, Collected, check_name};
pub use self::vocabulary::Vocabulary;
use super::support::Support;
use super::{Allowance, ClassId, Classes, Config, Earlier, Hosts, Parameters, Subnets, loggers};
use crate::family::{Address, Family};
use crate::grammar::{self, Node};
use crate::option::{Definitions, OptionSet, read_options};
use crate::types::{Lifetime, Prefix, SubnetId};

/// What the parts of one server share while it is built.
pub(super) struct Builder<'a, F: Family> {
    definitions: &'a Definitions<'a>,
    pub classes: Classes<F>,
    /// Each `hostname-char-set`, compiled once however many subnets inherit it.
    patterns: HashMap<&'a str, Result<Arc<Regex>, String>>,
    /// `ip-reservations-unique`.
    unique_reservations: bool,
    /// The entries of the class lists read since the present scope's reservations began.
    pub mentions: Vec<ClassId>,
    /// The reservations that a revision has ready for the subnets that it reads again.
    pub kept_hosts: HashMap<SubnetId, SubnetHosts<F>>,
    earlier: Option<&'a Earlier<'a, F>>,
}

/// The parts of a configuration that are read before its other settings.
pub(super) struct Parts<F: Family> {
    pub parameters: Parameters,
    pub options: OptionSet,
    pub hosts: Hosts<F>,
    pub subnets: Subnets<F>,
    pub classes: Classes<F>,
}

pub(super) fn config<F: Family>(root: &Node<'_>, earlier: Option<&Earlier<'_, F>>) -> Config<F> {
    check_grammar::<F>(root);
    let definitions = Definitions::read::<F>(root, None);
    let mut builder = Builder::new(root, &definitions, Classes::default());
    builder.earlier = earlier;
    builder.define_classes(root);
    let parameters = builder.parameters(root);
    let options = builder.options(root);
    let hosts = builder.hosts(root, None);
    let subnets = builder.subnets(root, &parameters);
    with_settings(root, &definitions, Parts { parameters, options, hosts, subnets, classes: builder.classes })
}

/// Reports the keys and values that Kea's grammar lacks, or that Nestor does not support.
pub(super) fn check_grammar<F: Family>(root: &Node<'_>) {
    let mut support = Support::default();
    grammar::check::<F>(root, &mut |scope, key, node| support.judge(scope, key, node));
}

/// Completes a configuration with the settings that nothing inherits.
pub(super) fn with_settings<F: Family>(root: &Node<'_>, definitions: &Definitions<'_>, parts: Parts<F>) -> Config<F> {
    let Parts { parameters, options, hosts, subnets, classes } = parts;
    let config = Config {
        options,
        hosts,
        subnets,
        parameters,
        classes,
        host_identifiers: hosts::identifier_order::<F>(root),
        early_global_reservations_lookup: root.flag("early-global-reservations-lookup").unwrap_or(false),
        decline_probation_period: Lifetime(root.integer("decline-probation-period").unwrap_or(86_400)),
        echo_client_id: root.flag("echo-client-id").unwrap_or(true),
        mac_sources: server::mac_sources(root),
        relay_supplied_options: server::relay_supplied_options::<F>(root, definitions),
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
        libraries: None,
        allowance: Allowance::default(),
    };
    loggers::read(root, &format!("kea-{}", F::SPACE));
    config
}

impl<'a, F: Family> Builder<'a, F> {
    /// `classes` are those that are known already.
    pub fn new(root: &Node<'_>, definitions: &'a Definitions<'a>, classes: Classes<F>) -> Self {
        Self {
            definitions,
            classes,
            patterns: HashMap::new(),
            unique_reservations: root.flag("ip-reservations-unique").unwrap_or(true),
            mentions: Vec::new(),
            kept_hosts: HashMap::new(),
            earlier: None,
        }
    }

    pub fn options(&mut self, scope: &Node<'a>) -> OptionSet {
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
