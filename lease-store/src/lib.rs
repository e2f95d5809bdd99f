//! The lease journal, in Kea's CSV format.
//!
//! Each change to a lease is a row appended to one file, and the last row of an address counts. Compaction sets the
//! file aside and writes the live leases beside it, under the names that Kea uses, so either program can load what the
//! other left, at whichever step it was killed.

mod ahead;
mod file;
mod load;
mod nearby;
mod row;
mod snapshot;

pub use file::{Compaction, LeaseFile, write_file};
pub use load::{BadRow, Contents, Leases, LoadError};
pub use row::write_row;
