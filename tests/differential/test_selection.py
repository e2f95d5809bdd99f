"""Which subnet a client is served from, and what that subnet inherits."""

import pytest

from harness.configs import (
    RELAY4,
    RELAY6,
    addresses,
    client_class,
    dhcp4,
    dhcp6,
    network,
    option,
    pool4,
    remote6,
    settings,
    subnet4,
    subnet6,
)
from harness.dhcp4 import NAK, Client4
from harness.dhcp6 import IA_NA, IA_PD, Client6, Relay, codes, na
from harness.twins import ANY


def test_v4_by_interface_relay_and_own_address(v4):
    listed = {"ip-addresses": ["172.16.0.1", "10.0.1.2"]}
    v4.serve(
        dhcp4(
            subnet4(), subnet4("10.0.1", 2), subnet4("10.0.2", 3, relay=listed), subnet4("10.0.3", 4, interface="eth2")
        )
    )
    for number, how in enumerate(
        [{}, {"interface": "eth2"}, *({"relay": it} for it in [RELAY4, *listed["ip-addresses"]])], 1
    ):
        client = Client4(v4, number, **how)
        client.lease()
        client.renew()
        client.rebind()
    Client4(v4, 9).discover(unicast=True, source="10.0.2.77", expect=ANY)
    Client4(v4, 9).discover(unicast=True, expect=ANY)


@pytest.mark.parametrize("ignore", [False, True])
def test_v4_by_link_selection_and_option_118(v4, ignore):
    subnets = [subnet4(), subnet4("10.0.1", 2), subnet4("10.0.2", 3), subnet4("10.0.3", 4)]
    v4.serve(dhcp4(*subnets, compatibility={"ignore-rai-link-selection": ignore}))
    link, chosen, nowhere = addresses("10.0.2.0"), addresses("10.0.3.0"), addresses("172.16.0.0")
    Client4(v4, 1, relay=RELAY4, agent={5: link}).lease()
    Client4(v4, 2, {118: chosen}, relay=RELAY4).lease()
    Client4(v4, 3, {118: chosen}, relay=RELAY4, agent={5: link}).lease()
    Client4(v4, 4, {118: chosen}, relay=RELAY4, agent={1: "port"}).lease()
    Client4(v4, 5, {118: chosen}).lease()
    Client4(v4, 6, {118: nowhere}, relay=RELAY4).discover(expect=None)
    Client4(v4, 7, relay=RELAY4, agent={5: nowhere}).discover(expect=ANY)
    Client4(v4, 8, relay=RELAY4, agent={5: bytes(4)}).discover(expect=ANY)


def test_v4_relay_overrides_the_server_identifier_and_names_its_port(v4):
    v4.serve(dhcp4(subnet4("10.0.1", 2)))
    client = Client4(v4, 1, relay=RELAY4, agent={11: addresses(RELAY4)})
    client.lease()
    client.request(wants="10.0.1.10", mac=b"\2other", expect=NAK)
    client.request({54: addresses(RELAY4)})
    client.request({54: addresses(RELAY4), 82: None}, expect=None)
    Client4(v4, 2, relay=RELAY4, agent={19: b"\0\0"}).lease(port=1067)
    Client4(v4, 3, relay=RELAY4, agent={1: "port"}).lease(port=68)


def test_v4_first_subnet_whose_guard_passes(v4):
    classes = [client_class("phone", "option[60].text == 'phone'")]
    narrow = {"id": 1, "subnet": "10.0.1.0/25", "pools": [pool4(100, 110, "10.0.1")], "client-classes": ["phone"]}
    wide = {"id": 5, "subnet": "10.0.0.0/16", "pools": [pool4(10, 20, "10.0.9")]}
    v4.serve(dhcp4(subnet4("10.0.1", 7), wide, narrow, client_classes=classes))
    Client4(v4, 1, relay=RELAY4).lease()
    Client4(v4, 2, {60: "phone"}, relay=RELAY4).lease()


@pytest.mark.parametrize("where", [{"interface": "eth1"}, {"relay": {"ip-addresses": [RELAY4]}}, {}])
def test_v4_shared_network_fills_subnet_after_subnet(v4, where):
    members = [
        subnet4("10.0.3", 3, size=3, valid_lifetime=300, next_server="10.0.3.3"),
        subnet4("10.0.1", 2, size=2, option_data=[option("routers", "10.0.1.1")]),
        subnet4("10.0.2", 1, size=2, client_classes=["VENDOR_CLASS_phone"]),
    ]
    v4.serve(dhcp4() | network(*members, option_data=[option("routers", "10.9.9.9")], renew_timer=100, **where))
    relay = None if "interface" in where else RELAY4
    clients = [Client4(v4, number, {60: "phone" if number % 3 == 0 else None}, relay=relay) for number in range(1, 7)]
    for client in clients:
        client.lease()
    Client4(v4, 7, relay=relay).discover(expect=ANY)
    for client in clients:
        v4.wait(1)
        client.renew()
        client.reboot()
        client.inform(ciaddr=client.address)
        client.release()
    for number in range(10, 14):
        Client4(v4, number, relay=relay).lease(wants="10.0.1.11" if number == 12 else None)


def test_v4_settings_are_inherited_one_by_one(v4):
    top = settings(
        renew_timer=100, rebind_timer=200, next_server="10.9.0.1", boot_file_name="top", server_hostname="top"
    )
    middle = settings(rebind_timer=300, boot_file_name="middle", valid_lifetime=900, match_client_id=False)
    members = [
        subnet4("10.0.1", 1, size=1),
        subnet4("10.0.2", 2, size=1, renew_timer=150, next_server="0.0.0.0", boot_file_name="", match_client_id=True),
        subnet4("10.0.3", 3, size=1, next_server="", server_hostname="own", valid_lifetime=800),
    ]
    v4.serve(dhcp4() | top | network(*members, **middle) | {"subnet4": [subnet4(id=4)]})
    for number in (1, 2, 3):
        Client4(v4, number, {61: bytes([1, number])}, relay=RELAY4).lease()
    Client4(v4, 4, {61: b"\1\4"}).lease()


def test_v6_by_interface_link_address_and_interface_id(v6):
    subnets = [
        subnet6(),
        remote6("2001:db8:101", 2),
        remote6("2001:db8:102", 3, relay={"ip-addresses": ["2001:db8:aaaa::1", "2001:db8:101::2"]}),
        remote6("2001:db8:103", 4, interface_id="port-7"),
        remote6("2001:db8:2", 5),
    ]
    v6.serve(dhcp6(*subnets))
    named, other = {18: "port-7"}, {18: "unheard-of"}
    paths = [
        [],
        [Relay(RELAY6)],
        [Relay("2001:db8:aaaa::1")],
        [Relay("2001:db8:101::2")],
        [Relay(RELAY6, named)],
        [Relay(RELAY6, other)],
        [Relay("::", other), Relay(RELAY6, named)],
        [Relay("::"), Relay(RELAY6, named)],
        [Relay(RELAY6), Relay("2001:db8:102::1")],
        [Relay("fe80::1"), Relay(RELAY6)],
        [Relay("::")],
        [Relay("::", other)],
        [Relay("fe80::1")],
        [Relay("2001:db8:bbbb::1")],
    ]
    for number, relays in enumerate(paths, 1):
        Client6(v6, number, relays=relays).lease()
    Client6(v6, 30, interface="eth2").lease()
    Client6(v6, 31, interface="eth2", source="2001:db8:2::77").lease()


def test_v6_relay_gets_back_its_options_on_its_port(v6):
    v6.serve(dhcp6(remote6("2001:db8:101", 2)))
    near = Relay(RELAY6, {18: "port", 37: b"\0\0\0\1remote", 38: "subscriber", 43: codes(38, 999, 18), 135: codes(0)})
    Client6(v6, 1, relays=[near]).lease(port=1547)
    Client6(v6, 2, relays=[near, Relay("::", {135: codes(1547)})]).lease(port=2547)
    Client6(v6, 3, relays=[near, Relay("::")]).lease(port=2547)
    Client6(v6, 4, relays=[Relay(RELAY6)]).lease(port=1547, to="ff02::1:2")


@pytest.mark.parametrize(
    "where", [{"interface": "eth1"}, {"relay": {"ip-addresses": [RELAY6]}}, {"interface-id": "p"}, {}]
)
def test_v6_shared_network_fills_subnet_after_subnet(v6, where):
    members = [
        remote6("2001:db8:103", 3, size=3, valid_lifetime=300, preferred_lifetime=200),
        remote6("2001:db8:101", 2, size=2, option_data=[option("dns-servers", "2001:db8::2")]),
        remote6("2001:db8:102", 1, size=2, client_classes=["VENDOR_CLASS_phone"]),
    ]
    v6.serve(dhcp6() | network(*members, option_data=[option("dns-servers", "2001:db8::9")], renew_timer=100, **where))
    v6.excuse("leftovers-in-leases")
    relays = [] if "interface" in where else [Relay(RELAY6, {18: "p"})]
    vendor = b"\0\0\0\1\0\5phone"
    clients = [
        Client6(
            v6, number, {6: codes(23), 16: vendor if number % 3 == 0 else None}, wants=(IA_NA, IA_PD), relays=relays
        )
        for number in range(1, 9)
    ]
    for client in clients:
        client.lease()
    for client in clients:
        v6.wait(1)
        client.renew()
        client.confirm(expect=ANY)
        client.inform()
        client.release()
    for number in range(10, 14):
        Client6(v6, number, relays=relays).lease(ias=[na("2001:db8:101::11")] if number == 12 else [na()])


def test_v6_settings_are_inherited_one_by_one(v6):
    members = [
        remote6("2001:db8:101", 1, size=1),
        remote6("2001:db8:102", 2, size=1, renew_timer=150, preferred_lifetime=500),
        remote6("2001:db8:103", 3, size=1, valid_lifetime=800, calculate_tee_times=True, t2_percent=0.9),
    ]
    top = settings(renew_timer=100, preferred_lifetime=700, calculate_tee_times=False)
    v6.serve(dhcp6() | top | network(*members, valid_lifetime=900) | {"subnet6": [subnet6(id=4)]})
    for number in (1, 2, 3):
        Client6(v6, number, relays=[Relay(RELAY6)]).lease()
    Client6(v6, 4).lease()
