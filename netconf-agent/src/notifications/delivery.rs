//! From a feed to its session. A client that falls too far behind loses its session, and holds up nobody.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::thread;
use std::time::SystemTime;

use chrono::{DateTime, SecondsFormat, Utc};
use nestor_datastore::{Feed, FeedReader, Result, print};
use tokio::sync::{Notify, OwnedSemaphorePermit, Semaphore, mpsc};
use yang5::data::{DataFormat, DataPrinterFlags};

use super::RFC_5277;
use crate::access::Standing;
use crate::limits;
use crate::server::Agent;

const COMPLETIONS: &str = "urn:ietf:params:xml:ns:netmod:notification";

/// A notification, and its share of the session's backlog.
pub type Mail = (String, OwnedSemaphorePermit);

/// The notifications that wait for one session.
#[derive(Clone)]
pub struct Mailbox {
    sender: mpsc::UnboundedSender<Mail>,
    room: Arc<Semaphore>,
    overflowed: Arc<Notify>,
}

impl Mailbox {
    pub fn new(overflowed: Arc<Notify>) -> (Self, mpsc::UnboundedReceiver<Mail>) {
        let (sender, receiver) = mpsc::unbounded_channel();
        (Self { sender, room: Arc::new(Semaphore::new(limits::NOTIFICATION_BYTES)), overflowed }, receiver)
    }

    fn post(&self, time: SystemTime, content: &str) {
        let time = DateTime::<Utc>::from(time).to_rfc3339_opts(SecondsFormat::Micros, true);
        let message =
            format!(r#"<notification xmlns="{RFC_5277}"><eventTime>{time}</eventTime>{content}</notification>"#);
        match self.room.clone().try_acquire_many_owned(message.len().try_into().unwrap_or(u32::MAX)) {
            Ok(share) => drop(self.sender.send((message, share))),
            Err(_) => self.overflowed.notify_one(),
        }
    }
}

/// A subscription's thread. It reads until the feed ends, whatever becomes of the session.
pub fn deliver(
    agent: &Agent,
    id: u32,
    reader: &FeedReader,
    standing: &Standing,
    mailbox: &Mailbox,
    is_plain: bool,
    sent: &AtomicU64,
) {
    let mut is_revoked = false;
    let mut forward = || -> Result<()> {
        let schema = agent.connection.schema()?;
        let (time, tree) = reader.read(&schema)?;
        let Some(root) = tree.reference() else { return Ok(()) };
        // sysrepo speaks of a subscription's own state in RFC 8639's terms.
        let is_of_itself = root.owner_module().name() == "ietf-subscribed-notifications";
        if !is_revoked && !standing.holds() {
            is_revoked = true;
            revoke(agent, id);
        }
        if is_revoked && !is_of_itself {
            return Ok(());
        }
        if !is_plain || !is_of_itself {
            mailbox.post(time, &print(&tree, DataFormat::XML, DataPrinterFlags::SHRINK)?);
            sent.fetch_add(1, Relaxed);
        } else if root.schema().name() == "replay-completed" {
            mailbox.post(time, &format!(r#"<replayComplete xmlns="{COMPLETIONS}"/>"#));
        }
        Ok(())
    };
    while reader.wait() {
        if let Err(error) = forward() {
            tracing::error!(subscription = id, "NESTOR_NOTIFICATION_UNREADABLE cannot read a notification: {error}");
            break;
        }
    }
    // If it is still listed, it has ended by itself: its stop time has come, or it was revoked.
    let ended = agent.subscriptions.0.lock().remove(&id);
    if ended.is_some() && is_plain {
        mailbox.post(SystemTime::now(), &format!(r#"<notificationComplete xmlns="{COMPLETIONS}"/>"#));
    }
}

/// A feed keeps the NACM name that it began with, and no rule at all applies to a name that has left its last group.
fn revoke(agent: &Agent, id: u32) {
    let Some(feed) = agent.subscriptions.0.lock().get(&id).map(|entry| entry.feed.clone()) else { return };
    // Ending it waits for room in the pipe that this thread reads. With no thread to be had, it merely stays silent.
    let end = move || feed.lock().take().map(Feed::terminate);
    let _ = thread::Builder::new().name("revocation".to_owned()).spawn(end);
}
