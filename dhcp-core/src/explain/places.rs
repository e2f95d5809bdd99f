//! From the parts of a checked configuration back to the JSON that they were built from.

use std::ptr;

use crate::config::{ClassId, Config, Host, Hosts, Pool, Subnet};
use crate::diagnostic::JsonPath;
use crate::family::Family;
use crate::grammar::Node;

pub(super) struct Places<'a, F: Family> {
    pub root: Node<'a>,
    pub config: &'a Config<F>,
    pub locate: &'a dyn Fn(&JsonPath) -> String,
}

impl<'a, F: Family> Places<'a, F> {
    /// What the user knows a node as.
    pub fn name(&self, node: &Node<'_>) -> String {
        (self.locate)(&node.path())
    }

    pub fn source(&self, node: Option<Node<'_>>) -> Option<String> {
        node.map(|node| self.name(&node))
    }

    pub fn class(&self, id: ClassId) -> Option<Node<'a>> {
        self.root.list("client-classes").nth(self.config.classes.definitions().position(|class| class.id == id)?)
    }

    pub fn network(&self, subnet: &Subnet<F>) -> Option<Node<'a>> {
        let name = &*self.config.subnets.network_of(subnet)?.name;
        self.root.list("shared-networks").find(|node| node.text("name") == Some(name))
    }

    pub fn subnet(&self, subnet: &Subnet<F>) -> Option<Node<'a>> {
        let scope = self.network(subnet).unwrap_or_else(|| self.root.clone());
        scope.list(F::SUBNETS).find(|node| node.integer("id") == Some(subnet.id.0))
    }

    pub fn pool(&self, subnet: &Subnet<F>, pool: &Pool<F>) -> Option<Node<'a>> {
        let is_for_addresses = subnet.pools.iter().any(|other| ptr::eq(other, pool));
        let (list, key) = if is_for_addresses { ("pools", "pool") } else { ("pd-pools", "prefix") };
        let start = |node: &Node<'_>| node.text(key)?.split(['-', '/']).next()?.trim().parse().ok();
        self.subnet(subnet)?.list(list).find(|node| start(node) == Some(pool.range.first()))
    }

    pub fn is_global(&self, host: &Host<F>) -> bool {
        spelling(&self.config.hosts, host).is_some()
    }

    pub fn host(&self, host: &Host<F>) -> Option<Node<'a>> {
        let in_subnet = |subnet: &'a Subnet<F>| spelling(&subnet.hosts, host).map(|text| (self.subnet(subnet), text));
        let global = spelling(&self.config.hosts, host).map(|text| (Some(self.root.clone()), text));
        let (scope, text) = global.or_else(|| self.config.subnets.iter().find_map(in_subnet))?;
        scope?.list("reservations").find(|node| node.text(host.kind.key()) == Some(text))
    }
}

/// How the identifier of `host` is written, if it is one of `hosts`.
fn spelling<'a, F: Family>(hosts: &'a Hosts<F>, host: &Host<F>) -> Option<&'a str> {
    let reservation = hosts.reservation_for(host.kind, &host.identifier)?;
    ptr::eq(&reservation.host, host).then_some(&reservation.spelling)
}
