//! A message in pieces, for a hook to change or to build.

use std::marker::PhantomData;

use crate::family::Family;
use crate::wire;
use crate::wire::v4::{at, code};
use crate::wire::v4_writer::{MIN_LENGTH, append};
use crate::wire::v6::{self, HEADER, RELAY_HEADER, kind};

/// Some fixed fields, and the options after them.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Layer {
    /// In DHCPv4 they end with the magic cookie.
    pub header: Vec<u8>,
    /// Codes and payloads. An option that came in several pieces has an entry for each.
    pub options: Vec<(u16, Vec<u8>)>,
}

impl Layer {
    /// Splits `fixed` bytes off the front, and reads the rest as sub-options, or as DHCPv6 options.
    pub fn parse<F: Family>(bytes: &[u8], fixed: usize) -> Self {
        let (header, rest) = bytes.split_at(fixed.min(bytes.len()));
        Self { header: header.into(), options: wire::options::<F>(rest).map(|it| (it.0, it.1.into())).collect() }
    }

    /// The first payload with this code.
    pub fn get(&self, code: u16) -> Option<&[u8]> {
        self.options.iter().find(|option| option.0 == code).map(|option| &option.1[..])
    }

    /// Takes out every option with this code.
    pub fn remove(&mut self, code: u16) {
        self.options.retain(|option| option.0 != code);
    }

    /// Puts this in their place.
    pub fn set(&mut self, code: u16, payload: impl Into<Vec<u8>>) {
        self.remove(code);
        self.options.push((code, payload.into()));
    }

    /// Its bytes, with the options in the order of their codes.
    pub fn encode<F: Family>(&self) -> Vec<u8> {
        self.encode_by::<F>(u32::from)
    }

    fn encode_by<F: Family>(&self, rank: impl Fn(u16) -> u32) -> Vec<u8> {
        let (mut out, mut options) = (self.header.clone(), self.options.iter().collect::<Vec<_>>());
        options.sort_by_key(|option| rank(option.0));
        for (code, payload) in options {
            if F::IS_V4 && payload.len() > u8::MAX.into() {
                append(&mut out, *code as u8, payload);
            } else {
                wire::write_option::<F>(&mut out, *code, &payload[..payload.len().min(u16::MAX.into())]);
            }
        }
        out
    }
}

/// A whole message.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Draft<F: Family> {
    /// In DHCPv6, the relays' messages around it, from the outermost in, each without the message that it carries.
    pub relays: Vec<Layer>,
    /// The client's or the server's own message. Its header is always whole.
    pub message: Layer,
    family: PhantomData<F>,
}

impl<F: Family> Draft<F> {
    /// Reads as much as is sound. Options that DHCPv4 has put in `file` and `sname` stay in the header.
    pub fn parse(mut bytes: &[u8]) -> Self {
        let mut relays = Vec::new();
        while !F::IS_V4 && matches!(bytes.first(), Some(&(kind::RELAY_FORWARD | kind::RELAY_REPLY))) {
            let mut relay = Layer::parse::<F>(bytes, RELAY_HEADER);
            relay.header.resize(RELAY_HEADER, 0);
            relay.remove(v6::code::RELAY_MESSAGE);
            relays.push(relay);
            bytes =
                bytes.get(RELAY_HEADER..).and_then(|it| wire::find::<F>(it, v6::code::RELAY_MESSAGE)).unwrap_or(&[]);
        }
        let mut message = if F::IS_V4 { parse4(bytes) } else { Layer::parse::<F>(bytes, HEADER) };
        message.header.resize(if F::IS_V4 { at::OPTIONS } else { HEADER }, 0);
        Self { relays, message, family: PhantomData }
    }

    /// The UDP payload. A DHCPv4 one starts with its type, ends with option 82, and is padded as BOOTP asks.
    pub fn encode(&self) -> Vec<u8> {
        if F::IS_V4 {
            let mut out = self.message.encode_by::<F>(|option| match option as u8 {
                code::MESSAGE_TYPE => 0,
                code::RELAY_AGENT => u32::MAX,
                _ => option.into(),
            });
            out.push(code::END);
            out.resize(out.len().max(MIN_LENGTH), code::PAD);
            return out;
        }
        self.relays.iter().rfold(self.message.encode::<F>(), |inner, relay| {
            let mut out = relay.encode::<F>();
            v6::Writer(&mut out).option(v6::code::RELAY_MESSAGE, &inner);
            out
        })
    }
}

fn parse4(bytes: &[u8]) -> Layer {
    let (header, rest) = bytes.split_at(at::OPTIONS.min(bytes.len()));
    Layer { header: header.into(), options: wire::v4::options(rest).map(|it| (it.0.into(), it.1.into())).collect() }
}
