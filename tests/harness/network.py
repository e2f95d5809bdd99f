"""Network namespaces joined by veth pairs. No test sends a packet anywhere else."""

import contextlib
import ctypes
import itertools
import os
import signal
import subprocess

from harness.base import wait_for

CLONE_NEWNET = 0x40000000
_libc = ctypes.CDLL(None, use_errno=True)
_numbers = itertools.count()


def _setns(file):
    if _libc.setns(file.fileno(), CLONE_NEWNET) != 0:
        raise OSError(ctypes.get_errno(), "setns")


class Host:
    """A namespace, and the processes started in it."""

    def __init__(self):
        self.name = f"nestor-e2e-{os.getpid()}-{next(_numbers)}"
        self.processes = []
        subprocess.run(["ip", "netns", "add", self.name], check=True)
        self.sysctl("ipv6/conf/default/accept_dad", 0)
        self.ip("link set lo up")

    def ip(self, arguments):
        command = ["ip", "-n", self.name, *arguments.split()]
        return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout

    def sysctl(self, name, value):
        with self.entered(), open(f"/proc/sys/net/{name}", "w") as file:
            file.write(str(value))

    def command(self, *arguments):
        return ["ip", "netns", "exec", self.name, *map(str, arguments)]

    def run(self, *arguments, **options):
        return subprocess.run(self.command(*arguments), capture_output=True, text=True, timeout=120, **options)

    def start(self, *arguments, log, env=None):
        with open(log, "w") as output:
            process = subprocess.Popen(
                self.command(*arguments),
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                env=os.environ | (env or {}),
                start_new_session=True,
            )
        self.processes.append(process)
        return process

    @contextlib.contextmanager
    def entered(self):
        """Sockets that this thread makes meanwhile belong to the namespace."""
        with open("/proc/thread-self/ns/net") as home, open(f"/run/netns/{self.name}") as target:
            _setns(target)
            try:
                yield
            finally:
                _setns(home)

    def close(self):
        for process in self.processes:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)
                process.wait()
        subprocess.run(["ip", "netns", "del", self.name], check=True)


def connect(left, left_name, left_addresses, right, right_name, right_addresses=(), settings=""):
    """Joins two hosts, and returns once both ends have their link-local address."""
    left.ip(f"link add {left_name} type veth peer name {right_name} netns {right.name}")
    if settings:
        left.ip(f"link set {left_name} {settings}")
    ends = [(left, left_name, left_addresses), (right, right_name, right_addresses)]
    for host, name, addresses in ends:
        for address in addresses:
            host.ip(f"address add {address} dev {name}")
        host.ip(f"link set {name} up")
    wait_for(
        lambda: all(host.ip(f"-6 address show dev {name} scope link -tentative") for host, name, _ in ends),
        "link-local addresses",
    )
