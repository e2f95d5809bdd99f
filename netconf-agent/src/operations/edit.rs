//! `<edit-config>`, and NMDA's `<edit-data>`.

use std::collections::{BTreeSet, HashSet};

use nestor_datastore::{
    Datastore, DefaultOperation, Error, ErrorKind, GetOptions, Schema, Session, is_opaque, parse_partial, print,
};
use nestor_yang::{node_path, roots};
use yang5::data::{Data, DataFormat, DataPrinterFlags, DataTree};

use super::parameters::{Parameters, invalid};
use super::write::{ALL, Write};
use super::{Outcome, Reply, Request, validate};
use crate::access::Rights;
use crate::content::Content;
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

fn edit(mut request: Request<'_>, parameters: &Parameters<'_>, target: Datastore) -> Outcome {
    let only_tests = parameters.keyword("test-option", TEST_OPTIONS)?.unwrap_or(false);
    let goes_on = parameters.keyword("error-option", ERROR_OPTIONS)?.unwrap_or(false);
    let default = parameters.keyword("default-operation", DEFAULT_OPERATIONS)?.unwrap_or(DefaultOperation::Merge);
    let config = parameters.required("config")?;
    let schema = request.schema;
    let Content { mut tree, has_repeats, has_conditions } = content::edit(schema, config, default)?;
    let has_conditions = has_conditions || default == DefaultOperation::None;
    if default == DefaultOperation::Replace {
        remove_the_rest(request.session.datastore.switch(target), schema, config, &mut tree)?;
    }
    let whole = Edit { schema, tree: &tree, default, has_repeats, has_conditions };
    if only_tests {
        request.check(target, &whole)?;
        request.session.datastore.switch(target).edit(&tree, default)?;
        let outcome = validate::current(request.session, schema);
        request.session.datastore.discard();
        return outcome;
    }
    if !goes_on {
        return request.write(target, whole).map(|()| Reply::Ok);
    }
    // Each top-level tree is a transaction of its own.
    let mut failures = Vec::new();
    for root in roots(&tree) {
        let part = root.duplicate(false)?;
        failures.extend(request.write(target, Edit { tree: &part, ..whole }).err());
    }
    failures.into_iter().reduce(RpcError::followed_by).map_or(Ok(Reply::Ok), Err)
}

#[derive(Clone, Copy)]
struct Edit<'a> {
    schema: &'a Schema,
    tree: &'a DataTree<'a>,
    default: DefaultOperation,
    has_repeats: bool,
    has_conditions: bool,
}

impl<'a> Edit<'a> {
    /// What `xpath` would select if the edit were made.
    fn outcome(&self, datastore: &mut Session, xpath: &str) -> Result<DataTree<'a>, Error> {
        datastore.edit(self.tree, self.default)?;
        let outcome = datastore.get(self.schema, xpath, GetOptions::default());
        datastore.discard();
        outcome
    }

    /// The data that the edit names, as it is and as it would be.
    fn try_out(&self, datastore: &mut Session) -> Result<[DataTree<'a>; 2], Error> {
        let modules: BTreeSet<String> =
            roots(self.tree).map(|root| format!("/{}:*", root.owner_module().name())).collect();
        let xpath = if modules.is_empty() { ALL.to_owned() } else { Vec::from_iter(modules).join(" | ") };
        datastore.try_edit(self.schema, self.tree, self.default, &xpath)
    }

    /// If an edit names a node twice, sysrepo stores all of it and shows its subscribers only a part. So it is given
    /// the outcome instead, of which it works out the diff by comparing.
    fn store_outcome(&self, datastore: &mut Session, target: Datastore) -> Result<(), Error> {
        // The lock keeps another program's commit from being overwritten. It fails if this session has it already, or
        // if another has, which then fails the commit too. Unlocking the candidate would discard the edit.
        let has_locked = target != Datastore::Candidate && datastore.lock(None).is_ok();
        let stored = self.outcome(datastore, ALL).and_then(|outcome| datastore.replace(None, outcome));
        if has_locked {
            datastore.unlock(None)?;
        }
        stored
    }

    fn store_directly(&self, datastore: &mut Session) -> Result<(), Error> {
        // When sysrepo cannot create a node, it may report that and still store the node's children, unseen by any
        // subscriber. So such an edit is first tried on a copy.
        if self.has_conditions {
            self.try_out(datastore)?;
        }
        datastore.edit(self.tree, self.default)?;
        datastore.apply()
    }

    fn with_culprit(&self, datastore: &mut Session, mut error: Error) -> RpcError {
        error.path = error.path.take().or_else(|| culprit(datastore, self.schema, self.tree, &error));
        error.into()
    }
}

impl Write for Edit<'_> {
    fn check(&self, rights: &Rights, datastore: &mut Session) -> Result<(), RpcError> {
        rights.check_request(self.tree)?;
        let [old, new] = self.try_out(datastore).map_err(|error| self.with_culprit(datastore, error))?;
        rights.check_change(&old, &new)
    }

    fn store(self, datastore: &mut Session, target: Datastore) -> Result<(), RpcError> {
        let stored =
            if self.has_repeats { self.store_outcome(datastore, target) } else { self.store_directly(datastore) };
        stored.map_err(|error| self.with_culprit(datastore, error))
    }
}

/// The node that could not be created or deleted. sysrepo gives only its name, in the message.
fn culprit(datastore: &mut Session, schema: &Schema, edit: &DataTree<'_>, error: &Error) -> Option<String> {
    let name = error.message.split('"').nth(1)?;
    let (operation, exists) = match error.kind {
        ErrorKind::Exists => ("create", true),
        ErrorKind::NotFound => ("delete", false),
        _ => return None,
    };
    let stored = datastore.get_around(schema, edit).ok()?;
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
    let present = datastore.get(schema, ALL, GetOptions::default())?;
    let mut removals = String::new();
    for root in roots(&present).filter(|root| !kept.contains(&node_path(root))) {
        let xml = print(&root, DataFormat::XML, DataPrinterFlags::SHRINK)?;
        // The first space follows the root's name, before its namespace.
        removals += &xml.replacen(' ', &format!(r#" xmlns:_nc="{BASE}" _nc:operation="remove" "#), 1);
    }
    Ok(edit.merge(&parse_partial(schema, &removals)?)?)
}
