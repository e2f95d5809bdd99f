//! Opens the sockets that the service listens on, each only once.

use std::collections::HashMap;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddrV4, SocketAddrV6};
use std::num::NonZeroU32;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed};
use std::sync::{Arc, Weak};
use std::{fmt, io};

use nestor_dhcp_core::{Family, V4, V6};
use nix::sys::epoll::{Epoll, EpollEvent, EpollFlags};
use nix::sys::socket::{setsockopt, sockopt};
use socket2::{Domain, Socket, Type};

use super::{frame, socket};

/// The size of each socket's queues. What overflows is dropped by the kernel.
const BUFFER: usize = 2 << 20;

/// UDP ports in place of the standard ones.
#[derive(Clone, Copy, Default)]
pub struct PortNumbers {
    /// To listen on.
    pub server: Option<u16>,
    /// To send every reply to.
    pub client: Option<u16>,
}

impl PortNumbers {
    pub fn listening(self, binding: Binding) -> u16 {
        self.server.unwrap_or(if binding.address().is_ipv4() { V4::SERVER_PORT } else { V6::SERVER_PORT })
    }
}

/// What a socket is bound to. The numbers are interface indexes.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Binding {
    /// DHCPv4 broadcasts on an Ethernet link, below the IP stack.
    Frames(u32),
    /// DHCPv4 broadcasts on any other link.
    Broadcast(u32),
    /// One of the host's addresses, through whichever interface.
    Unicast(IpAddr),
    /// A link-local address or a multicast group on one link.
    Scoped(Ipv6Addr, u32),
}

impl Binding {
    /// The destination address of what arrives.
    pub fn address(self) -> IpAddr {
        match self {
            Self::Frames(_) | Self::Broadcast(_) => Ipv4Addr::BROADCAST.into(),
            Self::Unicast(address) => address,
            Self::Scoped(address, _) => address.into(),
        }
    }

    fn open(self, port: u16) -> io::Result<Socket> {
        let socket = match (self, self.address()) {
            (Self::Frames(interface), _) => {
                // With no protocol it receives nothing until bound, so no frame gets ahead of the filter.
                let socket = Socket::new(Domain::PACKET, Type::DGRAM, None)?;
                socket.attach_filter(&frame::filter(interface, port))?;
                socket::bind_to_link(&socket, interface)?;
                socket
            }
            (_, IpAddr::V4(address)) => {
                let socket = Socket::new(Domain::IPV4, Type::DGRAM, None)?;
                setsockopt(&socket, sockopt::Ipv4PacketInfo, &true)?;
                socket.set_broadcast(true)?;
                if let Self::Broadcast(interface) = self {
                    socket.bind_device_by_index_v4(NonZeroU32::new(interface))?;
                }
                socket.bind(&SocketAddrV4::new(address, port).into())?;
                socket
            }
            (_, IpAddr::V6(address)) => {
                let socket = Socket::new(Domain::IPV6, Type::DGRAM, None)?;
                setsockopt(&socket, sockopt::Ipv6RecvPacketInfo, &true)?;
                // Otherwise an address cannot be bound until duplicate address detection is over.
                socket.set_freebind_v6(true)?;
                let scope = if let Self::Scoped(_, interface) = self { interface } else { 0 };
                if address.is_multicast() {
                    socket.bind_device_by_index_v6(NonZeroU32::new(scope))?;
                    socket.join_multicast_v6(&address, scope)?;
                }
                socket.bind(&SocketAddrV6::new(address, port, 0, scope).into())?;
                socket
            }
        };
        // A burst from one relay is then read in one piece. Packet sockets and old kernels do without.
        let _ = setsockopt(&socket, sockopt::UdpGroSegment, &true);
        // Going past the system's limit takes CAP_NET_ADMIN; without it, take what the limit allows.
        setsockopt(&socket, sockopt::RcvBufForce, &BUFFER).or_else(|_| socket.set_recv_buffer_size(BUFFER))?;
        setsockopt(&socket, sockopt::SndBufForce, &BUFFER).or_else(|_| socket.set_send_buffer_size(BUFFER))?;
        Ok(socket)
    }
}

impl fmt::Display for Binding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self, self.address()) {
            (Self::Frames(_), _) => f.write_str("a raw socket"),
            (_, address) => address.fmt(f),
        }
    }
}

/// An open socket. It closes when the last configuration or queued reply lets go of it.
pub struct Endpoint {
    /// Names it in epoll events; never reused.
    pub token: u64,
    pub binding: Binding,
    pub socket: Socket,
    pub numbers: PortNumbers,
    /// The kernel can send a [`socket::Train`] from it.
    pub sends_trains: AtomicBool,
    /// The kernel's count of dropped packets, when it was last read.
    dropped: AtomicU32,
    notes_times: AtomicBool,
}

impl Endpoint {
    /// Has the kernel note when packets arrive, or no longer.
    pub fn note_times(&self, on: bool) {
        if self.notes_times.load(Relaxed) != on && setsockopt(&self.socket, sockopt::ReceiveTimestamp, &on).is_ok() {
            self.notes_times.store(on, Relaxed);
        }
    }

    /// How many packets have overflowed the socket's queue since the last call.
    pub fn take_overflow(&self) -> u32 {
        socket::dropped(&self.socket).map_or(0, |count| count.wrapping_sub(self.dropped.swap(count, Relaxed)))
    }

    /// Lets the workers hear of its packets, or stops that.
    pub fn set_polled(&self, epoll: &Epoll, polled: bool) {
        let flags = if polled { EpollFlags::EPOLLIN } else { SILENT };
        if let Err(error) = epoll.modify(&self.socket, &mut EpollEvent::new(flags, self.token)) {
            tracing::error!("NESTOR_POLL_FAILED cannot poll {}: {error}", self.binding);
        }
    }
}

/// Errors are reported whatever the mask says; this limits them to one.
const SILENT: EpollFlags = EpollFlags::EPOLLONESHOT;

/// The sockets that are open, whether served, prepared or on their way out.
pub struct Endpoints {
    pub numbers: PortNumbers,
    open: HashMap<Binding, Weak<Endpoint>>,
    tokens: u64,
}

impl Endpoints {
    pub fn new(numbers: PortNumbers) -> Self {
        Self { numbers, open: HashMap::new(), tokens: 0 }
    }

    /// The socket for `binding`. A new one is registered with `epoll`, which can fail, but is not yet polled.
    pub fn get(&mut self, binding: Binding, epoll: &Epoll) -> io::Result<Arc<Endpoint>> {
        if let Some(endpoint) = self.open.get(&binding).and_then(Weak::upgrade) {
            return Ok(endpoint);
        }
        self.tokens += 1;
        let (numbers, port) = (self.numbers, self.numbers.listening(binding));
        let socket =
            binding.open(port).map_err(|error| io::Error::new(error.kind(), format!("port {port}: {error}")))?;
        let sends_trains = setsockopt(&socket, sockopt::UdpGsoSegment, &0).is_ok().into();
        let endpoint = Arc::new(Endpoint {
            token: self.tokens,
            binding,
            socket,
            numbers,
            sends_trains,
            dropped: 0.into(),
            notes_times: false.into(),
        });
        epoll.add(&endpoint.socket, EpollEvent::new(SILENT, endpoint.token))?;
        self.open.insert(binding, Arc::downgrade(&endpoint));
        Ok(endpoint)
    }

    /// Forgets the sockets that have closed.
    pub fn prune(&mut self) {
        self.open.retain(|_, endpoint| endpoint.strong_count() > 0);
    }
}
