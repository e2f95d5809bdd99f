//! Socket addresses, in the kernel's forms.

use std::mem::size_of;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};

/// Where a datagram goes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Target {
    /// Through the IP stack, from `from`, out of `interface` or, if that is 0, by the routing table.
    Ip { to: SocketAddr, from: IpAddr, interface: u32 },
    /// An IPv4 packet, straight to an Ethernet address.
    Ethernet { to: [u8; 6], interface: u32 },
}

/// A socket address of any family that we use.
#[repr(C)]
pub union Name {
    v4: libc::sockaddr_in,
    v6: libc::sockaddr_in6,
    link: libc::sockaddr_ll,
}

impl Name {
    pub fn socket_address(&self) -> Option<SocketAddr> {
        // SAFETY: a name starts zeroed, and every bit pattern is valid for both structures.
        let (v4, v6) = unsafe { (self.v4, self.v6) };
        match i32::from(v4.sin_family) {
            libc::AF_INET => Some((v4.sin_addr.s_addr.to_ne_bytes(), u16::from_be(v4.sin_port)).into()),
            libc::AF_INET6 => Some((v6.sin6_addr.s6_addr, u16::from_be(v6.sin6_port)).into()),
            _ => None,
        }
    }

    /// Stores the target's address and returns its length.
    pub fn set(&mut self, target: Target) -> usize {
        match target {
            Target::Ip { to: SocketAddr::V4(to), .. } => {
                self.v4 = libc::sockaddr_in {
                    sin_family: libc::AF_INET as _,
                    sin_port: to.port().to_be(),
                    sin_addr: in_addr(*to.ip()),
                    sin_zero: [0; 8],
                };
                size_of::<libc::sockaddr_in>()
            }
            Target::Ip { to: SocketAddr::V6(to), interface, .. } => {
                self.v6 = libc::sockaddr_in6 {
                    sin6_family: libc::AF_INET6 as _,
                    sin6_port: to.port().to_be(),
                    sin6_flowinfo: 0,
                    sin6_addr: libc::in6_addr { s6_addr: to.ip().octets() },
                    sin6_scope_id: interface,
                };
                size_of::<libc::sockaddr_in6>()
            }
            Target::Ethernet { to, interface } => {
                self.link = link_address(interface, to);
                size_of::<libc::sockaddr_ll>()
            }
        }
    }
}

pub fn in_addr(address: Ipv4Addr) -> libc::in_addr {
    libc::in_addr { s_addr: u32::from_ne_bytes(address.octets()) }
}

pub fn link_address(interface: u32, [a, b, c, d, e, f]: [u8; 6]) -> libc::sockaddr_ll {
    libc::sockaddr_ll {
        sll_family: libc::AF_PACKET as _,
        sll_protocol: (libc::ETH_P_IP as u16).to_be(),
        sll_ifindex: interface as _,
        sll_hatype: 0,
        sll_pkttype: 0,
        sll_halen: 6,
        sll_addr: [a, b, c, d, e, f, 0, 0],
    }
}
