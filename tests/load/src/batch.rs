//! A UDP socket that moves many datagrams with each system call.

use std::cmp::Reverse;
use std::io::{IoSlice, IoSliceMut};
use std::net::SocketAddr;
use std::ops::Range;
use std::os::fd::AsRawFd;
use std::time::Duration;

use anyhow::{Context, Result};
use nix::errno::Errno;
use nix::sys::socket::{
    ControlMessage, ControlMessageOwned, MsgFlags, MultiHeaders, SockaddrStorage, recvmmsg, sendmmsg, sendmsg,
    setsockopt, sockopt,
};
use socket2::{Domain, Socket, Type};

use crate::frames::Link;

const MOST: usize = 64;
/// Room for datagrams that the kernel hands over in one piece.
const DATAGRAM: usize = (64 << 10) + 1088;

pub struct Batch {
    socket: Socket,
    buffers: Vec<u8>,
    headers: MultiHeaders<SockaddrStorage>,
    /// If there is one, [`Self::send`] broadcasts on it.
    pub link: Option<Link>,
    pub out: Outgoing,
}

#[derive(Default)]
pub struct Outgoing {
    bytes: Vec<u8>,
    datagrams: Vec<(Range<usize>, SockaddrStorage)>,
}

impl Outgoing {
    pub fn push(&mut self, to: SockaddrStorage, write: impl FnOnce(&mut Vec<u8>)) {
        let start = self.bytes.len();
        write(&mut self.bytes);
        self.datagrams.push((start..self.bytes.len(), to));
    }
}

impl Batch {
    pub fn bind(address: SocketAddr) -> Result<Self> {
        let socket = Socket::new(Domain::for_address(address), Type::DGRAM, None)?;
        socket.set_read_timeout(Some(Duration::from_millis(1)))?;
        setsockopt(&socket, sockopt::RcvBufForce, &(4 << 20))?;
        setsockopt(&socket, sockopt::UdpGroSegment, &true)?;
        socket.bind(&address.into()).with_context(|| format!("cannot bind {address}"))?;
        let headers = MultiHeaders::preallocate(1024, None);
        Ok(Self { socket, buffers: vec![0; DATAGRAM * MOST], headers, link: None, out: Outgoing::default() })
    }

    /// Waits a moment for a datagram, and shows all that have come.
    pub fn receive(&mut self, mut take: impl FnMut(&[u8], SockaddrStorage, &mut Outgoing)) -> Result<()> {
        let mut slices: Vec<_> = self.buffers.chunks_mut(DATAGRAM).map(|buffer| [IoSliceMut::new(buffer)]).collect();
        // The kernel overwrites their lengths, so they serve only once.
        let mut headers = MultiHeaders::<SockaddrStorage>::preallocate(MOST, Some(nix::cmsg_space!(i32)));
        match recvmmsg(self.socket.as_raw_fd(), &mut headers, &mut slices, MsgFlags::MSG_WAITFORONE, None) {
            Err(Errno::EAGAIN | Errno::EINTR) => {}
            received => {
                for message in received? {
                    let Some((bytes, from)) = message.iovs().next().zip(message.address) else { continue };
                    let each = match message.cmsgs()?.next() {
                        Some(ControlMessageOwned::UdpGroSegments(each)) => each as usize,
                        _ => DATAGRAM,
                    };
                    bytes.chunks(each).for_each(|datagram| take(datagram, from, &mut self.out));
                }
            }
        }
        Ok(())
    }

    pub fn send(&mut self) -> Result<()> {
        let Outgoing { bytes, datagrams } = &mut self.out;
        let wrap = |(at, _): &(Range<usize>, _)| self.link.as_ref().map(|link| link.headers(at.len()));
        let wraps: Vec<_> = datagrams.iter().map(wrap).collect();
        let pieces =
            datagrams.iter().zip(&wraps).map(|((at, _), wrap)| [wrap.as_slice().as_flattened(), &bytes[at.clone()]]);
        let slices: Vec<_> = pieces.map(|pieces| pieces.map(IoSlice::new)).collect();
        let targets: Vec<_> =
            datagrams.iter().map(|(_, to)| Some(self.link.as_ref().map_or(*to, |it| it.address))).collect();
        let (socket, mut done) = (self.link.as_ref().map_or(&self.socket, |link| &link.socket).as_raw_fd(), 0);
        while done < slices.len() {
            done +=
                sendmmsg(socket, &mut self.headers, &slices[done..], &targets[done..], [], MsgFlags::empty())?.count();
        }
        bytes.clear();
        datagrams.clear();
        Ok(())
    }

    /// As [`Self::send`], for less than half the time: the kernel cuts datagrams of one length apart only where they
    /// arrive. So it is for one target, which must not read frames.
    pub fn send_segmented(&mut self) -> Result<()> {
        let Outgoing { bytes, datagrams } = &mut self.out;
        datagrams.sort_by_key(|(at, _)| Reverse(at.len()));
        for alike in datagrams.chunk_by(|a, b| a.0.len() == b.0.len()).flat_map(|alike| alike.chunks(MOST)) {
            let slices: Vec<_> = alike.iter().map(|(at, _)| IoSlice::new(&bytes[at.clone()])).collect();
            let (length, to) = (alike[0].0.len() as u16, &alike[0].1);
            let control = [ControlMessage::UdpGsoSegments(&length)];
            sendmsg(self.socket.as_raw_fd(), &slices, &control, MsgFlags::empty(), Some(to))?;
        }
        bytes.clear();
        datagrams.clear();
        Ok(())
    }
}
