//! Small values that carry a meaning: prefixes, ranges, ids, lifetimes and DUIDs.

use std::fmt;
use std::ops::RangeInclusive;
use std::str::FromStr;

use crate::family::Address;
use crate::hex;

/// Text that does not spell the value wanted; the message says what would.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct ParseError(pub(crate) String);

/// A network prefix, with its host bits clear.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Prefix<A> {
    first: A,
    length: u8,
}

impl<A: Address> Prefix<A> {
    /// The prefix of `length` bits around `address`, unless the family has fewer bits.
    pub fn new(address: A, length: u8) -> Option<Self> {
        (length <= A::BITS).then(|| Self { first: A::from_u128(address.to_u128() & !host_mask::<A>(length)), length })
    }

    /// The prefix that holds `address` alone.
    pub fn single(address: A) -> Self {
        Self { first: address, length: A::BITS }
    }

    /// The lowest address.
    pub fn first(self) -> A {
        self.first
    }

    /// The highest address.
    pub fn last(self) -> A {
        A::from_u128(self.first.to_u128() | host_mask::<A>(self.length))
    }

    /// The number of network bits.
    pub fn length(self) -> u8 {
        self.length
    }

    /// The netmask.
    pub fn mask(self) -> A {
        A::from_u128(!host_mask::<A>(self.length))
    }

    /// Whether `address` lies inside.
    pub fn contains(self, address: A) -> bool {
        self.range().contains(address)
    }

    /// All the addresses inside.
    pub fn range(self) -> AddressRange<A> {
        AddressRange { first: self.first, last: self.last() }
    }
}

fn host_mask<A: Address>(length: u8) -> u128 {
    u128::MAX.checked_shr(u32::from(128 - A::BITS) + u32::from(length)).unwrap_or(0)
}

impl<A: Address> FromStr for Prefix<A> {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        text.split_once('/')
            .and_then(|(address, length)| Self::new(address.trim().parse().ok()?, length.trim().parse().ok()?))
            .ok_or_else(|| {
                let example = if A::BITS == 32 { "192.0.2.0/24" } else { "2001:db8::/64" };
                ParseError(format!("{text:?} is not a prefix such as {example}"))
            })
    }
}

impl<A: Address> fmt::Display for Prefix<A> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.first, self.length)
    }
}

/// A run of addresses, both ends included; never empty.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct AddressRange<A> {
    first: A,
    last: A,
}

impl<A: Address> AddressRange<A> {
    /// The range, unless its ends are reversed.
    pub fn new(first: A, last: A) -> Option<Self> {
        (first <= last).then_some(Self { first, last })
    }

    /// The lowest address.
    pub fn first(self) -> A {
        self.first
    }

    /// The highest address.
    pub fn last(self) -> A {
        self.last
    }

    /// Whether `address` lies inside.
    pub fn contains(self, address: A) -> bool {
        self.first <= address && address <= self.last
    }
}

impl<A: Address> FromStr for AddressRange<A> {
    type Err = ParseError;

    /// Reads either spelling of a Kea pool: `first - last`, or a prefix.
    fn from_str(text: &str) -> Result<Self, ParseError> {
        if text.contains('/') {
            return text.parse().map(Prefix::range);
        }
        let (first, last) = text
            .split_once('-')
            .and_then(|(first, last)| Some((first.trim().parse().ok()?, last.trim().parse().ok()?)))
            .ok_or_else(|| {
                let version = if A::BITS == 32 { 4 } else { 6 };
                ParseError(format!("{text:?} is not an IPv{version} range; write FIRST-LAST or ADDRESS/LENGTH"))
            })?;
        Self::new(first, last).ok_or_else(|| ParseError(format!("range {first}-{last} ends before it starts")))
    }
}

impl<A: Address> fmt::Display for AddressRange<A> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}-{}", self.first, self.last)
    }
}

/// The number that ties leases and statistics to a subnet.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct SubnetId(pub u32);

impl fmt::Display for SubnetId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// A span in seconds, as DHCP carries it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Lifetime(pub u32);

impl Lifetime {
    /// No time at all.
    pub const ZERO: Self = Self(0);
    /// For ever (RFC 2131 section 3.3, RFC 8415 section 7.7).
    pub const INFINITE: Self = Self(u32::MAX);
}

impl fmt::Display for Lifetime {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// A DHCP unique identifier (RFC 8415 section 11).
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Duid(Box<[u8]>);

impl Duid {
    /// How many bytes one can have.
    pub const LENGTHS: RangeInclusive<usize> = 3..=130;

    /// What Kea stores for a lease that has no client.
    pub const NOBODY: [u8; 3] = [0; 3];

    /// Whether a client can hold a lease under `bytes`.
    pub fn names_client(bytes: &[u8]) -> bool {
        Self::LENGTHS.contains(&bytes.len()) && bytes != Self::NOBODY
    }

    /// The DUID, if `bytes` is a two-byte type and 1 to 128 more.
    pub fn new(bytes: &[u8]) -> Option<Self> {
        Self::LENGTHS.contains(&bytes.len()).then(|| Self(bytes.into()))
    }

    /// The wire form.
    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }
}

impl FromStr for Duid {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        hex::decode(text)
            .and_then(|bytes| Self::new(&bytes))
            .ok_or_else(|| ParseError(format!("{text:?} is not a DUID: 3 to 130 bytes in hexadecimal")))
    }
}

impl fmt::Display for Duid {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        hex::Colons(&self.0).fmt(f)
    }
}
