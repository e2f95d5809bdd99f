"""UDP datagrams as Ethernet frames, so that a test can be any sender and sees exactly where a reply goes."""

import socket
import struct
from dataclasses import dataclass
from ipaddress import ip_address

ALL_PROTOCOLS, IPV4, IPV6, UDP = 3, 0x0800, 0x86DD, 17
BROADCAST_MAC = b"\xff" * 6


def packed(address):
    return ip_address(address).packed


def unpacked(data):
    return str(ip_address(bytes(data)))


def checksum(data):
    data += b"\0" * (len(data) % 2)
    return struct.pack("!H", 0xFFFF - int.from_bytes(data) % 0xFFFF)


@dataclass
class Frame:
    source: str
    source_port: int
    destination: str
    port: int
    payload: bytes
    source_mac: bytes = b"\2\0\0\0\xff\xff"
    mac: bytes = BROADCAST_MAC

    def encode(self):
        ends, length = packed(self.source) + packed(self.destination), 8 + len(self.payload)
        udp = struct.pack("!3H", self.source_port, self.port, length)
        udp += checksum(ends + struct.pack("!HH", UDP, length) + udp + self.payload) + self.payload
        if len(ends) == 32:
            return self.mac + self.source_mac + struct.pack("!HIHBB", IPV6, 6 << 28, length, UDP, 64) + ends + udp
        ip = struct.pack("!BxH4xBB", 0x45, 20 + length, 64, UDP)
        return self.mac + self.source_mac + struct.pack("!H", IPV4) + ip + checksum(ip + ends) + ends + udp

    @classmethod
    def decode(cls, data):
        """None if it is not UDP."""
        kind, ip = int.from_bytes(data[12:14]), data[14:]
        if kind == IPV4 and ip[9] == UDP:
            source, destination, udp = ip[12:16], ip[16:20], ip[20:]
        elif kind == IPV6 and ip[6] == UDP:
            source, destination, udp = ip[8:24], ip[24:40], ip[40:]
        else:
            return None
        source_port, port, length = struct.unpack("!3H", udp[:6])
        return cls(unpacked(source), source_port, unpacked(destination), port, udp[8:length], data[6:12], data[:6])


class Tap:
    """A packet socket on one interface of a host."""

    def __init__(self, host, interface):
        with host.entered():
            self.socket = socket.socket(socket.AF_PACKET, socket.SOCK_RAW | socket.SOCK_NONBLOCK)
            self.socket.bind((interface, ALL_PROTOCOLS))

    def fileno(self):
        return self.socket.fileno()

    def send(self, frame):
        self.socket.send(frame.encode())

    def arrivals(self):
        while True:
            try:
                frame = Frame.decode(self.socket.recv(1 << 16))
            except BlockingIOError:
                return
            if frame:
                yield frame

    def close(self):
        self.socket.close()
