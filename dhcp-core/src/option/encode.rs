//! Turns the comma-separated text of `option-data` into a payload.

use std::net::{Ipv4Addr, Ipv6Addr};
use std::str::FromStr;

use super::definition::{Definition, Field};
use super::resolvers;
use crate::family::Family;
use crate::hex;
use crate::types::Prefix;

/// The one DHCPv4 option whose tuples have a two-byte length (RFC 8572 section 8.3).
pub(super) const V4_SZTP_REDIRECT: &str = "v4-sztp-redirect";

/// A payload, and how many values were left over. Kea ignores those.
pub(super) struct Encoded {
    pub payload: Vec<u8>,
    pub surplus: usize,
}

pub(super) fn from_csv<F: Family>(definition: &Definition<'_>, text: &str) -> Result<Encoded, String> {
    let fields = &*definition.fields;
    if fields == [Field::Resolvers] {
        return Ok(Encoded { payload: resolvers::encode::<F>(text)?, surplus: 0 });
    }
    let values = split(text);
    let may_be_empty = fields == [Field::Binary] || (definition.array && fields.len() == 1);
    if values.len() < fields.len() && !may_be_empty {
        return Err(format!("\"data\" needs {} value(s), and has {}", fields.len(), values.len()));
    }
    if fields.is_empty() && !values.is_empty() {
        return Err("it holds no values; for raw bytes, add \"csv-format\": false".into());
    }
    let wide_tuples = !F::IS_V4 || definition.name == V4_SZTP_REDIRECT;
    let repeated = fields.last().filter(|_| definition.array).into_iter().cycle();
    let mut encoded = Encoded { payload: Vec::new(), surplus: values.len() };
    for (&field, value) in fields.iter().chain(repeated).zip(&values) {
        write_field(&mut encoded.payload, field, value, wide_tuples)?;
        encoded.surplus -= 1;
    }
    Ok(encoded)
}

/// Checks that raw bytes are long enough for the definition, and hold whole array elements.
pub(super) fn check_length(definition: &Definition<'_>, payload: &[u8]) -> Result<(), String> {
    let least: usize = definition.fields.iter().filter_map(|&field| width(field)).sum();
    let all_fixed = definition.fields.iter().all(|&field| width(field).is_some());
    let element = definition.fields.last().and_then(|&field| width(field)).filter(|_| definition.array && all_fixed);
    match (payload.len().checked_sub(least), element) {
        (None, Some(_)) if payload.is_empty() && definition.fields.len() == 1 => Ok(()),
        (None, _) => Err(format!("it needs at least {least} bytes, and has {}", payload.len())),
        (Some(extra), Some(size)) if extra % size != 0 => Err(format!("its values take {size} bytes each")),
        _ => Ok(()),
    }
}

fn width(field: Field) -> Option<usize> {
    match field {
        Field::Boolean | Field::I8 | Field::U8 => Some(1),
        Field::I16 | Field::U16 => Some(2),
        Field::Psid => Some(3),
        Field::I32 | Field::U32 | Field::Ipv4 => Some(4),
        Field::Ipv6 => Some(16),
        _ => None,
    }
}

/// Splits at commas as Kea does: `\,` is a comma, `\\` a backslash, and values are trimmed.
pub(super) fn split(text: &str) -> Vec<String> {
    let mut values = Vec::new();
    let mut value = String::new();
    let mut characters = text.chars().peekable();
    while let Some(character) = characters.next() {
        match character {
            '\\' => value.push(characters.next_if(|next| matches!(next, ',' | '\\')).unwrap_or('\\')),
            ',' => values.push(std::mem::take(&mut value)),
            _ => value.push(character),
        }
    }
    values.push(value);
    values.iter().filter(|value| !value.is_empty()).map(|value| value.trim().to_owned()).collect()
}

fn write_field(out: &mut Vec<u8>, field: Field, value: &str, wide_tuples: bool) -> Result<(), String> {
    match field {
        Field::Binary => out.extend(bytes(value)?),
        Field::Boolean => out.push(match value.to_ascii_lowercase().as_str() {
            "true" | "1" => 1,
            "false" | "0" => 0,
            _ => return Err(format!("{value:?} is not true or false")),
        }),
        Field::Fqdn => out.extend(domain_name(value)?),
        Field::I8 => out.extend(integer::<i8>(value)?.to_be_bytes()),
        Field::I16 => out.extend(integer::<i16>(value)?.to_be_bytes()),
        Field::I32 => out.extend(integer::<i32>(value)?.to_be_bytes()),
        Field::U8 => out.push(integer(value)?),
        Field::U16 => out.extend(integer::<u16>(value)?.to_be_bytes()),
        Field::U32 => out.extend(integer::<u32>(value)?.to_be_bytes()),
        Field::Ipv4 => out.extend(parse::<Ipv4Addr>(value, "an IPv4 address")?.octets()),
        Field::Ipv6 => out.extend(parse::<Ipv6Addr>(value, "an IPv6 address")?.octets()),
        Field::Ipv6Prefix => {
            let prefix: Prefix<Ipv6Addr> = parse(value, "an IPv6 prefix")?;
            write_prefix(out, prefix.length(), &prefix.first().octets());
        }
        Field::Psid => out.extend(port_set(value).ok_or_else(|| format!("{value:?} is not a PSID/LENGTH that fits"))?),
        Field::Text => out.extend(value.trim_end_matches('\0').bytes()),
        Field::Tuple => write_counted(out, value.as_bytes(), wide_tuples)?,
        Field::Route => {
            let (destination, router) = value
                .split_once('-')
                .ok_or_else(|| format!("{value:?} is not a route; write DESTINATION/LENGTH - ROUTER"))?;
            let destination: Prefix<Ipv4Addr> = parse(destination, "an IPv4 prefix")?;
            write_prefix(out, destination.length(), &destination.first().octets());
            write_field(out, Field::Ipv4, router, wide_tuples)?;
        }
        Field::Resolvers => return Err("resolvers cannot be part of a record".into()),
    }
    Ok(())
}

/// Hexadecimal digits, or text in single quotes.
pub(super) fn bytes(text: &str) -> Result<Vec<u8>, String> {
    // Dots part the digits of some MAC addresses, but here they are more likely an IPv4 address in the wrong place.
    let dotted = text.contains('.') && !text.contains('\'');
    hex::decode_or_quoted(text)
        .filter(|_| !dotted)
        .ok_or_else(|| format!("{text:?} is neither hexadecimal nor 'quoted text'"))
}

pub(super) fn parse<T: FromStr>(value: &str, what: &str) -> Result<T, String> {
    value.trim().parse().map_err(|_| format!("{:?} is not {what}", value.trim()))
}

/// Kea tries decimal first, then hexadecimal with or without `0x`.
fn integer<T: TryFrom<i64>>(value: &str) -> Result<T, String> {
    let digits = value.strip_prefix("0x").or_else(|| value.strip_prefix("0X")).unwrap_or(value);
    let number = value.parse().or_else(|_| i64::from_str_radix(digits, 16)).ok();
    let name = || std::any::type_name::<T>().replace('i', "int").replace('u', "uint");
    number.and_then(|number| T::try_from(number).ok()).ok_or_else(|| format!("{value:?} does not fit {}", name()))
}

fn write_prefix(out: &mut Vec<u8>, length: u8, octets: &[u8]) {
    out.push(length);
    out.extend(&octets[..usize::from(length.div_ceil(8))]);
}

/// The length, then the PSID in the high bits of two bytes (RFC 7598 section 4.5).
fn port_set(value: &str) -> Option<[u8; 3]> {
    let (id, length) = value.split_once('/')?;
    let (id, length): (u16, u8) = (id.trim().parse().ok()?, length.trim().parse().ok()?);
    let [high, low] = u16::try_from(u32::from(id) << 16u8.checked_sub(length)?).ok()?.to_be_bytes();
    Some([length, high, low])
}

/// Writes `bytes` after their length, which takes two bytes if `wide` and else one.
pub(super) fn write_counted(out: &mut Vec<u8>, bytes: &[u8], wide: bool) -> Result<(), String> {
    let limit = if wide { u16::MAX } else { u8::MAX.into() };
    let length = u16::try_from(bytes.len()).ok().filter(|&length| length <= limit);
    let length = length.ok_or_else(|| format!("a value of {} bytes passes the limit of {limit}", bytes.len()))?;
    out.extend(&length.to_be_bytes()[usize::from(!wide)..]);
    out.extend(bytes);
    Ok(())
}

/// The labels of RFC 1035 section 3.1. Kea compresses no name, not even in a search list.
pub(super) fn domain_name(name: &str) -> Result<Vec<u8>, String> {
    let mut wire = Vec::with_capacity(name.len() + 2);
    for label in name.strip_suffix('.').unwrap_or(name).split('.').filter(|_| name != ".") {
        if !(1..=63).contains(&label.len()) {
            return Err(format!("{name:?} is not a domain name: each label takes 1 to 63 bytes"));
        }
        write_counted(&mut wire, label.as_bytes(), false)?;
    }
    wire.push(0);
    if wire.len() > 255 {
        return Err(format!("{name:?} is longer than a domain name may be"));
    }
    Ok(wire)
}
