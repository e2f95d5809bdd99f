//! What a client may use up.

use std::time::Duration;

pub const MESSAGE_BYTES: usize = 256 << 20;
/// Requests that wait behind the one being answered.
pub const BACKLOG_BYTES: usize = 2 * MESSAGE_BYTES;
pub const NESTING: usize = 128;
/// Elements and attributes in a message. Tiny ones take some forty times their size once parsed.
pub const XML_NODES: usize = 5_000_000;
/// A subtree filter as XPath, which repeats the path to every selected node.
pub const FILTER_BYTES: usize = 1 << 20;
pub const CONNECTIONS: usize = 256;
pub const CHANNELS_PER_CONNECTION: usize = 10;
pub const LOGIN_TIME: Duration = Duration::from_secs(30);
/// Each has threads of its own.
pub const SUBSCRIPTIONS: usize = 256;
/// Notifications that wait for one client.
pub const NOTIFICATION_BYTES: usize = 64 << 20;
