"""Pieces of configuration in the Kea and IETF models, for the links that conftest makes."""

from harness.base import ROOT
from harness.daemon import NESTOR_DHCP

KEA4 = "urn:ietf:params:xml:ns:yang:kea-dhcp4-server"
KEA6 = "urn:ietf:params:xml:ns:yang:kea-dhcp6-server"


def v4(*parts):
    return f'<config xmlns="{KEA4}">{"".join(parts)}</config>'


def v6(*parts):
    return f'<config xmlns="{KEA6}">{"".join(parts)}</config>'


def settings(*parts, **values):
    return f'<settings xmlns="{NESTOR_DHCP}">{"".join(parts)}{leaves(**values)}</settings>'


def leaves(**values):
    return "".join(f"<{name.replace('_', '-')}>{value}</{name.replace('_', '-')}>" for name, value in values.items())


def interfaces(*names):
    return f"<interfaces-config>{''.join(leaves(interfaces=name) for name in names)}</interfaces-config>"


def pool(start, end):
    return f"<pool>{leaves(start_address=start, end_address=end)}</pool>"


def option(family, code, data):
    return f"<option-data>{leaves(code=code, space=f'dhcp{family}', data=data)}</option-data>"


def subnet4(number, *parts):
    return f"<subnet4><id>{number}</id>{''.join(parts)}</subnet4>"


def subnet6(number, *parts):
    return f"<subnet6><id>{number}</id>{''.join(parts)}</subnet6>"


def link4(number, network, *parts):
    """A /24 whose router is .1, with a pool from .100."""
    addresses = leaves(subnet=f"{network}.0/24") + pool(f"{network}.100", f"{network}.199")
    return subnet4(number, addresses, option(4, 3, f"{network}.1"), *parts)


def link6(number, *parts):
    """2001:db8:N::/64 with a pool from ::100, delegating from 2001:db8:N00::/40."""
    addresses = leaves(subnet=f"2001:db8:{number}::/64") + pool(f"2001:db8:{number}::100", f"2001:db8:{number}::1ff")
    prefixes = f"<pd-pool>{leaves(prefix=f'2001:db8:{number}00::/40', delegated_len=56)}</pd-pool>"
    return subnet6(number, addresses, prefixes, *parts)


QUICK_RENEWAL = leaves(valid_lifetime=600, renew_timer=3, rebind_timer=300, cache_threshold=0)
DIRECT = (
    v4(interfaces("eth1"), QUICK_RENEWAL, link4(1, "192.0.2")),
    v6(interfaces("eth1"), QUICK_RENEWAL, link6(1, leaves(interface="eth1"))),
)

IETF4 = "urn:ietf:params:xml:ns:yang:ietf-dhcp"
IETF6 = "urn:ietf:params:xml:ns:yang:ietf-dhcpv6-server"
IETF_DIRECT = (ROOT / "examples/ietf.xml").read_text().replace("eth0", "eth1")


def nested(path, *parts):
    """The parts inside the elements that `path` names."""
    names = path.split("/")
    return "".join([*(f"<{name}>" for name in names), *parts, *(f"</{name}>" for name in reversed(names))])


def ietf4(*parts):
    return f'<dhcp xmlns="{IETF4}">{nested("server", *parts)}</dhcp>'


def ietf6(*parts):
    return f'<dhcpv6-server xmlns="{IETF6}">{"".join(parts)}</dhcpv6-server>'


def office6(*parts):
    """The range of IETF_DIRECT."""
    return ietf6(nested("allocation-ranges/allocation-range", leaves(id="office"), *parts))


def hosts6(*parts):
    """Its address pool."""
    return office6(nested("address-pools/address-pool", leaves(pool_id="hosts"), *parts))
