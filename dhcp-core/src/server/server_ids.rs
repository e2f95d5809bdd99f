//! Every `dhcp-server-identifier` that a configuration gives out (DHCPv4). A client may name any as its server.

use std::sync::Arc;

use hashbrown::HashSet;

use crate::config::{Changes, Config, Subnets};
use crate::family::Family;
use crate::option::OptionSet;
use crate::shared::Tally;
use crate::wire::v4::code::SERVER_ID;

type Id = [u8; 4];

/// They are kept by where they come from, so that a change looks again at its own kind of entry only.
#[derive(Clone, Default)]
pub(crate) struct ServerIds {
    of_server_and_classes: Arc<HashSet<Id>>,
    of_subnets: Arc<HashSet<Id>>,
    of_hosts: Tally<Id>,
}

impl ServerIds {
    pub fn new<F: Family>(config: &Config<F>) -> Self {
        let mut ids = Self::default();
        if !F::IS_V4 {
            return ids;
        }
        ids.of_server_and_classes = of_server_and_classes(config);
        ids.of_subnets = of_subnets(&config.subnets);
        let scopes = config.subnets.iter().map(|subnet| &*subnet.hosts).chain([&config.hosts]);
        for id in scopes.flat_map(|hosts| hosts.reservations()).flat_map(|it| ids_in(&it.host.options)) {
            ids.of_hosts.add(id);
        }
        ids
    }

    /// Those of `config`, which differs by `changes` from the configuration of these.
    pub fn revised<F: Family>(&self, config: &Config<F>, changes: &Changes<F>) -> Self {
        let mut ids = self.clone();
        if !F::IS_V4 {
            return ids;
        }
        if changes.settings || changes.classes {
            ids.of_server_and_classes = of_server_and_classes(config);
        }
        if changes.layout {
            ids.of_subnets = of_subnets(&config.subnets);
        }
        for id in changes.removed.iter().flat_map(|(_, it)| ids_in(&it.host.options)) {
            ids.of_hosts.remove(id);
        }
        for id in changes.added.iter().flat_map(|(_, it)| ids_in(&it.host.options)) {
            ids.of_hosts.add(id);
        }
        ids
    }

    pub fn contains(&self, id: Id) -> bool {
        self.of_server_and_classes.contains(&id) || self.of_subnets.contains(&id) || self.of_hosts.contains(&id)
    }
}

fn ids_in(options: &OptionSet) -> impl Iterator<Item = Id> {
    options.get(SERVER_ID.into()).iter().filter_map(|option| Id::try_from(&*option.data).ok())
}

fn of_server_and_classes<F: Family>(config: &Config<F>) -> Arc<HashSet<Id>> {
    let sets = config.classes.definitions().map(|class| &class.options).chain([&config.options]);
    Arc::new(sets.flat_map(ids_in).collect())
}

fn of_subnets<F: Family>(subnets: &Subnets<F>) -> Arc<HashSet<Id>> {
    let mut ids = HashSet::new();
    ids.extend(subnets.networks().iter().flat_map(|network| ids_in(&network.options)));
    for subnet in subnets.iter() {
        ids.extend(ids_in(&subnet.options));
        ids.extend(subnet.pools.iter().flat_map(|pool| ids_in(&pool.options)));
    }
    Arc::new(ids)
}
