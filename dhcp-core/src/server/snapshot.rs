//! A configuration joined to a server's state, ready for the packet path.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::State;
use super::counters::{Event, Ledger, Owner};
use super::reserved::ReservedPrefixes;
use super::server_ids::ServerIds;
use crate::config::{Config, LeaseChecks, Naming, Subnet};
use crate::exchange::Protocol;
use crate::family::{Address, Family};
use crate::hook::Hook;
use crate::lease::{Census, Lease, LeaseKind, mended};

/// What workers serve from. It never changes; a new configuration gets a new one.
pub struct Snapshot<F: Protocol> {
    pub(crate) state: Arc<State<F>>,
    pub(crate) census: Arc<Census<F>>,
    pub(crate) identity: F::Identity,
    pub(crate) subnets: Arc<[Arc<SubnetState>]>,
    pub(crate) reserved_prefixes: ReservedPrefixes<F>,
    pub(crate) server_ids: ServerIds,
    pub(crate) hooks: Vec<Arc<dyn Hook<F>>>,
    /// In a copy for a rehearsal, what stands in for the server's ledger.
    pub(super) stand_in: Option<Box<Ledger>>,
}

pub(crate) struct SubnetState {
    pub ledger: Arc<Ledger>,
    /// For the address pools, and for the prefix pools.
    pub pools: [Box<[Arc<Ledger>]>; 2],
}

impl SubnetState {
    /// `ledger_of` gives the ledger of the subnet, and that of each of its pools.
    pub(super) fn new<F: Family>(subnet: &Subnet<F>, ledger_of: impl Fn(Owner) -> Arc<Ledger>) -> Arc<Self> {
        let pools = [LeaseKind::Address, LeaseKind::Prefix].map(|kind| {
            let firsts = subnet.pools_for(kind).iter().map(|pool| pool.range.first().to_u128());
            firsts.map(|first| ledger_of(Owner::Pool { subnet: subnet.id, kind, first })).collect()
        });
        Arc::new(Self { ledger: ledger_of(Owner::Subnet(subnet.id)), pools })
    }
}

/// What `sanity-checks.lease-checks` makes of a stored lease.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Vetting {
    /// Load it.
    Fits,
    /// Load it, and warn that it does not fit its subnet id.
    Misfit,
    /// Load it; its subnet id has been corrected.
    Fixed,
    /// Leave it out.
    Discard,
}

impl<F: Protocol> Snapshot<F> {
    pub(super) fn new(state: Arc<State<F>>, config: Arc<Config<F>>, identity: F::Identity) -> Self {
        let registry = &state.registry;
        registry.forget_unused();
        let subnet_state = |subnet| SubnetState::new(subnet, |owner| registry.ledger(owner));
        let snapshot = Self {
            subnets: config.subnets.iter().map(subnet_state).collect(),
            reserved_prefixes: ReservedPrefixes::new(&config.subnets),
            server_ids: ServerIds::new(&config),
            census: Arc::new(Census::new(config)),
            hooks: Vec::new(),
            stand_in: None,
            identity,
            state,
        };
        snapshot.census.attach(&snapshot.state.table);
        snapshot
    }

    /// A copy over the same leases, whose counters and allocator positions are its own.
    pub(crate) fn for_rehearsal(&self) -> Self {
        let subnet_state = |state: &SubnetState| SubnetState {
            ledger: Arc::new(positions_of(&state.ledger)),
            pools: state.pools.each_ref().map(|pools| pools.iter().map(|pool| Arc::new(positions_of(pool))).collect()),
        };
        Self {
            state: Arc::clone(&self.state),
            census: Arc::clone(&self.census),
            identity: self.identity.clone(),
            subnets: self.subnets.iter().map(|state| Arc::new(subnet_state(state))).collect(),
            reserved_prefixes: self.reserved_prefixes.clone(),
            server_ids: self.server_ids.clone(),
            hooks: self.hooks.iter().filter(|hook| hook.is_pure()).cloned().collect(),
            stand_in: Some(Box::new(positions_of(self.server_ledger()))),
        }
    }

    /// The same, with hooks that take part in every packet.
    #[must_use]
    pub fn with_hooks(mut self, hooks: Vec<Arc<dyn Hook<F>>>) -> Self {
        self.hooks = hooks;
        self
    }

    /// Its hooks, in order.
    pub fn hooks(&self) -> &[Arc<dyn Hook<F>>] {
        &self.hooks
    }

    /// Tells the hooks that a lease has been reclaimed.
    pub fn tell_expired(&self, lease: &Lease<F>, is_removed: bool) {
        let _ = self.hooks.iter().all(|hook| hook.expired(lease, is_removed));
    }

    /// How names are treated for a lease: as its pool says, or its subnet, or the server.
    pub fn naming_of(&self, lease: &Lease<F>) -> &Naming {
        let subnet = self.subnet_of(lease);
        let of_pool = subnet.and_then(|subnet| subnet.pool_of(lease.address)?.naming.as_deref());
        of_pool.unwrap_or(&subnet.map_or(&self.config().parameters, |subnet| &subnet.parameters).naming)
    }

    /// The configuration.
    pub fn config(&self) -> &Arc<Config<F>> {
        &self.census.config
    }

    /// What the server is known by.
    pub fn identity(&self) -> &F::Identity {
        &self.identity
    }

    /// The subnet that a lease belongs to: the one with its id if it fits there, or else one where it does.
    pub fn subnet_of(&self, lease: &Lease<F>) -> Option<&Subnet<F>> {
        self.census.subnet_of(lease)
    }

    /// Checks a stored lease before it is loaded, and mends its relay information. As in Kea, a prefix always fits.
    pub fn vet(&self, lease: &mut Lease<F>) -> Vetting {
        if let Some(context) = mended::<F>(lease.client.user_context(), self.config().extended_info_checks) {
            lease.client = lease.client.with_user_context(&context);
        }
        let home = self.subnet_of(lease).map(|subnet| subnet.id);
        if lease.kind == LeaseKind::Prefix || home == Some(lease.subnet) {
            return Vetting::Fits;
        }
        match (self.config().lease_checks, home) {
            (LeaseChecks::None, _) => Vetting::Fits,
            (LeaseChecks::Fix | LeaseChecks::FixDel, Some(id)) => {
                lease.subnet = id;
                Vetting::Fixed
            }
            (LeaseChecks::Warn | LeaseChecks::Fix, _) => Vetting::Misfit,
            (LeaseChecks::FixDel | LeaseChecks::Del, _) => Vetting::Discard,
        }
    }

    pub(crate) fn server_ledger(&self) -> &Ledger {
        self.stand_in.as_deref().unwrap_or(&self.state.registry.server)
    }

    /// Counts an event for the server and a subnet.
    pub(crate) fn count(&self, event: Event, subnet: Option<&Subnet<F>>) {
        self.server_ledger().counter(event).fetch_add(1, Relaxed);
        if let Some(subnet) = subnet {
            self.subnets[subnet.index].ledger.counter(event).fetch_add(1, Relaxed);
        }
    }

    /// Counts an event for the server, and for the subnet and pool of a lease.
    pub(crate) fn count_lease(&self, event: Event, lease: &Lease<F>) {
        let subnet = self.subnet_of(lease);
        self.count(event, subnet);
        if let Some(subnet) = subnet
            && let Some(pool) = subnet.pool_index(lease.kind, lease.address)
        {
            self.subnets[subnet.index].pools[lease.kind.side()][pool].counter(event).fetch_add(1, Relaxed);
        }
    }
}

impl<F: Protocol> Drop for Snapshot<F> {
    fn drop(&mut self) {
        // A copy only borrows the census.
        if self.stand_in.is_none() {
            self.census.detach(&self.state.table);
        }
    }
}

/// A new ledger whose searches go on where those of `ledger` would.
fn positions_of(ledger: &Ledger) -> Ledger {
    let copy = Ledger::default();
    for (to, from) in copy.cursors.iter().zip(&ledger.cursors).chain(copy.turns.iter().zip(&ledger.turns)) {
        to.store(from.load(Relaxed), Relaxed);
    }
    copy
}
