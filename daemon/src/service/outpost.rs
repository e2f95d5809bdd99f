//! The service, as hooks see it.

use std::io;
use std::sync::{Arc, Weak};

use nestor_dhcp_core::config::log_pattern::Pattern;
use nestor_dhcp_core::config::loggers::Target;
use nestor_dhcp_core::hook::{Changes, LineWriter, Site};
use nestor_dhcp_core::{Journal, LeaseChange, Notice, Protocol, Snapshot};

use super::Shared;
use super::scribe::Scribe;

pub struct Outpost<F: Protocol>(pub Weak<Shared<F>>);

/// The journal of a service that has stopped.
struct Closed;

impl<F: Protocol> Journal<F> for Closed {
    fn record(&mut self, _: LeaseChange<'_, F>) {}
}

impl<F: Protocol> Changes<F> for Closed {
    fn sync(&mut self) -> io::Result<()> {
        Err(io::Error::other("the server has stopped"))
    }
}

impl<F: Protocol> Site<F> for Outpost<F> {
    fn snapshot(&self) -> Option<Arc<Snapshot<F>>> {
        Some(self.0.upgrade()?.serving.load().snapshot.clone())
    }

    fn changes(&self) -> Box<dyn Changes<F>> {
        self.0.upgrade().map_or(Box::new(Closed), |shared| Box::new(Scribe::new(shared)))
    }

    fn announce(&self, notice: Notice<F>) {
        self.0.upgrade().inspect(|shared| shared.mailbox.announce(notice));
    }

    fn log_to(&self, target: &Target, pattern: Option<Pattern>, logger: &'static str) -> io::Result<LineWriter> {
        crate::logging::direct(target, pattern, logger, if F::IS_V4 { "kea-dhcp4" } else { "kea-dhcp6" })
    }

    fn give_up(&self) {
        self.0.upgrade().map(|shared| shared.commons.stop.send(1));
    }
}
