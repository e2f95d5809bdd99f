//! Receiving many datagrams with one system call.

use std::io;
use std::mem::{size_of, zeroed};
use std::net::SocketAddr;
use std::ops::Range;
use std::os::fd::AsRawFd;
use std::ptr;
use std::time::{Duration, Instant, UNIX_EPOCH};

use socket2::Socket;

use super::address::Name;
use super::{BATCH, Control};

/// The longest datagram that is read: a jumbo frame's worth.
const DATAGRAM: usize = 9216;
/// Room for the longest train, and a little more so that slots do not share cache lines. Most is never touched.
const SLOT: usize = (64 << 10) + 1088;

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
    /// It came in one piece with others from its sender, as a [`Train`](super::Train).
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

/// Reads the control messages that our sockets ask for. For a [`Train`](super::Train), it gives the length of each datagram.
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
