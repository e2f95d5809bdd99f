"""Host names and FQDN options, while DNS updates are off."""

import pytest

from harness.configs import (
    RELAY4,
    RELAY6,
    dhcp4,
    dhcp6,
    host,
    network,
    option,
    pd_pool,
    pool4,
    pool6,
    remote6,
    settings,
    subnet4,
    subnet6,
)
from harness.dhcp4 import Client4, labels
from harness.dhcp6 import IA_NA, IA_PD, Client6, Relay, codes
from harness.twins import ANY

RULES = [
    {},
    settings(ddns_qualifying_suffix="Example.org"),
    settings(ddns_qualifying_suffix="example.org.", hostname_char_replacement="x", ddns_override_client_update=True),
    settings(ddns_qualifying_suffix="example.org", hostname_char_set="", ddns_override_no_update=True),
    settings(hostname_char_set="[^a-z]", hostname_char_replacement="-", ddns_send_updates=False),
    settings(ddns_replace_client_name="always", ddns_qualifying_suffix="example.org", ddns_generated_prefix="Dyn"),
    settings(ddns_replace_client_name="always"),
    settings(ddns_replace_client_name="when-present", ddns_qualifying_suffix="example.org."),
    settings(ddns_replace_client_name="when-not-present", ddns_qualifying_suffix="example.org"),
]
NAMES = ["one", "Two.", "three.lab", "four.lab.", "five.example.org", "sixexample.org", ""]
UNCLEAN = ["se ven_$", "a,b", "$$", "new\nline"]
RESERVED = [host(101, hostname="Kept"), host(102, hostname="kept.lab"), host(103, hostname="kept.lab.")]


def names(rules, *more):
    return NAMES if rules.get("hostname-char-set") == "" else [*NAMES, *UNCLEAN, *more]


@pytest.mark.parametrize("rules", RULES)
def test_v4_host_name_option(v4, rules):
    v4.serve(dhcp4(subnet4(size=40, reservations=RESERVED)) | rules)
    for number, name in enumerate([None, *names(rules, "in\0side", "a.$.b"), "ended\0", ".", "a..b", " padded "], 1):
        Client4(v4, number, {12: name}).lease()
    for number in (101, 102, 103):
        client = Client4(v4, number)
        client.lease()
        client.renew({55: bytes([12])})
        client.renew({12: "own"})
    client = Client4(v4, 50)
    client.lease({12: "first"})
    for change in [{12: "second"}, {}, {55: bytes([12, 81])}]:
        client.renew(change)


@pytest.mark.parametrize("rules", RULES)
def test_v4_fqdn_option(v4, rules):
    v4.serve(dhcp4(subnet4(size=60, reservations=RESERVED)) | rules)
    for number, name in enumerate(names(rules), 1):
        Client4(v4, number, {81: b"\1\0\0" + name.encode()}).lease()
        Client4(v4, 20 + number, {81: b"\5\0\0" + (labels(name) if name else b""), 12: "unused"}).lease()
    for flags in (0, 2, 4, 8, 12):
        Client4(v4, 40 + flags, {81: bytes([flags, 1, 2]) + (labels("name") if flags & 4 else b"name")}).lease()
    for number in (101, 102, 103):
        Client4(v4, number, {81: b"\4\0\0" + labels("own")}).lease()
    Client4(v4, 61, {81: b"\xf1\0\0name"}).discover(expect=ANY)


def test_v4_rules_of_the_pool_and_subnet_that_serve(v4):
    pools = [
        pool4(10, 10, "10.0.1", ddns_qualifying_suffix="pool.org"),
        pool4(11, 11, "10.0.1", ddns_replace_client_name="always"),
    ]
    members = [subnet4("10.0.1", 1, pools=pools), subnet4("10.0.2", 2, ddns_qualifying_suffix="second.org")]
    v4.serve(
        dhcp4(option_data=[option("host-name", "configured")]) | network(*members, ddns_qualifying_suffix="floor.org")
    )
    for number in (1, 2, 3):
        client = Client4(v4, number, relay=RELAY4)
        client.lease({12: "name"})
        client.renew({81: b"\0\0\0name"})
        client.renew({55: bytes([12])})


@pytest.mark.parametrize("rules", RULES)
def test_v6_fqdn_option(v6, rules):
    v6.serve(
        dhcp6(subnet6(pools=[pool6(0, 0x40)], pd_pools=[pd_pool("3000:1::", 48, 56)], reservations=RESERVED)) | rules
    )
    for number, name in enumerate([None, *names(rules)], 1):
        sent = None if name is None else b"\1" + (labels(name) if name else b"")
        client = Client6(v6, number, {39: sent}, wants=(IA_NA, IA_PD))
        client.lease()
        client.renew()
    for flags in (0, 2, 4):
        Client6(v6, 40 + flags, {39: bytes([flags]) + labels("name")}).lease()
    for number in (101, 102, 103):
        client = Client6(v6, number)
        client.lease()
        client.renew({6: codes(39)})
        client.renew({39: b"\1" + labels("own")})
    client = Client6(v6, 50)
    client.lease({39: b"\1" + labels("first")})
    for change in [{39: b"\1" + labels("second")}, {}, {6: codes(39)}]:
        client.renew(change)
    client.inform({39: b"\1" + labels("name")})
    Client6(v6, 51, {39: b"\1"}, wants=[IA_PD]).lease()
    Client6(v6, 52, {39: b"\1" + labels("name")}, interface="eth2").lease()


def test_v6_rules_of_the_pool_and_subnet_that_serve(v6):
    pools = [
        pool6(0x10, 0x10, "2001:db8:101", ddns_qualifying_suffix="pool.org"),
        pool6(0x11, 0x11, "2001:db8:101", ddns_replace_client_name="always"),
    ]
    members = [remote6("2001:db8:101", 1, pools=pools), remote6("2001:db8:102", 2, ddns_qualifying_suffix="second.org")]
    v6.serve(dhcp6() | network(*members, ddns_qualifying_suffix="floor.org")).excuse("names-across-pools")
    for number in (1, 2, 3):
        client = Client6(v6, number, {39: b"\1" + labels("name")}, relays=[Relay(RELAY6)])
        client.lease()
        client.renew()


@pytest.mark.parametrize("fqdn", [b"\5\0\0\0", b"\1\0\0."])
def test_v4_root_is_no_name(v4, fqdn):
    v4.serve(dhcp4())
    assert Client4(v4, 1, {81: fqdn}).lease().option(81) is None


def test_v6_root_is_no_name(v6):
    v6.serve(dhcp6())
    assert Client6(v6, 1, {39: b"\1\0"}).lease().option(39) is None
