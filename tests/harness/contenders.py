"""Kea and Nestor behind one interface, each on its own copy of the same two links and under a clock that is set."""

import contextlib
import csv
import json
import re
import select
import struct
import time

from harness import preload
from harness.api import send
from harness.base import wait_for
from harness.daemon import NESTOR_DHCP, Daemon
from harness.frames import Tap
from harness.kea import Kea, has_started, with_files_in
from harness.network import Host, connect
from harness.pipe import Pipe

SERVER_MAC = b"\2\0\0\0\xfe\1"
LINK_LOCAL = "fe80::ff:fe00:fe01"
LINKS = {"eth1": ["192.0.2.1/24", "2001:db8:1::1/64"], "eth2": ["198.51.100.1/24", "2001:db8:2::1/64"]}
RELEASED = "3"


class Contender:
    """What the two share. A subclass gives `folder`, and starts, stops and questions its server."""

    def __init__(self, stack):
        self.host, self.far = (stack.enter_context(contextlib.closing(Host())) for _ in range(2))
        self.host.sysctl("ipv4/conf/all/rp_filter", 0)
        self.host.sysctl("ipv4/conf/default/rp_filter", 0)
        self.far.sysctl("ipv6/conf/default/router_solicitations", 0)
        self.taps = {}
        for name, addresses in LINKS.items():
            # Without ARP, a reply to any address goes straight onto the wire.
            settings = f"address {SERVER_MAC.hex(':')} arp off"
            connect(self.host, name, addresses, self.far, name, settings=settings)
            self.taps[name] = stack.enter_context(contextlib.closing(Tap(self.far, name)))
        self.host.ip("route add default dev eth1")
        self.host.ip("-6 route add default dev eth1")

    def build_clock(self, *flags):
        preload.build("clock", self.folder, *flags)
        (self.folder / "clock").write_bytes(bytes(8))

    def set_clock(self, now):
        with open(self.folder / "clock", "r+b") as file:
            file.write(struct.pack("q", now))

    @staticmethod
    def under_clock(folder):
        return [*with_files_in(folder), f"LD_PRELOAD={folder}/clock.so", f"TEST_CLOCK={folder}/clock"]

    def call(self, *command):
        return send(self.folder / "control", *command)

    def replies(self, seconds=0):
        """Other frames than UDP, such as multicast reports, do not end the wait."""
        deadline = time.monotonic() + seconds
        while select.select(self.taps.values(), [], [], max(0, deadline - time.monotonic()))[0]:
            if found := [(name, frame) for name, tap in self.taps.items() for frame in tap.arrivals()]:
                return found
        return []

    def forget_leases(self):
        for file in self.folder.glob("leases.csv*"):
            file.unlink()

    def leases(self):
        """The last row of each address that has not been removed."""
        with open(self.folder / "leases.csv", errors="replace") as file:
            last = {row["address"]: row for row in csv.DictReader(file, quoting=csv.QUOTE_NONE)}
        for row in last.values():
            row["user_context"] = json.loads(row["user_context"].replace("&#x2c", ",") or "null")
        return {key: row for key, row in last.items() if row["valid_lifetime"] != "0" or row["state"] == RELEASED}

    def document(self, family, config, folder):
        """`$HERE` in the configuration stands for the server's folder."""
        control = [{"socket-type": "unix", "socket-name": f"{folder}/control"}]
        database = {"type": "memfile", "name": f"{folder}/leases.csv", "lfc-interval": 0}
        return json.dumps({f"Dhcp{family}": config | {"lease-database": database, "control-sockets": control}}).replace(
            "$HERE", str(folder)
        )


class KeaContender(Contender):
    def __init__(self, stack):
        super().__init__(stack)
        self.kea = stack.enter_context(contextlib.closing(Kea(self.host, 4)))
        self.folder, self.run = self.kea.folder, contextlib.ExitStack()
        self.build_clock()

    def launch(self, family, config):
        self.kea.family = family
        text = self.document(family, config, self.kea.inside)
        self.process = self.run.enter_context(self.kea.running(text, self.under_clock(self.kea.inside)))

    def wait_until_ready(self):
        wait_for(lambda: has_started(self.kea.output) or self.process.poll() is not None, lambda: self.kea.output)
        assert self.process.poll() is None, re.findall("ERROR.*", self.kea.output)[:1]

    def stop(self):
        self.run.close()

    def statistics(self):
        """With one thread, Kea answers this between packets, so each that it has counted is dealt with."""
        reply = self.kea.command(self.folder / "control", "statistic-get-all")
        return {name: samples[0][0] for name, samples in reply["arguments"].items()}


class NestorContender(Contender):
    def __init__(self, stack, folder):
        super().__init__(stack)
        self.daemon = stack.enter_context(contextlib.closing(Daemon(self.host, folder)))
        self.folder, self.ssh = folder, None
        self.build_clock("-DWHOLE_CLOCK")

    def launch(self, family, config):
        self.family = family
        other = {f"Dhcp{10 - family}": {"lease-database": {"type": "memfile", "persist": False}}}
        document = json.loads(self.document(family, config, self.folder)) | other
        (self.folder / "nestor.conf").write_text(json.dumps(document))
        self.daemon.launch("-c", self.folder / "nestor.conf", under=self.under_clock(self.folder))

    def wait_until_ready(self):
        self.daemon.wait_for_log("NESTOR_STARTED")
        self.ssh = Pipe(self.daemon)

    def stop(self):
        if self.ssh:
            self.ssh.close()
            self.ssh = None
        if self.daemon.process and self.daemon.process.poll() is None:
            self.daemon.stop()
        # Or the next configuration would begin as a change to this one.
        self.daemon.forget_shared_memory()

    def statistics(self, *names):
        chosen = f"<server>dhcp{self.family}</server>" + "".join(f"<name>{name}</name>" for name in names)
        call = f'<get-statistics xmlns="{NESTOR_DHCP}">{chosen}</get-statistics>'
        reply = self.ssh.call(call).decode()
        assert reply and "rpc-error" not in reply, reply + self.daemon.log
        return {name: int(value) for name, value in re.findall(r"<name>(.*?)</name>\s*<value>(\d+)", reply)}
