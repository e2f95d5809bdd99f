//! Going through leases without holding up the packet workers.

use std::ops::Bound;

use nestor_dhcp_core::{Lease, Protocol, Server};

const PAGE: usize = 1024;

/// The leases from `from` on, in address order.
pub fn leases<F: Protocol>(server: &Server<F>, from: Bound<F::Addr>) -> impl Iterator<Item = Lease<F>> {
    pages(server, from).flatten()
}

/// The same, a page at a time. The last page is empty.
pub fn pages<F: Protocol>(server: &Server<F>, from: Bound<F::Addr>) -> impl Iterator<Item = Vec<Lease<F>>> {
    let next = |page: &Vec<Lease<F>>| page.last().map(|last| server.leases(Bound::Excluded(last.address), PAGE));
    std::iter::successors(Some(server.leases(from, PAGE)), next)
}
