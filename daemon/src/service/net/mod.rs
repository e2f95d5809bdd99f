//! Sockets and interfaces.

pub mod endpoint;
pub mod frame;
pub mod host;
pub mod outbox;
pub mod ports;
pub mod socket;
