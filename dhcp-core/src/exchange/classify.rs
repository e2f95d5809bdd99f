//! Puts a client in its classes and finds its reservations, in the order that Kea does.

use super::trace::Why;
use super::{DropReason, Link, Protocol, Visit};
use crate::config::{ClassId, ClassTest, ClientClass, Host, Hosts, IdentifierKind, Pool, Subnet};
use crate::expression::{Evaluation, Subject};

/// A packet, as classification and host lookup see it.
pub(super) trait Query: Subject {
    /// What a reservation of this kind would know the client by.
    fn identifier(&self, kind: IdentifierKind) -> Option<&[u8]>;
    /// What follows `VENDOR_CLASS_` in the name of the client's built-in class.
    fn vendor_class(&self) -> Option<&[u8]>;
}

impl<'a, F: Protocol> Visit<'a, F> {
    /// Evaluates the classes that can steer subnet selection.
    pub(super) fn classify(&mut self, query: &impl Query) -> Result<(), DropReason> {
        let config = self.config();
        self.early_host =
            config.early_global_reservations_lookup.then(|| self.find_host(query, &config.hosts)).flatten();
        self.start_over(query, None);
        if self.early_host.is_some() {
            self.join(ClassId::KNOWN, Why::BuiltIn);
            self.evaluate(query, true);
        }
        self.check_drop()
    }

    /// Finds the client's reservations on the link of `subnet`, then evaluates the classes that wait for that.
    pub(super) fn enter(
        &mut self,
        query: &impl Query,
        subnet: Option<&'a Subnet<F>>,
    ) -> Result<Option<Link<'a, F>>, DropReason> {
        let link = subnet.map(|subnet| self.find_hosts(query, subnet));
        if let Some(link) = &link {
            self.note(|trace| trace.enter(link.subnet, link.host()));
            // In a shared network it is not yet known which subnet's reservation will hold, so its classes wait. Global
            // ones need not; and once Kea has found some, it takes those of the closest reservation, whichever that is.
            let has_classes = |host: &Host<F>| !host.classes.is_empty();
            let is_due =
                link.subnet.network.is_none() || self.early_host.is_none() && link.global_host.is_some_and(has_classes);
            let host = link.hosts_in(link.subnet).next();
            if is_due && host.is_some_and(has_classes) {
                self.start_over(query, host);
            }
        }
        let known = link.as_ref().is_some_and(Link::is_known) || self.scratch.classes.contains(&ClassId::KNOWN);
        self.join(if known { ClassId::KNOWN } else { ClassId::UNKNOWN }, Why::BuiltIn);
        self.evaluate(query, true);
        self.check_drop().map(|()| link)
    }

    /// Adds the classes that only choose options, once the subnet and pools are settled.
    pub(super) fn add_late_classes(
        &mut self,
        query: &impl Query,
        host: Option<&'a Host<F>>,
        subnet: &'a Subnet<F>,
        pools: &[&'a Pool<F>],
    ) {
        self.note(|trace| (trace.host, trace.subnet, trace.pools) = (host, Some(subnet), pools.to_vec()));
        let config = self.config();
        host.into_iter().for_each(|host| self.join_those_of(host));
        let network = config.subnets.network_of(subnet).map(|network| &network.additional_classes);
        let lists =
            pools.iter().map(|pool| &pool.additional_classes).chain([&subnet.additional_classes]).chain(network);
        for class in lists.flatten().filter_map(|&id| config.classes.get(id)) {
            if matches!(class.test, ClassTest::None) {
                self.join(class.id, Why::Additional);
            }
            self.try_class(query, class, Why::Additional);
        }
    }

    fn find_hosts(&self, query: &impl Query, subnet: &'a Subnet<F>) -> Link<'a, F> {
        let mut link = Link::new(subnet);
        for member in self.config().subnets.link_of(subnet).filter(|member| self.is_admitted(member)) {
            if member.parameters.reservations_in_subnet {
                link.hosts.extend(self.find_host(query, &member.hosts).map(|host| (member.index, host)));
            }
        }
        // For the whole link, it is the selected subnet that says whether to look.
        let look = || subnet.parameters.reservations_global.then(|| self.find_host(query, &self.config().hosts))?;
        link.global_host = self.early_host.or_else(look);
        link
    }

    fn find_host(&self, query: &impl Query, hosts: &'a Hosts<F>) -> Option<&'a Host<F>> {
        let mut kinds = self.config().host_identifiers.iter().take_while(|_| !hosts.is_empty());
        kinds.find_map(|&kind| hosts.by_identifier(kind, query.identifier(kind)?))
    }

    /// Begins with the built-in classes and those of reservations, on which any test may depend.
    fn start_over(&mut self, query: &impl Query, host: Option<&'a Host<F>>) {
        self.scratch.classes.clear();
        self.note(|trace| trace.classes.clear());
        self.join(ClassId::ALL, Why::BuiltIn);
        if let Some(vendor) = query.vendor_class() {
            self.scratch.bytes.clear();
            self.scratch.bytes.extend(b"VENDOR_CLASS_".iter().chain(vendor));
            self.join_named(Why::BuiltIn);
        }
        [self.early_host, host].into_iter().flatten().for_each(|host| self.join_those_of(host));
        self.evaluate(query, false);
    }

    fn evaluate(&mut self, query: &impl Query, depends_on_known: bool) {
        for class in self.config().classes.defined() {
            if class.depends_on_known == depends_on_known && !class.only_in_additional_list {
                self.try_class(query, class, Why::Test);
            }
        }
    }

    fn try_class(&mut self, query: &impl Query, class: &ClientClass<F>, why: Why<'a, F>) {
        let (ClassTest::Match(expression) | ClassTest::Template(expression)) = &class.test else { return };
        let spawns = matches!(class.test, ClassTest::Template(_));
        self.scratch.bytes.clear();
        if spawns {
            let name = self.config().classes.name(class.id).unwrap_or_default();
            self.scratch.bytes.extend(["SPAWN_", name, "_"].into_iter().flat_map(str::bytes));
        }
        if (Evaluation { subject: query, classes: &self.scratch.classes, stack: &mut self.scratch.bytes })
            .run(expression)
        {
            if spawns {
                self.join_named(Why::Spawned(class.id));
            }
            self.join(class.id, why);
        }
    }

    /// Joins the class whose name is in the byte buffer, if the configuration mentions it.
    fn join_named(&mut self, why: Why<'a, F>) {
        match self.config().classes.id(&self.scratch.bytes) {
            Some(class) => self.join(class, why),
            None => self.note(|trace| trace.join(&self.scratch.bytes, why)),
        }
    }

    fn join_those_of(&mut self, host: &'a Host<F>) {
        host.classes.iter().for_each(|&class| self.join(class, Why::Reservation(host)));
    }

    fn join(&mut self, class: ClassId, why: Why<'a, F>) {
        if !self.scratch.classes.contains(&class) {
            self.note(|trace| trace.join(self.config().classes.name(class).unwrap_or_default().as_bytes(), why));
            self.scratch.classes.push(class);
        }
    }

    fn check_drop(&self) -> Result<(), DropReason> {
        if self.scratch.classes.contains(&ClassId::DROP) { Err(DropReason::DropClass) } else { Ok(()) }
    }
}
