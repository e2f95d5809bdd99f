//! Every `dhcp-server-identifier` that a configuration gives out (DHCPv4). A client may name any as its server.

use std::collections::BTreeSet;
use std::sync::Arc;

use hashbrown::HashSet;

use crate::config::{Changes, Config, Scoped, Subnet};
use crate::family::Family;
use crate::option::OptionSet;
use crate::shared::Tally;
use crate::types::SubnetId;
use crate::wire::v4::code::SERVER_ID;

type Id = [u8; 4];

/// They are kept by where they come from, so that a change need not look at the entries that it leaves alone.
#[derive(Clone, Default)]
pub(crate) struct ServerIds {
    of_server_and_classes: Arc<HashSet<Id>>,
    of_networks: Arc<HashSet<Id>>,
    of_subnets_and_hosts: Tally<Id>,
}

impl ServerIds {
    pub fn new<F: Family>(config: &Config<F>) -> Self {
        let mut ids = Self::default();
        if !F::IS_V4 {
            return ids;
        }
        ids.of_server_and_classes = of_server_and_classes(config);
        ids.of_networks = of_networks(config);
        let scopes = config.subnets.iter().map(|subnet| &*subnet.hosts).chain([&config.hosts]);
        let of_hosts = scopes.flat_map(|hosts| hosts.reservations()).flat_map(|it| ids_in(&it.host.options));
        for id in config.subnets.iter().flat_map(of_subnet).chain(of_hosts) {
            ids.of_subnets_and_hosts.add(id);
        }
        ids
    }

    /// Those of `new`, which differs by `changes` from the configuration `old` that these are for.
    pub fn revised<F: Family>(&self, old: &Config<F>, new: &Config<F>, changes: &Changes<F>) -> Self {
        let mut ids = self.clone();
        if !F::IS_V4 {
            return ids;
        }
        if changes.settings || changes.classes {
            ids.of_server_and_classes = of_server_and_classes(new);
        }
        if changes.layout {
            ids.of_networks = of_networks(new);
        }
        for id in of_entries(old, &changes.subnets, &changes.removed) {
            ids.of_subnets_and_hosts.remove(id);
        }
        for id in of_entries(new, &changes.subnets, &changes.added) {
            ids.of_subnets_and_hosts.add(id);
        }
        ids
    }

    pub fn contains(&self, id: Id) -> bool {
        self.of_server_and_classes.contains(&id)
            || self.of_networks.contains(&id)
            || self.of_subnets_and_hosts.contains(&id)
    }
}

fn ids_in(options: &OptionSet) -> impl Iterator<Item = Id> {
    options.get(SERVER_ID.into()).iter().filter_map(|option| Id::try_from(&*option.data).ok())
}

fn of_server_and_classes<F: Family>(config: &Config<F>) -> Arc<HashSet<Id>> {
    let sets = config.classes.definitions().map(|class| &class.options).chain([&config.options]);
    Arc::new(sets.flat_map(ids_in).collect())
}

fn of_networks<F: Family>(config: &Config<F>) -> Arc<HashSet<Id>> {
    Arc::new(config.subnets.networks().iter().flat_map(|network| ids_in(&network.options)).collect())
}

/// Those of a subnet and its pools.
fn of_subnet<F: Family>(subnet: &Subnet<F>) -> impl Iterator<Item = Id> {
    subnet.pools.iter().map(|pool| &pool.options).chain([&subnet.options]).flat_map(ids_in)
}

/// Those of `hosts`, and of the `subnets` that `config` has.
fn of_entries<F: Family>(config: &Config<F>, subnets: &BTreeSet<SubnetId>, hosts: &[Scoped<F>]) -> Vec<Id> {
    let of_subnets = subnets.iter().filter_map(|&id| config.subnets.by_id(id)).flat_map(of_subnet);
    of_subnets.chain(hosts.iter().flat_map(|(_, reservation)| ids_in(&reservation.host.options))).collect()
}
