"""Options: their encoding, and which scope's value a client gets."""

import json

import pytest

from harness import dhcp4 as wire4
from harness import dhcp6 as wire6
from harness.configs import (
    RELAY6,
    client_class,
    definition,
    dhcp4,
    dhcp6,
    host,
    network,
    option,
    pd_pool,
    pool4,
    pool6,
    remote6,
    subnet4,
    subnet6,
)
from harness.dhcp4 import Client4, u32
from harness.dhcp6 import IA_NA, IA_PD, Client6, Relay, codes
from harness.kea import EXAMPLES
from harness.meaning import parse
from harness.twins import ANY

CABLE = u32(4491)
VALUES = {
    "binary": "0A0B0C",
    "boolean": "true",
    "fqdn": "Mixed.Example.org",
    "int8": "-5",
    "int16": "-300",
    "int32": "-70000",
    "uint8": "0x1f",
    "uint16": "65535",
    "uint32": "4294967295",
    "ipv4-address": "192.0.2.7",
    "ipv6-address": "2001:db8::7",
    "ipv6-prefix": "2001:db8:8000::/33",
    "psid": "3/4",
    "string": "text\\, with a comma",
    "tuple": "some text",
}


def example(family, name):
    server = parse((EXAMPLES / f"kea{family}" / name).read_text())[f"Dhcp{family}"]
    return json.loads(json.dumps({key: server[key] for key in ("option-def", "option-data") if key in server}))


def test_v4_every_standard_option(v4):
    v4.serve(dhcp4() | example(4, "all-options.json"))
    client = Client4(v4, 1)
    replies = [client.discover({55: bytes(range(first, min(first + 8, 255)))}) for first in range(1, 255, 8)]
    assert len({code for reply in replies for code, _ in reply["options"]}) > 100


@pytest.mark.parametrize("name", ["all-options.json", "softwire46.json"])
def test_v6_every_standard_option(v6, name):
    server = parse((EXAMPLES / "kea6" / name).read_text())["Dhcp6"]
    own = server.get("option-data", []) + [it for subnet in server["subnet6"] for it in subnet.get("option-data", [])]
    v6.serve(dhcp6(option_def=server.get("option-def", []), option_data=own))
    client = Client6(v6, 1)
    replies = [client.solicit({6: codes(*range(first, first + 8))}) for first in range(1, 160, 8)]
    assert len({code for reply in replies for code, _ in reply["options"]}) > (40 if name.startswith("all") else 3)


def custom_options(first, space):
    """Each type alone, as an array and in a record, and three spaces one inside another."""
    entries = [({"type": kind}, value) for kind, value in VALUES.items()]
    entries += [
        ({"type": kind, "array": True}, f"{VALUES[kind]}, {VALUES[kind]}")
        for kind in ("uint16", "fqdn", "tuple", "boolean")
    ]
    record = ["uint8", "ipv4-address", "tuple", "fqdn", "string"]
    entries.append(({"type": "record", "record-types": ", ".join(record)}, ", ".join(VALUES[it] for it in record)))
    entries.append(({"type": "record", "record-types": "boolean, uint16", "array": True}, "false, 1, 2, 3"))
    entries.append(({"type": "empty"}, ""))
    entries.append(({"type": "uint16", "encapsulate": "outer"}, "7"))
    definitions = [
        {"name": f"o{code}", "code": code, "space": space} | shape for code, (shape, _) in enumerate(entries, first)
    ]
    data = [option(code, value, always_send=True) for code, (_, value) in enumerate(entries, first)]
    definitions += [
        definition("text", 9, "string", space="outer"),
        definition("box", 2, "empty", space="outer", encapsulate="inner"),
        definition("number", 1, "uint32", space="inner"),
    ]
    data += [option("text", "nine", space="outer"), option("box", space="outer"), option("number", "5", space="inner")]
    data += [
        option(first + 28, "'quoted'", csv_format=False, always_send=True),
        option(first + 29, "1:2 3".replace(" ", ":"), csv_format=False, always_send=True),
    ]
    return {"option-def": definitions, "option-data": data}


def test_v4_definitions(v4):
    v4.serve(dhcp4() | custom_options(224, "dhcp4"))
    assert len(Client4(v4, 1).lease()["options"]) > 25


def test_v6_definitions(v6):
    v6.serve(dhcp6() | custom_options(1000, "dhcp6"))
    assert len(Client6(v6, 1).lease()["options"]) > 25


def test_v4_options_with_notations_of_their_own(v4):
    data = [
        option(
            "classless-static-route", "192.168.30.0/24 - 192.168.31.1, 0.0.0.0/0 - 10.0.0.1, 10.1.128.0/17-10.0.0.2"
        ),
        option("domain-search", "one.example.org, two.example.org."),
        option("v4-dnr", "1, a.example. | 2, b.example., 10.0.0.1 10.0.0.2, alpn=dot\\,doq port=853 dohpath=/q{?dns}"),
        option("subnet-mask", "255.255.0.0"),
        option("dhcp-lease-time", "5"),
        option("dhcp-renewal-time", "4"),
    ]
    v4.serve(dhcp4(option_data=data))
    reply = Client4(v4, 1, {55: bytes([121, 119, 162, 1, 51, 58])}).lease()
    assert reply.option(121).startswith(bytes.fromhex("18c0a81ec0a81f01"))
    Client4(v4, 2).lease()


def test_v6_options_with_notations_of_their_own(v6):
    ntp = "v6-ntp-server-suboptions"
    data = [
        option("v6-dnr", "2, b.example., 2001:db8::1 2001:db8::2, alpn=h2\\,h3 dohpath=/q{?dns}"),
        option("domain-search", "one.example.org, two.example.org."),
        option("ntp-server"),
        option("ntp-server-fqdn", "time.example.org", space=ntp),
        option("ntp-server-address", "2001:db8::123", space=ntp),
        option("bootfile-param", "one, two"),
    ]
    v6.serve(dhcp6(option_data=data))
    assert len(Client6(v6, 1, {6: codes(144, 24, 56, 60)}).lease()["options"]) == 8


@pytest.mark.parametrize("size", [253, 254, 255, 256, 600])
def test_v4_long_options(v4, size):
    definitions = [
        definition("box", 231, "empty", encapsulate="inner"),
        *(definition(f"o{n}", n, "string", space="inner") for n in (1, 2)),
    ]
    data = [
        option(230, "ab" * size, csv_format=False),
        option("box"),
        option(1, "x" * size, space="inner"),
        option(2, "y" * 9, space="inner"),
    ]
    v4.serve(dhcp4(option_def=definitions, option_data=data))
    assert len(Client4(v4, 1, {55: bytes([230])}).discover().option(230)) == size
    assert len(Client4(v4, 1, {55: bytes([231])}).discover().option(231)) > size


def test_v4_ipv6_only_preferred(v4):
    wait = [option("v6-only-preferred", "1800")]
    v4.serve(
        dhcp4(option_data=[*wait, option("routers", "10.9.9.9")])
        | network(subnet4("10.0.2", 3), option_data=wait)
        | {
            "subnet4": [
                subnet4(option_data=wait, reservations=[host(3, ip_address="192.0.2.99")]),
                subnet4("10.0.1", 2),
            ]
        }
    )
    for number, relay in enumerate([None, "10.0.1.1", None, "10.0.2.1"], 1):
        client = Client4(v4, number, {12: "name"}, relay=relay)
        client.discover({55: bytes([108])})
        client.lease()
        client.request({55: bytes([108])})
        client.renew({55: bytes([108])})
        client.inform({55: bytes([108])}, ciaddr=client.address)


def at_every_scope(family, value, flags):
    """Option n is given by the nth scope and all beyond it; `flags` go on the global entries."""
    first = 224 if family == 4 else 1000
    scopes = [[option(first + code, f"0{depth}", csv_format=False) for code in range(depth + 1)] for depth in range(7)]
    host_, pool, subnet, shared, early, late, server = scopes
    classes = [
        client_class("early", "member('ALL')", option_data=early),
        client_class("late", "member('ALL')", option_data=late),
    ]
    if family == 4:
        member = subnet4(pools=[pool4(10, 19, option_data=pool)])
    else:
        member = subnet6(pools=[pool6(0x10, 0x19, option_data=pool)])
    member |= {"option-data": subnet, "reservations": [host(1, option_data=host_)]}
    return value(client_classes=classes, option_data=[it | flags for it in server]) | network(
        member, option_data=shared
    )


@pytest.mark.parametrize("flags", [{}, {"always-send": True}, {"never-send": True}])
def test_v4_closest_scope_gives_the_value(v4, flags):
    v4.serve(at_every_scope(4, dhcp4, flags))
    for number in (1, 2):
        Client4(v4, number, {55: bytes(range(224, 231))}).lease()
        Client4(v4, number).inform(ciaddr="192.0.2.10")


@pytest.mark.parametrize("flags", [{}, {"always-send": True}, {"never-send": True}])
def test_v6_closest_scope_gives_the_value(v6, flags):
    v6.serve(at_every_scope(6, dhcp6, flags))
    for number in (1, 2):
        Client6(v6, number, {6: codes(*range(1000, 1007))}).lease()
        Client6(v6, number).inform()


def test_v4_never_send_and_the_options_that_the_server_makes(v4):
    withheld = [
        "time-servers",
        "subnet-mask",
        "host-name",
        "dhcp-lease-time",
        "dhcp-server-identifier",
        "dhcp-client-identifier",
    ]
    values = ["10.0.0.1", "255.0.0.0", "x", "5", "192.0.2.1", "0102"]
    v4.serve(
        dhcp4(option_data=[option(name, value, never_send=True) for name, value in zip(withheld, values, strict=True)])
    )
    Client4(v4, 1, {12: "name", 61: b"\1id", 55: bytes([1, 4, 12])}).lease()


def tagged(code):
    def entry(offset, data, *tags, **more):
        return option(code + offset, data, csv_format=False, **more) | ({"client-classes": list(tags)} if tags else {})

    inner = [
        entry(0, "01"),
        entry(0, "02", "a"),
        entry(0, "03", "b", "c"),
        entry(1, "04", "a"),
        entry(2, "05", "a", always_send=True),
    ]
    inner += [entry(3, "06", "b", never_send=True), entry(4, "0a", "a"), entry(4, "0b", "b")]
    outer = [entry(1, "07"), entry(2, "08"), entry(3, "09")]
    return inner, outer


def test_v4_class_tags(v4):
    inner, outer = tagged(224)
    classes = [client_class(name, f"match('.*{name}.*', option[77].hex)") for name in "abc"]
    definitions = [
        definition("box", 230, "empty", encapsulate="inner"),
        *(definition(f"o{n}", n, "uint8", space="inner") for n in (1, 2)),
    ]
    outer += [option("box"), option(1, "1", space="inner", client_classes=["a"]), option(2, "2", space="inner")]
    v4.serve(dhcp4(subnet4(option_data=inner), option_data=outer, client_classes=classes, option_def=definitions))
    for member in ["x", "a", "b", "c", "ab"]:
        Client4(v4, 1, {77: member}).discover()
        Client4(v4, 1, {77: member, 55: bytes(range(224, 231))}).discover()


def test_v6_class_tags(v6):
    inner, outer = tagged(1000)
    classes = [client_class(name, f"match('.*{name}.*', option[999].hex)") for name in "abc"]
    v6.serve(dhcp6(subnet6(option_data=inner), option_data=outer, client_classes=classes))
    for member in ["x", "a", "b", "c", "ab"]:
        Client6(v6, 1, {999: member}).solicit()
        Client6(v6, 1, {999: member, 6: codes(*range(1000, 1005))}).solicit()


def test_v4_option_43_by_class_and_scope(v4):
    shared = "vendor-encapsulated-options-space"
    definitions = [
        definition("url", 1, "string", space=shared),
        definition("port", 2, "uint16", space=shared),
        definition("vlan", 1, "uint16", space="acme"),
    ]
    classes = [
        client_class(
            "VENDOR_CLASS_raw",
            option_def=[definition("vendor-encapsulated-options", 43, "binary")],
            option_data=[option(43, "0102AB")],
        ),
        client_class(
            "VENDOR_CLASS_acme",
            option_def=[
                definition("vendor-encapsulated-options", 43, "empty", encapsulate="acme"),
                definition("own", 230, "uint8"),
            ],
            option_data=[option(43), option("vlan", "7", space="acme"), option("own", "9")],
        ),
        client_class("VENDOR_CLASS_split", option_data=[option("port", "81", space=shared)]),
    ]
    data = [option(43), option("url", "http://global", space=shared)]
    subnets = [
        subnet4(),
        subnet4("10.0.1", 2, option_data=[option(43)]),
        subnet4("10.0.2", 3, option_data=[option("port", "80", space=shared)]),
    ]
    v4.serve(dhcp4(*subnets, option_def=definitions, option_data=data, client_classes=classes))
    for vendor in ["raw", "acme", "split", None]:
        for relay in [None, "10.0.1.1", "10.0.2.1"]:
            Client4(v4, 1, {60: vendor, 55: bytes([43, 230]), 43: b"\1\7odd"}, relay=relay).discover()


def vendor_data(family, container):
    definitions = [
        definition(f"o{code}", code, "string", space=f"vendor-{vendor}")
        for vendor in (100, 200, 300)
        for code in (5, 6, 7)
    ]
    data = [option(container, "100"), option(container, "400")]
    data += [option(5, "always", space=f"vendor-{vendor}", always_send=True) for vendor in (100, 200)]
    data += [option(6, "asked", space=f"vendor-{vendor}") for vendor in (100, 300)]
    data += [option("tftp-servers", "10.0.0.1" if family == 4 else "2001:db8::1", space="vendor-4491")]
    own = [
        option(5, "nearer", space="vendor-100"),
        option(7, "never", space="vendor-100", never_send=True, always_send=True),
    ]
    return definitions, data, own


@pytest.mark.parametrize("always", [False, True])
def test_v4_vendor_options(v4, always):
    definitions, data, own = vendor_data(4, "vivso-suboptions")
    data += [option("vivco-suboptions", "100, 03616263"), option("vivco-suboptions", "200, 0178")]
    data[0]["always-send"] = always
    v4.serve(dhcp4(subnet4(option_data=own), option_def=definitions, option_data=data))
    cable = CABLE + b"\3" + wire4.tlv({1: b"\2"})
    for sent in [
        {},
        {125: cable},
        {125: u32(200) + b"\0"},
        {125: u32(300) + b"\3\1\1\6"},
        {124: u32(200) + b"\2\1x"},
        {125: u32(200) + b"\0" + cable},
    ]:
        for asked in [None, bytes([125]), bytes([124])]:
            Client4(v4, 1, sent | {55: asked}).discover()


@pytest.mark.parametrize("always", [False, True])
def test_v6_vendor_options(v6, always):
    definitions, data, own = vendor_data(6, "vendor-opts")
    data += [option("vendor-class", "100, 0003616263"), option("vendor-class", "200, 000178")]
    data[0]["always-send"] = always
    v6.serve(dhcp6(subnet6(option_data=own), option_def=definitions, option_data=data))
    cable = (17, CABLE + wire6.tlv({1: codes(32)}))
    for sent in [
        [],
        [cable],
        [(17, u32(200))],
        [(17, u32(300) + wire6.tlv({1: codes(6)}))],
        [(16, u32(200) + b"\0\1x")],
        [(17, u32(200)), cable],
    ]:
        for asked in [None, codes(17), codes(16)]:
            Client6(v6, 1, {6: asked}).solicit(tail=wire6.tlv(sent))


def test_v6_options_of_both_pools(v6):
    addresses = [
        pool6(0x10, 0x19, option_data=[option("dns-servers", "2001:db8::1"), option("sntp-servers", "2001:db8::1")])
    ]
    prefixes = [
        pd_pool(
            "3000:1::", 48, 56, option_data=[option("dns-servers", "2001:db8::2"), option("nis-servers", "2001:db8::2")]
        )
    ]
    v6.serve(dhcp6(subnet6(pools=addresses, pd_pools=prefixes)))
    for number, wants in enumerate([(IA_NA, IA_PD), (IA_PD, IA_NA), (IA_PD,)], 1):
        client = Client6(v6, number, {6: codes(23, 27, 31)}, wants=wants)
        client.lease()
        client.renew()
        client.confirm(expect=ANY)
        client.release()


def test_v6_relay_supplied_options(v6):
    data = [option("dns-servers", "2001:db8::53"), option(120, "00", csv_format=False, never_send=True)]
    v6.serve(dhcp6(remote6("2001:db8:101", 1), relay_supplied_options=["110", "120", "dns-servers"], option_data=data))
    near = Relay(RELAY6, {66: wire6.tlv({65: b"\4near\0", 110: "near", 111: "not listed", 120: "x", 23: bytes(16)})})
    far = Relay("::", {66: wire6.tlv({110: "far"})})
    for relays in ([near], [near, far]):
        for asked in (None, codes(23, 110)):
            client = Client6(v6, 1, {6: asked}, relays=relays)
            client.lease()
            client.release()
