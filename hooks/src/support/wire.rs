//! The numbers and fields of DHCP that the libraries use.

use std::net::{Ipv4Addr, Ipv6Addr};

use nestor_dhcp_core::Family;

pub mod v4 {
    pub use nestor_dhcp_core::hook::wire::v4::at::{CHADDR, CIADDR, GIADDR, SIADDR, YIADDR};
    use nestor_dhcp_core::hook::wire::v4::code;
    pub use nestor_dhcp_core::hook::wire::v4::kind::{DECLINE, RELEASE, REQUEST};

    // A hook takes the option codes of both families as `u16`.
    pub const CLIENT_ID: u16 = code::CLIENT_ID as u16;
    pub const AGENT: u16 = code::RELAY_AGENT as u16;
    pub const LEASE_TIME: u16 = code::LEASE_TIME as u16;
    pub const MESSAGE_TYPE: u16 = code::MESSAGE_TYPE as u16;
    pub const SERVER_ID: u16 = code::SERVER_ID as u16;
    pub const TIMERS: [u16; 2] = [code::RENEWAL_TIME as u16, code::REBINDING_TIME as u16];
}

pub mod v6 {
    pub use nestor_dhcp_core::hook::wire::v6::code::*;
    pub use nestor_dhcp_core::hook::wire::v6::kind::*;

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
