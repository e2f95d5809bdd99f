"""Host reservations."""

import itertools

import pytest

from harness.configs import (
    RELAY4,
    RELAY6,
    client_class,
    dhcp4,
    dhcp6,
    host,
    network,
    option,
    pool4,
    pool6,
    remote6,
    settings,
    subnet4,
    subnet6,
)
from harness.dhcp4 import NAK, Client4
from harness.dhcp6 import IA_NA, IA_PD, Client6, Relay, codes, na, pd
from harness.twins import ANY

BOTH = (IA_NA, IA_PD)
MODES = [
    settings(reservations_global=outer, reservations_in_subnet=inner, reservations_out_of_pool=apart)
    for outer, inner, apart in itertools.product([False, True], repeat=3)
]


@pytest.mark.parametrize("order", [None, ["client-id", "circuit-id"], ["duid", "hw-address"]])
@pytest.mark.parametrize("match", [True, False])
def test_v4_by_each_identifier(v4, order, match):
    reservations = [
        host(1, ip_address="10.0.1.101"),
        {"duid": "00:03:aa", "ip-address": "10.0.1.102"},
        {"circuit-id": "'port'", "ip-address": "10.0.1.103"},
        {"client-id": "ff:00:00:00:01:00:03:aa", "ip-address": "10.0.1.104"},
    ]
    config = dhcp4(subnet4("10.0.1", reservations=reservations), match_client_id=match)
    v4.serve(config | ({"host-reservation-identifiers": order} if order else {}))
    for number, identifier, port in itertools.product([1, 2], [b"\xff\0\0\0\1\0\3\xaa", None], ["port", "other"]):
        Client4(v4, number, {61: identifier}, relay=RELAY4, agent={1: port}).discover()


@pytest.mark.parametrize("mode", MODES)
def test_v4_where_reservations_are_looked_for(v4, mode):
    inner = [host(1, ip_address="192.0.2.101"), host(2, ip_address="192.0.2.11"), host(3, hostname="inner")]
    outer = [
        host(1, ip_address="192.0.2.201"),
        host(3, boot_file_name="outer"),
        host(4, ip_address="192.0.2.12", hostname="outer"),
        host(5, ip_address="10.9.9.9", boot_file_name="elsewhere"),
    ]
    v4.serve(dhcp4(subnet4(reservations=inner), reservations=outer) | mode)
    for number in (11, 12, 13, 1, 2, 3, 4, 5):
        client = Client4(v4, number)
        client.lease()
        client.renew()


def test_v4_reservation_of_an_address_in_use(v4):
    v4.serve(dhcp4())
    occupant, owner, third = (Client4(v4, number) for number in (1, 2, 3))
    occupant.lease()
    owner.lease()
    v4.serve(dhcp4(subnet4(reservations=[host(2, ip_address=occupant.address)])))
    reserved = occupant.address
    owner.renew()
    owner.request(wants=reserved, expect=NAK)
    owner.lease()
    third.lease(wants=reserved)
    occupant.renew(expect=NAK)
    occupant.lease()
    third.request(wants=reserved, expect=NAK)
    owner.renew(expect=NAK)
    assert owner.lease()["yiaddr"] == reserved
    owner.decline()
    owner.lease()


def test_v4_one_address_for_two_hosts(v4):
    reservations = [host(1, ip_address="192.0.2.12"), host(2, ip_address="192.0.2.12")]
    v4.serve(dhcp4(subnet4(reservations=reservations), ip_reservations_unique=False, reservations_lookup_first=True))
    one, two = Client4(v4, 1), Client4(v4, 2)
    one.lease()
    two.lease()
    one.release()
    two.renew(expect=NAK)
    two.lease()


def test_v4_in_a_shared_network(v4):
    own = [option("routers", "10.0.2.9")]
    members = [
        subnet4(
            "10.0.1", 1, reservations=[host(1, hostname="first"), host(3, hostname="first", client_classes=["gold"])]
        ),
        subnet4(
            "10.0.2",
            2,
            reservations=[
                host(1, ip_address="10.0.2.101", hostname="moved"),
                host(2, hostname="second", option_data=own),
            ],
        ),
        subnet4("10.0.3", 3, client_classes=["gold"], reservations=[host(4, ip_address="10.0.3.104")]),
    ]
    classes = [client_class("gold", option_data=[option("domain-name", "gold")], valid_lifetime=77)]
    outer = [host(5, ip_address="10.0.2.105", client_classes=["gold"])]
    v4.serve(dhcp4(client_classes=classes, reservations=outer) | network(*members, reservations_global=True))
    for number in (1, 2, 3, 4, 5):
        client = Client4(v4, number, {55: bytes([12])}, relay=RELAY4)
        client.lease()
        client.renew()
        client.inform(ciaddr=client.address)


@pytest.mark.parametrize("early", [False, True])
def test_v4_classes_of_a_reservation(v4, early):
    classes = [
        client_class("gold"),
        client_class("plain", "not member('gold')", option_data=[option("domain-name", "plain")]),
        client_class("stranger", "member('UNKNOWN')", boot_file_name="stranger"),
        client_class("friend", "member('KNOWN') and member('gold')", server_hostname="friend"),
    ]
    pools = [pool4(10, 19, client_classes=["plain"]), pool4(20, 29, client_classes=["friend"]), pool4(30, 39)]
    inner = [host(2, client_classes=["gold"]), host(4, client_classes=["DROP"])]
    subnets = [
        subnet4("10.0.1", 1, interface="eth1", client_classes=["gold"]),
        subnet4(id=2, pools=pools, reservations=inner),
    ]
    outer = [host(1, client_classes=["gold"]), host(5, client_classes=["DROP"]), host(6)]
    config = dhcp4(*subnets, client_classes=classes, reservations=outer, reservations_global=True)
    v4.serve(config | {"early-global-reservations-lookup": early})
    for number in (1, 2, 3, 6):
        Client4(v4, number).lease()
    for number in (4, 5):
        Client4(v4, number).discover(expect=None)


@pytest.mark.parametrize("order", [None, ["duid"], ["duid", "hw-address"]])
def test_v6_by_each_identifier(v6, order):
    reservations = [
        host(1, ip_addresses=["2001:db8:1::101"]),
        {"duid": "00:03:00:01:02:00:00:00:00:01", "ip-addresses": ["2001:db8:1::102"]},
        host(2, prefixes=["3000:9::/48"]),
    ]
    v6.serve(dhcp6(subnet6(reservations=reservations)) | ({"host-reservation-identifiers": order} if order else {}))
    v6.excuse("lease-counts")
    for number in (1, 2):
        Client6(v6, number, wants=BOTH).lease()


@pytest.mark.parametrize("mode", MODES)
def test_v6_where_reservations_are_looked_for(v6, mode):
    inner = [
        host(1, ip_addresses=["2001:db8:1::101"], prefixes=["3000:7::/48"]),
        host(2, ip_addresses=["2001:db8:1::11"], prefixes=["3000:1:0:100::/56"]),
        host(3, hostname="inner"),
    ]
    outer = [
        host(1, ip_addresses=["2001:db8:1::201"]),
        host(3, ip_addresses=["2001:db8:1::203"]),
        host(4, ip_addresses=["2001:db8:1::12"], prefixes=["3000:8::/48"], hostname="outer"),
        host(5, ip_addresses=["2001:db8:9::1"]),
    ]
    v6.serve(dhcp6(subnet6(reservations=inner), reservations=outer) | mode).excuse("lease-counts")
    for number in (11, 12, 13):
        Client6(v6, number, wants=BOTH).lease()
    for number in (1, 2, 3, 4, 5):
        client = Client6(v6, number, wants=BOTH)
        client.lease()
        client.renew()


def test_v6_reservation_of_a_lease_in_use(v6):
    v6.serve(dhcp6())
    occupant, owner = Client6(v6, 1, wants=BOTH), Client6(v6, 2, wants=BOTH)
    address, prefix = occupant.lease().given()
    owner.lease()
    v6.serve(dhcp6(subnet6(reservations=[host(2, ip_addresses=[address], prefixes=[prefix])]))).excuse("lease-counts")
    owner.renew()
    owner.lease()
    Client6(v6, 3).solicit(ias=[na(address), pd(prefix)])
    occupant.solicit()
    occupant.renew()
    owner.solicit()
    assert owner.renew().given() == [address, prefix]


def test_v6_several_reserved_leases(v6):
    reserved = settings(ip_addresses=["2001:db8:1::102", "2001:db8:1::101"], prefixes=["3000:8::/48", "3000:7::/48"])
    v6.serve(dhcp6(subnet6(reservations=[host(1, **reserved), host(2, **reserved)]), ip_reservations_unique=False))
    v6.excuse("lease-counts")
    one, two = Client6(v6, 1, wants=BOTH), Client6(v6, 2, wants=BOTH)
    one.lease()
    one.renew()
    two.lease()
    one.lease(ias=[association(iaid=iaid) for association in (na, pd) for iaid in (1, 2, 3)])
    one.renew()


def test_v6_in_a_shared_network(v6):
    own = [option("dns-servers", "2001:db8::2")]
    members = [
        remote6("2001:db8:101", 1, reservations=[host(1, hostname="first"), host(3, client_classes=["gold"])]),
        remote6(
            "2001:db8:102",
            2,
            reservations=[host(1, ip_addresses=["2001:db8:102::101"], hostname="moved"), host(2, option_data=own)],
        ),
        remote6("2001:db8:103", 3, client_classes=["gold"], reservations=[host(4, prefixes=["3000:9::/48"])]),
    ]
    classes = [client_class("gold", option_data=[option("dns-servers", "2001:db8::3")], valid_lifetime=77)]
    outer = [host(5, ip_addresses=["2001:db8:102::105"], client_classes=["gold"])]
    v6.serve(dhcp6(client_classes=classes, reservations=outer) | network(*members, reservations_global=True))
    v6.excuse("lease-counts")
    for number in (1, 2, 3, 4, 5):
        client = Client6(v6, number, {6: codes(23, 39)}, wants=BOTH, relays=[Relay(RELAY6)])
        client.lease()
        client.renew()
        client.inform()


@pytest.mark.parametrize("early", [False, True])
def test_v6_classes_of_a_reservation(v6, early):
    classes = [
        client_class("gold"),
        client_class("plain", "not member('gold')", option_data=[option("dns-servers", "2001:db8::1")]),
        client_class("friend", "member('KNOWN') and member('gold')", preferred_lifetime=55),
    ]
    pools = [
        pool6(0x10, 0x19, client_classes=["plain"]),
        pool6(0x20, 0x29, client_classes=["friend"]),
        pool6(0x30, 0x39),
    ]
    inner = [host(2, client_classes=["gold"]), host(4, client_classes=["DROP"])]
    subnets = [subnet6("2001:db8:101", 1, client_classes=["gold"]), subnet6(id=2, pools=pools, reservations=inner)]
    outer = [host(1, client_classes=["gold"]), host(5, client_classes=["DROP"]), host(6)]
    config = dhcp6(*subnets, client_classes=classes, reservations=outer, reservations_global=True)
    v6.serve(config | {"early-global-reservations-lookup": early})
    for number in (1, 2, 3, 6):
        Client6(v6, number, {6: codes(23)}).lease()
    for number in (4, 5):
        Client6(v6, number).solicit(expect=ANY)
