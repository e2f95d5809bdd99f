//! Puts a trace and its reply into words: the whole, and who and where the client is.

use serde_json::{Value, json};

use super::arrival::Arrival;
use super::packet::Packet;
use super::places::Places;
use crate::config::ClassId;
use crate::exchange::trace::{Clue, Trace, Why};
use crate::exchange::{DropReason, Scopes};
use crate::family::Family;
use crate::hex::Colons;
use crate::option::Definitions;

pub(super) struct Report<'r, 'a, F: Family> {
    pub places: &'r Places<'r, F>,
    pub definitions: &'r Definitions<'r>,
    pub arrival: &'r Arrival<F>,
    pub packet: &'r Packet<F>,
    pub trace: &'r Trace<'a, F>,
    /// The client's classes in the end.
    pub classes: &'r [ClassId],
    pub scopes: Scopes<'r>,
    pub reply: &'r [u8],
}

impl<F: Family> Report<'_, '_, F> {
    /// `outcome` has the name of the reply's type.
    pub fn write(&self, outcome: Result<Option<&str>, DropReason>) -> Value {
        let answer = outcome.ok().flatten();
        let (sent, unsent) = answer.map(|_| self.options()).unzip();
        json!({
            "interface": self.arrival.name,
            "answer": answer,
            "dropped": outcome.err().map(|reason| self.dropped(reason)),
            "class": self.trace.classes.iter().map(|(name, why)| self.class(name, *why)).collect::<Value>(),
            "shared-network": self.network(),
            "subnet": self.subnet(),
            "reservation": self.reservation(),
            "lease": answer.map(|_| self.leases()),
            "boot-field": answer.map(|_| self.boot_fields()),
            "option": sent,
            "unsent-option": unsent,
            "note": self.notes(),
        })
    }

    fn class(&self, name: &[u8], why: Why<'_, F>) -> Value {
        let places = self.places;
        let definition = places.config.classes.id(name).and_then(|id| places.class(id));
        let (reason, node) = match why {
            Why::BuiltIn => ("built-in", definition),
            Why::Test => ("test", definition),
            Why::Spawned(template) => ("spawned", places.class(template)),
            Why::Reservation(host) => ("reservation", places.host(host)),
            Why::Additional => ("additional", definition),
        };
        let test = node.as_ref().and_then(|node| node.filled("test").or_else(|| node.filled("template-test")));
        let test = test.filter(|_| !matches!(why, Why::BuiltIn)).and_then(|test| test.as_text());
        json!({"name": String::from_utf8_lossy(name), "reason": reason, "test": test, "source": places.source(node)})
    }

    fn network(&self) -> Option<Value> {
        let subnet = self.trace.subnet?;
        let network = self.places.config.subnets.network_of(subnet)?;
        Some(json!({"name": network.name, "source": self.places.source(self.places.network(subnet))}))
    }

    fn subnet(&self) -> Option<Value> {
        let (subnet, selected) = self.trace.subnet.zip(self.trace.selected)?;
        let clue = self.clue(*self.trace.clues.last()?);
        let reason = match selected.id == subnet.id {
            true => format!("it {clue}"),
            false => format!("it shares a network with subnet {}, which {clue}", selected.id),
        };
        let source = self.places.source(self.places.subnet(subnet));
        Some(json!({"id": subnet.id.0, "prefix": subnet.prefix.to_string(), "reason": reason, "source": source}))
    }

    /// What a subnet does to fit a clue.
    pub fn clue(&self, clue: Clue<F>) -> String {
        match clue {
            Clue::NamedLink(address) => format!("holds {address}, which link or subnet selection names"),
            Clue::ListedRelay(address) => format!("lists the relay {address}"),
            Clue::Relay(address) => format!("holds the relay's address {address}"),
            Clue::Sender(address) => format!("holds the client's address {address}"),
            Clue::Interface => format!("names the interface {}", self.arrival.name.as_deref().unwrap_or("it is on")),
            Clue::InterfaceAddress(address) => format!("holds the interface's address {address}"),
            Clue::InterfaceId => "has the relay's interface-id".to_owned(),
        }
    }

    fn reservation(&self) -> Option<Value> {
        let host = self.trace.host?;
        Some(json!({
            "identifier-type": host.kind.key(),
            "identifier": Colons(&host.identifier).to_string(),
            "global": self.places.is_global(host),
            "source": self.places.source(self.places.host(host)),
        }))
    }
}
