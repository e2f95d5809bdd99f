//! Turns a payload back into the comma-separated text of `option-data`.

use std::net::{Ipv4Addr, Ipv6Addr};

use super::custom::Definitions;
use super::definition::{Definition, Field};
use super::encode::V4_SZTP_REDIRECT;
use crate::family::Family;
use crate::hex::Colons;
use crate::wire;

/// Sub-options that lie deeper than this are shown as bytes.
const MAX_DEPTH: usize = 8;

impl<'a> Definitions<'a> {
    /// The name of an option, if it is defined.
    pub fn name<F: Family>(&self, space: &'a str, code: u16) -> Option<&'a str> {
        self.by_code::<F>(space, code).map(|definition| definition.name)
    }

    /// A payload as text, with any sub-options in braces. One that fits no definition is shown as bytes.
    pub fn decode<F: Family>(&self, space: &'a str, code: u16, payload: &[u8]) -> String {
        self.decode_at::<F>(space, code, payload, 0)
    }

    fn decode_at<F: Family>(&self, space: &'a str, code: u16, payload: &[u8], depth: usize) -> String {
        let definition = self.by_code::<F>(space, code).filter(|_| depth < MAX_DEPTH);
        definition.and_then(|it| self.values::<F>(it, payload, depth)).unwrap_or_else(|| bytes(payload))
    }

    fn values<F: Family>(&self, definition: &Definition<'a>, mut rest: &[u8], depth: usize) -> Option<String> {
        let wide = !F::IS_V4 || definition.name == V4_SZTP_REDIRECT;
        let fields = definition.fields.iter();
        let mut values = fields.map(|&field| read(field, &mut rest, wide)).collect::<Option<Vec<_>>>()?;
        while definition.array && !rest.is_empty() {
            values.push(read(*definition.fields.last()?, &mut rest, wide)?);
        }
        if let Some(space) = definition.encapsulates {
            for (code, payload) in wire::options::<F>(rest) {
                let name = self.name::<F>(space, code).map_or_else(|| code.to_string(), str::to_owned);
                values.push(format!("{{{name}: {}}}", self.decode_at::<F>(space, code, payload, depth + 1)));
                rest = rest.get(payload.len() + if F::IS_V4 { 2 } else { 4 }..)?;
            }
        }
        rest.is_empty().then(|| values.join(", "))
    }
}

/// `'text'` if that is what the bytes are, and otherwise hexadecimal.
fn bytes(payload: &[u8]) -> String {
    match str::from_utf8(payload) {
        Ok(text) if text.len() > 2 && text.chars().all(|it| matches!(it, ' '..='~')) => format!("'{text}'"),
        _ => Colons(payload).to_string(),
    }
}

fn text(payload: &[u8]) -> Option<String> {
    let text = str::from_utf8(payload).ok().filter(|text| !text.contains(char::is_control))?;
    Some(text.replace('\\', "\\\\").replace(',', "\\,"))
}

fn take<const N: usize>(rest: &mut &[u8]) -> Option<[u8; N]> {
    rest.split_off(..N)?.try_into().ok()
}

/// A length in bits, then as many bytes as that needs.
fn prefix<const N: usize>(rest: &mut &[u8]) -> Option<([u8; N], u8)> {
    let ([length], mut octets) = (take(rest)?, [0; N]);
    let size = usize::from(length.div_ceil(8));
    octets.get_mut(..size)?.copy_from_slice(rest.split_off(..size)?);
    Some((octets, length))
}

/// Takes one field off the front of `rest`.
fn read(field: Field, rest: &mut &[u8], wide_tuples: bool) -> Option<String> {
    Some(match field {
        Field::Binary | Field::Resolvers => bytes(std::mem::take(rest)),
        Field::Text => text(std::mem::take(rest))?,
        Field::Boolean => (take(rest)? != [0]).to_string(),
        Field::I8 => i8::from_be_bytes(take(rest)?).to_string(),
        Field::I16 => i16::from_be_bytes(take(rest)?).to_string(),
        Field::I32 => i32::from_be_bytes(take(rest)?).to_string(),
        Field::U8 => u8::from_be_bytes(take(rest)?).to_string(),
        Field::U16 => u16::from_be_bytes(take(rest)?).to_string(),
        Field::U32 => u32::from_be_bytes(take(rest)?).to_string(),
        Field::Ipv4 => Ipv4Addr::from(take::<4>(rest)?).to_string(),
        Field::Ipv6 => Ipv6Addr::from(take::<16>(rest)?).to_string(),
        Field::Ipv6Prefix => prefix::<16>(rest).map(|(first, length)| format!("{}/{length}", Ipv6Addr::from(first)))?,
        Field::Route => {
            let (first, length) = prefix::<4>(rest)?;
            format!("{}/{length} - {}", Ipv4Addr::from(first), read(Field::Ipv4, rest, wide_tuples)?)
        }
        Field::Psid => {
            let [length, high, low] = take(rest)?;
            format!("{}/{length}", u32::from(u16::from_be_bytes([high, low])) >> 16u8.checked_sub(length)?)
        }
        Field::Tuple => {
            let length = if wide_tuples { u16::from_be_bytes(take(rest)?) } else { take::<1>(rest)?[0].into() };
            text(rest.split_off(..usize::from(length))?)?
        }
        Field::Fqdn => {
            // A client's own name may lack the root label.
            let mut labels = Vec::new();
            while let Some([length @ 1..=u8::MAX]) = take(rest) {
                labels.push(text(rest.split_off(..usize::from(length))?)?);
            }
            labels.join(".")
        }
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::family::{V4, V6};

    fn round_trip<F: Family>(name: &str, data: &str) {
        let definitions = Definitions::default();
        let (code, payload) = definitions.typed::<F>(F::SPACE, &format!("{name}={data}")).unwrap();
        assert_eq!(definitions.decode::<F>(F::SPACE, code, &payload), data);
    }

    #[test]
    fn decoding_undoes_encoding() {
        round_trip::<V4>("classless-static-route", "10.0.0.0/9 - 192.0.2.1, 0.0.0.0/0 - 192.0.2.2");
        round_trip::<V4>("domain-search", "a.example, b.example");
        round_trip::<V4>("slp-service-scope", "true, a\\,b");
        round_trip::<V4>("time-offset", "-3600");
        round_trip::<V4>("v4-portparams", "4, 5/6");
        round_trip::<V4>("230", "00:ff");
        round_trip::<V6>("bootfile-param", "root=/dev/sda, quiet");
        round_trip::<V6>("pd-exclude", "2001:db8:1::/49");
    }

    #[test]
    fn bytes_that_fit_no_definition_are_shown_as_they_are() {
        let definitions = Definitions::default();
        assert_eq!(definitions.decode::<V4>("dhcp4", 3, &[1, 2, 3, 4, 5]), "01:02:03:04:05");
        assert_eq!(definitions.decode::<V4>("dhcp4", 15, b"a\x1b"), "61:1b");
        assert_eq!(definitions.decode::<V4>("dhcp4", 121, &[200, 1]), "c8:01");
        assert_eq!(definitions.decode::<V4>("dhcp4", 82, b"\x01\x04eth0"), "{circuit-id: 'eth0'}");
    }
}
