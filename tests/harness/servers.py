"""Kea, Nestor and the echo, each on a link of its own with a relay at the far end."""

import contextlib
import dataclasses
import json
import os
import re
import socket
import time
from itertools import count
from pathlib import Path

from harness.api import message, send, send_bytes
from harness.base import NESTOR, wait_for
from harness.daemon import Daemon, nestor
from harness.dhcp4 import Client4
from harness.dhcp6 import Client6, Relay
from harness.kea import Kea, has_started, with_files_in
from harness.load import GENERATOR, SERVERS, Load, wire
from harness.network import Host
from harness.twins import ANY


class Server(contextlib.ExitStack):
    """`folder` has its files, and `inside` is that folder as the server sees it."""

    # How long a reply that may not come is listened for.
    silence = 0.3

    def __init__(self, family):
        super().__init__()
        self.family = family
        self.host, self.relay = (self.enter_context(contextlib.closing(Host())) for _ in range(2))
        wire(self.host, self.relay)
        # All three keep their files on one file system.
        self.kea = self.enter_context(contextlib.closing(Kea(self.host, family)))
        self.folder = self.inside = self.kea.folder

    def document(self, config):
        own = {
            "lease-database": {"type": "memfile", "name": f"{self.inside}/leases.csv"},
            "control-sockets": [{"socket-type": "unix", "socket-name": f"{self.inside}/control"}],
            "loggers": [
                {"name": f"kea-dhcp{self.family}", "severity": "ERROR", "output-options": [{"output": "stderr"}]}
            ],
        }
        return {f"Dhcp{self.family}": own | config}

    def start(self, config, leases="", **probe):
        """Gives the time from starting the process to its first reply."""
        if leases:
            (self.folder / "leases.csv").write_text(leases)
        text = json.dumps(self.document(config))
        self.prepare()
        os.sync()
        waiting, began = self.load(leases=1, window=1, patience_ms=20, first=1 << 38, **probe), time.time()
        self.launch(text)
        return waiting.figures()["first-reply"] - began

    def serve(self, config, **sections):
        """Starts it with its log at INFO, whether or not it will answer."""
        self.prepare()
        loggers = [{"name": f"kea-dhcp{self.family}", "severity": "INFO", "output-options": [{"output": "stderr"}]}]
        self.launch(json.dumps(self.document({"loggers": loggers} | config) | sections))
        wait_for(lambda: has_started(self.log) or self.process.poll() is not None, lambda: self.log)
        assert self.process.poll() is None, self.log
        return self

    def kill(self):
        self.process.kill()
        self.process.wait()

    def call(self, *command):
        return send(self.folder / "control", *command)

    def leases(self):
        """By address."""
        return {it["ip-address"]: it for it in self.call(f"lease{self.family}-get-all")["arguments"]["leases"]}

    def client(self, number, options=None, link=0, **more):
        """A client of harness.dhcp4 or harness.dhcp6 behind the relay, on the load generator's link of that number."""
        if self.family == 6:
            return Client6(self, number, options, relays=[Relay(f"2001:db8:0:{link}::1")], **more)
        return Client4(self, number, options, relay=f"16.0.{link}.1", **more)

    def exchange(self, label, interface, frame, decode, expect, differs=None):
        with (
            self.relay.entered(),
            socket.socket(socket.AF_INET6 if self.family == 6 else socket.AF_INET, socket.SOCK_DGRAM) as relay,
        ):
            relay.bind(("", frame.port))
            relay.settimeout(self.silence if expect in (None, ANY) else 30)
            relay.sendto(frame.payload, (SERVERS[self.family], frame.port))
            # In DHCPv6 it follows one relay's header.
            xid = int.from_bytes(frame.payload[4:8]) if self.family == 4 else frame.payload[39:42].hex()
            replies = (decode(interface, dataclasses.replace(frame, payload=relay.recv(4096))) for _ in count())
            reply = None
            with contextlib.suppress(TimeoutError):
                # The reply to an earlier query may come late.
                reply = next(it for it in replies if it["xid"] == xid)
        assert expect is ANY or expect == (reply and reply["type"]), f"{label}: {reply}\n{self.log[-3000:]}"
        return reply

    def wait(self, seconds):
        """Clients call this to move a set clock, and this server has the real one."""

    def prepare(self):
        pass

    def load(self, **options):
        return Load(self.relay, self.family, **options)

    def command(self, name, arguments):
        """Gives the time that it took."""
        request = message(name, arguments)
        wait_for((self.folder / "control").exists, "the control socket")
        began = time.monotonic()
        reply = json.loads(send_bytes(self.folder / "control", request))
        assert reply["result"] == 0, reply
        return time.monotonic() - began

    def settle(self):
        """Waits for whatever it does after starting or after a change."""
        before = None
        while before != (before := self.cpu_seconds()):
            time.sleep(0.2)

    def cpu_seconds(self):
        fields = Path(f"/proc/{self.process.pid}/stat").read_text().rsplit(")", 1)[1].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")

    def peak_megabytes(self):
        return int(re.search(r"VmHWM:\s+(\d+)", Path(f"/proc/{self.process.pid}/status").read_text())[1]) / 1024


class KeaServer(Server):
    name = "Kea"

    def __init__(self, family):
        super().__init__(family)
        self.inside = self.kea.inside

    def launch(self, text):
        self.process = self.enter_context(self.kea.running(text, with_files_in(self.inside)))

    @property
    def log(self):
        return self.kea.output


class NestorServer(Server):
    name = "Nestor"
    daemon, program, under = None, NESTOR, ()

    @property
    def log(self):
        return self.daemon.log

    def prepare(self):
        """The YANG modules are installed once for each installation, not at each start."""
        if not self.daemon:
            self.daemon = self.enter_context(contextlib.closing(Daemon(self.host, self.folder))).with_modules()
            nestor("user", "list", "--state-dir", self.daemon.state)

    def launch(self, text):
        (self.folder / "nestor.conf").write_text(text)
        self.daemon.launch(
            "-c", self.folder / "nestor.conf", under=[*with_files_in(self.folder), *self.under], program=self.program
        )
        self.process = self.daemon.process


class Echo(Server):
    name, flags = "echo", ()

    def launch(self, _):
        command = [GENERATOR, "echo", SERVERS[self.family], *self.flags]
        self.process = self.host.start(*command, log=self.folder / "echo.log")

    def load(self, **options):
        return super().load(**options | {"mode": "echo"})


class SegmentedEcho(Echo):
    flags = ("--segmented",)
