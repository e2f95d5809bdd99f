//! Domain names, and the UPDATE message (RFC 2136).

use std::fmt;
use std::net::IpAddr;

pub const HEADER: usize = 12;
const UPDATE: u8 = 5 << 3;
const RESPONSE: u8 = 0x80;

/// Record types.
pub mod kind {
    pub const A: u16 = 1;
    pub const SOA: u16 = 6;
    pub const PTR: u16 = 12;
    pub const AAAA: u16 = 28;
    pub const DHCID: u16 = 49;
    pub const TSIG: u16 = 250;
    pub const ANY: u16 = 255;
}

/// Classes, which in an update say what a record is for.
pub mod class {
    pub const IN: u16 = 1;
    pub const NONE: u16 = 254;
    pub const ANY: u16 = 255;
}

/// An absolute name in lower case, in its wire form.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Name(Vec<u8>);

impl Name {
    /// The final dot may be left out.
    pub fn parse(text: &str) -> Option<Self> {
        let (mut wire, text) = (Vec::new(), text.strip_suffix('.').or(Some(text).filter(|it| !it.is_empty()))?);
        for label in text.split('.').filter(|_| !text.is_empty()) {
            wire.push(u8::try_from(label.len()).ok().filter(|length| (1..=63).contains(length))?);
            wire.extend(label.to_ascii_lowercase().bytes());
        }
        wire.push(0);
        (wire.len() <= 255).then_some(Self(wire))
    }

    /// The name of an address's PTR record.
    pub fn reverse(address: IpAddr) -> Self {
        let (labels, zone): (Vec<_>, _) = match address {
            IpAddr::V4(it) => (it.octets().iter().rev().map(u8::to_string).collect(), "in-addr"),
            IpAddr::V6(it) => (format!("{:032x}", it.to_bits()).chars().rev().map(String::from).collect(), "ip6"),
        };
        let labels = labels.iter().map(String::as_str).chain([zone, "arpa", ""]);
        Self(labels.flat_map(|label| [label.len() as u8].into_iter().chain(label.bytes())).collect())
    }

    pub fn wire(&self) -> &[u8] {
        &self.0
    }

    pub fn is_root(&self) -> bool {
        self.0.len() == 1
    }

    /// This name, and each above it.
    fn suffixes(&self) -> impl Iterator<Item = &[u8]> {
        std::iter::successors(Some(&self.0[..]), |rest| {
            rest.get(1 + usize::from(rest[0])..).filter(|it| !it.is_empty())
        })
    }

    /// The name one label up.
    pub fn parent(&self) -> Self {
        Self(self.suffixes().nth(1).unwrap_or(&[0]).to_vec())
    }

    pub fn is_within(&self, zone: &Self) -> bool {
        self.suffixes().any(|suffix| suffix == zone.0)
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let labels = self.suffixes().map(|rest| &rest[1..][..usize::from(rest[0])]);
        let mut labels = labels.filter(|label| !label.is_empty() || self.is_root());
        labels.try_for_each(|label| write!(f, "{}.", String::from_utf8_lossy(label)))
    }
}

/// A prerequisite or a change, about the one name of an update.
#[derive(Clone, Copy)]
pub struct Record<'a> {
    pub kind: u16,
    pub class: u16,
    pub ttl: u32,
    pub data: &'a [u8],
}

impl Record<'_> {
    pub fn write(&self, name: &[u8], out: &mut Vec<u8>) {
        out.extend(name);
        out.extend([self.kind, self.class].map(u16::to_be_bytes).as_flattened());
        out.extend(self.ttl.to_be_bytes());
        out.extend((self.data.len() as u16).to_be_bytes().iter().chain(self.data));
    }
}

/// Its id is left at zero.
pub fn update(zone: &Name, name: &Name, prerequisites: &[Record<'_>], changes: &[Record<'_>]) -> Vec<u8> {
    let mut out = vec![0, 0, UPDATE, 0];
    out.extend([1, prerequisites.len() as u16, changes.len() as u16, 0].map(u16::to_be_bytes).as_flattened());
    out.extend(zone.wire().iter().chain([kind::SOA, class::IN].map(u16::to_be_bytes).as_flattened()));
    // Later records point to the first one's name, which keeps the longest update within a datagram.
    let pointer = (0xc000 | out.len() as u16).to_be_bytes();
    for (index, record) in prerequisites.iter().chain(changes).enumerate() {
        record.write(if index == 0 { name.wire() } else { &pointer }, &mut out);
    }
    out
}

/// The response code, if this is the response to `query`.
pub fn response_code(query: &[u8], response: &[u8]) -> Option<u8> {
    let header = response.first_chunk::<HEADER>()?;
    (query.starts_with(&header[..2]) && header[2] & 0xf8 == RESPONSE | UPDATE).then_some(header[3] & 15)
}

pub fn number(bytes: &[u8], at: usize) -> Option<u16> {
    Some(u16::from_be_bytes(*bytes.get(at..)?.first_chunk()?))
}

/// Where the name that starts at `at` ends.
pub fn past_name(bytes: &[u8], mut at: usize) -> Option<usize> {
    loop {
        match *bytes.get(at)? {
            0 => return Some(at + 1),
            0xc0.. => return Some(at + 2),
            length => at += 1 + usize::from(length),
        }
    }
}

/// Where the last record starts, with its type and data.
pub fn last_record(message: &[u8]) -> Option<(usize, u16, &[u8])> {
    let (mut at, mut last) = (HEADER, None);
    for _ in 0..number(message, 4)? {
        at = past_name(message, at)? + 4;
    }
    for _ in 0..[6, 8, 10].into_iter().map(|count| number(message, count).map(u32::from)).sum::<Option<u32>>()? {
        let fixed = past_name(message, at)?;
        let data = message.get(fixed + 10..)?.get(..number(message, fixed + 8)?.into())?;
        (last, at) = (Some((at, number(message, fixed)?, data)), fixed + 10 + data.len());
    }
    last
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_are_compared_by_whole_labels_in_any_case() {
        let name = |text| Name::parse(text).expect("a name");
        assert_eq!([name("Host.Example.org"), name(".")].map(|it| it.to_string()), ["host.example.org.", "."]);
        assert!(name("a.example.org").is_within(&name("EXAMPLE.org.")));
        assert!(!name("anexample.org").is_within(&name("example.org")));
        assert_eq!(Name::reverse([192, 0, 2, 10].into()), name("10.2.0.192.in-addr.arpa"));
        assert!(["", "a..b", &"a".repeat(64), &"abc.".repeat(64)].iter().all(|bad| Name::parse(bad).is_none()));
    }

    #[test]
    fn a_message_that_is_cut_short_has_no_last_record() {
        let (name, record) = (Name::reverse([10, 0, 0, 1].into()), Record { kind: 1, class: 1, ttl: 0, data: b"data" });
        let message = update(&name, &name, &[record], &[record]);
        assert_eq!(last_record(&message).map(|it| it.2), Some(&b"data"[..]));
        assert!((0..message.len()).all(|length| last_record(&message[..length]).is_none()));
    }
}
