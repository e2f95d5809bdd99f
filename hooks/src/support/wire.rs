//! The numbers and fields of DHCP that the libraries use.

use std::net::{Ipv4Addr, Ipv6Addr};

use nestor_dhcp_core::Family;

pub mod v4 {
    pub const REQUEST: u8 = 3;
    pub const DECLINE: u8 = 4;
    pub const RELEASE: u8 = 7;
    pub const CLIENT_ID: u16 = 61;
    pub const AGENT: u16 = 82;
    /// Where the header's addresses are.
    pub const CIADDR: usize = 12;
    pub const YIADDR: usize = 16;
    pub const SIADDR: usize = 20;
    pub const GIADDR: usize = 24;
    pub const CHADDR: usize = 28;
}

pub mod v6 {
    pub const REQUEST: u8 = 3;
    pub const RENEW: u8 = 5;
    pub const REBIND: u8 = 6;
    pub const RELEASE: u8 = 8;
    pub const DECLINE: u8 = 9;
    pub const CLIENT_ID: u16 = 1;
    pub const IA_NA: u16 = 3;
    pub const IA_PD: u16 = 25;
    /// Where a relay's addresses are.
    pub const LINK: usize = 2;
    pub const PEER: usize = 18;
}

/// Zeros if they are not all there.
pub fn bytes_at<const N: usize>(bytes: &[u8], at: usize) -> [u8; N] {
    bytes.get(at..).and_then(|rest| rest.first_chunk()).copied().unwrap_or([0; N])
}

pub fn address4(bytes: &[u8], at: usize) -> Ipv4Addr {
    bytes_at::<4>(bytes, at).into()
}

pub fn address6(bytes: &[u8], at: usize) -> Ipv6Addr {
    bytes_at::<16>(bytes, at).into()
}

pub fn server_port<F: Family>() -> u16 {
    if F::IS_V4 { 67 } else { 547 }
}

/// Kea's names of the message types, from 0 on.
pub fn message_names<F: Family>() -> impl Iterator<Item = &'static str> {
    let v4 = "* DHCPDISCOVER DHCPOFFER DHCPREQUEST DHCPDECLINE DHCPACK DHCPNAK DHCPRELEASE DHCPINFORM";
    let v6 = "* SOLICIT ADVERTISE REQUEST CONFIRM RENEW REBIND REPLY RELEASE DECLINE RECONFIGURE INFORMATION_REQUEST";
    if F::IS_V4 { v4 } else { v6 }.split(' ')
}

pub fn message_name<F: Family>(kind: u8) -> &'static str {
    match kind {
        36 if !F::IS_V4 => "ADDR_REG_INFORM",
        37 if !F::IS_V4 => "ADDR_REG_REPLY",
        _ => message_names::<F>().nth(kind.into()).unwrap_or("UNKNOWN"),
    }
}
