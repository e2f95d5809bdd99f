//! The system calls that have no safe wrapper: batched receive and send, and link-layer addresses.
#![allow(unsafe_code)]

use std::ffi::CStr;
use std::io;
use std::mem::{size_of, zeroed};
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::ops::Range;
use std::os::fd::AsRawFd;
use std::ptr;
use std::time::{Duration, Instant, UNIX_EPOCH};

use socket2::{SockAddr, SockAddrStorage, Socket};

/// The most datagrams that one system call moves.
pub const BATCH: usize = 64;
/// The longest datagram that is read: a jumbo frame's worth.
const DATAGRAM: usize = 9216;
/// Room for the longest train, and a little more so that slots do not share cache lines. Most is never touched.
const SLOT: usize = (64 << 10) + 1088;

/// Room for three control messages, aligned as `cmsghdr` needs.
type Control = [u64; 12];

/// What the kernel says about a received datagram.
#[derive(Clone, Copy, Default)]
pub struct Arrival {
    /// The sender; a packet socket leaves it in the IP header.
    pub source: Option<SocketAddr>,
    /// The index of the interface that it came in on; 0 on a packet socket.
    pub interface: u32,
    /// The checksum was verified by the hardware, or never filled in because the frame never left this host.
    pub checksum_trusted: bool,
    /// It did not fit the buffer.
    pub truncated: bool,
    /// It came in one piece with others from its sender, as a [`Train`].
    pub in_train: bool,
    /// When the kernel took it in, and when it was read, if the socket notes that.
    pub times: Option<[Instant; 2]>,
}

/// Buffers for one batch of received datagrams.
pub struct Inbox {
    bytes: Vec<u8>,
    received: Vec<(Range<usize>, Arrival)>,
    is_full: bool,
}

impl Inbox {
    /// Makes an empty inbox.
    pub fn new() -> Self {
        Self { bytes: vec![0; BATCH * SLOT], received: Vec::with_capacity(BATCH), is_full: false }
    }

    /// Replaces the contents with what is waiting on `socket`, without blocking.
    pub fn fill(&mut self, socket: &Socket) -> io::Result<()> {
        self.received.clear();
        // SAFETY: these are plain C structures, for which all zeroes is a valid value.
        let (mut headers, mut vectors, mut names): ([libc::mmsghdr; BATCH], [libc::iovec; BATCH], [Name; BATCH]) =
            unsafe { zeroed() };
        let mut controls = [Control::default(); BATCH];
        let slots = self.bytes.chunks_exact_mut(SLOT).zip(&mut vectors).zip(&mut names).zip(&mut controls);
        for (header, (((buffer, vector), name), control)) in headers.iter_mut().zip(slots) {
            *vector = libc::iovec { iov_base: buffer.as_mut_ptr().cast(), iov_len: SLOT };
            let header = &mut header.msg_hdr;
            header.msg_iov = vector;
            header.msg_iovlen = 1;
            header.msg_name = ptr::from_mut(name).cast();
            header.msg_namelen = size_of::<Name>() as _;
            header.msg_control = control.as_mut_ptr().cast();
            header.msg_controllen = size_of::<Control>() as _;
        }
        // SAFETY: every header points at buffers of the stated lengths, which outlive the call.
        let count = unsafe {
            libc::recvmmsg(
                socket.as_raw_fd(),
                headers.as_mut_ptr(),
                BATCH as _,
                libc::MSG_DONTWAIT as _,
                ptr::null_mut(),
            )
        };
        let count = usize::try_from(count).map_err(|_| io::Error::last_os_error())?;
        for ((header, name), start) in headers.iter().zip(&names).zip((0..).step_by(SLOT)).take(count) {
            let mut arrival = Arrival { source: name.socket_address(), ..Arrival::default() };
            let (length, end) = (header.msg_len as usize, start + header.msg_len as usize);
            // SAFETY: the kernel has just filled this header, and `controls` is still alive.
            let each = unsafe { read_control(&header.msg_hdr, &mut arrival) }.unwrap_or(length).max(1);
            (arrival.truncated, arrival.in_train) = (each > DATAGRAM, each < length);
            let starts = (start..end.max(start + 1)).step_by(each);
            self.received.extend(starts.map(|start| (start..end.min(start + each.min(DATAGRAM)), arrival)));
        }
        self.is_full = count == BATCH;
        Ok(())
    }

    /// How many datagrams it has.
    pub fn len(&self) -> usize {
        self.received.len()
    }

    /// Whether more may be waiting.
    pub fn is_full(&self) -> bool {
        self.is_full
    }

    /// The datagrams of the last [`fill`](Self::fill).
    pub fn iter(&self) -> impl Iterator<Item = (&[u8], Arrival)> {
        self.received.iter().map(|(at, arrival)| (&self.bytes[at.clone()], *arrival))
    }
}

/// Reads the control messages that our sockets ask for. For a [`Train`], it gives the length of each datagram.
///
/// # Safety
/// `header` must have been filled by the kernel, and its control buffer must be alive.
unsafe fn read_control(header: &libc::msghdr, arrival: &mut Arrival) -> Option<usize> {
    let mut each = None;
    // SAFETY: the caller vouches for the buffer; level and type say what the data is, and all kinds fit `Control`.
    unsafe {
        let mut message = libc::CMSG_FIRSTHDR(header);
        while !message.is_null() {
            let data = libc::CMSG_DATA(message);
            match ((*message).cmsg_level, (*message).cmsg_type) {
                (libc::SOL_SOCKET, libc::SCM_TIMESTAMP) => {
                    let libc::timeval { tv_sec, tv_usec } = data.cast::<libc::timeval>().read_unaligned();
                    let stamp = UNIX_EPOCH + Duration::from_secs(tv_sec as _) + Duration::from_micros(tv_usec as _);
                    let now = Instant::now();
                    arrival.times = now.checked_sub(stamp.elapsed().unwrap_or_default()).map(|it| [it, now]);
                }
                (libc::SOL_UDP, libc::UDP_GRO) => each = data.cast::<libc::c_int>().read_unaligned().try_into().ok(),
                (libc::IPPROTO_IP, libc::IP_PKTINFO) => {
                    arrival.interface = data.cast::<libc::in_pktinfo>().read_unaligned().ipi_ifindex as u32;
                }
                (libc::IPPROTO_IPV6, libc::IPV6_PKTINFO) => {
                    arrival.interface = data.cast::<libc::in6_pktinfo>().read_unaligned().ipi6_ifindex;
                }
                (libc::SOL_PACKET, libc::PACKET_AUXDATA) => {
                    let status = data.cast::<libc::tpacket_auxdata>().read_unaligned().tp_status;
                    let trusted = libc::TP_STATUS_CSUMNOTREADY | libc::TP_STATUS_CSUM_VALID;
                    arrival.checksum_trusted = status & trusted != 0;
                }
                _ => {}
            }
            message = libc::CMSG_NXTHDR(header, message);
        }
    }
    each
}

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

/// Where a datagram goes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Target {
    /// Through the IP stack, from `from`, out of `interface` or, if that is 0, by the routing table.
    Ip { to: SocketAddr, from: IpAddr, interface: u32 },
    /// An IPv4 packet, straight to an Ethernet address.
    Ethernet { to: [u8; 6], interface: u32 },
}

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

/// A socket address of any family that we use.
#[repr(C)]
union Name {
    v4: libc::sockaddr_in,
    v6: libc::sockaddr_in6,
    link: libc::sockaddr_ll,
}

impl Name {
    fn socket_address(&self) -> Option<SocketAddr> {
        // SAFETY: a name starts zeroed, and every bit pattern is valid for both structures.
        let (v4, v6) = unsafe { (self.v4, self.v6) };
        match i32::from(v4.sin_family) {
            libc::AF_INET => Some((v4.sin_addr.s_addr.to_ne_bytes(), u16::from_be(v4.sin_port)).into()),
            libc::AF_INET6 => Some((v6.sin6_addr.s6_addr, u16::from_be(v6.sin6_port)).into()),
            _ => None,
        }
    }

    /// Stores the target's address and returns its length.
    fn set(&mut self, target: Target) -> usize {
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

fn in_addr(address: Ipv4Addr) -> libc::in_addr {
    libc::in_addr { s_addr: u32::from_ne_bytes(address.octets()) }
}

fn link_address(interface: u32, [a, b, c, d, e, f]: [u8; 6]) -> libc::sockaddr_ll {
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
