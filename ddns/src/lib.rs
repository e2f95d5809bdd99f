//! Dynamic DNS.
//!
//! [`Names`] is the hook that turns a server's lease changes into name-change requests. The [`Updater`] carries them
//! out, as kea-dhcp-ddns would; while it has no configuration, they are sent to such a daemon.

mod backlog;
mod exchange;
mod message;
mod names;
mod request;
mod settings;
mod statistics;
mod transaction;
mod tsig;
mod updater;

pub use names::Names;
pub use settings::check;
pub use updater::{BACKLOG_FILE, Updater};

/// The logger of all that is logged here.
const LOG: &str = "kea-dhcp-ddns.updates";
