//! What must hold for any input to each of Nestor's parsers. libFuzzer and `cargo test` both run these checks.

// A panic is how a check reports a finding.
#![allow(clippy::unwrap_used)]

mod config;
mod expression;
mod framing;
mod lease_file;
mod packets;
mod pieces;

pub use config::CONFIG;
pub use expression::EXPRESSION;
pub use framing::FRAMING;
pub use lease_file::LEASE_FILE;
pub use packets::{DHCP4, DHCP6};

/// One thing to fuzz.
pub struct Target {
    /// Its name to `cargo fuzz`.
    pub name: &'static str,
    /// Panics on a finding. Otherwise it says whether the input was accepted, and so got past the parser.
    pub check: fn(&[u8]) -> bool,
    /// Inputs that are accepted, to start from.
    pub seeds: fn() -> Vec<Vec<u8>>,
    /// Fragments worth inserting, which the seeds lack or which must stay whole.
    pub words: &'static [&'static [u8]],
}

/// Every target.
pub const TARGETS: [Target; 6] = [CONFIG, DHCP4, DHCP6, EXPRESSION, FRAMING, LEASE_FILE];
