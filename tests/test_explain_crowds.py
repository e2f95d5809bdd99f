"""Random clients over generated configurations: each DHCPDISCOVER and Solicit is explained first, and then sent."""

import contextlib
import dataclasses
import itertools
import os
import time

import pytest
from lxml import etree

from harness import dhcp6
from harness.base import wait_for
from harness.contenders import SERVER_MAC, NestorContender
from harness.crowd import Crowd4, Crowd6
from harness.daemon import NESTOR_DHCP, fields, rows
from harness.frames import unpacked
from harness.twins import BASES

SEEDS = range(int(os.environ.get("NESTOR_CROWDS", "8")))


def pieces(data, width):
    """The codes and payloads of options whose code and length each take `width` bytes."""
    while data and (width == 2 or data[0] != 255):
        end = 2 * width + int.from_bytes(data[width : 2 * width])
        yield int.from_bytes(data[:width]), data[2 * width : end]
        data = data[end:]


def typed(leaf, options):
    return [(leaf, f"{code}=0x{payload.hex()}") for code, payload in options]


def describe4(data):
    """None unless it is a DHCPDISCOVER."""
    options = {55: b""} | dict(pieces(data[240:], 1))
    relay = [("relay", unpacked(data[24:28]))] if any(data[24:28]) else []
    if options.pop(53) == b"\1":
        return [("mac", data[28:34].hex()), *relay, *typed("option", options.items())]


def describe6(data):
    """None unless it is a Solicit."""
    relay = []
    if data[0] == dhcp6.RELAY_FORWARD:
        options = dict(pieces(data[34:], 2))
        relay, data = [("relay", unpacked(data[2:18])), ("interface-id", options[18].decode())], options[9]
    options = {6: b""} | dict(pieces(data[4:], 2))
    wants = [(leaf, "true") for leaf, code in [("ia-na", 3), ("ia-pd", 25)] if code in options]
    if data[0] == dhcp6.SOLICIT:
        return [("duid", options.pop(1).hex()), *relay, *wants, *typed("option", options.items())]


def predicted(explanation):
    """The leases with their times, the options, and the boot fields."""
    leases = [
        (lease.findtext("{*}address"), {row["name"]: int(row["seconds"]) for row in rows(lease, "time")})
        for lease in explanation.iterfind("{*}lease")
    ]
    options = [(int(row["code"]), (row["hex"] or "").replace(":", "")) for row in rows(explanation, "option")]
    return leases, sorted(options), {row["name"]: row["value"] for row in rows(explanation, "boot-field")}


def observed4(reply):
    names = {51: "valid-lifetime", 58: "renew-timer", 59: "rebind-timer"}
    times = {name: int.from_bytes(reply.option(code)) for code, name in names.items() if reply.option(code)}
    boot = {"next-server": reply["siaddr"], "boot-file-name": reply["file"].decode()}
    options = sorted(option for option in reply["options"] if option[0] not in (53, *names))
    return [(reply["yiaddr"], times)], options, {key: it for key, it in boot.items() if it not in ("", "0.0.0.0")}


def observed6(reply):
    leases = []
    for _, (_, t1, t2, inner) in (option for option in reply["options"] if option[0] in (3, 25)):
        timers = {name: seconds for name, seconds in [("renew-timer", t1), ("rebind-timer", t2)] if seconds}
        for code, it in inner:
            lifetimes = code != dhcp6.STATUS and {"preferred-lifetime": it[1], "valid-lifetime": it[2]}
            leases.append((it[0], lifetimes | timers) if lifetimes else (None, {}))
    return leases, sorted(option for option in reply["options"] if option[0] not in (2, 3, 25)), {}


class Foretold:
    """Stands in for the twins of the differential tests, with `explain` in Kea's place."""

    def __init__(self, nestor, family):
        self.nestor, self.family, self.history = nestor, family, []
        self.now, self.heard, self.compared = int(time.time()) + 86_400, 0, 0

    def serve(self, config):
        self.nestor.forget_leases()
        self.nestor.set_clock(self.now)
        self.nestor.launch(self.family, BASES[self.family] | config)
        self.nestor.wait_until_ready()
        self.nestor.replies()

    def wait(self, seconds):
        self.now += seconds
        self.nestor.set_clock(self.now)

    def excuse(self, _):
        """The crowd's excuses are about Kea."""

    def call(self, name, leaves):
        body = "".join(f"<{leaf}>{it}</{leaf}>" for leaf, it in [("server", f"dhcp{self.family}"), *leaves])
        reply = self.nestor.ssh.call(f'<{name} xmlns="{NESTOR_DHCP}">{body}</{name}>').decode()
        assert "rpc-error" not in reply, reply
        return etree.fromstring(reply.removesuffix("]]>]]>").strip().encode())

    def state(self):
        return self.nestor.statistics(), rows(self.call("get-leases", []), "lease")

    def send(self, interface, frame):
        if frame.destination != "255.255.255.255":
            mac = b"\x33\x33\0\1\0\2" if frame.destination == dhcp6.SERVERS else SERVER_MAC
            frame = dataclasses.replace(frame, mac=mac)
        received, sent = (f"pkt{self.family}-{what}" for what in ("received", "sent"))
        answered, self.heard = self.nestor.statistics(sent)[sent], self.heard + 1
        self.nestor.taps[interface].send(frame)
        wait_for(lambda: self.nestor.statistics(received)[received] >= self.heard, "the packet to be counted")
        return wait_for(self.nestor.replies, "the reply")[0] if self.nestor.statistics(sent)[sent] > answered else None

    def exchange(self, label, interface, frame, decode, *_):
        client = (describe4 if self.family == 4 else describe6)(frame.payload)
        if client:
            before, client = self.state(), [*client, ("interface", interface)]
            # The candidate is as running, and a second call shows that the first moved no allocator.
            explanation, again = (self.call("explain", [*client, ("source", it)]) for it in ("running", "candidate"))
            assert etree.tostring(explanation) == etree.tostring(again) and self.state() == before
        reply = (arrival := self.send(interface, frame)) and decode(*arrival)
        self.history.append(f"{label} -> {reply and reply.summary()}")
        if client and reply:
            self.compare(explanation, (observed4 if self.family == 4 else observed6)(reply))
        elif client:
            counter = f"pkt{self.family}-drop-{fields(explanation.find('{*}dropped'))['reason']}"
            assert self.nestor.statistics(counter)[counter] == before[0][counter] + 1
        return reply

    def compare(self, explanation, observed):
        self.compared += 1
        assert predicted(explanation) == observed, self.history[-1]
        configured = [row for row in rows(explanation, "option") if int(row["code"]) >= 230]
        for row in configured:
            assert f"[code='{row['code']}']" in row["source"] and row["hex"].replace(":", "") in row["source"].lower()


@pytest.fixture(scope="module")
def nestor(tmp_path_factory):
    with contextlib.ExitStack() as stack:
        yield NestorContender(stack, tmp_path_factory.mktemp("foretold"))


@pytest.mark.parametrize(("family", "seed"), list(itertools.product([4, 6], SEEDS)))
def test_a_real_packet_gets_what_was_predicted(nestor, family, seed):
    foretold = Foretold(nestor, family)
    try:
        (Crowd4 if family == 4 else Crowd6)(foretold, seed).run(80)
    finally:
        nestor.stop()
    assert foretold.compared >= 10
