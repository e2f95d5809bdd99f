//! A NETCONF server over SSH, on sysrepo.
//!
//! A request passes through `ssh` (login and channels), `session` (reader, writer, registry), [`framing`], `xml` and
//! `message` (the envelope), to its entry in the table of `operations`.
//!
//! sysrepo stores the data and runs the transactions. What a user can influence is done here: `access` decides what
//! is allowed, `view` and `xpath` apply filters, and `notifications` serves subscriptions.

mod access;
mod checkpoint;
mod content;
mod difference;
pub mod framing;
pub mod history;
mod instance_path;
mod limits;
mod message;
mod monitoring;
mod notifications;
mod operations;
mod schema;
mod server;
mod session;
mod ssh;
mod transactions;
mod view;
mod xml;
mod xpath;

pub use access::{check_credentials, users};
pub use russh::keys::PublicKey;
pub use server::{Error, Server, Settings};
pub use session::SessionInfo;
pub use ssh::{HostKeyType, check_host_key, read_public_keys};
pub use transactions::{Objection, RollbackError, Transactions};
