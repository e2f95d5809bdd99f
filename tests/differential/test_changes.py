"""Clients that hold leases while the configuration changes, or that move between links."""

import pytest

from harness.configs import RELAY4, client_class, dhcp4, dhcp6, host, network, pd_pool, pool6, remote6, subnet4, subnet6
from harness.dhcp4 import Client4
from harness.dhcp6 import IA_NA, IA_PD, Client6, Relay, na, pd

CHANGES = {
    "other pools": subnet6(pools=[pool6(0x20, 0x22)], pd_pools=[pd_pool("3009::", 54, 56)]),
    "no pools": subnet6(pools=[], pd_pools=[]),
    "reserved for another": subnet6(reservations=[host(2, ip_addresses=["2001:db8:1::10"], prefixes=["3000:1::/56"])]),
    "a reservation": subnet6(reservations=[host(1, ip_addresses=["2001:db8:1::99"], prefixes=["3005::/56"])]),
}


@pytest.mark.parametrize("change", CHANGES)
def test_v6_renewal_that_does_not_name_the_leases_it_loses(v6, change):
    v6.serve(dhcp6()).excuse("lease-counts", "v6-event-counts")
    client = Client6(v6, 1, wants=(IA_NA, IA_PD))
    before = client.lease().given()
    v6.serve(dhcp6(CHANGES[change]))
    assert not set(before) & set(client.renew(ias=[na(), pd()]).given())


def test_v4_search_starts_in_the_subnet_of_an_address_that_is_taken(v4):
    members = [subnet4("10.0.1", 1), subnet4("10.0.2", 2, client_classes=["ALL"])]
    v4.serve(dhcp4() | network(*members))
    Client4(v4, 1, relay=RELAY4).lease(wants="10.0.2.15")
    assert Client4(v4, 2, relay=RELAY4).discover(wants="10.0.2.15")["yiaddr"] == "10.0.2.10"


def two_subnets(**more):
    return network(remote6("2001:db8:101", 1), remote6("2001:db8:102", 2, preferred_lifetime=90), **more)


def test_v6_lease_keeps_the_lifetimes_of_its_class_and_subnet_through_another_relay(v6):
    v6.serve(dhcp6(client_classes=[client_class("all", "member('ALL')", valid_lifetime=333)]) | two_subnets())
    client = Client6(v6, 1, relays=[Relay("2001:db8:101::1")])
    client.lease()
    v6.wait(100)
    client.relays = [Relay("2001:db8:102::1")]
    assert "208, 333" in str(client.request()["options"])


def test_v6_global_prefix_stays_in_its_subnet_of_the_network(v6):
    v6.serve(dhcp6(reservations=[host(1, prefixes=["3005::/56"])]) | two_subnets(reservations_global=True))
    v6.excuse("lease-counts")
    client = Client6(v6, 1, wants=(IA_PD,), relays=[Relay("2001:db8:101::1")])
    client.lease()
    v6.wait(400)
    client.relays = [Relay("2001:db8:102::1")]
    assert client.renew().given() == ["3005::/56"]
