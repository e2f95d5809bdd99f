//! Sending many datagrams with one system call.

use std::io;
use std::mem::{size_of, zeroed};
use std::net::{IpAddr, Ipv4Addr};
use std::os::fd::AsRawFd;
use std::ptr;

use socket2::Socket;

use super::address::{Name, Target, in_addr};
use super::{BATCH, Control};

/// One datagram, or several of one length that the kernel takes through its stack together and then cuts apart.
pub struct Train<'a> {
    pub bytes: &'a [u8],
    pub count: usize,
    pub target: Target,
}

/// Sends the first of `trains`, and as many more as one call takes. Returns how many left.
pub fn send<'a>(socket: &Socket, trains: impl Iterator<Item = Train<'a>>) -> io::Result<usize> {
    // SAFETY: these are plain C structures, for which all zeroes is a valid value.
    let (mut headers, mut vectors, mut names): ([libc::mmsghdr; BATCH], [libc::iovec; BATCH], [Name; BATCH]) =
        unsafe { zeroed() };
    let mut controls = [Control::default(); BATCH];
    let mut count = 0;
    let slots = headers.iter_mut().zip(&mut vectors).zip(&mut names).zip(&mut controls);
    for ((((header, vector), name), control), Train { bytes, count: length, target }) in slots.zip(trains) {
        *vector = libc::iovec { iov_base: bytes.as_ptr().cast_mut().cast(), iov_len: bytes.len() };
        let header = &mut header.msg_hdr;
        header.msg_iov = vector;
        header.msg_iovlen = 1;
        header.msg_namelen = name.set(target) as _;
        header.msg_name = ptr::from_mut(name).cast();
        match target {
            Target::Ip { from: IpAddr::V4(from), interface, .. } => {
                let (ipi_spec_dst, ipi_addr) = (in_addr(from), in_addr(Ipv4Addr::UNSPECIFIED));
                let info = libc::in_pktinfo { ipi_ifindex: interface as _, ipi_spec_dst, ipi_addr };
                write_control(header, control, libc::IPPROTO_IP, libc::IP_PKTINFO, info);
            }
            Target::Ip { from: IpAddr::V6(from), interface, .. } => {
                let ipi6_addr = libc::in6_addr { s6_addr: from.octets() };
                let info = libc::in6_pktinfo { ipi6_addr, ipi6_ifindex: interface };
                write_control(header, control, libc::IPPROTO_IPV6, libc::IPV6_PKTINFO, info);
            }
            Target::Ethernet { .. } => {}
        }
        if length > 1 {
            write_control(header, control, libc::SOL_UDP, libc::UDP_SEGMENT, (bytes.len() / length) as u16);
        }
        count += 1;
    }
    // SAFETY: the first `count` headers point at buffers of the stated lengths, which outlive the call.
    let sent = unsafe { libc::sendmmsg(socket.as_raw_fd(), headers.as_mut_ptr(), count, libc::MSG_DONTWAIT as _) };
    usize::try_from(sent).map_err(|_| io::Error::last_os_error())
}

/// Adds the first or the second control message.
fn write_control<T>(header: &mut libc::msghdr, control: &mut Control, level: i32, kind: i32, value: T) {
    const { assert!(2 * (size_of::<libc::cmsghdr>() + size_of::<T>()).next_multiple_of(8) <= size_of::<Control>()) };
    let used: usize = header.msg_controllen as _;
    assert!(used <= size_of::<Control>() / 2);
    header.msg_control = control.as_mut_ptr().cast();
    // SAFETY: `control` is aligned for a header, as is the end of any message in it. As asserted, half of it is free,
    // and holds a header followed by a `T`.
    unsafe {
        let message = header.msg_control.byte_add(used).cast::<libc::cmsghdr>();
        header.msg_controllen = (used + libc::CMSG_SPACE(size_of::<T>() as _) as usize) as _;
        (*message).cmsg_len = libc::CMSG_LEN(size_of::<T>() as _) as _;
        (*message).cmsg_level = level;
        (*message).cmsg_type = kind;
        libc::CMSG_DATA(message).cast::<T>().write_unaligned(value);
    }
}
