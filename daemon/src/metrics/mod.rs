//! The Prometheus endpoint and the health check.

use std::sync::Weak;

use crate::management::Servers;
use crate::management::follower::{Follower, Swap, Upcoming, Veto};

/// Call it inside the tokio runtime. What it returns follows `/nestor-dhcp:settings/metrics`.
pub fn start(_: Weak<Servers>) -> Box<dyn Follower> {
    Box::new(Endpoint)
}

struct Endpoint;

impl Follower for Endpoint {
    fn prepare(&self, _: &Upcoming<'_>) -> Result<Swap, Veto> {
        Ok(Box::new(|| {}))
    }
}
