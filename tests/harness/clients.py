"""Real DHCP clients and ISC's relay."""

import signal
import tempfile
from dataclasses import dataclass
from pathlib import Path

from harness.base import wait_for

HOOK = Path(__file__).with_name("client-hook.sh")


@dataclass
class Lease:
    address: str
    lifetime: int
    variables: dict


@dataclass
class Kind:
    """How one client names its events and its lease."""

    flags: tuple
    bound: tuple
    renewed: str
    address: str
    lifetime: str


KINDS = {
    "udhcpc": Kind((), ("bound",), "renew", "ip", "lease"),
    "dhclient -4": Kind(("-4",), ("BOUND", "REBOOT"), "RENEW", "new_ip_address", "new_dhcp_lease_time"),
    "dhclient -6": Kind(("-6",), ("BOUND6",), "RENEW6", "new_ip6_address", "new_max_life"),
    "dhclient -6 -P": Kind(("-6", "-P"), ("BOUND6",), "RENEW6", "new_ip6_prefix", "new_max_life"),
}


class Client:
    """A client running on eth0 of its host."""

    def __init__(self, host, folder, name):
        self.host, self.name, self.kind = host, name, KINDS[name]
        self.folder = Path(tempfile.mkdtemp(prefix="client-", dir=folder))
        self.events = self.folder / "events"
        self.events.touch()
        self.seen = 0
        if name == "udhcpc":
            command = ["busybox", "udhcpc", "-f", "-R", "-T", "1", "-t", "60", "-i", "eth0", "-s", HOOK]
        else:
            (self.folder / "conf").write_text("initial-interval 1;\n")
            self.command = ["dhclient", *self.kind.flags, "-e", f"EVENTS={self.events}", "-sf", HOOK]
            for flag, file in [("-cf", "conf"), ("-lf", "leases"), ("-pf", "pid")]:
                self.command += [flag, self.folder / file]
            command = [*self.command, "-d", "eth0"]
        self.process = host.start(*command, log=self.folder / "log", env={"EVENTS": str(self.events)})

    def _all_events(self):
        blocks = self.events.read_text().split("\nEND\n")[:-1]
        return [dict(line.split("=", 1) for line in block.splitlines() if "=" in line) for block in blocks]

    def _next(self, names):
        def probe():
            for number, event in list(enumerate(self._all_events()))[self.seen :]:
                if event["event"] in names and self.kind.address in event:
                    self.seen = number + 1
                    return Lease(event[self.kind.address], int(event[self.kind.lifetime]), event)

        return wait_for(probe, lambda: f"{names} from {self.name}:\n{(self.folder / 'log').read_text()}")

    def bound(self):
        return self._next(self.kind.bound)

    def renewed(self):
        """The next renewal. udhcpc has to be told, since it waits a minute whatever the server says."""
        self.seen = len(self._all_events())
        if self.name == "udhcpc":
            self.process.send_signal(signal.SIGUSR1)
        return self._next([self.kind.renewed])

    def release(self):
        if self.name == "udhcpc":
            self.process.terminate()
        else:
            self.kill()
            (self.folder / "pid").unlink(missing_ok=True)
            self.host.run(*self.command, "-d", "-r", "eth0", check=True)
        self.process.wait(60)

    def kill(self):
        self.process.kill()
        self.process.wait()


def start_relay(host, folder, family, server):
    """Relays from the host's interface `lower` to a server beyond its interface `upper`."""
    where = (
        ["-id", "lower", "-iu", "upper", "-a", server]
        if family == 4
        else ["-l", "lower", "-u", f"{server}%upper", "-I"]
    )
    log = folder / f"dhcrelay{family}.log"
    host.start("dhcrelay", f"-{family}", "-d", "--no-pid", *where, log=log)
    wait_for(lambda: log.read_text().count("Sending on") >= 2, log.read_text)
