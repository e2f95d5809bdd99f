//! Reads parts of the DHCP configuration from the stored rows, and finds the rows that an extent names.

use nestor_datastore::{Schema, tree_with_defaults};
use nestor_dhcp_core::config::{Extent, Hosts, IdentifierKind, Subnet};
use nestor_dhcp_core::{Config, Family, SubnetId, hex};
use nestor_storage::rows::layout;
use nestor_storage::{Changes, Reader, RowPath, Rows, Scope, Store};
use nestor_translator::Server;
use yang5::data::DataTree;

use crate::transfer::server_of;

/// The modules of the settings and of the companions.
pub const SETTINGS_MODULES: [&str; 2] = ["nestor-dhcp", "kea-dhcp-ddns"];

pub const NETWORKS: &str = "shared-network";
pub const CLASSES: &str = "client-class";
pub const HOSTS: &str = "host";
/// Of the two kinds of pool in ietf-dhcpv6-server, the list and the list of its reservations.
const IETF_POOLS: [(&str, &str); 2] = [("address-pool", "host-reservation"), ("prefix-pool", "prefix-reservation")];

/// The modules of a server's two models, Kea's first.
pub fn modules_of(server: Server) -> [&'static str; 2] {
    [server.module(), server.ietf_module()]
}

/// All the modules that configure DHCP.
pub fn dhcp_modules() -> Vec<&'static str> {
    [modules_of(Server::Dhcp4), modules_of(Server::Dhcp6), SETTINGS_MODULES].concat()
}

/// One state of one datastore.
#[derive(Clone, Copy)]
pub struct Source<'s, 'r> {
    pub schema: &'s Schema,
    pub reader: &'r Reader<'r>,
    pub store: Store,
}

impl<'s> Source<'s, '_> {
    /// The rows of `scope` in `modules`, as they are after `changes`.
    pub fn rows(&self, modules: &[&str], scope: &Scope, changes: &Changes) -> nestor_datastore::Result<Rows> {
        let mut rows = Rows::new();
        for module in modules {
            rows.append(&mut self.reader.select(self.store, module, scope)?);
        }
        changes.apply_to(&mut rows);
        rows.retain(|path, _| modules.contains(&path.module()));
        Ok(rows)
    }

    /// The same as a tree, with its default nodes.
    pub fn tree(&self, modules: &[&str], scope: &Scope, changes: &Changes) -> nestor_datastore::Result<DataTree<'s>> {
        tree_with_defaults(self.schema, &self.rows(modules, scope, changes)?, modules)
    }
}

/// The list of an IETF model whose entries are subnets.
pub fn ietf_subnets(server: Server) -> RowPath {
    RowPath::of_module(server.ietf_module()).list(if server == Server::Dhcp4 { "ip-pool" } else { "allocation-range" })
}

/// The rows of both models that have the entries of `extent`. `config` says where each subnet is.
pub fn scope_of<F: Family>(extent: &Extent, config: &Config<F>) -> Scope {
    if extent.everything {
        return Scope::everything();
    }
    let server = server_of::<F>();
    let module = RowPath::of_module(server.module());
    let mut scope = Scope::default();
    if extent.all_classes {
        scope.add_list(module.list(CLASSES));
    }
    for name in &extent.classes {
        scope.add_entry(module.list(CLASSES).entry([name]));
    }
    for name in &extent.networks {
        scope.add_list(module.list(NETWORKS).entry([name]).list(server.subnets()));
    }
    if extent.all_subnets {
        scope.add_list(module.list(server.subnets()));
        scope.add_list(module.list(NETWORKS));
        for network in config.subnets.networks() {
            scope.add_list(module.list(NETWORKS).entry([&network.name]).list(server.subnets()));
        }
        scope.add_list(ietf_subnets(server));
        for name in config.subnets.iter().filter_map(|subnet| subnet.extras.name.as_ref()) {
            add_ietf_subnet(&mut scope, &ietf_subnets(server).entry([name]));
        }
    }

    let with_reservations = extent.reservations.iter().map(|key| &key.subnet).chain(&extent.all_reservations_of);
    for &id in extent.subnets.iter().chain(with_reservations).filter(|id| id.0 != 0) {
        scope.add_entry(kea_row(id, config));
        if let Some(entry) = ietf_row(id, config) {
            add_ietf_subnet(&mut scope, &entry);
        }
    }
    for &id in &extent.all_reservations_of {
        scope.add_subtree(kea_row(id, config).list(HOSTS));
        if let Some(entry) = ietf_row(id, config) {
            scope.add_subtree(entry);
        }
    }
    for key in &extent.reservations {
        scope.add_entry(kea_row(key.subnet, config).list(HOSTS).entry([key.kind.key(), &key.identifier]));
        if let Some((entry, subnet)) = ietf_row(key.subnet, config).zip(config.subnets.by_id(key.subnet)) {
            add_ietf_reservation(&mut scope, &entry, subnet, key.kind, &key.identifier);
        }
    }
    scope
}

/// In ietf-dhcpv6-server a subnet's pools are rows too.
pub fn add_ietf_subnet(scope: &mut Scope, entry: &RowPath) {
    scope.add_entry(entry.clone());
    for list in entry.branch().map_or(Vec::new(), |subnets| layout::lists(subnets.branches)) {
        if list.is_ordered {
            scope.add_list(entry.list(list.name));
        }
    }
}

/// Adds the rows that make up a client's reservation in a subnet of an IETF model, which has one for each address.
fn add_ietf_reservation<F: Family>(
    scope: &mut Scope,
    entry: &RowPath,
    subnet: &Subnet<F>,
    kind: IdentifierKind,
    identifier: &str,
) {
    let hosts: &Hosts<F> = &subnet.hosts;
    let Some(host) = hex::decode_or_quoted(identifier).and_then(|bytes| hosts.by_identifier(kind, &bytes)) else {
        return;
    };
    let addresses: Vec<String> = host.addresses.iter().map(ToString::to_string).collect();
    if F::IS_V4 {
        for address in &addresses {
            scope.add_entry(entry.list("manual-allocation").entry([identifier, address]));
        }
        return;
    }
    let prefixes = host.prefixes.iter().map(|reserved| reserved.prefix.to_string()).collect();
    // A reservation need not lie in the pool that lists it.
    for (((pools, reservations), keys), served_pools) in
        IETF_POOLS.into_iter().zip([addresses, prefixes]).zip([&subnet.pools, &subnet.pd_pools])
    {
        for name in served_pools.iter().filter_map(|pool| pool.extras.name.as_ref()) {
            for key in &keys {
                scope.add_entry(entry.list(pools).entry([name]).list(reservations).entry([key]));
            }
        }
    }
}

/// Where the Kea model has the subnet, or would have it if it were added. The id 0 gives the module's own row.
fn kea_row<F: Family>(id: SubnetId, config: &Config<F>) -> RowPath {
    let server = server_of::<F>();
    let mut parent = RowPath::of_module(server.module());
    if id.0 == 0 {
        return parent;
    }
    if let Some(network) = config.subnets.by_id(id).and_then(|subnet| config.subnets.network_of(subnet)) {
        parent = parent.list(NETWORKS).entry([&network.name]);
    }
    parent.list(server.subnets()).entry([id.to_string()])
}

/// Where the IETF model has the subnet, if it can be there.
fn ietf_row<F: Family>(id: SubnetId, config: &Config<F>) -> Option<RowPath> {
    let name = config.subnets.by_id(id)?.extras.name.as_ref()?;
    Some(ietf_subnets(server_of::<F>()).entry([name]))
}
