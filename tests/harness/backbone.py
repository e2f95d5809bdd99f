"""A router that joins servers to each other and to their databases, and the configurations that they serve."""

import contextlib
import itertools

from harness.api import hooks
from harness.network import Host, connect
from harness.twins import BASES

ADDRESS = "10.99.0.1"


class Backbone(Host):
    def __init__(self):
        super().__init__()
        self.numbers = itertools.count(1)
        self.sysctl("ipv4/ip_forward", 1)
        self.ip(f"address add {ADDRESS}/32 dev lo")

    def join(self, server):
        """Gives the server an `address`."""
        number = next(self.numbers)
        server.address = f"10.99.{number}.2"
        connect(self, f"eth{number}", [f"10.99.{number}.1/24"], server.host, "eth9", [f"{server.address}/24"])
        server.host.ip(f"route add 10.99.0.0/16 via 10.99.{number}.1")
        return server

    @contextlib.contextmanager
    def without(self, server):
        """What is sent to it meanwhile is lost without a word."""
        self.ip(f"route add blackhole {server.address}")
        yield
        self.ip(f"route del blackhole {server.address}")


def relayed(family, size=60_000, libraries=(), **more):
    """One subnet, for the clients of harness.servers and of the load generator."""
    last = f"16.1.{(size - 1) >> 8}.{(size - 1) & 255}" if family == 4 else f"2001:db8::1:{size - 1:x}"
    if family == 4:
        own = {
            "interfaces-config": {"interfaces": ["eth1"], "dhcp-socket-type": "udp"},
            "subnet4": [{"id": 1, "subnet": "16.0.0.0/8", "pools": [{"pool": f"16.1.0.0 - {last}"}]}],
        }
    else:
        prefixes = [{"prefix": "3000::", "prefix-len": 32, "delegated-len": 56}]
        pools = {"pools": [{"pool": f"2001:db8::1:0 - {last}"}], "pd-pools": prefixes}
        own = {
            "interfaces-config": {"interfaces": ["eth1/2001:db8:ffff::1"]},
            "server-id": BASES[6]["server-id"],
            "subnet6": [{"id": 1, "subnet": "2001:db8::/64"} | pools],
        }
    more = {key.replace("_", "-"): value for key, value in more.items()}
    return own | {"valid-lifetime": 3600, "hooks-libraries": [*hooks("lease_cmds"), *libraries]} | more


def recorded(path):
    """What the load generator was granted: {client: address}."""
    return {int(client): address for client, address in map(str.split, path.read_text().splitlines())}
