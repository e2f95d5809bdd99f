//! Adds and removes IPv6 routes.

use std::io;
use std::net::Ipv6Addr;
use std::os::fd::{AsRawFd, OwnedFd};

use nestor_dhcp_core::Prefix;
use nix::libc;
use nix::sys::socket::{AddressFamily, MsgFlags, SockFlag, SockProtocol, SockType, recv, send, socket};

use crate::support::wire::bytes_at;

/// `ip route` shows it as "dhcp".
const PROTOCOL: u8 = 16;
const RTA_EXPIRES: u16 = 23;

#[derive(Clone, Copy, Debug)]
pub struct Terms {
    pub table: u32,
    pub metric: u32,
}

#[derive(Clone, PartialEq, Eq)]
pub struct Route {
    pub via: Ipv6Addr,
    pub interface: String,
    /// In seconds since 1970.
    pub ends: u64,
}

pub struct Table(OwnedFd, Terms);

impl Table {
    /// Fails unless this process may change routes.
    pub fn open(terms: Terms) -> io::Result<Self> {
        let table = Self(
            socket(AddressFamily::Netlink, SockType::Raw, SockFlag::SOCK_CLOEXEC, SockProtocol::NetlinkRoute)?,
            terms,
        );
        table.remove(Prefix::single(Ipv6Addr::UNSPECIFIED)).map(|()| table)
    }

    /// The kernel ends it with its lease.
    pub fn set(&self, prefix: Prefix<Ipv6Addr>, route: &Route, now: u64) -> io::Result<()> {
        let index = nix::net::if_::if_nametoindex(&*route.interface)?.to_ne_bytes();
        let seconds = u32::try_from(route.ends - now).unwrap_or(u32::MAX).min(u32::MAX / 2).to_ne_bytes();
        let more = [(libc::RTA_GATEWAY, &route.via.octets()[..]), (libc::RTA_OIF, &index), (RTA_EXPIRES, &seconds)];
        self.ask(libc::RTM_NEWROUTE, libc::NLM_F_CREATE | libc::NLM_F_REPLACE, prefix, &more)
    }

    pub fn remove(&self, prefix: Prefix<Ipv6Addr>) -> io::Result<()> {
        match self.ask(libc::RTM_DELROUTE, 0, prefix, &[]) {
            Err(error) if error.raw_os_error() == Some(libc::ESRCH) => Ok(()),
            outcome => outcome,
        }
    }

    fn ask(&self, kind: u16, flags: i32, prefix: Prefix<Ipv6Addr>, more: &[(u16, &[u8])]) -> io::Result<()> {
        let (first, table, metric) = (prefix.first().octets(), self.1.table.to_ne_bytes(), self.1.metric.to_ne_bytes());
        let flags = (flags | libc::NLM_F_REQUEST | libc::NLM_F_ACK) as u16;
        let mut message = [&[0; 4][..], &kind.to_ne_bytes(), &flags.to_ne_bytes(), &[0; 8]].concat();
        message.extend([libc::AF_INET6 as u8, prefix.length(), 0, 0, 0, PROTOCOL, 0, libc::RTN_UNICAST, 0, 0, 0, 0]);
        for (code, value) in
            [(libc::RTA_DST, &first[..]), (libc::RTA_TABLE, &table), (libc::RTA_PRIORITY, &metric)].iter().chain(more)
        {
            message.extend([&(value.len() as u16 + 4).to_ne_bytes()[..], &code.to_ne_bytes(), value].concat());
        }
        let length = message.len() as u32;
        message[..4].copy_from_slice(&length.to_ne_bytes());
        send(self.0.as_raw_fd(), &message, MsgFlags::empty())?;
        let mut answer = [0; 256];
        recv(self.0.as_raw_fd(), &mut answer, MsgFlags::empty())?;
        match i32::from_ne_bytes(bytes_at(&answer, 16)) {
            0 => Ok(()),
            error => Err(io::Error::from_raw_os_error(-error)),
        }
    }
}
