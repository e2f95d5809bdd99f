//! Whole trees of configuration, into and out of a datastore.

use std::collections::BTreeSet;

use anyhow::Result;
use nestor_datastore::{Connection, Datastore, DefaultOperation, GetOptions, Originator, Schema, Session};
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

/// Merges `other` into `tree`, with no copy if that is empty.
pub fn absorb<'a>(tree: &mut DataTree<'a>, other: DataTree<'a>) -> Result<(), yang5::Error> {
    if tree.reference().is_some() {
        return tree.merge(&other);
    }
    *tree = other;
    Ok(())
}

/// The `roots` of `top`, with all the other top-level nodes of `base`.
pub fn laid_over<'a>(top: DataTree<'a>, roots: &[&str], base: &DataTree<'a>) -> Result<DataTree<'a>> {
    let mut tree = only(top, roots)?;
    for root in nestor_yang::roots(base).filter(|root| !roots.contains(&&*nestor_yang::node_path(root))) {
        tree.merge(&root.duplicate(false)?)?;
    }
    Ok(tree)
}

/// Makes each of `roots` what it is in `tree`, or empty if it is not there, in one transaction.
pub fn replace(
    connection: &Connection,
    datastore: Datastore,
    origin: &str,
    tree: &DataTree<'_>,
    roots: &[&str],
) -> Result<()> {
    replace_as(connection, datastore, &Originator::named(origin), tree, roots)
}

pub fn replace_as(
    connection: &Connection,
    datastore: Datastore,
    originator: &Originator,
    tree: &DataTree<'_>,
    roots: &[&str],
) -> Result<()> {
    let mut session = connection.session(datastore)?;
    session.set_originator(originator)?;
    replace_in(&mut session, tree, roots)
}

/// A session that keeps every other writer from the modules of `roots`, for as long as it lives.
pub fn locked(connection: &Connection, datastore: Datastore, origin: &str, roots: &[&str]) -> Result<Session> {
    let modules: BTreeSet<_> = roots.iter().map(|root| module_of(root)).collect();
    Ok(connection.locked(datastore, origin, modules)?)
}

pub fn replace_in(session: &mut Session, tree: &DataTree<'_>, roots: &[&str]) -> Result<()> {
    let mut edit = only(tree.duplicate()?, roots)?;
    for root in roots {
        edit.new_path(root, None, false)?;
    }
    session.edit(&edit, DefaultOperation::Replace)?;
    Ok(session.apply()?)
}
