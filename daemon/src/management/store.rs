//! Whole trees of configuration, into and out of a datastore.

use std::collections::BTreeSet;

use anyhow::Result;
use nestor_datastore::{Connection, Datastore, GetOptions, Originator, Replacement, Schema, Session, merged};
use nestor_storage::Author;
use nestor_translator::Server;
use yang5::context::Context;
use yang5::data::{Data, DataFormat, DataParserFlags, DataTree, DataValidationFlags};

use crate::companion::Companion;

/// The top-level containers that configure DHCP.
pub const ROOTS: &[&str] = &[
    "/kea-dhcp4-server:config",
    "/kea-dhcp6-server:config",
    "/ietf-dhcp:dhcp",
    "/ietf-dhcpv6-server:dhcpv6-server",
    "/nestor-dhcp:settings",
    Companion::Agent.root(),
    Companion::Ddns.root(),
];

/// Those that configure the NETCONF agent.
pub const AGENT_ROOTS: &[&str] = &[
    "/ietf-system:system",
    "/ietf-netconf-acm:nacm",
    "/ietf-subscribed-notifications:filters",
    "/nestor-netconf:netconf-server",
];

pub fn all_roots() -> Vec<&'static str> {
    [ROOTS, AGENT_ROOTS].concat()
}

/// The agent's modules that sysrepo keeps by itself, and of which the history has copies.
pub fn copied_modules() -> Vec<&'static str> {
    let modules = AGENT_ROOTS.iter().map(|root| module_of(root));
    modules.filter(|module| nestor_storage::rows::layout::module(module).is_none()).collect()
}

/// Runs `work`, which commits. If no daemon is there to put its changes to the copied modules in the history, this does.
pub fn recording_copies<T>(connection: &Connection, origin: &str, work: impl FnOnce() -> Result<T>) -> Result<T> {
    if connection.storage().has_referee() {
        return work();
    }
    connection.record_copies(&copied_modules(), &Author::unknown(), None)?;
    let latest = || connection.read_rows(|reader| reader.latest_commit()).map(|it| it.map(|commit| commit.number));
    let before = latest()?;
    let outcome = work();
    let own_commit = latest()?.filter(|number| Some(*number) != before);
    connection.record_copies(&copied_modules(), &Author::local(origin), own_commit)?;
    outcome
}

/// The containers of a server's two models, Kea's first.
pub fn roots_of(server: Server) -> Vec<&'static str> {
    ROOTS.iter().copied().filter(|root| [server.module(), server.ietf_module()].contains(&module_of(root))).collect()
}

/// The module of one of [`ROOTS`].
pub fn module_of(root: &str) -> &str {
    root.split(['/', ':']).nth(1).unwrap_or_default()
}

/// The value of a leaf of `/nestor-dhcp:settings`.
pub fn setting<T: std::str::FromStr>(tree: &DataTree<'_>, leaf: &str) -> Option<T> {
    tree.reference()?;
    tree.find_path(&format!("/nestor-dhcp:settings/{leaf}")).ok()?.value_canonical()?.parse().ok()
}

/// Reads configuration that has no unknown node and no state, and that keeps the schema of the modules that it has.
pub fn parse<'a>(context: &'a Context, text: &str, format: DataFormat) -> Result<DataTree<'a>, yang5::Error> {
    let parsing = DataParserFlags::STRICT | DataParserFlags::NO_STATE;
    DataTree::parse_string(context, text, format, parsing, DataValidationFlags::NO_STATE | DataValidationFlags::PRESENT)
}

/// All the DHCP configuration in `datastore`.
pub fn read<'a>(
    connection: &Connection,
    schema: &'a Schema,
    datastore: Datastore,
) -> nestor_datastore::Result<DataTree<'a>> {
    read_roots(connection, schema, datastore, ROOTS)
}

pub fn read_roots<'a>(
    connection: &Connection,
    schema: &'a Schema,
    datastore: Datastore,
    roots: &[&str],
) -> nestor_datastore::Result<DataTree<'a>> {
    connection.session(datastore)?.get(schema, &roots.join(" | "), GetOptions::default())
}

/// `tree` without its top-level nodes other than `roots`.
pub fn only<'a>(mut tree: DataTree<'a>, roots: &[&str]) -> Result<DataTree<'a>> {
    let present = nestor_yang::roots(&tree);
    let others: Vec<_> =
        present.map(|node| nestor_yang::node_path(&node)).filter(|it| !roots.contains(&&**it)).collect();
    others.iter().try_for_each(|path| tree.remove(path))?;
    Ok(tree)
}

/// Moves the nodes of `other` into `tree`.
pub fn absorb<'a>(tree: &mut DataTree<'a>, other: DataTree<'a>) -> nestor_datastore::Result<()> {
    let own = std::mem::replace(tree, DataTree::new(tree.context()));
    *tree = merged(own, other)?;
    Ok(())
}

/// The `roots` of `top`, with all the other top-level nodes of `base`.
pub fn laid_over<'a>(top: DataTree<'a>, roots: &[&str], base: DataTree<'a>) -> Result<DataTree<'a>> {
    let others: Vec<&str> = all_roots().into_iter().filter(|root| !roots.contains(root)).collect();
    Ok(merged(only(top, roots)?, only(base, &others)?)?)
}

/// Makes each root of `new` what it is there, or empty if it is not there, in one transaction.
pub fn replace(
    connection: &Connection,
    datastore: Datastore,
    originator: &Originator,
    new: Replacement<'_>,
) -> Result<()> {
    let mut session = connection.session(datastore)?;
    session.set_originator(originator)?;
    Ok(session.replace_roots(&connection.schema()?, new, None)?)
}

/// A session that keeps every other writer from the modules of `roots`, for as long as it lives.
pub fn locked(connection: &Connection, datastore: Datastore, origin: &str, roots: &[&str]) -> Result<Session> {
    let modules: BTreeSet<_> = roots.iter().map(|root| module_of(root)).collect();
    Ok(connection.locked(datastore, origin, modules)?)
}

pub fn replace_in(session: &mut Session, schema: &Schema, tree: &DataTree<'_>, roots: &[&str]) -> Result<()> {
    Ok(session.replace_roots(schema, Replacement::new(roots, tree), None)?)
}
