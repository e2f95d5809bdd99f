//! YANG trees to and from Kea JSON.
//!
//! Both directions walk the schema. [`kea`] holds the one table of places where the two forms differ.

pub mod kea;
mod server;

pub use server::Server;

/// What is wrong with a node of a YANG tree.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{path}: {message}")]
pub struct NodeError {
    /// The node's absolute path.
    pub path: String,
    /// What is wrong with it.
    pub message: String,
}
