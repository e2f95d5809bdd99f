//! `<edit-config>`.

use std::collections::HashSet;

use nestor_datastore::{Datastore, DefaultOperation, GetOptions, Schema, Session, is_opaque, print};
use nestor_yang::node_path;
use yang5::data::{DataFormat, DataNodeRef, DataParserFlags, DataPrinterFlags, DataTree, DataValidationFlags};

use super::parameters::{Parameters, invalid};
use super::{Outcome, Reply, Request};
use crate::message::RpcError;
use crate::xml::{BASE, Element};
use crate::{content, schema};

const DEFAULT_OPERATIONS: &[(&str, DefaultOperation)] =
    &[("merge", DefaultOperation::Merge), ("replace", DefaultOperation::Replace), ("none", DefaultOperation::None)];

/// Each with whether it is supported. An edit is always validated, and applied whole or not at all.
const TEST_OPTIONS: &[(&str, bool)] = &[("test-then-set", true), ("set", false), ("test-only", false)];
const ERROR_OPTIONS: &[(&str, bool)] =
    &[("stop-on-error", true), ("rollback-on-error", true), ("continue-on-error", false)];

pub fn edit_config(Request { session, schema, element }: Request<'_>) -> Outcome {
    let parameters =
        Parameters::new(element, &["target", "default-operation", "test-option", "error-option", "config"])?;
    let target = parameters.datastore("target")?;
    if target == Datastore::Startup {
        return Err(invalid("target", "cannot be <startup>; write that with <copy-config>"));
    }
    for (name, options) in [("test-option", TEST_OPTIONS), ("error-option", ERROR_OPTIONS)] {
        if parameters.keyword(name, options)? == Some(false) {
            return Err(RpcError::not_supported(format_args!("the {name} {}", parameters.required(name)?.trimmed())));
        }
    }
    let default = parameters.keyword("default-operation", DEFAULT_OPERATIONS)?.unwrap_or(DefaultOperation::Merge);

    let config = parameters.required("config")?;
    let mut edit = content::edit(schema, config)?;
    let datastore = session.datastore.switch(target);
    if default == DefaultOperation::Replace {
        remove_the_rest(datastore, schema, config, &mut edit)?;
    }
    datastore.edit(&edit, default)?;
    datastore.apply()?;
    Ok(Reply::Ok)
}

/// RFC 6241 has a default of `replace` replace the whole datastore; sysrepo replaces only the trees in the edit.
fn remove_the_rest(
    datastore: &mut Session,
    schema: &Schema,
    config: &Element,
    edit: &mut DataTree<'_>,
) -> Result<(), RpcError> {
    let mut kept: HashSet<_> = roots(edit).filter(|root| !is_opaque(root)).map(|root| node_path(&root)).collect();
    // A leaf to delete may be opaque, and then has its path only by way of the XML.
    let named = config.children.iter().flat_map(|child| schema::find(schema, None, &child.name));
    kept.extend(named.map(|node| format!("/{}", schema::step(&node, None))));
    let present = datastore.get(schema, "/*", GetOptions::default())?;
    let mut removals = String::new();
    for root in roots(&present).filter(|root| !kept.contains(&node_path(root))) {
        let xml = print(&root, DataFormat::XML, DataPrinterFlags::SHRINK)?;
        // The first space follows the root's name, before its namespace.
        removals += &xml.replacen(' ', &format!(r#" xmlns:_nc="{BASE}" _nc:operation="remove" "#), 1);
    }
    let flags = DataParserFlags::NO_VALIDATION | DataParserFlags::STRICT;
    Ok(edit.merge(&DataTree::parse_string(schema, removals, DataFormat::XML, flags, DataValidationFlags::empty())?)?)
}

fn roots<'a>(tree: &'a DataTree<'_>) -> impl Iterator<Item = DataNodeRef<'a>> {
    tree.reference().into_iter().flat_map(|first| first.inclusive_siblings())
}
