//! Looks through a link's subnets for something free, in the order that Kea does.

use std::cmp::Ordering;
use std::sync::atomic::Ordering::Relaxed;

use super::scan::Scan;
use super::{Binding, Spot, Wish};
use crate::config::Subnet;
use crate::exchange::{Link, Notice, Protocol, Visit};
use crate::lease::LeaseKind;
use crate::server::Event;
use crate::types::Prefix;

/// How many expired leases one search frees, at most.
const LAPSE_STEP: usize = 256;

/// How a pool's delegated length may compare with the client's hint, best first (RFC 8168 section 3.2).
const FITS: [Ordering; 3] = [Ordering::Equal, Ordering::Less, Ordering::Greater];

impl<'a, F: Protocol> Visit<'a, F> {
    /// Binds what starts at `hint`, or else any free address or prefix that the client may have.
    pub fn allocate(&mut self, link: &Link<'a, F>, wish: &Wish<'_>, hint: Option<F::Addr>) -> Option<Binding<'a, F>> {
        let (kind, origin) = (wish.who.kind, link.current());
        loop {
            // No client should wait for the reclamation timer.
            let more = self.table().lapse(self.now.0, LAPSE_STEP) == LAPSE_STEP;
            for &fit in &FITS[..if wish.prefix_length.is_some() { FITS.len() } else { 1 }] {
                link.move_to(origin);
                let scan = Scan { link, wish, fit };
                if let Some(binding) = hint.and_then(|hint| self.take_hint(&scan, hint)).or_else(|| self.search(&scan))
                {
                    return Some(binding);
                }
            }
            if !more {
                self.count_failure(link, kind);
                self.note(|trace| trace.shortages.push(self.shortage(link, kind)));
                (self.notify)(Notice::Exhausted { subnet: link.subnet.id, kind });
                return None;
            }
        }
    }

    fn take_hint(&mut self, scan: &Scan<'_, 'a, F>, hint: F::Addr) -> Option<Binding<'a, F>> {
        let kind = scan.wish.who.kind;
        let spot = self.subnets_of(scan.link).find_map(|subnet| {
            let pool = &subnet.pools_for(kind)[subnet.pool_index(kind, hint)?];
            let spot = Spot::new(subnet, kind, Prefix::new(hint, pool.delegated_length)?);
            (self.may_use(scan, pool) && !self.is_withheld(scan.link, subnet, kind, spot.prefix)).then_some(spot)
        })?;
        self.bind(scan.link, scan.wish, spot)
    }

    fn search(&mut self, scan: &Scan<'_, 'a, F>) -> Option<Binding<'a, F>> {
        let first = self.preferred_subnet(scan.link.current(), scan.wish.who.kind);
        scan.link.move_to(first);
        for subnet in self.config().subnets.link_of(first) {
            // If all fails, a DHCPv6 reply has the options of the last subnet that had a pool for the client.
            let mut pools = subnet.pools_for(scan.wish.who.kind).iter();
            if self.is_admitted(subnet) && (F::IS_V4 || pools.any(|pool| self.may_use(scan, pool))) {
                scan.link.move_to(subnet);
                if let Some(binding) = self.scan(scan, subnet) {
                    return Some(binding);
                }
            }
        }
        None
    }

    /// Of the subnets on the link that have the same guard, the one searched last, which is the least likely to be full.
    fn preferred_subnet(&self, selected: &'a Subnet<F>, kind: LeaseKind) -> &'a Subnet<F> {
        let turn = |subnet: &Subnet<F>| self.snapshot.subnets[subnet.index].ledger.turns[kind.side()].load(Relaxed);
        let peers = self.config().subnets.link_of(selected).filter(|subnet| subnet.guard == selected.guard);
        peers.fold(selected, |best, subnet| if turn(subnet) > turn(best) { subnet } else { best })
    }

    fn count_failure(&self, link: &Link<'a, F>, kind: LeaseKind) {
        let mut pools = self.subnets_of(link).flat_map(|subnet| subnet.pools_for(kind));
        let scope = if link.subnet.network.is_some() { Event::FailedInNetwork } else { Event::FailedInSubnet };
        let cause = if pools.any(|pool| self.passes(&pool.guard)) { Event::Failed } else { Event::FailedWithNoPools };
        // Kea counts the last for a client in any class, and every client is in ALL.
        for event in [scope, cause, Event::FailedWithClasses] {
            self.snapshot.count(event, Some(link.current()));
        }
    }
}
