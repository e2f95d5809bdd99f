//! A DHCPv4 and DHCPv6 server managed through NETCONF and YANG.

mod cli;
mod commands;
mod files;
mod instance;
mod management;
mod owner;
mod paging;
mod service;
mod supervisor;
mod transfer;

pub use commands::main;
