//! The messages layer of RFC 6241: hellos, the `<rpc>` envelope, and errors.

mod datastore_error;
pub mod envelope;
mod error_path;
pub mod hello;
mod rpc_error;

pub use rpc_error::{Layer, RpcError};
