//! The log. A message goes by its logger's name to some outputs, each of which has a queue and a thread of its own.
//!
//! Log with `tracing`, and start the message with its id. A target that starts with `kea-` is the logger's name, and a
//! field `debuglevel` gives a DEBUG message its level. The packet path uses [`Topics`].

mod bridge;
mod device;
mod direct;
mod layout;
mod opener;
mod plan;
mod record;
mod router;
mod sink;
mod topics;

use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use nestor_dhcp_core::config::loggers::Target;
use nestor_translator::Server;
use tracing_subscriber::layer::SubscriberExt;

use self::plan::Defaults;
use self::router::Router;
pub use self::topics::{Topic, Topics};
use crate::management::follower::{Follower, Swap, Upcoming, Veto};
pub use direct::direct;

/// How long [`flush`] waits for outputs that take nothing.
const PATIENCE: Duration = Duration::from_secs(2);

pub struct Options {
    /// Where a log file with a relative name goes.
    pub folder: PathBuf,
    /// The server that the process stands in for, if it was started under Kea's name.
    pub kea: Option<Server>,
    /// Log everything, whatever the configuration says.
    pub verbose: bool,
}

/// Starts the log. What it returns follows the configuration's `loggers`.
///
/// It starts no thread, so the caller may still set environment variables.
pub fn start(options: Options) -> Box<dyn Follower> {
    let (defaults, trouble) = Defaults::new(options);
    Router::install(defaults.router());
    // This fails only if the log has been started already, and then that bridge serves.
    let _ = tracing::subscriber::set_global_default(tracing_subscriber::registry().with(bridge::Bridge));
    trouble.inspect(|trouble| tracing::warn!("NESTOR_LOG_DESTINATION_IGNORED KEA_LOGGER_DESTINATION: {trouble}"));
    Box::new(defaults)
}

/// Waits until all that has been logged is written, or for two seconds.
pub fn flush() {
    let (router, deadline) = (Arc::clone(&Router::current()), Instant::now() + PATIENCE);
    router.sinks.values().for_each(|sink| sink.hurry());
    router.sinks.values().for_each(|sink| sink.wait_until_written(deadline));
}

/// Each output's name, and how many messages it has lost.
pub fn losses() -> Vec<(String, u64)> {
    let name = |target: &Target| match target {
        Target::Stdout => "stdout".to_owned(),
        Target::Stderr => "stderr".to_owned(),
        Target::Syslog { facility, tag } => format!("syslog:{}", tag.clone().unwrap_or(facility.to_string())),
        Target::File(path) => path.display().to_string(),
    };
    Router::current().sinks.iter().map(|(target, sink)| (name(target), sink.lost())).collect()
}

impl Follower for Defaults {
    fn prepare(&self, next: &Upcoming<'_>) -> Result<Swap, Veto> {
        let (router, habits) = plan::prepare(self, next)?;
        Ok(Box::new(move || {
            habits.into_iter().for_each(|(sink, habits)| sink.adopt(habits));
            Router::install(router);
        }))
    }

    fn leads(&self) -> bool {
        true
    }
}
