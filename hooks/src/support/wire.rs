//! The numbers and fields of DHCP that the libraries use.

use std::net::{Ipv4Addr, Ipv6Addr};

use nestor_dhcp_core::Family;

pub mod v4 {
    pub use nestor_dhcp_core::hook::wire::v4::at::{CHADDR, CIADDR, GIADDR, SIADDR, YIADDR};
    use nestor_dhcp_core::hook::wire::v4::code;
    pub use nestor_dhcp_core::hook::wire::v4::kind::{DECLINE, INFORM, RELEASE, REQUEST};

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

/// The libraries call type 0, which stands for any, `*`.
pub fn message_name<F: Family>(kind: u8) -> &'static str {
    if kind == 0 { "*" } else { nestor_dhcp_core::hook::wire::message_name::<F>(kind) }
}
