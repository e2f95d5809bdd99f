//! YANG trees to and from Kea JSON.
//!
//! [`translate`] gives a server's whole configuration. For the [`kea`] models both directions walk the schema, with one
//! table of places where the two forms differ. The [`ietf`] models have a shape of their own, and are mapped by hand.

pub mod ietf;
pub mod kea;
mod server;
mod translation;

pub use server::Server;
pub use translation::{Translation, translate};

/// What is wrong with a node of a YANG tree.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{path}: {message}")]
pub struct NodeError {
    /// The node's absolute path.
    pub path: String,
    /// What is wrong with it.
    pub message: String,
}
