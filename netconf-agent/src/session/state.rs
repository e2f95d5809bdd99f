//! What a session holds between its requests.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::SystemTime;

use nestor_datastore::Session;
use tokio::sync::Notify;

use super::registry::{Registration, SessionInfo};
use crate::notifications::{Mailbox, announce};
use crate::server::Agent;

/// Made, used and dropped only on blocking threads.
pub struct State {
    /// Also the id of the sysrepo session, so that sysrepo's lock errors name NETCONF sessions.
    pub id: u32,
    pub datastore: Session,
    pub agent: Arc<Agent>,
    pub info: SessionInfo,
    pub mailbox: Mailbox,
    /// The session ends with the reply to this request.
    pub closing: bool,
    /// After `datastore`: a session that has left the registry holds no lock.
    _registration: Registration,
}

impl State {
    pub fn open(
        agent: Arc<Agent>,
        user: String,
        peer: SocketAddr,
        killed: Arc<Notify>,
        mailbox: Mailbox,
    ) -> nestor_datastore::Result<Self> {
        let (datastore, _) = agent.rights.session(&user, None)?;
        let id = datastore.id();
        tracing::info!(session = id, ?user, %peer, "NESTOR_SESSION_STARTED NETCONF session started");
        let info = SessionInfo { id, user, peer, since: SystemTime::now() };
        let registration = agent.registry.register(info.clone(), killed);
        announce(&agent.connection, "netconf-session-start", Some(&info), &[]);
        Ok(Self { id, datastore, agent, info, mailbox, closing: false, _registration: registration })
    }
}

impl Drop for State {
    fn drop(&mut self) {
        self.agent.transactions.clone().0.session_ended(self);
        self.agent.subscriptions.end_all_of(self.id);
        self.agent.counters.forget(self.id);
        let killer = self.agent.registry.killer_of(self.id).filter(|_| !self.closing);
        let reason = if self.closing {
            "closed"
        } else if killer.is_some() {
            "killed"
        } else {
            "dropped"
        };
        let leaves = [("termination-reason", Some(reason.to_owned())), ("killed-by", killer.map(|id| id.to_string()))];
        announce(&self.agent.connection, "netconf-session-end", Some(&self.info), &leaves);
    }
}
