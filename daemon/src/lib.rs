//! A DHCPv4 and DHCPv6 server managed through NETCONF and YANG.

mod cli;
mod commands;
mod files;
mod instance;
mod management;
mod paging;
mod service;

pub use commands::main;
