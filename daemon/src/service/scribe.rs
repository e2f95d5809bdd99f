//! Takes lease changes to whichever store is in use.

use std::io;
use std::ops::Deref;
use std::sync::{Arc, Weak};

use nestor_dhcp_core::config::log_pattern::Pattern;
use nestor_dhcp_core::config::loggers::Target;
use nestor_dhcp_core::hook::{Changes, LineWriter, Site};
use nestor_dhcp_core::{Journal, Lease, LeaseChange, Notice, Protocol, Snapshot};
use nestor_sql::{Ticket, Verdict};

use super::Shared;

pub struct Scribe<S> {
    shared: S,
    /// For the changes that have gone to a database.
    pub ticket: Option<Ticket>,
}

impl<S> Scribe<S> {
    pub fn new(shared: S) -> Self {
        Self { shared, ticket: None }
    }
}

impl<F: Protocol, S: Deref<Target = Shared<F>>> Journal<F> for Scribe<S> {
    fn record(&mut self, change: LeaseChange<'_, F>) {
        self.replace(None, change);
    }

    /// The store is chosen while the address is locked, so whoever switches stores afterwards finds the change in the table.
    fn replace(&mut self, old: Option<&Lease<F>>, change: LeaseChange<'_, F>) {
        match &*self.shared.database.load() {
            Some(database) => database.record(old, change, self.ticket.get_or_insert_default()),
            None => self.shared.journal.record(change),
        }
        self.shared.mailbox.lease(change);
    }
}

impl<F: Protocol, S: Deref<Target = Shared<F>> + Send> Changes<F> for Scribe<S> {
    fn sync(&mut self) -> io::Result<()> {
        self.ticket.take().map_or_else(|| self.shared.journal.flush(), settle)
    }
}

/// Blocks.
pub fn settle(ticket: Ticket) -> io::Result<()> {
    match ticket.wait() {
        Verdict::Stored => Ok(()),
        Verdict::Outdated | Verdict::Overtaken => Err(io::Error::other("the lease was changed meanwhile; try again")),
        Verdict::Failed => Err(io::Error::other("the database is lost, or refuses; see the log")),
    }
}

/// The service, as hooks see it.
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
