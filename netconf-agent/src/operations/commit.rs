//! `<commit>`, `<cancel-commit>` and `<discard-changes>`.

use std::time::{Duration, Instant};

use nestor_datastore::{Datastore, ErrorKind};

use super::parameters::{Parameters, invalid};
use super::{Outcome, Reply, Request};
use crate::message::{Layer, RpcError};
use crate::session::State;
use crate::transactions::{Pending, RollbackError};

const DEFAULT_TIMEOUT: u32 = 600;

impl From<RollbackError> for RpcError {
    fn from(error: RollbackError) -> Self {
        match error {
            RollbackError::Datastore(error) => error.into(),
            RollbackError::File(..) => Self::new(Layer::Application, "operation-failed", error),
        }
    }
}

pub fn commit(Request { session, schema, element }: Request<'_>) -> Outcome {
    let parameters = Parameters::new(element, &["confirmed", "confirm-timeout", "persist", "persist-id"])?;
    let timeout = timeout(&parameters)?;
    let transactions = session.agent.transactions.clone();
    let mut pending = transactions.0.pending.lock();
    may_settle(pending.as_ref(), session, &parameters)?;
    refuse_if_locked(session, Datastore::Candidate)?;

    // A series of confirmed commits goes back to before the first.
    let is_first = timeout.is_some() && pending.is_none();
    if is_first {
        transactions.0.remember(schema)?;
    }
    if let Err(error) = session.datastore.switch(Datastore::Running).copy_from(Datastore::Candidate, None) {
        // A part of it may be stored, which must not stay unconfirmed.
        if is_first && error.kind == ErrorKind::System && transactions.watch().is_ok() {
            *pending = Some(Pending { owner: session.id, persist: None, deadline: Instant::now() });
        } else if is_first {
            transactions.0.forget()?;
        }
        return Err(error.into());
    }
    match timeout {
        Some(timeout) => {
            let given = parameters.optional("persist").map(|persist| persist.text.clone());
            let persist = given.or_else(|| pending.take()?.persist);
            *pending = Some(Pending { owner: session.id, persist, deadline: Instant::now() + timeout });
            if is_first && let Err(error) = transactions.watch() {
                *pending = None;
                transactions.0.restore(&mut session.datastore)?;
                return Err(RpcError::new(Layer::Application, "resource-denied", error));
            }
            transactions.0.announce(if is_first { "start" } else { "extend" }, Some(session), Some(timeout));
        }
        None if pending.is_some() => {
            transactions.0.forget()?;
            *pending = None;
            transactions.0.announce("complete", Some(session), None);
        }
        None => {}
    }
    Ok(Reply::Ok)
}

pub fn cancel_commit(Request { session, element, .. }: Request<'_>) -> Outcome {
    let parameters = Parameters::new(element, &["persist-id"])?;
    let transactions = session.agent.transactions.clone();
    let mut pending = transactions.0.pending.lock();
    may_settle(pending.as_ref(), session, &parameters)?;
    if pending.is_none() {
        return Err(RpcError::new(Layer::Protocol, "operation-failed", "no confirmed commit is waiting"));
    }
    transactions.0.restore(&mut session.datastore)?;
    *pending = None;
    transactions.0.announce("cancel", Some(session), None);
    Ok(Reply::Ok)
}

pub fn discard_changes(Request { session, element, .. }: Request<'_>) -> Outcome {
    Parameters::new(element, &[])?;
    refuse_if_locked(session, Datastore::Candidate)?;
    // RFC 8341 section 3.2.8: the right to the operation is all that it takes.
    session.datastore.switch(Datastore::Candidate).without_nacm(|it| it.copy_from(Datastore::Running, None))?;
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

fn refuse_if_locked(session: &State, datastore: Datastore) -> Result<(), RpcError> {
    match session.datastore.connection().lock_holder(datastore)? {
        Some((holder, _)) if holder != session.id => {
            Err(RpcError::new(Layer::Protocol, "in-use", format!("session {holder} has locked the candidate")))
        }
        _ => Ok(()),
    }
}
