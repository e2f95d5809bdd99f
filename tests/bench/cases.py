"""The configurations that are measured."""

import random
from dataclasses import dataclass, field

from harness.load import address, lease_rows, mac

ROUTER = [{"name": "routers", "data": "16.0.0.1"}, {"name": "domain-name-servers", "data": "16.0.0.53"}]


def server4(subnets, socket="udp", **more):
    interfaces = {"interfaces": ["eth1"], "dhcp-socket-type": socket}
    return {"interfaces-config": interfaces, "valid-lifetime": 86400, "option-data": ROUTER, "subnet4": subnets} | more


def wide4(size=15_000_000, **more):
    return [{"id": 1, "subnet": "16.0.0.0/8", "pools": [{"pool": f"16.1.0.0 - {address(65535 + size)}"}]} | more]


def many4(count, hosts=0):
    def subnet(number):
        base = number << 8
        reserved = [
            {"hw-address": mac((1 << 37) + base + it), "ip-address": address(base + 2 + it)} for it in range(hosts)
        ]
        pools = [{"pool": f"{address(base + 20)} - {address(base + 250)}"}]
        return {"id": number + 1, "subnet": f"{address(base)}/24", "pools": pools} | (
            {"reservations": reserved} if hosts else {}
        )

    return [subnet(number) for number in range(count)]


def hosts4(count):
    """Every fourth client has a reservation, until they run out."""
    return wide4(
        10_000_000,
        reservations=[{"hw-address": mac(4 * it), "ip-address": address((200 << 16) + it)} for it in range(count)],
    )


def server6(count, **more):
    def subnet(number):
        prefix = f"2001:db8:{number >> 16:x}:{number & 0xFFFF:x}"
        return {"id": number + 1, "subnet": f"{prefix}::/64", "pools": [{"pool": f"{prefix}:1::/80"}]} | more

    identity = {"type": "EN", "enterprise-id": 32473, "identifier": "01", "persist": False}
    options = [{"name": "dns-servers", "data": "2001:db8::53"}]
    common = {
        "interfaces-config": {"interfaces": ["eth1/2001:db8:ffff::1"]},
        "server-id": identity,
        "option-data": options,
    }
    return common | {"valid-lifetime": 86400, "subnet6": [subnet(number) for number in range(count)]}


def classes():
    option = [{"name": "domain-name", "data": "example.org"}]
    return [
        {"name": f"c{it}", "test": f"substring(option[60].hex, 0, 3) == 'v{it:02}'", "option-data": option}
        for it in range(50)
    ]


def nearly_full(size):
    free = set(random.Random(1).sample(range(size), size // 1000))
    return lease_rows(it for it in range(size) if it not in free)


@dataclass
class Case:
    name: str
    target: int
    config: callable
    family: int = 4
    load: dict = field(default_factory=dict)
    leases: callable = str


PREFIXES = {"pd-pools": [{"prefix": "3000::", "prefix-len": 24, "delegated-len": 56}]}
RATES = [
    Case("v4, one subnet", 5, lambda: server4(wide4())),
    Case("v4, 10,000 subnets", 20, lambda: server4(many4(10_000)), load={"links": 10_000}),
    Case("v6, one subnet", 5, lambda: server6(1), 6),
    Case("v6, 10,000 subnets", 20, lambda: server6(10_000), 6, {"links": 10_000}),
    Case(
        "a pool 99.9% full",
        5,
        lambda: server4(wide4(250_000)),
        4,
        {"mode": "release", "first": 1 << 30},
        lambda: nearly_full(250_000),
    ),
    Case("100,000 reservations", 5, lambda: server4(hosts4(100_000))),
    Case("50 classes", 5, lambda: server4(wide4(), **{"client-classes": classes()})),
    Case(
        "renewals",
        5,
        lambda: server4(wide4(), **{"cache-threshold": 0.0}),
        4,
        {"mode": "renew", "clients": 200_000},
        lambda: lease_rows(range(200_000)),
    ),
    Case("prefix delegation", 5, lambda: server6(1, **PREFIXES), 6, {"mode": "prefix"}),
    Case("raw sockets", 5, lambda: server4(wide4(interface="eth1"), "raw"), 4, {"mode": "direct"}),
]
