//! The system calls on sockets that have no safe wrapper.
#![allow(unsafe_code)]

mod address;
mod receive;
mod send;

use std::ffi::CStr;
use std::io;
use std::mem::{size_of, zeroed};
use std::os::fd::AsRawFd;
use std::ptr;

use socket2::{SockAddr, SockAddrStorage, Socket};

pub use self::address::Target;
use self::address::link_address;
pub use self::receive::{Arrival, Inbox};
pub use self::send::{Train, send};

/// The most datagrams that one system call moves.
pub const BATCH: usize = 64;

/// Room for three control messages, aligned as `cmsghdr` needs.
type Control = [u64; 12];

fn memory_figures(socket: &Socket) -> Option<[u32; libc::SK_MEMINFO_DROPS as usize + 1]> {
    let mut figures = [0; _];
    let (out, mut length) = (figures.as_mut_ptr().cast(), size_of_val(&figures) as libc::socklen_t);
    // SAFETY: the kernel writes no more than `length` bytes to `out`.
    let status = unsafe { libc::getsockopt(socket.as_raw_fd(), libc::SOL_SOCKET, libc::SO_MEMINFO, out, &mut length) };
    (status == 0).then_some(figures)
}

/// How many packets the kernel has dropped for want of room in the socket's queue. The count wraps.
pub fn dropped(socket: &Socket) -> Option<u32> {
    memory_figures(socket).map(|figures| figures[libc::SK_MEMINFO_DROPS as usize])
}

/// How full that queue is, in percent.
pub fn fullness(socket: &Socket) -> usize {
    let figures = memory_figures(socket).unwrap_or_default();
    let [used, room] = [libc::SK_MEMINFO_RMEM_ALLOC, libc::SK_MEMINFO_RCVBUF].map(|it| u64::from(figures[it as usize]));
    (100 * used / room.max(1)) as usize
}

/// Binds a packet socket to the IPv4 traffic of one interface, and asks for each frame's checksum status.
pub fn bind_to_link(socket: &Socket, interface: u32) -> io::Result<()> {
    let on: libc::c_int = 1;
    let (value, len) = (ptr::from_ref(&on).cast(), size_of::<libc::c_int>() as _);
    // SAFETY: the option's value is an int that outlives the call.
    if unsafe { libc::setsockopt(socket.as_raw_fd(), libc::SOL_PACKET, libc::PACKET_AUXDATA, value, len) } != 0 {
        return Err(io::Error::last_os_error());
    }
    let mut storage = SockAddrStorage::zeroed();
    // SAFETY: the storage is large enough for any address, and is given the length of the one written into it.
    let address = unsafe {
        *storage.view_as::<libc::sockaddr_ll>() = link_address(interface, [0; 6]);
        SockAddr::new(storage, size_of::<libc::sockaddr_ll>() as _)
    };
    socket.bind(&address)
}

/// The name of an interface's driver, asked through any socket.
pub fn driver(socket: &Socket, interface: &str) -> Option<String> {
    const ETHTOOL_GDRVINFO: u32 = 3;
    // `struct ethtool_drvinfo`, which starts with the command and 32 bytes for the name.
    let mut info = [0u8; 196];
    info[..4].copy_from_slice(&ETHTOOL_GDRVINFO.to_ne_bytes());
    // SAFETY: it is a plain C structure, for which all zeroes is a valid value.
    let mut request: libc::ifreq = unsafe { zeroed() };
    request.ifr_name[..libc::IFNAMSIZ - 1].iter_mut().zip(interface.bytes()).for_each(|(to, byte)| *to = byte as _);
    request.ifr_ifru.ifru_data = info.as_mut_ptr().cast();
    // SAFETY: the request points at a buffer of the size that this command fills, which outlives the call.
    let status = unsafe { libc::ioctl(socket.as_raw_fd(), libc::SIOCETHTOOL as _, &mut request) };
    let name = CStr::from_bytes_until_nul(&info[4..36]).ok().filter(|_| status == 0)?;
    Some(name.to_string_lossy().into_owned())
}
