//! The host's network interfaces, and word from the kernel when they change.

use std::collections::BTreeMap;
use std::io;
use std::net::IpAddr;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};

use nix::errno::Errno;
use nix::net::if_::InterfaceFlags;
use nix::sys::socket::{self, AddressFamily, MsgFlags, NetlinkAddr, SockFlag, SockProtocol, SockType};
use socket2::{Domain, Socket, Type};

/// One network interface as it is now.
pub struct Interface {
    pub name: String,
    pub index: u32,
    pub flags: InterfaceFlags,
    /// Its address, if it is an Ethernet interface.
    pub mac: Option<[u8; 6]>,
    /// Both families, each with its primary address first.
    pub addresses: Vec<IpAddr>,
}

/// Every interface, in order of index.
pub fn interfaces() -> io::Result<Vec<Interface>> {
    let mut found = BTreeMap::new();
    let mut addresses = Vec::new();
    for entry in nix::ifaddrs::getifaddrs()? {
        let (name, flags) = (entry.interface_name, entry.flags);
        let Some(address) = entry.address else {
            // A tunnel has no link-layer address to carry its index.
            if let Ok(index) = nix::net::if_::if_nametoindex(name.as_str()) {
                found.entry(name.clone()).or_insert(Interface { name, index, flags, mac: None, addresses: Vec::new() });
            }
            continue;
        };
        if let Some(link) = address.as_link_addr() {
            let mac = link.addr().filter(|_| link.hatype() == libc::ARPHRD_ETHER);
            let index = link.ifindex() as u32;
            found.insert(name.clone(), Interface { name, index, flags, mac, addresses: Vec::new() });
        } else if let Some(v4) = address.as_sockaddr_in() {
            addresses.push((name, IpAddr::V4(v4.ip())));
        } else if let Some(v6) = address.as_sockaddr_in6() {
            addresses.push((name, IpAddr::V6(v6.ip())));
        }
    }
    for (label, address) in addresses {
        // An alias such as eth0:1 is a label on one of eth0's addresses.
        if let Some(interface) = label.split(':').next().and_then(|name| found.get_mut(name)) {
            interface.addresses.push(address);
        }
    }
    let mut interfaces: Vec<_> = found.into_values().collect();
    interfaces.sort_by_key(|interface| interface.index);
    Ok(interfaces)
}

/// Whether one of the Ethernet `interfaces` has this driver.
pub fn uses_driver(interfaces: &[Interface], driver: &str) -> io::Result<bool> {
    let any = Socket::new(Domain::IPV4, Type::DGRAM, None)?;
    Ok(interfaces
        .iter()
        .any(|it| it.mac.is_some() && super::socket::driver(&any, &it.name).is_some_and(|it| it == driver)))
}

/// A netlink socket that becomes readable when an interface or an address changes.
pub struct Changes(OwnedFd);

impl Changes {
    /// Starts listening.
    pub fn subscribe() -> io::Result<Self> {
        let flags = SockFlag::SOCK_CLOEXEC | SockFlag::SOCK_NONBLOCK;
        let fd = socket::socket(AddressFamily::Netlink, SockType::Raw, flags, SockProtocol::NetlinkRoute)?;
        let groups = libc::RTMGRP_LINK | libc::RTMGRP_IPV4_IFADDR | libc::RTMGRP_IPV6_IFADDR;
        socket::bind(fd.as_raw_fd(), &NetlinkAddr::new(0, groups as u32))?;
        Ok(Self(fd))
    }

    /// Whether anything changed since the last call.
    ///
    /// The messages are not parsed: reading the whole list again is right even after the kernel dropped some.
    pub fn take(&self) -> bool {
        let mut changed = false;
        while let Ok(_) | Err(Errno::ENOBUFS) = socket::recv(self.0.as_raw_fd(), &mut [0; 64], MsgFlags::empty()) {
            changed = true;
        }
        changed
    }
}

impl AsFd for Changes {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

#[cfg(test)]
mod tests {
    use std::process::Command;
    use std::thread;

    use nix::sched::{CloneFlags, unshare};

    use super::*;

    #[test]
    fn a_driver_is_found_by_its_name() {
        let in_own_namespace = thread::spawn(|| {
            unshare(CloneFlags::CLONE_NEWNET).expect("a network namespace");
            let uses = |driver| uses_driver(&interfaces().expect("interfaces"), driver).expect("a socket");
            assert!(!uses("veth"));
            assert!(Command::new("ip").args(["link", "add", "type", "veth"]).status().expect("ip").success());
            assert!(uses("veth") && !uses("virtio_net"));
        });
        assert!(in_own_namespace.join().is_ok());
    }
}
