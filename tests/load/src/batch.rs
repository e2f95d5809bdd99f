//! A UDP socket that moves many datagrams with each system call.

use std::io::{IoSlice, IoSliceMut};
use std::net::SocketAddr;
use std::os::fd::AsRawFd;
use std::time::Duration;

use anyhow::{Context, Result};
use nix::errno::Errno;
use nix::sys::socket::{MsgFlags, MultiHeaders, SockaddrStorage, recvmmsg, sendmmsg, setsockopt, sockopt};
use socket2::{Domain, Socket, Type};

const MOST: usize = 64;
const DATAGRAM: usize = 1536;

pub struct Batch {
    socket: Socket,
    buffers: Vec<[u8; DATAGRAM]>,
    headers: [MultiHeaders<SockaddrStorage>; 2],
    pub out: Outgoing,
}

#[derive(Default)]
pub struct Outgoing {
    bytes: Vec<u8>,
    ends: Vec<usize>,
    targets: Vec<Option<SockaddrStorage>>,
}

impl Outgoing {
    pub fn push(&mut self, to: SockaddrStorage, write: impl FnOnce(&mut Vec<u8>)) {
        write(&mut self.bytes);
        self.ends.push(self.bytes.len());
        self.targets.push(Some(to));
    }
}

impl Batch {
    pub fn bind(address: SocketAddr) -> Result<Self> {
        let socket = Socket::new(Domain::for_address(address), Type::DGRAM, None)?;
        socket.set_broadcast(true)?;
        socket.set_read_timeout(Some(Duration::from_millis(1)))?;
        setsockopt(&socket, sockopt::RcvBufForce, &(4 << 20))?;
        socket.bind(&address.into()).with_context(|| format!("cannot bind {address}"))?;
        let headers = [MultiHeaders::preallocate(MOST, None), MultiHeaders::preallocate(1024, None)];
        Ok(Self { socket, buffers: vec![[0; DATAGRAM]; MOST], headers, out: Outgoing::default() })
    }

    /// Waits a moment for a datagram, and shows all that have come.
    pub fn receive(&mut self, mut take: impl FnMut(&[u8], SockaddrStorage, &mut Outgoing)) -> Result<()> {
        let mut slices: Vec<_> = self.buffers.iter_mut().map(|buffer| [IoSliceMut::new(buffer)]).collect();
        match recvmmsg(self.socket.as_raw_fd(), &mut self.headers[0], &mut slices, MsgFlags::MSG_WAITFORONE, None) {
            Err(Errno::EAGAIN | Errno::EINTR) => {}
            received => {
                for message in received? {
                    message
                        .iovs()
                        .next()
                        .zip(message.address)
                        .inspect(|(bytes, from)| take(bytes, *from, &mut self.out));
                }
            }
        }
        Ok(())
    }

    pub fn send(&mut self) -> Result<()> {
        let Outgoing { bytes, ends, targets } = &mut self.out;
        let starts = [0].into_iter().chain(ends.iter().copied());
        let slices: Vec<_> = starts.zip(&*ends).map(|(start, end)| [IoSlice::new(&bytes[start..*end])]).collect();
        let mut done = 0;
        while done < slices.len() {
            let headers = &mut self.headers[1];
            done +=
                sendmmsg(self.socket.as_raw_fd(), headers, &slices[done..], &targets[done..], [], MsgFlags::empty())?
                    .count();
        }
        bytes.clear();
        ends.clear();
        targets.clear();
        Ok(())
    }
}
