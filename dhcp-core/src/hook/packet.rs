//! A packet, as hooks read it.

use super::Draft;
use crate::config::IdentifierKind;
use crate::exchange::{Datagram, Query};
use crate::expression::{Field, Subject};
use crate::family::{Address, Family};
use crate::wire;

/// A parsed message. In DHCPv6 it is the client's, inside whatever relays added.
#[derive(Clone, Copy)]
pub struct Packet<'a, F: Family> {
    /// Its bytes, and how they arrived.
    pub datagram: &'a Datagram<'a, F>,
    pub(crate) query: &'a dyn Query,
}

impl<'a, F: Family> Packet<'a, F> {
    fn number(&self, field: Field) -> u32 {
        let mut bytes = Vec::with_capacity(4);
        self.query.field(field, &mut bytes);
        wire::take_u32(&bytes).map_or(0, |split| split.0)
    }

    /// Its message type, or 0 if it has none.
    pub fn kind(&self) -> u8 {
        self.number(Field::MessageType) as u8
    }

    /// Its transaction id.
    pub fn transaction(&self) -> u32 {
        self.number(Field::TransactionId)
    }

    /// The payload of a top-level option.
    pub fn option(&self, code: u16) -> Option<&'a [u8]> {
        self.query.option(code)
    }

    /// The payload of an option inside a top-level one.
    pub fn sub_option(&self, outer: u16, code: u16) -> Option<&'a [u8]> {
        wire::find::<F>(wire::encapsulated::<F>(outer, self.option(outer)?)?, code)
    }

    /// The payload of a DHCPv6 relay's option. Level 0 is nearest the server, and -1 nearest the client.
    pub fn relay_option(&self, level: i8, code: u16) -> Option<&'a [u8]> {
        self.query.relay_option(level, code)
    }

    /// The client's link-layer address, which may be empty, with its type and Kea's number for where it was learnt.
    pub fn hardware(&self) -> (&'a [u8], u16, u32) {
        self.query.hardware()
    }

    /// The client identifier or DUID that leases are kept under, which may be empty.
    pub fn client_id(&self) -> &'a [u8] {
        self.query.client_id()
    }

    /// What a reservation of this kind would know the client by.
    pub fn identifier(&self, kind: IdentifierKind) -> Option<&'a [u8]> {
        self.query.identifier(kind).filter(|identifier| !identifier.is_empty())
    }

    /// The addresses, and the starts of the prefixes, that the client has or asks for.
    pub fn addresses(&self) -> Vec<F::Addr> {
        self.query.addresses().into_iter().filter(|number| *number != 0).map(F::Addr::from_u128).collect()
    }

    /// A copy that can be taken apart and changed.
    pub fn draft(&self) -> Draft<F> {
        Draft::parse(self.datagram.payload)
    }
}

impl<F: Family> Subject for Packet<'_, F> {
    fn option(&self, code: u16) -> Option<&[u8]> {
        self.query.option(code)
    }

    fn relay_option(&self, level: i8, code: u16) -> Option<&[u8]> {
        self.query.relay_option(level, code)
    }

    fn vendors(&self, class: bool) -> impl Iterator<Item = (u32, &[u8])> {
        self.query.vendor_list(class).into_iter()
    }

    fn field(&self, field: Field, out: &mut Vec<u8>) {
        self.query.field(field, out);
    }
}
