"""A DHCPv4 client that can say anything, to both twins."""

import itertools
import struct

from harness.frames import Frame, packed, unpacked

DISCOVER, OFFER, REQUEST, DECLINE, ACK, NAK, RELEASE, INFORM = range(1, 9)
BOOTP = "BOOTP"
ZERO, EVERYONE = "0.0.0.0", "255.255.255.255"
SERVERS = {"eth1": "192.0.2.1", "eth2": "198.51.100.1"}
_transactions = itertools.count(1)


def tlv(options):
    """Options or sub-options, from a dict or from pairs. A value of None leaves one out."""
    pairs = options.items() if isinstance(options, dict) else options
    values = [(code, value.encode() if isinstance(value, str) else value) for code, value in pairs if value is not None]
    return b"".join(bytes([code, len(value)]) + value for code, value in values)


def u32(number):
    return number.to_bytes(4)


def labels(name):
    """A name in DNS form, which ends with the root label if it ends with a dot."""
    return b"".join(bytes([len(label)]) + label.encode() for label in name.split("."))


class Reply(dict):
    def option(self, code):
        pieces = [bytes.fromhex(value) for each, value in self["options"] if each == code]
        return b"".join(pieces) if pieces else None

    def summary(self):
        return f"{self['type']} {self['yiaddr']}"


def decode(interface, frame):
    data, options = frame.payload, []
    rest = data[240:]
    while rest[0] != 255:
        options.append((rest[0], rest[2 : 2 + rest[1]].hex()))
        rest = rest[2 + rest[1] :]
    # Vendors come in no particular order.
    vendors = iter(sorted(option for option in options if option[0] in (124, 125)))
    options = [next(vendors) if option[0] in (124, 125) else option for option in options]
    reply = Reply(
        zip(["op", "htype", "hlen", "hops", "xid", "secs", "flags"], struct.unpack("!4BIHH", data[:12]), strict=True)
    )
    for index, field in enumerate(["ciaddr", "yiaddr", "siaddr", "giaddr"]):
        reply[field] = unpacked(data[12 + 4 * index :][:4])
    reply |= {"chaddr": data[28:44].hex(), "sname": data[44:108].rstrip(b"\0"), "file": data[108:236].rstrip(b"\0")}
    reply |= {"options": options, "path": (interface, frame.source, frame.source_port, frame.destination, frame.port)}
    # Any other frame is addressed by the kernel, from its neighbour table.
    if frame.destination == EVERYONE or reply["ciaddr"] == ZERO and frame.destination == reply["yiaddr"]:
        reply["mac"] = frame.mac.hex()
    reply["type"] = (reply.option(53) or [BOOTP])[0]
    return reply


class Client4:
    """`options` go into every message, and `agent` (option 82) into those that pass through `relay`."""

    def __init__(self, twins, number, options=None, *, relay=None, agent=None, interface="eth1", **header):
        self.twins, self.number, self.options = twins, number, options or {}
        self.relay, self.agent, self.interface = relay, agent, interface
        self.header = {"mac": b"\2" + number.to_bytes(5)} | header
        self.address, self.server = None, SERVERS[interface]

    def build(self, options, mac, htype=1, hlen=None, op=1, flags=0, ciaddr=ZERO, giaddr=ZERO, tail=b"\xff", **areas):
        hlen = len(mac) if hlen is None else hlen
        header = struct.pack("!4BIHH", op, htype, hlen, giaddr != ZERO, next(_transactions), 3, flags)
        header += packed(ciaddr) + bytes(8) + packed(giaddr) + mac.ljust(16, b"\0")
        header += areas.get("sname", b"").ljust(64, b"\0") + areas.get("file", b"").ljust(128, b"\0")
        return header + bytes.fromhex("63825363") + tlv(options) + tail

    def send(self, kind, options=None, *, expect, unicast=False, source=None, port=None, differs=None, **header):
        """`unicast` goes past the relay, straight to the server."""
        header, relayed = self.header | header, self.relay and not unicast
        options = {53: kind and bytes([kind])} | self.options | (options or {})
        if relayed:
            header.setdefault("giaddr", self.relay)
            options.setdefault(82, self.agent and tlv(self.agent))
        frame = Frame(
            source or (self.relay if relayed else header.get("ciaddr", ZERO)),
            port or (67 if relayed else 68),
            SERVERS[self.interface] if relayed or unicast else EVERYONE,
            67,
            self.build(options, **header),
            header["mac"].ljust(6, b"\2")[:6],
        )
        said = {key: value for key, value in (options | header).items() if value is not None}
        if said["mac"] == self.header["mac"]:
            del said["mac"]
        label = f"client {self.number} {said} from {frame.source} to {frame.destination}"
        reply = self.twins.exchange(label, self.interface, frame, decode, expect, differs)
        if reply and not differs and reply["yiaddr"] != ZERO:
            self.address, self.server = reply["yiaddr"], unpacked(reply.option(54) or bytes(4))
        return reply

    def discover(self, options=None, *, wants=None, expect=OFFER, **how):
        return self.send(DISCOVER, {50: wants and packed(wants)} | (options or {}), expect=expect, **how)

    def request(self, options=None, *, wants=None, expect=ACK, **how):
        chosen = {50: packed(wants or self.address), 54: packed(self.server)}
        return self.send(REQUEST, chosen | (options or {}), expect=expect, **how)

    def lease(self, options=None, *, wants=None, **how):
        self.discover(options, wants=wants, **how)
        return self.request(options, **how)

    def reboot(self, options=None, **how):
        return self.request({54: None} | (options or {}), **how)

    def rebind(self, options=None, *, expect=ACK, **how):
        return self.send(REQUEST, options, expect=expect, **{"ciaddr": self.address} | how)

    def renew(self, options=None, **how):
        return self.rebind(options, unicast=True, **how)

    def release(self, options=None, **how):
        # Kea keeps others off a released address until the second in which it was granted is over.
        self.twins.wait(1)
        how = {"ciaddr": self.address, "unicast": True} | how
        return self.send(RELEASE, {54: packed(self.server)} | (options or {}), expect=None, **how)

    def decline(self, options=None, *, wants=None, **how):
        declined = {50: packed(wants or self.address), 54: packed(self.server)}
        return self.send(DECLINE, declined | (options or {}), expect=None, **how)

    def inform(self, options=None, *, expect=ACK, **how):
        return self.send(INFORM, options, expect=expect, **how)
