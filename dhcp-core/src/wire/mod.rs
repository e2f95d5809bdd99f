//! The wire formats. Parsing borrows the receive buffer; writing appends to the caller's.

pub(crate) mod v4;
pub(crate) mod v4_writer;
pub(crate) mod v6;

use std::iter;

use smallvec::SmallVec;

use crate::family::Family;

/// The enterprise number of CableLabs, whose sub-option 1 lists the vendor options that a client wants.
pub(crate) const CABLE_LABS: u32 = 4491;

/// The codes and payloads in a run of sub-options or DHCPv6 options, up to the first that is cut short.
pub fn options<F: Family>(mut rest: &[u8]) -> impl Iterator<Item = (u16, &[u8])> + Clone {
    iter::from_fn(move || {
        let (code, length, tail) = match (F::IS_V4, rest) {
            (true, [code, length, tail @ ..]) => (u16::from(*code), u16::from(*length), tail),
            (false, [a, b, c, d, tail @ ..]) => (u16::from_be_bytes([*a, *b]), u16::from_be_bytes([*c, *d]), tail),
            _ => return None,
        };
        let payload;
        (payload, rest) = tail.split_at_checked(length.into())?;
        Some((code, payload))
    })
}

/// Appends one entry to such a run. The payload must fit the length field.
pub(crate) fn write_option<F: Family>(out: &mut Vec<u8>, code: u16, payload: &[u8]) {
    for number in [code, payload.len() as u16] {
        out.extend_from_slice(&number.to_be_bytes()[usize::from(F::IS_V4)..]);
    }
    out.extend_from_slice(payload);
}

/// Puts the run that starts at `start` in order of code, as Kea sends options. Those of one code keep their order.
pub(crate) fn sort_options<F: Family>(out: &mut Vec<u8>, start: usize) {
    let header = if F::IS_V4 { 2 } else { 4 };
    let mut end = start;
    // Each is a code and then a place, in one number.
    let mut keys = SmallVec::<[u64; 24]>::new();
    for (code, payload) in options::<F>(&out[start..]) {
        keys.push(u64::from(code) << 32 | end as u64);
        end += header + payload.len();
    }
    if end == out.len() && !keys.is_sorted() {
        keys.sort_unstable();
        out.extend_from_within(start..);
        let (run, copy) = out.split_at_mut(end);
        let mut to = start;
        for &key in &keys {
            let rest = &copy[key as u32 as usize - start..];
            let length = header + options::<F>(rest).next().map_or(0, |option| option.1.len());
            run[to..][..length].copy_from_slice(&rest[..length]);
            to += length;
        }
        out.truncate(end);
    }
}

/// The first payload with `code` in such a run.
pub fn find<F: Family>(run: &[u8], code: u16) -> Option<&[u8]> {
    options::<F>(run).find(|option| option.0 == code).map(|option| option.1)
}

/// The sub-options of an option, which in a few follow some fixed fields.
pub(crate) fn encapsulated<F: Family>(code: u16, payload: &[u8]) -> Option<&[u8]> {
    let fixed = match (F::IS_V4, code) {
        (true, 125) => 5,
        (false, v6::code::IA_NA | v6::code::IA_PD) => 12,
        (false, v6::code::VENDOR_OPTIONS) => 4,
        _ => 0,
    };
    payload.get(fixed..)
}

/// Splits a big-endian number off the front.
pub(crate) fn take_u32(bytes: &[u8]) -> Option<(u32, &[u8])> {
    bytes.split_first_chunk().map(|(number, rest)| (u32::from_be_bytes(*number), rest))
}

/// Text without the NULs that some clients end it with (RFC 2132 section 2).
pub(crate) fn trim_nuls(text: &[u8]) -> &[u8] {
    &text[..text.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1)]
}

/// A domain name as a client sends it.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Name<'a> {
    /// Labels parted by dots.
    Text(&'a [u8]),
    /// Labels after their lengths (RFC 1035 section 3.1), already checked.
    Encoded(&'a [u8]),
}

impl<'a> Name<'a> {
    /// Checks an encoded name, which may lack the root label (RFC 4702 section 2.3).
    pub fn encoded(bytes: &'a [u8]) -> Option<Self> {
        let mut rest = bytes;
        while let [length @ 1..=63, tail @ ..] = rest {
            rest = tail.get(usize::from(*length)..)?;
        }
        (bytes.len() <= 255 && matches!(rest, [] | [0])).then_some(Self::Encoded(bytes))
    }

    /// The labels. A name that is fully qualified ends with an empty one.
    pub fn labels(self) -> impl Iterator<Item = &'a [u8]> {
        let (text, mut rest) = match self {
            Self::Text(text) => (Some(text), &[][..]),
            Self::Encoded(bytes) => (None, bytes),
        };
        let encoded = iter::from_fn(move || {
            let (&length, tail) = rest.split_first()?;
            let label;
            (label, rest) = tail.split_at_checked(length.into())?;
            Some(label)
        });
        text.into_iter().flat_map(|text| text.split(|&byte| byte == b'.')).chain(encoded)
    }

    /// Appends `name` in the encoded form, with the root label if it ends in a dot.
    pub fn encode(name: &str, out: &mut Vec<u8>) {
        for label in name.as_bytes().split(|&byte| byte == b'.').filter(|label| !label.is_empty()) {
            let label = &label[..label.len().min(63)];
            out.push(label.len() as u8);
            out.extend_from_slice(label);
        }
        if name.ends_with('.') {
            out.push(0);
        }
    }
}
