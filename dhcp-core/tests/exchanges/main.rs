//! The exchanges, in virtual time, with packets built and read independently of the server's own code.
#![allow(clippy::unwrap_used)]

mod adaptive;
mod bench;
mod expiry;
mod expressions;
mod options;
mod prefixes;
mod properties;
mod revisions;
mod table;
mod v4;
mod v6;
