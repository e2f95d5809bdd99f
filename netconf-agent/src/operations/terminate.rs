//! `<close-session>` and `<kill-session>`.

use super::parameters::{Parameters, invalid};
use super::{Outcome, Reply, Request};

pub fn close_session(Request { session, element, .. }: Request<'_>) -> Outcome {
    Parameters::new(element, &[])?;
    session.closing = true;
    Ok(Reply::Ok)
}

pub fn kill_session(Request { session, element, .. }: Request<'_>) -> Outcome {
    match Parameters::new(element, &["session-id"])?.required("session-id")?.trimmed().parse() {
        Ok(id) if id == session.id => Err(invalid("session-id", "is this session; use <close-session>")),
        Ok(id) if session.agent.registry.kill(id, session.id) => Ok(Reply::Ok),
        _ => Err(invalid("session-id", "names no open session")),
    }
}
