//! Calls the hooks, and does what they ask for. With no hooks, each point costs one test.

use std::cell::OnceCell;
use std::sync::Arc;

use super::trace::Why;
use super::visit::Halt;
use super::{Datagram, Link, Protocol, Query, Visit};
use crate::config::{ClassId, Host, Subnet};
use crate::family::Family;
use crate::hook::{Act, Asks, Change, Context, Errand, Hook, Packet, Sequel, Step};
use crate::lease::{Edit, Lease, Timestamp};
use crate::server::Snapshot;
use crate::types::SubnetId;

/// A reservation that a hook has supplied, with its subnet.
pub(super) type Supplied<F> = (Option<SubnetId>, Host<F>);
/// Those of the early global lookup, and those of the link. They outlive the visit, as the configuration's do.
pub(crate) type Found<F> = [OnceCell<Vec<Supplied<F>>>; 2];

type Point<F> = fn(&dyn Hook<F>, &mut Context<'_, F>) -> Step<F>;

/// What a visit has if there are hooks.
pub(crate) struct Hooked<'a, F: Protocol> {
    pub errand: &'a mut Errand<F>,
    pub datagram: &'a Datagram<'a, F>,
    pub found: &'a Found<F>,
}

/// All of a [`Context`] that is not in [`Hooked`].
pub(crate) struct Scene<'c, F: Protocol> {
    pub snapshot: &'c Snapshot<F>,
    pub now: Timestamp,
    pub query: &'c dyn Query,
    pub classes: &'c [ClassId],
    pub subnet: Option<&'c Subnet<F>>,
    pub host: Option<&'c Host<F>>,
}

impl<F: Protocol> Hooked<'_, F> {
    pub fn context<'c>(&'c mut self, scene: Scene<'c, F>, reply: &'c mut Vec<u8>) -> Context<'c, F> {
        let Scene { snapshot, now, query, classes, subnet, host } = scene;
        let query = Packet { datagram: self.datagram, query };
        Context { query, now, snapshot, subnet, host, classes, errand: self.errand, reply }
    }
}

impl<'a, F: Protocol> Visit<'a, F> {
    pub(crate) fn asks(&self) -> Option<&Asks<F>> {
        self.hooked.as_ref().map(|hooked| &hooked.errand.asks)
    }

    /// Gives each hook a point at which it may stop the packet.
    #[inline]
    pub(super) fn consult(
        &mut self,
        query: &dyn Query,
        (subnet, host): (Option<&'a Subnet<F>>, Option<&'a Host<F>>),
        point: Point<F>,
    ) -> Result<(), Halt<F>> {
        let Some(hooked) = &mut self.hooked else { return Ok(()) };
        let (snapshot, reply) = (self.snapshot, &mut Vec::new());
        let scene = Scene { snapshot, now: self.now, query, classes: &self.scratch.classes, subnet, host };
        let mut context = hooked.context(scene, reply);
        for hook in &snapshot.hooks {
            match point(&**hook, &mut context) {
                Step::Continue => {}
                Step::Drop(reason) => return Err(reason.into()),
                Step::Wait => return Err(Halt::Wait),
                Step::Answer(answer) => return Err(Halt::Answered(Box::new(answer))),
            }
        }
        self.join_those_of_hooks();
        Ok(())
    }

    pub(super) fn join_those_of_hooks(&mut self) {
        for name in self.asks().map(|asks| asks.joined.clone()).unwrap_or_default() {
            self.scratch.bytes.clear();
            self.scratch.bytes.extend(name.bytes());
            self.join_named(Why::BuiltIn);
        }
    }

    /// The reservations that hooks have for the client: on the link of `subnet`, or else global ones.
    pub(super) fn ask_for_hosts(
        &mut self,
        query: &dyn Query,
        subnet: Option<&'a Subnet<F>>,
    ) -> Result<&'a [Supplied<F>], Halt<F>> {
        self.consult(query, (subnet, None), |hook, context| hook.hosts(context))?;
        Ok(self.hooked.as_mut().map_or(&[], |Hooked { errand, found, .. }| {
            let found: &'a Found<F> = found;
            found[usize::from(subnet.is_some())].get_or_init(|| std::mem::take(&mut errand.asks.hosts))
        }))
    }

    /// Notes a change for the hooks. An ended lease that has been replaced counts as reclaimed.
    pub(crate) fn changed(&mut self, change: impl FnOnce() -> Change<F>) {
        let Some(Hooked { errand, .. }) = &mut self.hooked else { return };
        let change = change();
        let is_displaced = change.is_stored && matches!(change.act, Act::Granted | Act::Offered);
        let has_ended = |old: &&Lease<F>| !old.is_active(self.now) && old.state != crate::LeaseState::Reclaimed;
        if let Some(old) = change.old.as_ref().filter(|_| is_displaced).filter(has_ended).cloned() {
            let hooks: Vec<Arc<dyn Hook<F>>> = self.snapshot.hooks.clone();
            errand.sequels.push(Sequel::Then(Box::new(move || {
                let _ = hooks.iter().all(|hook| hook.expired(&old, false));
            })));
        }
        errand.changes.push(change);
    }

    /// The last two points. `reply` is empty if there is none.
    #[inline]
    pub(super) fn conclude(&mut self, query: &dyn Query, link: Option<&Link<'a, F>>, reply: &mut Vec<u8>) {
        let (snapshot, table) = (self.snapshot, self.table());
        let Some(hooked) = &mut self.hooked else { return };
        let (subnet, host) = (link.map(Link::current), link.and_then(Link::host));
        let scene = || Scene { snapshot, now: self.now, query, classes: &self.scratch.classes, subnet, host };
        for hook in &snapshot.hooks {
            hook.committed(&mut hooked.context(scene(), reply));
            for (index, context) in std::mem::take(&mut hooked.errand.asks.amendments) {
                let Some(change) = hooked.errand.changes.get_mut(index).filter(|it| !it.is_removed) else { continue };
                let with_context =
                    |lease: &Lease<F>| Lease { client: lease.client.with_user_context(&context), ..lease.clone() };
                // An offer that holds nothing has no lease to amend.
                if self.trace.is_none() && (change.is_stored || change.act == Act::Reused) {
                    let amend =
                        |now: Option<&Lease<F>>| now.filter(|it| is_same_holder(it, &change.lease)).map(with_context);
                    change.is_stored |= table
                        .edit(change.lease.address, self.journal, |now| amend(now).map_or(Edit::Keep, Edit::Store));
                }
                change.lease = with_context(&change.lease);
            }
        }
        if !reply.is_empty() {
            snapshot.hooks.iter().for_each(|hook| hook.reply(&mut hooked.context(scene(), reply)));
        }
    }
}

fn is_same_holder<F: Family>(a: &Lease<F>, b: &Lease<F>) -> bool {
    (a.client.id(), a.client.hardware()) == (b.client.id(), b.client.hardware())
}
