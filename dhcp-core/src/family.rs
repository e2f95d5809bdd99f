//! The two address families, as types, so that what they share is written once.

use std::fmt::{Debug, Display};
use std::hash::Hash;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::str::FromStr;

/// An IPv4 or IPv6 address, seen as a number.
pub trait Address: Copy + Ord + Hash + Debug + Display + FromStr + Into<IpAddr> + Send + Sync + 'static {
    /// The width of an address.
    const BITS: u8;
    /// The all-zero address.
    const UNSPECIFIED: Self;
    /// The address as a number.
    fn to_u128(self) -> u128;
    /// The address made of the low [`Self::BITS`] bits of `value`.
    fn from_u128(value: u128) -> Self;
}

impl Address for Ipv4Addr {
    const BITS: u8 = 32;
    const UNSPECIFIED: Self = Ipv4Addr::UNSPECIFIED;

    fn to_u128(self) -> u128 {
        self.to_bits().into()
    }

    fn from_u128(value: u128) -> Self {
        Self::from_bits(value as u32)
    }
}

impl Address for Ipv6Addr {
    const BITS: u8 = 128;
    const UNSPECIFIED: Self = Ipv6Addr::UNSPECIFIED;

    fn to_u128(self) -> u128 {
        self.to_bits()
    }

    fn from_u128(value: u128) -> Self {
        Self::from_bits(value)
    }
}

/// DHCPv4 or DHCPv6.
pub trait Family: Copy + Ord + Hash + Debug + Default + Send + Sync + 'static {
    /// The addresses that this family leases.
    type Addr: Address;
    /// True for [`V4`].
    const IS_V4: bool;
    /// The protocol's name in messages.
    const NAME: &'static str;
    /// The server's key in a Kea file.
    const SERVER: &'static str;
    /// The key of a list of subnets.
    const SUBNETS: &'static str;
    /// The option space of top-level options.
    const SPACE: &'static str;
    /// `4` or `6`, as in the names of commands, tables and statistics.
    const DIGIT: &'static str = if Self::IS_V4 { "4" } else { "6" };
    /// The UDP port of servers and relays.
    const SERVER_PORT: u16 = if Self::IS_V4 { 67 } else { 547 };
    /// The UDP port of clients.
    const CLIENT_PORT: u16 = if Self::IS_V4 { 68 } else { 546 };

    /// `pattern` with [`Self::DIGIT`] in the place of each `#`.
    fn numbered(pattern: &str) -> String {
        pattern.replace('#', Self::DIGIT)
    }
}

/// DHCPv4.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct V4;

/// DHCPv6.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct V6;

impl Family for V4 {
    type Addr = Ipv4Addr;
    const IS_V4: bool = true;
    const NAME: &'static str = "DHCPv4";
    const SERVER: &'static str = "Dhcp4";
    const SUBNETS: &'static str = "subnet4";
    const SPACE: &'static str = "dhcp4";
}

impl Family for V6 {
    type Addr = Ipv6Addr;
    const IS_V4: bool = false;
    const NAME: &'static str = "DHCPv6";
    const SERVER: &'static str = "Dhcp6";
    const SUBNETS: &'static str = "subnet6";
    const SPACE: &'static str = "dhcp6";
}
