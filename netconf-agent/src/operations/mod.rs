//! The operations, one file to a family. They block, and run off the async threads.

mod commit;
mod copy;
mod edit;
mod lock;
mod modelled;
mod parameters;
mod retrieve;
mod terminate;
mod validate;

use std::panic::{self, AssertUnwindSafe};

use nestor_datastore::Schema;
use yang5::data::DataTree;

use self::parameters::NMDA;
pub use self::parameters::{Parameters, invalid};
use crate::message::envelope::Reply;
use crate::message::{Layer, RpcError};
use crate::monitoring;
use crate::notifications::{PUSH, RFC_5277, SUBSCRIBED, operations as subscription};
use crate::session::State;
use crate::xml::{BASE, Element, YANG};

/// One request, with all that its operation may use.
pub struct Request<'a> {
    pub session: &'a mut State,
    pub schema: &'a Schema,
    /// The operation's element.
    pub element: &'a Element,
}

pub type Outcome = Result<Reply, RpcError>;
type Operation = fn(Request<'_>) -> Outcome;

/// By namespace and name. Any other RPC goes to its subscriber in sysrepo.
const OPERATIONS: &[(&str, &str, Operation)] = &[
    (BASE, "get", retrieve::get),
    (BASE, "get-config", retrieve::get_config),
    (BASE, "edit-config", edit::edit_config),
    (BASE, "copy-config", copy::copy_config),
    (BASE, "delete-config", copy::delete_config),
    (BASE, "lock", lock::lock),
    (BASE, "unlock", lock::unlock),
    (BASE, "close-session", terminate::close_session),
    (BASE, "kill-session", terminate::kill_session),
    (BASE, "commit", commit::commit),
    (BASE, "cancel-commit", commit::cancel_commit),
    (BASE, "discard-changes", commit::discard_changes),
    (BASE, "validate", validate::validate),
    (NMDA, "get-data", retrieve::get_data),
    (NMDA, "edit-data", edit::edit_data),
    (monitoring::NAMESPACE, "get-schema", monitoring::get_schema),
    (RFC_5277, "create-subscription", subscription::create),
    (SUBSCRIBED, "establish-subscription", subscription::establish),
    (SUBSCRIBED, "modify-subscription", subscription::modify),
    (SUBSCRIBED, "delete-subscription", subscription::delete),
    (SUBSCRIBED, "kill-subscription", subscription::kill),
    (PUSH, "resync-subscription", subscription::resync),
    (YANG, "action", modelled::action),
];

pub fn dispatch(session: &mut State, element: &Element) -> Outcome {
    let name = &element.name;
    let listed = OPERATIONS.iter().find(|(namespace, local, _)| name.local() == *local && name.is_in(namespace));
    let operation = listed.map_or(modelled::rpc as Operation, |(.., operation)| *operation);
    tracing::debug!(session = session.id, operation = name.local(), "NESTOR_NETCONF_REQUEST NETCONF request");

    let schema = session.datastore.connection().schema()?;
    session.agent.rights.restore(&mut session.datastore, &schema);
    session.agent.rights.apply(&mut session.datastore, &session.info.user)?;
    // sysrepo checks the right to the operations that it runs, actions among them.
    if let Some((namespace, local, _)) = listed.filter(|(namespace, ..)| *namespace != YANG) {
        check_right(session, &schema, namespace, local).map_err(|error| error.declare_path(&schema))?;
    }
    let outcome = panic::catch_unwind(AssertUnwindSafe(|| operation(Request { session, schema: &schema, element })));
    let outcome = outcome.unwrap_or_else(|_| {
        session.closing = true;
        Err(RpcError::new(Layer::Application, "operation-failed", "internal error in the server; see its log"))
    });
    outcome.map_err(|error| error.declare_path(&schema))
}

fn check_right(session: &mut State, schema: &Schema, namespace: &str, name: &str) -> Result<(), RpcError> {
    let module = schema.get_module_implemented_ns(namespace).ok_or_else(|| RpcError::not_supported(name))?;
    let mut operation = DataTree::new(schema);
    operation.new_path(&format!("/{}:{name}", module.name()), None, false)?;
    Ok(session.datastore.check_operation(&operation)?)
}
