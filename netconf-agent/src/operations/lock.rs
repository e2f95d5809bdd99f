//! `<lock>` and `<unlock>`. The locks are sysrepo's, so they hold against every writer.

use nestor_datastore::ErrorKind;

use super::parameters::Parameters;
use super::{Outcome, Reply, Request};
use crate::message::{Layer, RpcError};

pub fn lock(Request { session, element, .. }: Request<'_>) -> Outcome {
    let target = Parameters::new(element, &["target"])?.datastore("target")?;
    match session.datastore.switch(target).lock(None) {
        Ok(()) => Ok(Reply::Ok),
        Err(error) if error.kind == ErrorKind::Locked => {
            // RFC 6241 section 7.5: 0 stands for a holder that is no NETCONF session.
            let holder = holder(&error.message).filter(|&id| session.agent.registry.contains(id));
            let message =
                holder.map_or("another program holds the lock".into(), |id| format!("session {id} holds the lock"));
            Err(RpcError::new(Layer::Protocol, "lock-denied", message).info("session-id", holder.unwrap_or(0)))
        }
        Err(error) => Err(error.into()),
    }
}

pub fn unlock(Request { session, element, .. }: Request<'_>) -> Outcome {
    let target = Parameters::new(element, &["target"])?.datastore("target")?;
    match session.datastore.switch(target).unlock(None) {
        Ok(()) => Ok(Reply::Ok),
        Err(error) if matches!(error.kind, ErrorKind::Locked | ErrorKind::Failed) => {
            Err(RpcError::new(Layer::Protocol, "operation-failed", "this session does not hold the lock"))
        }
        Err(error) => Err(error.into()),
    }
}

/// sysrepo names the holder only in its message.
fn holder(message: &str) -> Option<u32> {
    message.rsplit_once("session ")?.1.split(|it: char| !it.is_ascii_digit()).next()?.parse().ok()
}
