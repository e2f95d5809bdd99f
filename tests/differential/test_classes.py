"""Client classification. Each expression gets a class that sends an option of its own, so a reply shows them all."""

import pytest

from harness import dhcp4 as wire4
from harness import dhcp6 as wire6
from harness.configs import (
    RELAY4,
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
    subnet4,
    subnet6,
)
from harness.dhcp4 import Client4, u32
from harness.dhcp6 import IA_NA, IA_PD, Client6, Relay

COMMON = [
    "'a' == 0x61 and not (1 == 0x01) and 1 == 0x00000001",
    "'a' == 'b' or 'a' == 'a' and 'b' == 'c'",
    "4294967295 == 0xffffffff and 0x123 == 0x0123 and 10.0.0.1 == 0x0a000001",
    "substring('foobar', 1, 3) == 'oob' and substring('foobar', -2, all) == 'ar'",
    "substring('foobar', 4, -2) == 'ob' and substring('foobar', -1, -9) == 'fooba'",
    "substring('foobar', 6, 1) == '' and substring('foobar', -7, 2) == '' and substring('', 0, all) == ''",
    "concat('a', 'b') + 'c' == 'abc'",
    "ifelse('a' == 'b', 'x', 'y') == 'y'",
    "hexstring(0x0aFF10, '::') == '0a::ff::10' and hexstring('', ':') == ''",
    "lcase('MiXed') == 'mixed' and ucase('MiXed') == 'MIXED'",
    "split('a.b;c', '.;', 3) == 'c' and split('a..b', '.', 2) == '' and split('a.b', '.', 5) == ''",
    "split('a.b', '', 2) == 'a.b'",
    "split('a.b', '.', 0) == ''",
    "split('abc', '.', 1) == 'abc'",
    "addrtotext(10.0.0.1) == '10.0.0.1' and addrtotext(2001:db8:0::1) == '2001:db8::1'",
    "addrtotext('abc') == '' or 'a' == 'a'",
    "'a' == 'a' or addrtotext('abc') == ''",
    "addrtotext('') == '' and uint8totext('') == ''",
    "int8totext(0xff) == '-1' and int16totext(0xfffe) == '-2' and int32totext(0xfffffffd) == '-3'",
    "uint8totext(0xff) == '255' and uint16totext(0x0100) == '256' and uint32totext(7) == '7'",
    "uint8totext(255) == '255'",
    "match('fo+.*', 'foobar') and not match('oob', 'foobar') and match('a|[[:digit:]]{2}', '12')",
    "pkt.iface == 'eth1'",
    "pkt.len == 0",
    "member('KNOWN')",
    "member('ALL') and member('UNKNOWN')",
    "vendor[*].exists",
    "vendor[4491].exists",
    "vendor[0].exists",
    "vendor.enterprise == 4491",
    "vendor[4491].option[9].exists",
    "vendor[4491].option[9].hex == 'nine'",
    "vendor[*].option[9].hex == 'nine'",
    "vendor-class[*].exists",
    "vendor-class[77].exists",
    "vendor-class.enterprise == 77",
    "vendor-class[77].data == 'one'",
    "vendor-class[77].data[1] == 'two'",
    "vendor-class[77].data[5] == ''",
]
ONLY4 = [
    "option[60].text == 'phone'",
    "option[vendor-class-identifier].hex == 'phone'",
    "option[host-name].exists",
    "option[12].hex == 'name'",
    "option[77].hex == 'iPXE'",
    "option[93].hex == 0x0007",
    "option[93].text == '7'",
    "option[57].text == '1500'",
    "option[50].text == '10.0.1.12'",
    "option[55].hex == 0x0103",
    "option[82].option[1].hex == 'port'",
    "option[82].option[2].exists",
    "option[43].hex == 0x010161",
    "option[125].option[9].hex == 'nine'",
    "relay4[1].hex == 'port'",
    "relay4[2].exists",
    "member('VENDOR_CLASS_phone')",
    "pkt.src == 10.0.1.1",
    "pkt.dst == 255.255.255.255",
    "pkt.dst == 192.0.2.1",
    "pkt4.mac == 0x020000000001 and pkt4.hlen == 6 and pkt4.htype == 1",
    "pkt4.giaddr == 10.0.1.1",
    "pkt4.ciaddr == 0.0.0.0 and pkt4.yiaddr == 0.0.0.0 and pkt4.siaddr == 0.0.0.0",
    "pkt4.msgtype == 3",
    "pkt4.transid == 0",
    "pkt.len == 244",
    "pkt.len == 239",
]
ONLY6 = [
    "option[clientid].hex == 0x00030001020000000001",
    "option[15].hex == 0x000469505845",
    "option[8].text == '5'",
    "option[59].text == 'url'",
    "option[3].option[5].exists",
    "option[17].option[9].hex == 'nine'",
    "option[18].exists",
    "relay6[0].option[18].hex == 'far'",
    "relay6[1].option[18].hex == 'near'",
    "relay6[-1].option[18].hex == 'near'",
    "relay6[-3].option[18].exists",
    "relay6[-1].linkaddr == 2001:db8:1::2",
    "relay6[-1].peeraddr == fe80::1",
    "relay6[5].peeraddr == ''",
    "member('VENDOR_CLASS_one')",
    "pkt.src == fe80::1",
    "pkt.dst == ff02::1:2",
    "pkt6.msgtype == 3",
    "pkt6.transid == 0",
    "pkt.len == 34",
]


def showing(tests, first):
    data = [[option(code, "", csv_format=False, always_send=True)] for code in range(first, first + len(tests))]
    return [client_class(f"c{index}", test, option_data=data[index]) for index, test in enumerate(tests)]


@pytest.mark.parametrize("tests", [COMMON[:20], COMMON[20:], ONLY4[:15], ONLY4[15:]], ids=range(4))
def test_v4_expressions(v4, tests):
    box = [definition("box", 230, "empty", encapsulate="inner")]
    config = dhcp4(subnet4(reservations=[host(1)]), subnet4("10.0.1", 2), option_def=box)
    v4.serve(config | {"client-classes": showing(tests, 231)})
    Client4(v4, 1).lease()
    rich = {
        60: "phone",
        12: "name\0",
        77: "iPXE",
        93: b"\0\7",
        57: (1500).to_bytes(2),
        55: b"\1\3",
        43: b"\1\1a",
        230: b"\1\1a",
    }
    rich |= {125: u32(4491) + b"\6" + wire4.tlv({9: "nine"}), 124: u32(77) + b"\x08\3one\3two"}
    Client4(v4, 2, rich, relay=RELAY4, agent={1: "port", 2: b"\0"}).lease(wants="10.0.1.12")


@pytest.mark.parametrize("tests", [COMMON, ONLY6], ids=range(2))
def test_v6_expressions(v6, tests):
    v6.serve(dhcp6(subnet6(reservations=[host(2)]), client_classes=showing(tests, 1000)))
    Client6(v6, 2).lease()
    rich = {
        15: b"\0\4iPXE",
        8: b"\0\5",
        59: "url",
        17: u32(4491) + wire6.tlv({9: "nine"}),
        16: u32(77) + b"\0\3one\0\3two",
    }
    Client6(v6, 1, rich, relays=[Relay("2001:db8:1::2", {18: "near"}), Relay(RELAY6, {18: "far"})]).lease()
    Client6(v6, 1, rich).lease()


def layered(code, word):
    """Classes of every kind that compete for one option, and each show themselves in another."""

    def shown(number, name, *test, **more):
        data = [option(each, f"0{number}", csv_format=False, always_send=True) for each in (code, code + number)]
        return client_class(name, *test, option_data=data, valid_lifetime=100 * number, **more)

    return [
        shown(1, "pool", only_in_additional_list=True),
        shown(2, "subnet", f"{word} == 'b' or member('pool')", only_in_additional_list=True),
        shown(3, "network", f"{word} == 'c'", only_in_additional_list=True),
        shown(4, "late", f"member('UNKNOWN') and {word} == 'd'"),
        shown(5, "kind", template_test=f"substring({word}, 1, 1)"),
        shown(6, "SPAWN_kind_x"),
        client_class("SPAWN_kind_y"),
        shown(7, "early", f"substring({word}, 0, 1) == 'd'"),
        shown(8, "follower", "member('SPAWN_kind_y') or member('network')"),
        client_class("DROP", f"{word} == 'drop'"),
    ]


WORDS = ["a", "b", "c", "d", "dx", "ay", "az", "a", "b", "c"]


def test_v4_kinds_of_class_and_their_order(v4):
    pools = [
        pool4(10, 16, evaluate_additional_classes=["pool", "undefined"]),
        pool4(20, 29),
        pool4(5, 5, client_classes=["SPAWN_kind_z"]),
    ]
    member = subnet4(pools=pools, evaluate_additional_classes=["subnet", "follower"])
    v4.serve(
        dhcp4(client_classes=layered(224, "option[77].hex")) | network(member, evaluate_additional_classes=["network"])
    )
    for number, word in enumerate(WORDS, 1):
        client = Client4(v4, number, {77: word})
        client.lease()
        client.inform(ciaddr=client.address)
    Client4(v4, 20, {77: "drop"}).discover(expect=None)


def test_v6_kinds_of_class_and_their_order(v6):
    pools = [
        pool6(0x10, 0x16, evaluate_additional_classes=["pool"]),
        pool6(0x20, 0x29),
        pool6(5, 5, client_classes=["SPAWN_kind_z"]),
    ]
    prefixes = [pd_pool("3000:1::", 55, 56, client_classes=["early"], evaluate_additional_classes=["network", "pool"])]
    member = subnet6(pools=pools, pd_pools=prefixes, evaluate_additional_classes=["subnet", "follower"])
    v6.serve(
        dhcp6(client_classes=layered(1000, "option[999].hex"))
        | network(member, evaluate_additional_classes=["network"])
    )
    for number, word in enumerate(WORDS, 1):
        client = Client6(v6, number, {999: word}, wants=(IA_NA, IA_PD))
        client.lease()
        client.inform()
    Client6(v6, 20, {999: "drop"}).solicit(expect=None)


def test_v4_client_that_leaves_a_class_loses_its_pool(v4):
    classes = [client_class("gold", "option[77].exists")]
    v4.serve(dhcp4(subnet4(pools=[pool4(10, 19, client_classes=["gold"]), pool4(20, 29)]), client_classes=classes))
    client = Client4(v4, 1)
    client.lease({77: "x"})
    client.renew(expect=wire4.NAK)
    client.lease()
    client.renew({77: "x"})


def test_v6_client_that_leaves_a_class_loses_its_pool(v6):
    pools = [pool6(0x10, 0x19, client_classes=["gold"]), pool6(0x20, 0x29)]
    prefixes = [pd_pool("3000:1::", 54, 56, client_classes=["gold"])]
    v6.serve(
        dhcp6(subnet6(pools=pools, pd_pools=prefixes), client_classes=[client_class("gold", "option[999].exists")])
    )
    v6.excuse("lease-counts")
    for number, step in enumerate(["renew", "request", "solicit"], 1):
        client = Client6(v6, number, wants=(IA_NA, IA_PD))
        client.lease({999: "x"})
        getattr(client, step)()


def test_v4_boot_fields(v4):
    classes = [
        client_class("efi", "option[93].hex == 0x0007", boot_file_name="efi", next_server="0.0.0.0"),
        client_class(
            "pxe", "substring(option[60].hex, 0, 9) == 'PXEClient'", boot_file_name="bios", next_server="10.0.0.2"
        ),
        client_class("late", only_in_additional_list=True, server_hostname="late"),
        client_class("VENDOR_CLASS_docsis3.0", boot_file_name="f" * 127, server_hostname="s" * 63),
    ]
    reservations = [host(1, boot_file_name="own"), host(2, next_server="10.0.0.3", server_hostname="own")]
    boot = {"next-server": "10.0.0.1", "boot-file-name": "subnet", "evaluate-additional-classes": ["late"]}
    v4.serve(
        dhcp4(
            subnet4(reservations=reservations) | boot,
            client_classes=classes,
            option_data=[option("boot-file-name", "opt")],
        )
    )
    for number in (1, 2, 3):
        for sent in [
            {},
            {60: "PXEClient:Arch", 55: bytes([66, 67])},
            {60: "PXEClient", 93: b"\0\7", 97: bytes(17)},
            {60: "docsis3.0"},
        ]:
            Client4(v4, number, sent).lease()
    Client4(v4, 4).request(wants="192.0.2.10", expect=wire4.NAK)
