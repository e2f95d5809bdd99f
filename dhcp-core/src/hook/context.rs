//! What a hook can see and do at one point of a packet's way.

use std::any::Any;
use std::time::Instant;

use super::{Asks, Change, Draft, Errand, Packet, Sequel};
use crate::config::{ClassId, Host, IdentifierKind, Subnet};
use crate::exchange::{Datagram, Destination, DropReason, Protocol};
use crate::expression::{Evaluation, Expression};
use crate::family::Family;
use crate::lease::Timestamp;
use crate::server::Snapshot;
use crate::wire::v6::kind::RELAY_FORWARD;

/// What is to become of a packet.
pub enum Step<F: Family> {
    /// It goes on to the next hook, and then to the server.
    Continue,
    /// It is not served.
    Drop(DropReason),
    /// It is parked. [`Context::wait`] gives this.
    Wait,
    /// The hook has answered it.
    Answer(Answer<F>),
}

/// A hook's own reply.
pub struct Answer<F: Family> {
    /// The UDP payload.
    pub payload: Vec<u8>,
    /// Its message type.
    pub kind: u8,
    /// Where it goes.
    pub to: Destination<F>,
}

/// One packet, at one point.
pub struct Context<'a, F: Protocol> {
    /// The packet.
    pub query: Packet<'a, F>,
    /// The time.
    pub now: Timestamp,
    /// What is being served.
    pub snapshot: &'a Snapshot<F>,
    /// The client's subnet, from `subnet` on.
    pub subnet: Option<&'a Subnet<F>>,
    /// The client's reservation, from `admitted` on.
    pub host: Option<&'a Host<F>>,
    pub(crate) classes: &'a [ClassId],
    pub(crate) errand: &'a mut Errand<F>,
    pub(crate) reply: &'a mut Vec<u8>,
}

impl<F: Protocol> Context<'_, F> {
    /// What hooks have asked for so far.
    pub fn asks(&mut self) -> &mut Asks<F> {
        &mut self.errand.asks
    }

    /// Whether the client is in a class so far.
    pub fn is_member(&self, class: ClassId) -> bool {
        self.classes.contains(&class)
    }

    /// The names of its classes, each with the template class that spawned it.
    pub fn classes(&self) -> &[(String, Option<ClassId>)] {
        &self.errand.asks.names
    }

    /// Puts the client in a class, once all hooks have had this point.
    pub fn join(&mut self, class: impl Into<String>) {
        self.errand.asks.joined.push(class.into());
    }

    /// What a reservation of this kind would know the client by.
    pub fn identifier(&self, kind: IdentifierKind) -> Option<&[u8]> {
        let flexible = self.errand.asks.flex_id.as_deref().filter(|_| kind == IdentifierKind::FlexId);
        flexible.or(self.query.identifier(kind))
    }

    /// Whether a test holds for the packet.
    pub fn test(&self, expression: &Expression<F>) -> bool {
        Evaluation { subject: &self.query, classes: self.classes, stack: &mut Vec::new() }.run(expression)
    }

    /// The value of a template for the packet. It is empty if the expression fails.
    pub fn text(&self, expression: &Expression<F>) -> Vec<u8> {
        self.evaluate(&self.query, expression)
    }

    /// The same for the reply, from `committed` on.
    pub fn text_of_reply(&self, expression: &Expression<F>) -> Vec<u8> {
        self.text_of(Draft::parse(self.reply), expression)
    }

    /// The same for any message.
    pub fn text_of(&self, mut draft: Draft<F>, expression: &Expression<F>) -> Vec<u8> {
        draft.relays.iter_mut().for_each(|relay| relay.header[0] = RELAY_FORWARD);
        let (payload, mut text) = (draft.encode(), Vec::new());
        let datagram = &Datagram { payload: &payload, ..*self.query.datagram };
        F::read(self.snapshot.config(), datagram, &mut |query| {
            text = self.evaluate(&Packet { datagram, query }, expression);
        });
        text
    }

    fn evaluate(&self, subject: &Packet<'_, F>, expression: &Expression<F>) -> Vec<u8> {
        let mut stack = Vec::new();
        if (Evaluation { subject, classes: self.classes, stack: &mut stack }).run(expression) {
            stack
        } else {
            Vec::new()
        }
    }

    /// When the kernel took the packet in, and when it was read, if a hook [wants](super::Hook::wants_arrival_times) that.
    pub fn arrival_times(&self) -> Option<[Instant; 2]> {
        self.errand.arrival_times
    }

    /// What has been kept with the packet under this type.
    pub fn note<T: Any>(&self) -> Option<&T> {
        self.errand.notes.iter().rev().find_map(|note| note.downcast_ref())
    }

    /// Keeps something with the packet, even while it is parked.
    pub fn keep(&mut self, note: impl Any + Send) {
        self.errand.notes.push(Box::new(note));
    }

    /// Parks the packet. It is handled again from the start, with what `finding` gives as a note, or dropped if that
    /// is `None`. Return the result.
    #[must_use]
    pub fn wait<T: Any + Send>(&mut self, finding: impl Future<Output = Option<T>> + Send + 'static) -> Step<F> {
        self.errand.wait = Some(Box::pin(async { finding.await.map(|note| Box::new(note) as Box<dyn Any + Send>) }));
        Step::Wait
    }

    /// What the packet has done to leases, from `committed` on.
    pub fn changes(&self) -> &[Change<F>] {
        &self.errand.changes
    }

    /// Gives the lease of one of those changes another `user-context`, before the next hook sees it.
    pub fn amend(&mut self, change: usize, user_context: String) {
        self.errand.asks.amendments.push((change, user_context));
    }

    /// The reply, from `committed` on, unless the packet gets none.
    pub fn reply(&self) -> Option<Draft<F>> {
        (!self.reply.is_empty()).then(|| Draft::parse(self.reply))
    }

    /// Sends this in its place.
    pub fn replace_reply(&mut self, reply: &Draft<F>) {
        *self.reply = reply.encode();
    }

    /// Has `work` done once the packet's changes are stored, and before its reply leaves. It runs inside the tokio
    /// runtime, and must be quick. If the store refuses the changes, it is not done.
    pub fn once_stored(&mut self, work: impl FnOnce() + Send + 'static) {
        self.errand.sequels.push(Sequel::Then(Box::new(work)));
    }

    /// Likewise, and parks the reply until the future that `work` gives says whether it may be sent.
    pub fn hold<T>(&mut self, work: impl FnOnce() -> T + Send + 'static)
    where
        T: Future<Output = bool> + Send + 'static,
    {
        self.errand.sequels.push(Sequel::Hold(Box::new(|| Box::pin(work()))));
    }
}
