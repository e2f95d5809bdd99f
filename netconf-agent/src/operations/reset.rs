//! `<factory-reset>` (RFC 8808). sysrepo does it in a session of its own, which knows nothing of the caller's.

use nestor_datastore::Datastore;

use super::commit::refuse_if_locked;
use super::{Outcome, Request, modelled};
use crate::message::{Layer, RpcError};

pub fn factory_reset(mut request: Request<'_>) -> Outcome {
    let agent = request.session.agent.clone();
    // Holding this also keeps other sessions from taking a lock meanwhile.
    let pending = agent.transactions.0.pending.lock();
    if pending.is_some() {
        // Its rollback would bring back what the reset is to erase.
        return Err(RpcError::new(Layer::Protocol, "in-use", "a confirmed commit is waiting"));
    }
    refuse_if_locked(request.session, Datastore::Candidate)?;

    let mut own_locks = Vec::new();
    for datastore in [Datastore::Running, Datastore::Startup] {
        if agent.connection.lock_holder(datastore)?.is_some_and(|(holder, _)| holder == request.session.id) {
            request.session.unlock(datastore)?;
            own_locks.push(datastore);
        }
    }
    let element = request.element;
    let outcome = modelled::send(&mut request, element);
    for datastore in own_locks {
        request.session.datastore.switch(datastore).lock(None)?;
    }
    let reply = outcome?;
    // The history holds all that the reset is to erase.
    let database = agent.connection.storage().database();
    if database.exists() {
        database.erase_history(&request.session.datastore.author()).map_err(nestor_datastore::Error::from)?;
    }
    Ok(reply)
}
