//! Takes lease changes to whichever store is in use.

use std::io;
use std::ops::Deref;

use nestor_dhcp_core::hook::Changes;
use nestor_dhcp_core::{Journal, Lease, LeaseChange, Protocol};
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
