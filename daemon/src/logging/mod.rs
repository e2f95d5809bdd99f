//! The log.

use std::io;
use std::path::PathBuf;

use nestor_translator::Server;

use crate::management::follower::{Follower, Swap, Upcoming, Veto};

pub struct Options {
    /// Where a log file with a relative name goes.
    pub folder: PathBuf,
    /// The server that the process stands in for, if it was started under Kea's name.
    pub kea: Option<Server>,
    /// Log everything, whatever the configuration says.
    pub verbose: bool,
}

/// Starts the log. What it returns follows the configuration's `loggers`.
pub fn start(_: Options) -> Box<dyn Follower> {
    tracing_subscriber::fmt().with_writer(io::stderr).with_target(false).init();
    Box::new(Loggers)
}

/// Waits until all that has been logged is written.
pub fn flush() {}

struct Loggers;

impl Follower for Loggers {
    fn prepare(&self, _: &Upcoming<'_>) -> Result<Swap, Veto> {
        Ok(Box::new(|| {}))
    }
}
