"""Kea, Nestor and the echo, each started afresh on a link of its own, and measured from outside."""

import contextlib
import json
import os
import re
import time
from pathlib import Path

from harness.api import message, send_bytes
from harness.base import wait_for
from harness.daemon import Daemon, nestor
from harness.kea import Kea
from harness.load import GENERATOR, SERVERS, Load, wire
from harness.network import Host


class Server(contextlib.ExitStack):
    """`folder` has its files, and `inside` is that folder as the server sees it."""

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
        return {f"Dhcp{self.family}": config | own}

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
        self.process = self.enter_context(self.kea.running(text))


class NestorServer(Server):
    name = "Nestor"

    def prepare(self):
        """The YANG modules are installed once for each installation, not at each start."""
        self.daemon = self.enter_context(contextlib.closing(Daemon(self.host, self.folder)))
        nestor("user", "list", "--state-dir", self.daemon.state)

    def launch(self, text):
        (self.folder / "nestor.conf").write_text(text)
        self.daemon.launch("-c", self.folder / "nestor.conf")
        self.process = self.daemon.process


class Echo(Server):
    name = "echo"

    def launch(self, _):
        self.process = self.host.start(GENERATOR, "echo", SERVERS[self.family], log=self.folder / "echo.log")

    def load(self, **options):
        return super().load(**options | {"mode": "echo"})
