//! IPv4 and UDP headers, for clients that have no address yet and so cannot be reached through the IP stack.

use std::net::{Ipv4Addr, SocketAddrV4};

use socket2::SockFilter;

const IP_HEADER: usize = 20;
const UDP_HEADER: usize = 8;
const UDP: u8 = 17;

/// A filter for a datagram packet socket: unfragmented UDP to `port` on this very interface, either to 255.255.255.255
/// or from 0.0.0.0.
///
/// Other unicast is left to the UDP sockets, which get neither of those, so no packet is read twice.
pub fn filter(interface: u32, port: u16) -> Vec<SockFilter> {
    use libc::{BPF_ABS, BPF_B, BPF_H, BPF_IND, BPF_JEQ, BPF_JGT, BPF_JSET, BPF_W};
    let ancillary = |field: i32| (libc::SKF_AD_OFF + field) as u32;
    // Each test is: how to load, from where, how to compare, with what, and the result that lets the frame by.
    let tests = [
        // A frame for a VLAN device is also shown to its parent's sockets, but under the VLAN's index.
        (BPF_W | BPF_ABS, ancillary(libc::SKF_AD_IFINDEX), BPF_JEQ, interface, true),
        // A frame for a VLAN that has no device here loses its tag, and is marked as meant for another host.
        (BPF_W | BPF_ABS, ancillary(libc::SKF_AD_PKTTYPE), BPF_JGT, libc::PACKET_MULTICAST.into(), false),
        (BPF_B | BPF_ABS, 9, BPF_JEQ, UDP.into(), true),
        (BPF_H | BPF_ABS, 6, BPF_JSET, 0x3fff, false),
        (BPF_H | BPF_IND, 2, BPF_JEQ, port.into(), true),
    ];
    // One of these is enough.
    let addresses = [(16, Ipv4Addr::BROADCAST), (12, Ipv4Addr::UNSPECIFIED)];
    let step = |code: u32, yes, no, value| SockFilter::new(code as u16, yes, no, value);
    let mut program = vec![step(libc::BPF_LDX | BPF_B | libc::BPF_MSH, 0, 0, 0)];
    for (position, (load, offset, compare, value, wanted)) in tests.into_iter().enumerate() {
        let reject = (2 * (tests.len() + addresses.len() - position - 1)) as u8;
        let (yes, no) = if wanted { (0, reject) } else { (reject, 0) };
        program.extend([step(libc::BPF_LD | load, 0, 0, offset), step(libc::BPF_JMP | compare, yes, no, value)]);
    }
    for (position, (offset, address)) in addresses.into_iter().enumerate() {
        let accept = (2 * (addresses.len() - position) - 1) as u8;
        let load = step(libc::BPF_LD | BPF_W | BPF_ABS, 0, 0, offset);
        program.extend([load, step(libc::BPF_JMP | BPF_JEQ, accept, 0, address.to_bits())]);
    }
    program.extend([step(libc::BPF_RET, 0, 0, 0), step(libc::BPF_RET, 0, 0, u32::MAX)]);
    program
}

/// The sender, destination and payload of a packet that passed the filter, unless it is damaged.
pub fn unwrap(packet: &[u8], checksum_trusted: bool) -> Option<(SocketAddrV4, Ipv4Addr, &[u8])> {
    let word = |bytes: &[u8], at: usize| u16::from_be_bytes([bytes[at], bytes[at + 1]]);
    let (header, _) = packet.split_at_checked(usize::from(packet.first()? & 0x0f) * 4)?;
    if header.len() < IP_HEADER || header[0] >> 4 != 4 || checksum(&[header]) != 0 {
        return None;
    }
    let udp = packet.get(header.len()..word(header, 2).into())?;
    let udp = udp.get(..word(udp.get(..UDP_HEADER)?, 4).into())?;
    let payload = udp.get(UDP_HEADER..)?;
    let intact = checksum_trusted || word(udp, 6) == 0 || udp_checksum(header, udp) == 0;
    let address = |at: usize| Ipv4Addr::new(header[at], header[at + 1], header[at + 2], header[at + 3]);
    intact.then_some((SocketAddrV4::new(address(12), word(udp, 0)), address(16), payload))
}

/// Appends an IPv4 packet that carries `payload` in UDP.
pub fn wrap(out: &mut Vec<u8>, from: SocketAddrV4, to: SocketAddrV4, payload: &[u8]) {
    let start = out.len();
    let udp_length = (UDP_HEADER + payload.len()) as u16;
    // Low delay, do not fragment and a TTL of 128, as Kea sends.
    out.extend([0x45, 0x10]);
    out.extend(udp_length.wrapping_add(IP_HEADER as u16).to_be_bytes());
    out.extend([0, 0, 0x40, 0, 128, UDP, 0, 0]);
    out.extend(from.ip().octets());
    out.extend(to.ip().octets());
    out.extend([from.port(), to.port(), udp_length, 0].into_iter().flat_map(u16::to_be_bytes));
    out.extend_from_slice(payload);
    let (header, udp) = out[start..].split_at_mut(IP_HEADER);
    let sum = checksum(&[header]);
    header[10..12].copy_from_slice(&sum.to_be_bytes());
    // RFC 768: zero means "no checksum", so a sum of zero is sent as all ones.
    let sum = Some(udp_checksum(header, udp)).filter(|&sum| sum != 0).unwrap_or(u16::MAX);
    udp[6..8].copy_from_slice(&sum.to_be_bytes());
}

fn udp_checksum(ip_header: &[u8], udp: &[u8]) -> u16 {
    checksum(&[&ip_header[12..20], &[0, UDP], &udp[4..6], udp])
}

/// RFC 1071. Only the last part may have an odd length.
fn checksum(parts: &[&[u8]]) -> u16 {
    let sum_of = |part: &&[u8]| {
        let (words, odd) = part.as_chunks();
        let last = odd.first().map_or(0, |&byte| u32::from(byte) << 8);
        words.iter().map(|&word| u32::from(u16::from_be_bytes(word))).sum::<u32>() + last
    };
    let sum: u32 = parts.iter().map(sum_of).sum();
    let sum = (sum & 0xffff) + (sum >> 16);
    !((sum + (sum >> 16)) as u16)
}

#[cfg(test)]
mod tests {
    use super::*;

    const FROM: SocketAddrV4 = SocketAddrV4::new(Ipv4Addr::new(192, 0, 2, 9), 68);

    fn packet() -> Vec<u8> {
        let mut packet = Vec::new();
        wrap(&mut packet, FROM, SocketAddrV4::new(Ipv4Addr::BROADCAST, 67), b"odd");
        packet
    }

    #[test]
    fn ethernet_padding_is_not_payload() {
        let padded = [packet(), vec![0; 15]].concat();
        assert_eq!(unwrap(&padded, false), Some((FROM, Ipv4Addr::BROADCAST, &b"odd"[..])));
    }

    #[test]
    fn a_wrong_checksum_counts_only_without_offload() {
        let mut packet = packet();
        packet[26] ^= 1;
        assert!(unwrap(&packet, false).is_none());
        assert!(unwrap(&packet, true).is_some());
    }

    #[test]
    fn a_cut_packet_is_dropped() {
        let packet = packet();
        assert!((0..packet.len()).all(|len| unwrap(&packet[..len], true).is_none()));
    }
}
