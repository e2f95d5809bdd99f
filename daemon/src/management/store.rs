//! Whole trees of configuration, into and out of a datastore.

use anyhow::Result;
use nestor_datastore::{Connection, Datastore, DefaultOperation, GetOptions, Originator, Schema};
use yang5::data::DataTree;

/// The top-level containers that configure DHCP.
pub const ROOTS: &[&str] = &["/kea-dhcp4-server:config", "/kea-dhcp6-server:config", "/nestor-dhcp:settings"];

/// The module of one of [`ROOTS`].
pub fn module_of(root: &str) -> &str {
    root.split(['/', ':']).nth(1).unwrap_or_default()
}

/// All the DHCP configuration in `datastore`.
pub fn read<'a>(connection: &Connection, schema: &'a Schema, datastore: Datastore) -> Result<DataTree<'a>> {
    Ok(connection.session(datastore)?.get(schema, &ROOTS.join(" | "), GetOptions::default())?)
}

/// Makes each of `roots` what it is in `tree`, or empty if it is not there, in one transaction.
pub fn replace(
    connection: &Connection,
    datastore: Datastore,
    origin: &str,
    tree: &DataTree<'_>,
    roots: &[&str],
) -> Result<()> {
    let mut edit = tree.duplicate()?;
    for root in roots {
        edit.new_path(root, None, false)?;
    }
    let mut session = connection.session(datastore)?;
    session.set_originator(&Originator { name: origin.to_owned(), ..Originator::default() })?;
    session.edit(&edit, DefaultOperation::Replace)?;
    Ok(session.apply()?)
}
