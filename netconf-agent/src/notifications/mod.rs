//! Notifications: RFC 5277's subscriptions, and RFC 8639's with YANG-Push. sysrepo filters them, by NACM too.

mod delivery;
pub mod operations;
mod state;
mod terms;

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::time::{Duration, SystemTime};

use nestor_datastore::{Connection, Feed, Session, Source};
use nestor_yang::{REPLAYED, holdable};
use parking_lot::Mutex;
use yang5::data::DataTree;

pub use self::delivery::{Mail, Mailbox};
pub use self::state::provide;
use crate::server::Shutdown;
use crate::session::SessionInfo;

pub const RFC_5277: &str = "urn:ietf:params:xml:ns:netconf:notification:1.0";
pub const SUBSCRIBED: &str = "urn:ietf:params:xml:ns:yang:ietf-subscribed-notifications";
pub const PUSH: &str = "urn:ietf:params:xml:ns:yang:ietf-yang-push";

/// How many files, of 1 MiB, each module's replay store keeps, and how often that is seen to.
const REPLAY_FILES: usize = 4;
const TRIM_INTERVAL: Duration = Duration::from_secs(10);

/// Every session's subscriptions, by id.
#[derive(Default)]
pub struct Subscriptions(Mutex<HashMap<u32, Entry>>);

/// Shared, so that the table need not be locked while sysrepo is called.
type SharedFeed = Arc<Mutex<Option<Feed>>>;

struct Entry {
    feed: SharedFeed,
    session: u32,
    /// It is RFC 5277's.
    is_plain: bool,
    source: Source,
    xpath: Option<String>,
    stop: Option<SystemTime>,
    sent: Arc<AtomicU64>,
}

impl Subscriptions {
    pub fn end_all_of(&self, session: u32) {
        let ended: Vec<_> = self.0.lock().extract_if(|_, entry| entry.session == session).collect();
        ended.iter().for_each(|(_, entry)| drop(entry.feed.lock().take()));
    }
}

/// Keeps the replay store bounded.
pub async fn trim(connection: Connection, shutdown: Shutdown) {
    loop {
        let connection = connection.clone();
        let _ = tokio::task::spawn_blocking(move || {
            REPLAYED.iter().for_each(|it| connection.trim_replay(it, REPLAY_FILES))
        })
        .await;
        if tokio::time::timeout(TRIM_INTERVAL, shutdown.requested()).await.is_ok() {
            return;
        }
    }
}

/// Sends one of RFC 6470's notifications, with the leaves that name the session `by`.
pub fn announce(connection: &Connection, name: &str, by: Option<&SessionInfo>, leaves: &[(&str, Option<String>)]) {
    let who = [
        ("username", by.map(|by| holdable(&by.user))),
        ("session-id", by.map(|by| by.id.to_string())),
        ("source-host", by.map(|by| by.peer.ip().to_canonical().to_string())),
    ];
    let send = |mut session: Session| -> nestor_datastore::Result<()> {
        let schema = connection.schema()?;
        let mut tree = DataTree::new(&schema);
        for (leaf, value) in leaves.iter().chain(&who).filter(|(_, value)| value.is_some()) {
            tree.new_path(&format!("/ietf-netconf-notifications:{name}/{leaf}"), value.as_deref(), false)?;
        }
        session.send_notification(tree)
    };
    let sent = connection.session(nestor_datastore::Datastore::Running).and_then(send);
    sent.unwrap_or_else(|error| tracing::warn!("NESTOR_NOTIFICATION_FAILED cannot send {name}: {error}"));
}
