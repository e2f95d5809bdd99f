//! Follows the host's interfaces, so that one is served as soon as it can be.

use std::os::fd::AsFd;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use nestor_dhcp_core::Protocol;
use nix::poll::{PollFd, PollFlags, poll};

use super::net::host::{self, Changes};
use super::{Serving, Shared};

/// How often a socket that did not open is tried again, in milliseconds.
const RETRY: u16 = 500;

pub fn run<F: Protocol>(shared: &Shared<F>, changes: &Changes) {
    while !shared.stop.load(Relaxed) {
        let mut sources = [changes.as_fd(), shared.stopping.as_fd()].map(|fd| PollFd::new(fd, PollFlags::POLLIN));
        let _ = poll(&mut sources, RETRY);
        let failing = shared.serving.load().ports.troubles.iter().any(|trouble| trouble.is_failure);
        if !(changes.take() | shared.rescan.swap(false, Relaxed) | failing) {
            continue;
        }
        let Ok(host) = host::interfaces() else {
            shared.rescan.store(true, Relaxed);
            continue;
        };
        let mut endpoints = shared.endpoints.lock();
        let Serving { snapshot, attached, ports } = &*shared.serving.load_full();
        let ports = Arc::new(ports.reopen(&snapshot.config().interfaces, &host, &mut endpoints, &shared.epoll));
        shared.replace(&endpoints, Serving { snapshot: snapshot.clone(), attached: attached.clone(), ports });
    }
}
