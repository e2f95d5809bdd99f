//! Another server, and the commands that go to it.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use nestor_dhcp_core::Family;
use nestor_dhcp_core::hook::result::{EMPTY, ERROR, SUCCESS};
use nestor_kea_api::client::Client;
use parking_lot::Mutex;
use serde_json::{Value, json};
use tracing::{info, warn};

use crate::machine::Role;

/// How long a command may take, as in Kea.
pub const PATIENCE: Duration = Duration::from_secs(10);
/// The result of a command that the peer's roles do not allow.
pub const FORBIDDEN: u16 = 403;

pub struct Peer {
    pub name: String,
    pub role: Role,
    /// Each commit reads its passwords and certificates again.
    pub client: Mutex<Arc<Client>>,
    service: &'static str,
    digit: &'static str,
    is_troubled: AtomicBool,
}

pub struct Answer {
    pub result: u16,
    pub text: String,
    pub arguments: Value,
}

/// The result in a reply, or in one of its list of failures. One that is out of range is an error.
pub fn result_of(reply: &Value) -> Option<u16> {
    reply["result"].as_u64().map(|result| result.try_into().unwrap_or(ERROR))
}

impl Answer {
    /// Its arguments, unless it is a failure. Having found nothing is none.
    pub fn success(self) -> Result<Value, String> {
        if matches!(self.result, SUCCESS | EMPTY) { Ok(self.arguments) } else { Err(self.text) }
    }
}

impl Peer {
    pub fn new<F: Family>(name: String, role: Role, client: Client) -> Self {
        Self {
            name,
            role,
            client: Mutex::new(client.into()),
            service: F::SPACE,
            digit: F::DIGIT,
            is_troubled: AtomicBool::new(false),
        }
    }

    /// The error says why there is no answer. `#` in the command stands for 4 or 6.
    pub async fn ask(&self, command: &str, arguments: Value, patience: Duration) -> Result<Answer, String> {
        let mut message = json!({"command": command.replace('#', self.digit), "service": [self.service]});
        message["arguments"] = arguments;
        let client = self.client.lock().clone();
        let reply = tokio::time::timeout(patience, client.send(&message)).await;
        let mut reply = reply.map_err(|_| "it did not answer in time")?.map_err(|error| error.to_string())?;
        let mut reply = if reply.is_array() { reply.get_mut(0).map(Value::take).unwrap_or_default() } else { reply };
        Ok(Answer {
            result: result_of(&reply).ok_or("its answer has no result")?,
            text: reply["text"].as_str().unwrap_or_default().to_owned(),
            arguments: reply.get_mut("arguments").map(Value::take).unwrap_or_default(),
        })
    }

    /// Logs the first failure, and the first success after it.
    pub fn note<T>(&self, outcome: Result<T, String>) -> Option<T> {
        match (&outcome, self.is_troubled.swap(outcome.is_err(), Relaxed)) {
            (Err(reason), false) => warn!("NESTOR_HA_PEER_FAILED {} {:?}: {reason:?}", self.service, self.name),
            (Ok(_), true) => info!("NESTOR_HA_PEER_ANSWERS {} {:?}", self.service, self.name),
            _ => {}
        }
        outcome.ok()
    }
}
