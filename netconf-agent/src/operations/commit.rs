//! `<commit>`, `<cancel-commit>` and `<discard-changes>`.

use std::time::{Duration, Instant};

use nestor_datastore::{Datastore, ErrorKind, Schema, Session};

use super::parameters::{Parameters, invalid};
use super::write::Write;
use super::{Outcome, Reply, Request};
use crate::access::Rights;
use crate::checkpoint::Checkpoint;
use crate::message::{Layer, RpcError};
use crate::session::State;
use crate::transactions::{Pending, RollbackError};

const DEFAULT_TIMEOUT: u32 = 600;

impl From<RollbackError> for RpcError {
    fn from(error: RollbackError) -> Self {
        match error {
            RollbackError::Datastore(error) => error.into(),
            RollbackError::File(..) | RollbackError::Invalid => {
                Self::new(Layer::Application, "operation-failed", error)
            }
        }
    }
}

/// Makes running what the candidate is. It takes the rights to the nodes that differ (RFC 8341 section 3.2.8).
struct Commit<'a> {
    schema: &'a Schema,
    /// The series' checkpoint, if this is a confirmed commit.
    checkpoint: Option<&'a Checkpoint>,
    /// Set if sysrepo failed in such a way that the modules in its own files may be stored without the rest.
    may_be_torn: &'a mut bool,
}

impl Write for Commit<'_> {
    fn check(&self, rights: &Rights, datastore: &mut Session) -> Result<(), RpcError> {
        let [old, new] = datastore.get_differing(self.schema, Datastore::Candidate)?;
        rights.check_change(&old, &new)
    }

    fn store(self, datastore: &mut Session, _: Datastore) -> Result<(), RpcError> {
        let mut commit = |datastore: &mut Session| {
            let copied = datastore.switch(Datastore::Running).copy_from(Datastore::Candidate, None);
            *self.may_be_torn = copied.as_ref().is_err_and(|error| error.kind == ErrorKind::System);
            Ok(copied?)
        };
        match self.checkpoint {
            Some(checkpoint) => checkpoint.covering(datastore, commit),
            None => commit(datastore),
        }
    }
}

pub fn commit(mut request: Request<'_>) -> Outcome {
    let parameters = Parameters::new(request.element, &["confirmed", "confirm-timeout", "persist", "persist-id"])?;
    let timeout = timeout(&parameters)?;
    if timeout.is_some() || parameters.optional("persist-id").is_some() {
        request.refuse_observer()?;
    }
    let schema = request.schema;
    let mut may_be_torn = false;
    let transactions = request.session.agent.transactions.clone();
    let checkpoint = timeout.map(|_| &transactions.0.checkpoint);
    let commit = Commit { schema, checkpoint, may_be_torn: &mut may_be_torn };
    // Such a user's commit is empty or denied, and so need not keep anybody waiting.
    if request.rights.may_write_nothing() {
        return request.check(Datastore::Running, &commit).map(|()| Reply::Ok);
    }

    let mut pending = transactions.0.pending.lock();
    // If a limited user's commit cannot be undone, because of what others have done since, an administrator can accept
    // it.
    let is_stuck = pending.as_ref().is_some_and(|pending| pending.is_limited && pending.rollback_has_failed);
    if !(is_stuck && request.rights.is_unrestricted()) {
        may_settle(pending.as_ref(), request.session, &parameters)?;
    }
    refuse_if_locked(request.session, Datastore::Candidate)?;

    // A series of confirmed commits goes back to before the first.
    let is_first = timeout.is_some() && pending.is_none();
    let is_limited = !request.rights.is_unrestricted();
    if is_first {
        transactions.0.checkpoint.take(&mut request.session.datastore, is_limited)?;
    }
    // Nobody can edit the candidate between the check and the commit.
    let written = Datastore::Candidate.in_one_turn(|| request.write(Datastore::Running, commit));
    let session = request.session;
    if let Err(error) = written {
        // A part of it may be stored, which must not stay unconfirmed.
        if is_first && may_be_torn && transactions.watch().is_ok() {
            *pending = Some(Pending::overdue(session.id, is_limited));
        } else if is_first {
            transactions.0.checkpoint.forget()?;
        }
        return Err(error);
    }
    match timeout {
        Some(timeout) => {
            let given = parameters.optional("persist").map(|persist| persist.text.clone());
            let persist = given.or_else(|| pending.take()?.persist);
            let deadline = Instant::now() + timeout;
            *pending = Some(Pending { owner: session.id, persist, deadline, is_limited, rollback_has_failed: false });
            if is_first && let Err(error) = transactions.watch() {
                *pending = None;
                transactions.0.checkpoint.restore(&mut session.datastore)?;
                return Err(RpcError::new(Layer::Application, "resource-denied", error));
            }
            transactions.0.announce(if is_first { "start" } else { "extend" }, Some(session), Some(timeout));
        }
        None if pending.is_some() => {
            transactions.0.checkpoint.forget()?;
            *pending = None;
            transactions.0.announce("complete", Some(session), None);
        }
        None => {}
    }
    Ok(Reply::Ok)
}

pub fn cancel_commit(request: Request<'_>) -> Outcome {
    request.refuse_observer()?;
    let Request { session, element, rights, .. } = request;
    let parameters = Parameters::new(element, &["persist-id"])?;
    let transactions = session.agent.transactions.clone();
    let mut pending = transactions.0.pending.lock();
    // Otherwise a limited user could keep an administrator from committing for as long as a commit may wait.
    let overrules = rights.is_unrestricted()
        && parameters.optional("persist-id").is_none()
        && pending.as_ref().is_some_and(|pending| pending.is_limited);
    if !overrules {
        may_settle(pending.as_ref(), session, &parameters)?;
    }
    if pending.is_none() {
        return Err(RpcError::new(Layer::Protocol, "operation-failed", "no confirmed commit is waiting"));
    }
    transactions.0.checkpoint.restore(&mut session.datastore)?;
    *pending = None;
    transactions.0.announce("cancel", Some(session), None);
    Ok(Reply::Ok)
}

/// Resets the candidate. The user needs no rights to the discarded nodes (RFC 8341 section 3.2.9).
pub fn discard_changes(request: Request<'_>) -> Outcome {
    request.refuse_observer()?;
    let Request { session, element, .. } = request;
    Parameters::new(element, &[])?;
    refuse_if_locked(session, Datastore::Candidate)?;
    session.datastore.switch(Datastore::Candidate).copy_from(Datastore::Running, None)?;
    session.agent.subscriptions.note_change(Datastore::Candidate);
    Ok(Reply::Ok)
}

/// The time allowed for confirming, if this is a confirmed commit.
fn timeout(parameters: &Parameters<'_>) -> Result<Option<Duration>, RpcError> {
    if parameters.optional("confirmed").is_none() {
        return parameters.refuse(&["confirm-timeout", "persist"], "needs <confirmed/>").map(|()| None);
    }
    let seconds = parameters.optional("confirm-timeout").map_or(Ok(DEFAULT_TIMEOUT), |given| given.trimmed().parse());
    let seconds = seconds.ok().filter(|&seconds| seconds > 0);
    let seconds = seconds.ok_or_else(|| invalid("confirm-timeout", "must be a number of seconds from 1"))?;
    Ok(Some(Duration::from_secs(seconds.into())))
}

/// A waiting commit belongs to whoever knows its `persist` value or, if it has none, to its session.
fn may_settle(pending: Option<&Pending>, session: &State, parameters: &Parameters<'_>) -> Result<(), RpcError> {
    let in_use = |message: String| Err(RpcError::new(Layer::Protocol, "in-use", message));
    match (pending, parameters.optional("persist-id")) {
        (Some(Pending { persist: Some(persist), .. }), Some(id)) if *persist == id.text => Ok(()),
        (_, Some(_)) => Err(invalid("persist-id", "is not that of a waiting confirmed commit")),
        (Some(Pending { persist: Some(_), .. }), None) => in_use("a confirmed commit waits for its persist-id".into()),
        (Some(Pending { owner, .. }), None) if *owner != session.id => {
            in_use(format!("a confirmed commit of session {owner} is waiting"))
        }
        _ => Ok(()),
    }
}

pub(super) fn refuse_if_locked(session: &State, datastore: Datastore) -> Result<(), RpcError> {
    match session.datastore.connection().lock_holder(datastore)? {
        Some((holder, _)) if holder != session.id => {
            Err(RpcError::new(Layer::Protocol, "in-use", format!("session {holder} has locked the candidate")))
        }
        _ => Ok(()),
    }
}
