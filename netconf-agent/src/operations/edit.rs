//! `<edit-config>`, and NMDA's `<edit-data>`.

use std::collections::HashSet;

use nestor_datastore::{Datastore, DefaultOperation, Error, ErrorKind, GetOptions, Schema, Session, is_opaque, print};
use nestor_yang::{node_path, roots};
use yang5::data::{Data, DataFormat, DataParserFlags, DataPrinterFlags, DataTree, DataValidationFlags};

use super::parameters::{Parameters, invalid};
use super::{Outcome, Reply, Request, validate};
use crate::message::RpcError;
use crate::xml::{BASE, Element};
use crate::{content, schema};

const DEFAULT_OPERATIONS: &[(&str, DefaultOperation)] =
    &[("merge", DefaultOperation::Merge), ("replace", DefaultOperation::Replace), ("none", DefaultOperation::None)];

/// Each with whether it only tests. Nothing unchecked is ever stored, so `set` tests too.
const TEST_OPTIONS: &[(&str, bool)] = &[("test-then-set", false), ("set", false), ("test-only", true)];
/// Each with whether it goes on after an error. Otherwise an edit is applied whole or not at all.
const ERROR_OPTIONS: &[(&str, bool)] =
    &[("stop-on-error", false), ("rollback-on-error", false), ("continue-on-error", true)];

pub fn edit_config(request: Request<'_>) -> Outcome {
    let known = ["target", "default-operation", "test-option", "error-option", "config"];
    let parameters = Parameters::new(request.element, &known)?;
    let target = parameters.datastore("target")?;
    if target == Datastore::Startup {
        return Err(invalid("target", "cannot be <startup>; write that with <copy-config>"));
    }
    edit(request, &parameters, target)
}

pub fn edit_data(request: Request<'_>) -> Outcome {
    let parameters = Parameters::new(request.element, &["datastore", "default-operation", "config"])?;
    edit(request, &parameters, parameters.writable_datastore()?)
}

fn edit(Request { session, schema, .. }: Request<'_>, parameters: &Parameters<'_>, target: Datastore) -> Outcome {
    let only_tests = parameters.keyword("test-option", TEST_OPTIONS)?.unwrap_or(false);
    let goes_on = parameters.keyword("error-option", ERROR_OPTIONS)?.unwrap_or(false);
    let default = parameters.keyword("default-operation", DEFAULT_OPERATIONS)?.unwrap_or(DefaultOperation::Merge);
    let config = parameters.required("config")?;
    let mut edit = content::edit(schema, config)?;
    let datastore = session.datastore.switch(target);
    if default == DefaultOperation::Replace {
        remove_the_rest(datastore, schema, config, &mut edit)?;
    }
    if only_tests {
        datastore.edit(&edit, default)?;
        let outcome = validate::current(session, schema);
        session.datastore.discard();
        return outcome;
    }
    let mut apply = |edit: &DataTree<'_>| {
        datastore.edit(edit, default).and_then(|()| datastore.apply()).map_err(|mut error| {
            error.path = error.path.take().or_else(|| culprit(datastore, schema, edit, &error));
            error
        })
    };
    if !goes_on {
        apply(&edit)?;
        return Ok(Reply::Ok);
    }
    // Each top-level tree is a transaction of its own.
    let failures =
        roots(&edit).filter_map(|root| root.duplicate(false).map_err(Into::into).and_then(|it| apply(&it)).err());
    failures.map(RpcError::from).reduce(RpcError::followed_by).map_or(Ok(Reply::Ok), Err)
}

/// The node that could not be created or deleted. sysrepo gives only its name, in the message.
fn culprit(datastore: &mut Session, schema: &Schema, edit: &DataTree<'_>, error: &Error) -> Option<String> {
    let name = error.message.split('"').nth(1)?;
    let (operation, exists) = match error.kind {
        ErrorKind::Exists => ("create", true),
        ErrorKind::NotFound => ("delete", false),
        _ => return None,
    };
    let stored = datastore.get(schema, "/*", GetOptions::default()).ok()?;
    edit.traverse().find_map(|node| {
        // Only a leaf to delete is opaque, and such a node has neither schema nor metadata.
        let path = if is_opaque(&node) {
            let parent = node
                .ancestors()
                .next()
                .filter(|it| !exists && it.schema().children().any(|leaf| leaf.name() == name))?;
            format!("{}/{name}", node_path(&parent))
        } else {
            let asks = node.schema().name() == name
                && node.meta().any(|it| it.name() == "operation" && it.value() == operation);
            asks.then(|| node_path(&node))?
        };
        ((stored.reference().is_some() && stored.find_path(&path).is_ok()) == exists).then_some(path)
    })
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
