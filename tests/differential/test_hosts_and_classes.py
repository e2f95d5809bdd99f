"""Hosts that have a global reservation, one in a subnet, or both, and the classes that they end up in."""

import pytest

from harness.configs import RELAY4, RELAY6, client_class, dhcp4, dhcp6, host, network, option, remote6, subnet4
from harness.dhcp4 import Client4
from harness.dhcp6 import Client6, Relay

TESTS = {"global": None, "local": None, "g": "member('global')", "l": "member('local')", "k": "member('KNOWN')"}
CLASSES = [
    client_class(name, test, option_data=[option(code, "01", csv_format=False, always_send=True)])
    for code, (name, test) in enumerate(TESTS.items(), 230)
]
OUTER = [host(number, client_classes=["global"]) for number in (1, 2, 3)]
INNER = [host(2, client_classes=["local"]), host(3, hostname="three")]
FLAGS = [(True, True), (True, False), (False, True), (False, False)]


def layout(key, subnet):
    """For each pair of `reservations-global` flags: a subnet alone, and a shared network whose first has no pool."""
    alone, networks = [], []
    for number, flags in enumerate(FLAGS):
        members = [
            subnet(3 * number + place, reservations=INNER, reservations_global=flag)
            for place, flag in enumerate([flags[0], *flags], 1)
        ]
        alone.append(members[0])
        networks.append({"name": f"floor{number}", key: [members[1] | {"pools": []}, members[2]]})
    return {key: alone, "shared-networks": networks, "client-classes": CLASSES, "reservations": OUTER}


VISITS = [(link, number) for link in range(1, 13) if link % 3 for number in (1, 2, 3)]


@pytest.mark.parametrize("early", [False, True])
def test_v4_classes_of_two_reservations(v4, early):
    subnets = layout("subnet4", lambda id, **more: subnet4(f"10.0.{id}", id, **more))
    v4.serve(dhcp4(early_global_reservations_lookup=early) | subnets)
    replies = [Client4(v4, number, relay=f"10.0.{link}.1").discover() for link, number in VISITS]
    assert all(any(reply.option(code) for reply in replies) for code in range(230, 235))


@pytest.mark.parametrize("early", [False, True])
def test_v6_classes_of_two_reservations(v6, early):
    subnets = layout("subnet6", lambda id, **more: remote6(f"2001:db8:10{id}", id, **more))
    v6.serve(dhcp6(early_global_reservations_lookup=early) | subnets)
    replies = [Client6(v6, number, relays=[Relay(f"2001:db8:10{link}::1")]).solicit() for link, number in VISITS]
    assert all(any(reply.option(code) for reply in replies) for code in range(230, 235))


def test_v4_global_address_in_a_subnet_that_does_not_look_for_it(v4):
    members = [subnet4("10.0.1", 1, reservations_global=True), subnet4("10.0.2", 2)]
    v4.serve(dhcp4(reservations=[host(1, ip_address="10.0.2.99")]) | network(*members))
    assert Client4(v4, 1, relay=RELAY4).lease()["yiaddr"] == "10.0.1.10"


def test_v6_global_address_in_a_subnet_that_does_not_look_for_it(v6):
    members = [remote6("2001:db8:101", 1, reservations_global=True), remote6("2001:db8:102", 2)]
    v6.serve(dhcp6(reservations=[host(1, ip_addresses=["2001:db8:102::99"])]) | network(*members))
    v6.excuse("lease-counts")
    client = Client6(v6, 1, relays=[Relay(RELAY6)])
    assert client.lease().given() == client.renew().given() == ["2001:db8:102::99"]


def test_v6_global_address_found_early_waits_for_the_selected_subnet_to_allow_it(v6):
    members = [remote6("2001:db8:101", 1), remote6("2001:db8:102", 2, reservations_global=True)]
    hosts = [host(1, ip_addresses=["2001:db8:102::99"])]
    v6.serve(dhcp6(reservations=hosts, early_global_reservations_lookup=True) | network(*members))
    assert Client6(v6, 1, relays=[Relay(RELAY6)]).lease().given()[0].startswith("2001:db8:101:")
