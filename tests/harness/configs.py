"""Short ways to write the configurations of the differential tests."""

from harness.api import hooks
from harness.frames import packed

RELAY4, RELAY6 = "10.0.1.1", "2001:db8:101::1"

NO_RECLAMATION = {"expired-leases-processing": {"reclaim-timer-wait-time": 0, "flush-reclaimed-timer-wait-time": 3600}}


def _keys(members):
    return {key.replace("_", "-"): value for key, value in members.items()}


def settings(**members):
    """Keyword arguments as Kea's keys."""
    return _keys(members)


def option(name, data=None, **more):
    entry = {"code" if isinstance(name, int) else "name": name} | _keys(more)
    return entry if data is None else entry | {"data": data}


def definition(name, code, kind, **more):
    return {"name": name, "code": code, "type": kind} | _keys(more)


def client_class(name, test=None, **more):
    return {"name": name} | ({"test": test} if test else {}) | _keys(more)


def pool4(first, last, network="192.0.2", **more):
    return {"pool": f"{network}.{first} - {network}.{last}"} | _keys(more)


def subnet4(network="192.0.2", id=1, size=10, **more):
    """By default the subnet of eth1, with a pool from .10 on."""
    return {"id": id, "subnet": f"{network}.0/24", "pools": [pool4(10, 9 + size, network)]} | _keys(more)


def pool6(first, last, network="2001:db8:1", **more):
    return {"pool": f"{network}::{first:x} - {network}::{last:x}"} | _keys(more)


def pd_pool(prefix, length, delegated, **more):
    return {"prefix": prefix, "prefix-len": length, "delegated-len": delegated} | _keys(more)


def remote6(network, id, size=8, **more):
    """A subnet with addresses from ::10 on, and four prefixes of 56 bits."""
    pools = {"pools": [pool6(0x10, 0xF + size, network)], "pd-pools": [pd_pool(f"3000:{id}::", 54, 56)]}
    return {"id": id, "subnet": f"{network}::/64"} | pools | _keys(more)


def subnet6(network="2001:db8:1", id=1, **more):
    """By default the subnet of eth1."""
    return remote6(network, id, **{"interface": "eth1"} | more)


def dhcp4(*subnets, **more):
    return {"valid-lifetime": 1000, "subnet4": list(subnets or [subnet4()])} | _keys(more)


def dhcp6(*subnets, **more):
    return {"valid-lifetime": 1000, "subnet6": list(subnets or [subnet6()])} | _keys(more)


def network(*subnets, name="floor", **more):
    """The keys that put `subnets` in a shared network, in place of all others."""
    key = "subnet6" if ":" in subnets[0]["subnet"] else "subnet4"
    return {key: [], "shared-networks": [{"name": name, key: list(subnets)} | _keys(more)]}


def host(number, **more):
    """A reservation by the MAC address of that client, in either family."""
    return {"hw-address": f"02:00:00:00:00:{number:02x}"} | _keys(more)


def loaded(*names, **parameters):
    """The key that loads hook libraries, the last with these parameters."""
    return {"hooks-libraries": [*map(library, names[:-1]), library(names[-1], **parameters)]}


def library(name, /, **parameters):
    return hooks(name)[0] | ({"parameters": _keys(parameters)} if parameters else {})


def addresses(*texts):
    return b"".join(map(packed, texts))
