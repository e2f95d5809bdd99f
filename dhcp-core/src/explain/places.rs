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
        self.root.list("client-classes").nth(self.config.classes.defined().iter().position(|class| class.id == id)?)
    }

    pub fn network(&self, subnet: &Subnet<F>) -> Option<Node<'a>> {
        self.root.list("shared-networks").nth(subnet.network?)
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
        position(&self.config.hosts, host).is_some()
    }

    pub fn host(&self, host: &Host<F>) -> Option<Node<'a>> {
        let in_subnet = |subnet: &Subnet<F>| position(&subnet.hosts, host).map(|place| (self.subnet(subnet), place));
        let global = position(&self.config.hosts, host).map(|place| (Some(self.root.clone()), place));
        let (scope, place) = global.or_else(|| self.config.subnets.all().iter().find_map(in_subnet))?;
        scope?.list("reservations").nth(place)
    }
}

fn position<F: Family>(hosts: &Hosts<F>, host: &Host<F>) -> Option<usize> {
    hosts.all().iter().position(|other| ptr::eq(other, host))
}
