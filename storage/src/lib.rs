//! Keeps the data of Nestor's modules for sysrepo, as rows of an SQLite database, with a history of commits.
//!
//! ```text
//! sysrepo ─► plugin/nestor.c ─► Writer ─► Storage ─► Referee (the daemon, if it is up) ─► Database
//! ```
//!
//! - [`rows`] cuts a module's JSON into a [`Row`] for each subnet, reservation and class, and joins rows again.
//! - A [`Scope`] names the rows that an operation needs, so that sysrepo works on a small tree.
//! - The [`Database`] has running, and what startup and the candidate have otherwise. One transaction stores a whole
//!   commit with its entry in the history.
//! - A [`Writer`] answers the plugin's calls for one thread, and turns what sysrepo stores into a [`Proposal`].
//! - While the daemon is up it is the [`Referee`]: every proposal goes to it, and it checks, stores and serves it.
//!
//! The crate deals in text, and links neither sysrepo nor libyang.

mod database;
mod error;
mod plugin;
mod proposal;
pub mod rows;
mod scope;
mod xpath;

pub use database::{Commit, Database, Reader, Store};
pub use error::{Error, Result, Veto};
pub use plugin::{Announcing, Desk, Focus, Referee, Request, Storage, Writer, serve_helper};
pub use proposal::{Author, Proposal, Saving};
pub use rows::layout::MODULES;
pub use rows::{Changes, Row, RowChange, RowPath, Rows};
pub use scope::Scope;

/// The name by which sysrepo knows the plugin.
pub const PLUGIN: &str = "Nestor DS 1";
/// The plugin's file, in sysrepo's folder for plugins.
pub const PLUGIN_FILE: &str = "nestor-1.so";
/// The database, in the repository's folder.
pub const DATABASE_FILE: &str = "nestor.db";
/// A link in the repository's folder to the program that the plugin starts for other programs.
pub const PROGRAM_LINK: &str = "nestor-program";
