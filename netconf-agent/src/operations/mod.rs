//! The operations, one file to a family. They block, and run off the async threads.

mod commit;
mod copy;
mod edit;
mod history;
mod lock;
mod modelled;
mod parameters;
mod reset;
mod retrieve;
mod terminate;
mod validate;
mod write;

use std::panic::{self, AssertUnwindSafe};

use nestor_datastore::Schema;

use self::parameters::NMDA;
pub use self::parameters::{Parameters, invalid};
use crate::access::{Denial, Rights};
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
    pub rights: &'a Rights,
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
    (history::NAMESPACE, "get-history", history::get_history),
    (history::NAMESPACE, "get-commit", history::get_commit),
    (history::NAMESPACE, "rollback", history::rollback),
    (YANG, "action", modelled::action),
];

pub fn dispatch(session: &mut State, element: &Element) -> Outcome {
    tracing::debug!(session = session.id, operation = element.name.local(), "NESTOR_NETCONF_REQUEST NETCONF request");
    let agent = session.agent.clone();
    let schema = agent.connection.schema()?;
    agent.access.restore_administrators(&mut session.datastore, &schema);
    let rights = agent.access.rights_of(&session.info.user)?;

    let request = Request { session, schema: &schema, rights: &rights, element };
    let outcome = panic::catch_unwind(AssertUnwindSafe(|| run(request))).unwrap_or_else(|_| {
        session.closing = true;
        Err(RpcError::new(Layer::Application, "operation-failed", "internal error in the server; see its log"))
    });
    outcome.map_err(|mut error| {
        rights.censor_error(&agent.connection, &schema, &mut error);
        error.declare_path(&schema)
    })
}

fn run(request: Request<'_>) -> Outcome {
    let name = &request.element.name;
    let listed = OPERATIONS.iter().find(|(namespace, local, _)| name.local() == *local && name.is_in(namespace));
    let Some((namespace, local, operation)) = listed else { return modelled::rpc(request) };
    // The right to an action depends on its data node, and is checked once that is known.
    if *namespace != YANG {
        let module = request.schema.get_module_implemented_ns(namespace);
        let definition = module.and_then(|module| module.rpcs().find(|rpc| rpc.name() == *local));
        if !request.rights.may_run(&definition.ok_or_else(|| RpcError::not_supported(local))?) {
            return Err(request.denial());
        }
    }
    operation(request)
}

impl Request<'_> {
    /// Counts the operation as denied, and gives the error that says so.
    fn denial(&self) -> RpcError {
        self.denial_because("access control does not let you")
    }

    fn denial_because(&self, reason: &str) -> RpcError {
        self.session.agent.access.count(Denial::Operation);
        let name = &self.element.name;
        let namespace = if name.namespace.is_empty() { BASE } else { &name.namespace };
        let error = RpcError::access_denied(format_args!("{reason} run <{}>", name.local()));
        // RFC 8341 section 3.4.4 asks for this path.
        match self.schema.get_module_implemented_ns(namespace) {
            Some(module) => error.under(&format!("/ietf-netconf:rpc/{}:{}", module.name(), name.local())),
            None => error,
        }
    }

    /// Keeps an operation that can block or undo another's work from a user who has no work of their own to protect.
    fn refuse_observer(&self) -> Result<(), RpcError> {
        if self.rights.is_observer() {
            return Err(self.denial_because("a user who may write nothing cannot"));
        }
        Ok(())
    }
}
