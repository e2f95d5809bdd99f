//! High availability, in the protocol of Kea's `libdhcp_ha.so`.
//!
//! [`machine`] decides, with no I/O and no clock. A relationship runs one machine: it carries out its tasks over HTTP,
//! and holds each reply until the partner has the lease.

mod balance;
mod commands;
mod courier;
mod hook;
pub mod machine;
mod peer;
mod relationship;
mod settings;
mod synchronize;

use nestor_dhcp_core::hook::Library;

/// `libdhcp_ha.so`
pub const LIBRARY: Library = Library { file_name: "libdhcp_ha.so", v4: Some(hook::read), v6: Some(hook::read) };
