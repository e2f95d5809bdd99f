//! Puts a client in its classes and finds its reservations, in the order that Kea does.

use super::trace::Why;
use super::{DropReason, Halt, Hooked, Link, Protocol, Visit};
use crate::config::{ClassId, ClassTest, ClientClass, Host, IdentifierKind, Pool, Subnet};
use crate::expression::{Evaluation, Subject};
use crate::types::SubnetId;

/// A packet, as classification and host lookup see it.
pub(crate) trait Query: Subject {
    /// What a reservation of this kind would know the client by.
    fn identifier(&self, kind: IdentifierKind) -> Option<&[u8]>;
    /// What follows `VENDOR_CLASS_` in the name of the client's built-in class.
    fn vendor_class(&self) -> Option<&[u8]>;
    /// [`Subject::vendors`], for a caller that does not know the type.
    fn vendor_list(&self, class: bool) -> Vec<(u32, &[u8])>;
    /// The link-layer address, its type and its source.
    fn hardware(&self) -> (&[u8], u16, u32);
    /// The client identifier or DUID that leases are kept under.
    fn client_id(&self) -> &[u8];
    /// Those that the client has or asks for.
    fn addresses(&self) -> Vec<u128>;
}

impl<'a, F: Protocol> Visit<'a, F> {
    /// Evaluates the classes that can steer subnet selection.
    pub(super) fn classify(&mut self, query: &impl Query) -> Result<(), Halt<F>> {
        if self.config().early_global_reservations_lookup {
            let supplied = self.ask_for_hosts(query, None)?;
            self.early_host = self.find_host(query, None, supplied);
        }
        self.start_over(query, None);
        if self.early_host.is_some() {
            self.join(ClassId::KNOWN, Why::BuiltIn);
            self.evaluate(query, true);
        }
        self.consult(query, (None, None), |hook, context| hook.classified(context))?;
        self.check_drop()
    }

    /// Finds the client's reservations on the link of `subnet`, then evaluates the classes that wait for that.
    pub(super) fn enter(
        &mut self,
        query: &impl Query,
        subnet: Option<&'a Subnet<F>>,
    ) -> Result<Option<Link<'a, F>>, Halt<F>> {
        self.consult(query, (subnet, None), |hook, context| hook.subnet(context))?;
        let subnet = self.asks().and_then(|asks| asks.subnet).map_or(subnet, |id| self.config().subnets.by_id(id));
        let link = subnet.map(|subnet| self.find_hosts(query, subnet)).transpose()?;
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
        self.check_drop()?;
        self.consult(query, (subnet, link.as_ref().and_then(Link::host)), |hook, context| hook.admitted(context))?;
        Ok(link)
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

    fn find_hosts(&mut self, query: &impl Query, subnet: &'a Subnet<F>) -> Result<Link<'a, F>, Halt<F>> {
        let (mut link, supplied) = (Link::new(subnet), self.ask_for_hosts(query, Some(subnet))?);
        for member in self.config().subnets.link_of(subnet).filter(|member| self.is_admitted(member)) {
            if member.parameters.reservations_in_subnet {
                link.hosts.extend(self.find_host(query, Some(member), supplied).map(|host| (member.index, host)));
            }
        }
        // For the whole link, it is the selected subnet that says whether to look.
        let look = || subnet.parameters.reservations_global.then(|| self.find_host(query, None, supplied))?;
        link.global_host = self.early_host.or_else(look);
        Ok(link)
    }

    /// For each kind of identifier in turn, the configuration's reservation comes before those that are `supplied`.
    fn find_host(
        &self,
        query: &impl Query,
        subnet: Option<&'a Subnet<F>>,
        supplied: &'a [(Option<SubnetId>, Host<F>)],
    ) -> Option<&'a Host<F>> {
        let (hosts, scope) = subnet.map_or((&self.config().hosts, None), |subnet| (&*subnet.hosts, Some(subnet.id)));
        let mut kinds = self.config().host_identifiers.iter().take_while(|_| !hosts.is_empty() || !supplied.is_empty());
        kinds.find_map(|&kind| {
            let flexible = || self.asks()?.flex_id.as_deref().filter(|_| kind == IdentifierKind::FlexId);
            let own = query.identifier(kind).or_else(flexible).and_then(|it| hosts.by_identifier(kind, it));
            own.or_else(|| supplied.iter().find(|it| it.0 == scope && it.1.kind == kind).map(|it| &it.1))
        })
    }

    /// Begins with the built-in classes and those of reservations, on which any test may depend.
    fn start_over(&mut self, query: &impl Query, host: Option<&'a Host<F>>) {
        self.scratch.classes.clear();
        self.note(|trace| trace.classes.clear());
        self.hooked.iter_mut().for_each(|hooked| hooked.errand.asks.names.clear());
        self.join_those_of_hooks();
        self.join(ClassId::ALL, Why::BuiltIn);
        if let Some(vendor) = query.vendor_class() {
            self.scratch.bytes.clear();
            self.scratch.bytes.extend_from_slice(b"VENDOR_CLASS_");
            self.scratch.bytes.extend_from_slice(vendor);
            self.join_named(Why::BuiltIn);
        }
        [self.early_host, host].into_iter().flatten().for_each(|host| self.join_those_of(host));
        self.evaluate(query, false);
    }

    fn evaluate(&mut self, query: &impl Query, depends_on_known: bool) {
        for class in self.config().classes.definitions() {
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
    pub(super) fn join_named(&mut self, why: Why<'a, F>) {
        match self.config().classes.id(&self.scratch.bytes) {
            Some(class) => self.join(class, why),
            None => {
                self.note(|trace| trace.join(&self.scratch.bytes, why));
                self.hooked.iter_mut().for_each(|hooked| name_class(hooked, &self.scratch.bytes, why));
            }
        }
    }

    fn join_those_of(&mut self, host: &'a Host<F>) {
        host.classes.iter().for_each(|&class| self.join(class, Why::Reservation(host)));
    }

    fn join(&mut self, class: ClassId, why: Why<'a, F>) {
        if !self.scratch.classes.contains(&class) {
            self.note(|trace| trace.join(self.config().classes.name(class).unwrap_or_default().as_bytes(), why));
            self.scratch.classes.push(class);
            let name = || self.snapshot.config().classes.name(class).unwrap_or_default().as_bytes();
            self.hooked.iter_mut().for_each(|hooked| name_class(hooked, name(), why));
        }
    }

    fn check_drop(&self) -> Result<(), Halt<F>> {
        if self.scratch.classes.contains(&ClassId::DROP) { Err(DropReason::DropClass.into()) } else { Ok(()) }
    }
}

/// Hooks see the names of all classes, whether or not the configuration has an id for them.
fn name_class<F: Protocol>(hooked: &mut Hooked<'_, F>, name: &[u8], why: Why<'_, F>) {
    let (names, name) = (&mut hooked.errand.asks.names, String::from_utf8_lossy(name));
    if !name.is_empty() && names.iter().all(|known| known.0 != name) {
        names.push((name.into_owned(), if let Why::Spawned(template) = why { Some(template) } else { None }));
    }
}
