//! Kea's management commands, over Unix sockets, HTTP and HTTPS.
//!
//! The daemon implements [`Daemon`]. [`Sockets`] opens the sockets that a configuration asks for and keeps
//! them open from one commit to the next, and [`client`] sends a command. Nothing here knows of the datastore.

mod arguments;
mod backend;
pub mod client;
mod commands;
mod expand;
mod reply;
mod request;
mod router;
mod samples;
mod settings;
mod transport;

pub use backend::{Change, Daemon, Section, Service};
pub use commands::{KEA_VERSION, lease_for_peer, lease_from_peer};
pub use reply::Reply;
pub use settings::credentials::first_line;
pub use settings::{Folders, check};
pub use transport::{Fault, Prepared, Sockets};
