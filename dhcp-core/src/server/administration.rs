//! Changes to leases that come from an operator, not from a client.

use super::Server;
use crate::exchange::Protocol;
use crate::lease::{Edit, Journal, Lease};

impl<F: Protocol> Server<F> {
    /// Stores `lease` if `agrees` to the one that its address has now, and says whether it did.
    pub fn put(
        &self,
        lease: Lease<F>,
        journal: &mut impl Journal<F>,
        agrees: impl FnOnce(&Lease<F>, Option<&Lease<F>>) -> bool,
    ) -> bool {
        let address = lease.address;
        self.state.table.edit(
            address,
            journal,
            |old| if agrees(&lease, old) { Edit::Restore(lease) } else { Edit::Keep },
        )
    }
}
