//! The snapshot of a revised configuration, made from the snapshot before it without a walk over the leases.

use std::sync::Arc;

use super::counters::{Ledger, Owner};
use super::snapshot::{Snapshot, SubnetState};
use crate::config::{Changes, Config, Subnet};
use crate::exchange::Protocol;
use crate::family::Address;
use crate::lease::{Census, Recount};

/// A snapshot that is ready to take the place of another. To abort, drop it.
pub struct Successor<F: Protocol> {
    snapshot: Snapshot<F>,
    /// The census whose counts it carries on, and the leases that count differently. `None` if it has counted all.
    inheritance: Option<(Arc<Census<F>>, Recount<F>)>,
}

impl<F: Protocol> Snapshot<F> {
    /// Readies `config`, which [`Config::revise`] has made from this snapshot's configuration with `changes`.
    ///
    /// This snapshot goes on serving undisturbed. The successor has no hooks.
    pub fn successor(&self, config: Arc<Config<F>>, changes: &Changes<F>, identity: F::Identity) -> Successor<F> {
        if changes.everything {
            return Successor { snapshot: Self::new(self.state.clone(), config, identity), inheritance: None };
        }
        let subnets = if changes.layout {
            config.subnets.iter().map(|subnet| self.state_of(subnet, changes)).collect()
        } else {
            self.subnets.clone()
        };
        let (census, recount) = self.census.revised(config.clone(), changes);
        let snapshot = Self {
            state: self.state.clone(),
            census: Arc::new(census),
            identity,
            subnets,
            reserved_prefixes: self.reserved_prefixes.revised(&self.config().subnets, &config.subnets, changes),
            server_ids: self.server_ids.revised(self.config(), &config, changes),
            hooks: Vec::new(),
            stand_in: None,
        };
        Successor { snapshot, inheritance: Some((self.census.clone(), recount)) }
    }

    /// The ledgers for a subnet of the next configuration.
    fn state_of(&self, subnet: &Subnet<F>, changes: &Changes<F>) -> Arc<SubnetState> {
        let earlier = self.config().subnets.index_of(subnet.id);
        if let Some(index) = earlier
            && !changes.subnets.contains(&subnet.id)
        {
            return self.subnets[index].clone();
        }
        SubnetState::new(subnet, |owner| {
            let kept = earlier.and_then(|index| self.ledger_of(index, owner));
            kept.unwrap_or_else(|| self.state.registry.new_ledger(owner))
        })
    }

    /// The ledger that `owner` has here, if it is the subnet at `index` or one of its pools.
    fn ledger_of(&self, index: usize, owner: Owner) -> Option<Arc<Ledger>> {
        let state = &self.subnets[index];
        let Owner::Pool { kind, first, .. } = owner else { return Some(state.ledger.clone()) };
        let pools = self.config().subnets.at(index).pools_for(kind);
        let place = pools.binary_search_by_key(&first, |pool| pool.range.first().to_u128()).ok()?;
        Some(state.pools[kind.side()][place].clone())
    }
}

impl<F: Protocol> Successor<F> {
    /// The snapshot to serve from now on. The counts of leases in the one before it are no longer kept up.
    ///
    /// If that one has been dropped or succeeded meanwhile, every lease is counted anew.
    pub fn activate(self) -> Snapshot<F> {
        let Self { snapshot, inheritance } = self;
        let Some((earlier, recount)) = inheritance else { return snapshot };
        if snapshot.census.succeed(&earlier, &recount, &snapshot.state.table) {
            return snapshot;
        }
        Snapshot::new(snapshot.state.clone(), snapshot.config().clone(), snapshot.identity.clone())
    }
}
