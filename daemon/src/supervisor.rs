//! Tells systemd how the daemon is doing. Under any other parent this does nothing.

use std::future;

use sd_notify::NotifyState;
use tokio::time::{Interval, interval};

pub fn ready(status: &str) {
    notify(&[NotifyState::Ready, NotifyState::Status(status)]);
}

pub fn reloading() {
    notify(&[NotifyState::Reloading]);
}

pub fn stopping() {
    notify(&[NotifyState::Stopping]);
}

fn notify(state: &[NotifyState<'_>]) {
    if let Err(error) = sd_notify::notify(state) {
        tracing::warn!("NESTOR_NOTIFY_FAILED cannot tell systemd: {error}");
    }
}

/// systemd restarts a daemon that stops feeding this.
pub struct Watchdog(Option<Interval>);

impl Watchdog {
    pub fn new() -> Self {
        Self(sd_notify::watchdog_enabled().filter(|period| !period.is_zero()).map(|period| interval(period / 4)))
    }

    pub async fn hungry(&mut self) {
        match &mut self.0 {
            Some(timer) => drop(timer.tick().await),
            None => future::pending().await,
        }
    }

    pub fn feed(&self) {
        notify(&[NotifyState::Watchdog]);
    }
}
