"""A DHCPv6 client that can say anything, to both twins."""

import itertools
import struct
from dataclasses import dataclass, field

from harness.frames import Frame, packed, unpacked
from harness.twins import SERVER_DUID

SOLICIT, ADVERTISE, REQUEST, CONFIRM, RENEW, REBIND, REPLY, RELEASE, DECLINE = range(1, 10)
INFORMATION_REQUEST, RELAY_FORWARD, RELAY_REPLY, ADDR_REG_INFORM, ADDR_REG_REPLY = 11, 12, 13, 36, 37
IA_NA, IA_ADDRESS, RELAY_MESSAGE, STATUS, IA_PD, IA_PREFIX = 3, 5, 9, 13, 25, 26
SERVERS = "ff02::1:2"
_transactions = itertools.count(1)


def tlv(options):
    """Options, from a dict or from pairs. A value of None leaves one out."""
    pairs = options.items() if isinstance(options, dict) else options
    values = [(code, value.encode() if isinstance(value, str) else value) for code, value in pairs if value is not None]
    return b"".join(struct.pack("!HH", code, len(value)) + value for code, value in values)


def codes(*numbers):
    return struct.pack(f"!{len(numbers)}H", *numbers)


def resource(text, preferred=0, valid=0):
    address, _, length = text.partition("/")
    if length:
        return IA_PREFIX, struct.pack("!IIB", preferred, valid, int(length)) + packed(address)
    return IA_ADDRESS, packed(address) + struct.pack("!II", preferred, valid)


def association(code, *resources, iaid=1, **lifetimes):
    return code, struct.pack("!I8x", iaid) + tlv([resource(each, **lifetimes) for each in resources])


def na(*addresses, **more):
    return association(IA_NA, *addresses, **more)


def pd(*prefixes, **more):
    return association(IA_PD, *prefixes, **more)


@dataclass
class Relay:
    link: str
    options: dict = field(default_factory=dict)
    peer: str | None = None


def decode_options(data):
    options = []
    while data:
        code, length = struct.unpack("!HH", data[:4])
        value, data = data[4 : 4 + length], data[4 + length :]
        if code in (IA_NA, IA_PD):
            value = (*struct.unpack("!3I", value[:12]), decode_options(value[12:]))
        elif code == IA_ADDRESS:
            value = (unpacked(value[:16]), *struct.unpack("!II", value[16:24]), decode_options(value[24:]))
        elif code == IA_PREFIX:
            prefix = f"{unpacked(value[9:25])}/{value[8]}"
            value = (prefix, *struct.unpack("!II", value[:8]), decode_options(value[25:]))
        else:
            # The text after a status code is each server's own.
            value = int.from_bytes(value[:2]) if code == STATUS else value.hex()
        options.append((code, value))
    # Vendors come in no particular order.
    vendors = iter(sorted(option for option in options if option[0] in (16, 17)))
    return [next(vendors) if option[0] in (16, 17) else option for option in options]


def outline(options):
    """The IAs among some options, in short."""
    ias = [(code, value) for code, value in options if code in (IA_NA, IA_PD)]
    return [(code, value[0], *(it if inner == STATUS else it[0] for inner, it in value[3])) for code, value in ias]


class Reply(dict):
    def option(self, code):
        return next((bytes.fromhex(value) for each, value in self["options"] if each == code), None)

    def associations(self):
        """{(code, IAID): the addresses or prefixes that have a lifetime}"""
        return {
            (code, value[0]): [it[0] for inner, it in value[3] if inner != STATUS and it[2] > 0]
            for code, value in self["options"]
            if code in (IA_NA, IA_PD)
        }

    def given(self):
        return [each for resources in self.associations().values() for each in resources]

    def summary(self):
        return f"{self['type']} {outline(self['options'])}"


def decode(interface, frame):
    data, relays = frame.payload, []
    while data[0] == RELAY_REPLY:
        options = decode_options(data[34:])
        relays.append((data[1:34].hex(), [option for option in options if option[0] != RELAY_MESSAGE]))
        data = bytes.fromhex(dict(options)[RELAY_MESSAGE])
    path = (interface, frame.source, frame.source_port, frame.destination, frame.port)
    return Reply(type=data[0], xid=data[1:4].hex(), options=decode_options(data[4:]), relays=relays, path=path)


class Client6:
    """`options` go into every message. `relays` run from the client towards the server."""

    def __init__(self, twins, number, options=None, *, wants=(IA_NA,), relays=(), interface="eth1", source=None):
        self.twins, self.number, self.relays, self.interface = twins, number, relays, interface
        self.options = {1: bytes([0, 3, 0, 1, 2, 0, 0, 0, 0, number])} | (options or {})
        self.source = source or f"fe80::{number:x}"
        self.held = {(code, 1): [] for code in wants}

    def send(self, kind, options=None, *, expect, ias=None, to=None, source=None, port=None, differs=None, tail=b""):
        """Without `ias`, the message names what the client holds."""
        if ias is None:
            ias = [association(code, *resources, iaid=iaid) for (code, iaid), resources in self.held.items()]
        server = SERVER_DUID if kind in (REQUEST, RENEW, RELEASE, DECLINE) else None
        said = options or {}
        options = {2: server} | self.options | said
        payload = bytes([kind]) + next(_transactions).to_bytes(3) + tlv(options) + tlv(ias) + tail
        sender = source or self.source
        for hops, relay in enumerate(self.relays):
            payload = tlv(relay.options) + tlv({RELAY_MESSAGE: payload})
            payload = bytes([RELAY_FORWARD, hops]) + packed(relay.link) + packed(relay.peer or sender) + payload
            sender = f"2001:db8:ffff::{hops + 1}"
        to = to or ("2001:db8:1::1" if self.relays else SERVERS)
        frame = Frame(sender, port or (547 if self.relays else 546), to, 547, payload)
        links = [relay.link for relay in self.relays]
        label = f"client {self.number} type {kind} {outline(decode_options(tlv(ias)))} {said} via {links}"
        reply = self.twins.exchange(label, self.interface, frame, decode, expect, differs)
        if reply and not differs and kind in (SOLICIT, REQUEST, RENEW, REBIND):
            self.held |= reply.associations()
        return reply

    def solicit(self, options=None, *, expect=ADVERTISE, **how):
        how.setdefault("ias", [association(code, iaid=iaid) for code, iaid in self.held])
        return self.send(SOLICIT, options, expect=expect, **how)

    def request(self, options=None, *, expect=REPLY, **how):
        return self.send(REQUEST, options, expect=expect, **how)

    def lease(self, options=None, **how):
        self.solicit(options, **how)
        return self.request(options)

    def renew(self, options=None, *, expect=REPLY, **how):
        return self.send(RENEW, options, expect=expect, **how)

    def rebind(self, options=None, *, expect=REPLY, **how):
        return self.send(REBIND, options, expect=expect, **how)

    def confirm(self, options=None, *, expect=REPLY, **how):
        return self.send(CONFIRM, options, expect=expect, **how)

    def release(self, options=None, *, expect=REPLY, **how):
        # Kea keeps others off a released lease until the second in which it was granted is over.
        self.twins.wait(1)
        return self.send(RELEASE, options, expect=expect, **how)

    def decline(self, options=None, *, expect=REPLY, **how):
        return self.send(DECLINE, options, expect=expect, **how)

    def inform(self, options=None, *, expect=REPLY, **how):
        return self.send(INFORMATION_REQUEST, options, expect=expect, **{"ias": []} | how)

    def register(self, address, options=None, *, expect=ADDR_REG_REPLY, preferred=300, valid=400, **how):
        how = {"ias": [resource(address, preferred, valid)], "source": address} | how
        return self.send(ADDR_REG_INFORM, options, expect=expect, **how)
