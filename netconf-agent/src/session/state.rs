//! What a session holds between its requests.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::SystemTime;

use nestor_datastore::{Datastore, Originator, Session};
use tokio::sync::Notify;

use super::registry::{Registration, SessionInfo};
use crate::server::Agent;

/// Made, used and dropped only on blocking threads.
pub struct State {
    /// Also the id of the sysrepo session, so that sysrepo's lock errors name NETCONF sessions.
    pub id: u32,
    pub datastore: Session,
    pub agent: Arc<Agent>,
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
    ) -> nestor_datastore::Result<Self> {
        let mut datastore = agent.connection.session(Datastore::Running)?;
        let id = datastore.id();
        datastore.set_originator(&Originator { name: "netconf".into(), session_id: id, user: Some(user.clone()) })?;
        tracing::info!(session = id, ?user, %peer, "NETCONF session started");
        let registration = agent.registry.register(SessionInfo { id, user, peer, since: SystemTime::now() }, killed);
        Ok(Self { id, datastore, agent, closing: false, _registration: registration })
    }
}

impl Drop for State {
    fn drop(&mut self) {
        self.agent.transactions.clone().0.session_ended(self);
        self.agent.counters.forget(self.id);
    }
}
