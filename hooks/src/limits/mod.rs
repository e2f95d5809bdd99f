//! `libdhcp_limits.so`: so many leases, and so many packets in a time, for a class or a subnet.

mod counts;
mod rates;

use std::collections::HashMap;
use std::sync::Arc;

use nestor_dhcp_core::config::ClassId;
use nestor_dhcp_core::hook::{Context, Hook, Node, Opener, Reads, Setup, Step};
use nestor_dhcp_core::{DropReason, Lease, LeaseKind, Protocol, SubnetId, Watch};
use parking_lot::Mutex;

use self::counts::{CLASSES, Counts};
use self::rates::{Rate, Rates};
use crate::support::with_note;

/// What is limited. A class that a template has spawned is one of its own.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
enum Group {
    Class(String),
    Subnet(SubnetId),
}

#[derive(Clone, Copy)]
struct Limit {
    addresses: Option<u32>,
    prefixes: Option<u32>,
    rate: Option<Rate>,
}

struct Limits<F: Protocol> {
    /// Each with whether it is a template.
    classes: HashMap<ClassId, (Limit, bool)>,
    subnets: HashMap<SubnetId, Limit>,
    counts: Arc<(Arc<Counts<F>>, Watch<F>)>,
    rates: Arc<Mutex<Rates>>,
}

fn limit_of<F: Protocol>(scope: &Node<'_>) -> Option<Limit> {
    let node = scope.get("user-context")?.get("limits")?;
    node.only(&["address-limit", "rate-limit", "prefix-limit"][..3 - usize::from(F::IS_V4)]);
    let rate = node.get("rate-limit").and_then(|rate| rate.accept(Rate::parse(rate.expect()?)));
    Some(Limit { addresses: node.read("address-limit"), prefixes: node.read("prefix-limit"), rate })
}

pub fn read<F: Protocol>(setup: &mut Setup<'_, F>) -> Option<Opener<F>> {
    setup.reads_only(Reads::SETTINGS.and_subnets(&["/user-context/limits"]).and_classes(&["/user-context/limits"]));
    setup.parameters.only(&[]);
    let subnets = setup.subnets().into_iter().filter_map(|(id, node)| Some((id, limit_of::<F>(&node)?))).collect();
    let classes = setup.server.list("client-classes").filter_map(|class| {
        let limit = (limit_of::<F>(&class)?, class.get("template-test").is_some());
        Some((setup.class(class.text("name")?), limit))
    });
    let classes = classes.collect();
    Some(Box::new(|environment| {
        let counts = environment.keep("", || {
            let counts = Arc::new(Counts::default());
            Ok(Arc::new((counts.clone(), environment.server.watch(counts))))
        })?;
        Ok(Arc::new(Limits { classes, subnets, counts, rates: environment.keep("", || Ok(Arc::default()))? }))
    }))
}

/// A packet that is handled again after a wait is not counted again. The number is that of the point.
struct Passed<const POINT: u8>;

impl<F: Protocol> Limits<F> {
    fn of_classes<'a>(&'a self, context: &'a Context<'_, F>) -> impl Iterator<Item = (Group, Limit)> + 'a {
        context.classes().iter().filter_map(|(name, template)| {
            let (limit, is_template) = self.classes.get(&template.or(context.snapshot.config().classes.id(name))?)?;
            (*is_template == template.is_some()).then(|| (Group::Class(name.clone()), *limit))
        })
    }

    fn of_subnet(&self, id: SubnetId) -> Option<(Group, Limit)> {
        self.subnets.get(&id).map(|limit| (Group::Subnet(id), *limit))
    }

    fn admit<const POINT: u8>(&self, context: &mut Context<'_, F>, limits: Vec<(Group, Limit)>) -> Step<F> {
        let rates: Vec<_> = limits.into_iter().filter_map(|(group, limit)| Some((group, limit.rate?))).collect();
        if !rates.is_empty() && context.note::<Passed<POINT>>().is_none() {
            if !self.rates.lock().admit(rates) {
                return Step::Drop(DropReason::Hook);
            }
            context.keep(Passed::<POINT>);
        }
        Step::Continue
    }
}

impl<F: Protocol> Hook<F> for Limits<F> {
    fn classified(&self, context: &mut Context<'_, F>) -> Step<F> {
        self.admit::<0>(context, self.of_classes(context).collect())
    }

    fn subnet(&self, context: &mut Context<'_, F>) -> Step<F> {
        self.admit::<1>(context, context.subnet.and_then(|subnet| self.of_subnet(subnet.id)).into_iter().collect())
    }

    fn lease(&self, context: &mut Context<'_, F>, old: Option<&Lease<F>>, lease: &mut Lease<F>) -> bool {
        let most = |limit: Limit| if lease.kind == LeaseKind::Prefix { limit.prefixes } else { limit.addresses };
        let limits = self.of_classes(context).chain(self.of_subnet(lease.subnet));
        let limits: Vec<_> = limits.filter_map(|(group, limit)| Some((group, most(limit)?))).collect();
        let is_held = old.is_some_and(|old| old.is_held(context.now));
        if !limits.is_empty() {
            // A client keeps what it has, and then goes on counting for the classes that it had.
            let Some(claim) = self.counts.0.claim(old, is_held, lease, limits) else { return is_held };
            context.keep(claim);
        }
        let names = context.classes().iter().map(|class| class.0.as_str()).collect();
        lease.client = lease.client.with_user_context(&with_note(lease.client.user_context(), CLASSES, names));
        true
    }
}
