"""The load generator, and a link for it."""

import json
import subprocess

from harness.base import NESTOR
from harness.network import connect

GENERATOR = NESTOR.with_name("nestor-load")
SERVERS = {4: "192.0.2.1", 6: "2001:db8:ffff::1"}
HEADER = (
    "address,hwaddr,client_id,valid_lifetime,expire,subnet_id,fqdn_fwd,fqdn_rev,hostname,state,user_context,pool_id\n"
)


def wire(server, relay):
    """Every address in 16.0.0.0/4 is one of the relay's."""
    connect(
        server, "eth1", ["192.0.2.1/24", "2001:db8:ffff::1/64"], relay, "eth0", ["192.0.2.2/24", "2001:db8:ffff::2/64"]
    )
    server.ip("route add 16.0.0.0/4 via 192.0.2.2")
    relay.ip("route add local 16.0.0.0/4 dev lo")
    relay.ip("route add default dev eth0")


def mac(number):
    return (b"\2" + number.to_bytes(5)).hex(":")


def address(offset):
    """From 16.0.0.0 on."""
    return ".".join(map(str, ((16 << 24) + offset).to_bytes(4)))


def lease_rows(numbers, expire=4000000000):
    """Client N has 16.1.0.0 + N."""
    return HEADER + "".join(
        f"{address(65536 + it)},{mac(it)},01:{mac(it)},86400,{expire},1,0,0,,0,,0\n" for it in numbers
    )


class Load:
    """It runs until one of its limits, or until it is stopped."""

    def __init__(self, relay, family=4, **options):
        flags = [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]
        # Otherwise each reply would let the generator take a core from the server, as a real relay cannot.
        command = relay.command("chrt", "--batch", 0, GENERATOR, "run", SERVERS[family], *flags)
        self.process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, start_new_session=True)
        relay.processes.append(self.process)

    def figures(self):
        with self.process:
            return json.loads(self.process.stdout.read())

    def stop(self):
        self.process.stdin.close()
        return self.figures()
