//! Broadcasts as clients with no address send them: below the IP stack, which would also hand each back to this host.

use anyhow::{Context, Result};
use nix::ifaddrs::getifaddrs;
use nix::net::if_::InterfaceFlags;
use nix::sys::socket::SockaddrStorage;
use socket2::{Domain, Socket, Type};

const ETHERNET: usize = 14;
const IP: usize = 20;
const UDP: usize = 8;

pub struct Link {
    pub socket: Socket,
    /// It names the interface.
    pub address: SockaddrStorage,
    mac: [u8; 6],
}

impl Link {
    /// The first Ethernet interface that is up.
    pub fn open() -> Result<Self> {
        let usable =
            getifaddrs()?.filter(|it| it.flags.contains(InterfaceFlags::IFF_UP | InterfaceFlags::IFF_BROADCAST));
        let mut found = usable.filter_map(|it| Some((it.address?, it.address?.as_link_addr()?.addr()?)));
        let (address, mac) = found.next().context("there is no Ethernet interface")?;
        Ok(Self { socket: Socket::new(Domain::PACKET, Type::RAW, None)?, address, mac })
    }

    /// What goes before a payload of this length, from 0.0.0.0:68 to 255.255.255.255:67.
    pub fn headers(&self, length: usize) -> [u8; ETHERNET + IP + UDP] {
        let (udp, all) = ((UDP + length) as u16, (IP + UDP + length) as u16);
        // The other words of the IP header are zero or all ones, which add nothing.
        let (version, hops_and_protocol) = (0x4500, 0x4011);
        let sum = !(version + all + hops_and_protocol);
        let words = [0x0800, version, all, 0, 0, hops_and_protocol, sum, 0, 0, 0xffff, 0xffff, 68, 67, udp, 0];
        let mut headers = [0xff; _];
        headers[6..12].copy_from_slice(&self.mac);
        headers[12..].copy_from_slice(words.map(u16::to_be_bytes).as_flattened());
        headers
    }
}
