"""DHCPv6 messages, sound and unsound."""

import pytest

from harness.configs import RELAY6, client_class, dhcp6, host, option, pd_pool, remote6, settings, subnet6
from harness.contenders import LINK_LOCAL
from harness.dhcp6 import IA_NA, IA_PD, REPLY, Client6, Relay, codes, na, pd, resource, tlv
from harness.twins import ANY, SERVER_DUID

BOTH = (IA_NA, IA_PD)
DNS = [option("dns-servers", "2001:db8::53"), option("preference", "7", always_send=True)]


@pytest.mark.parametrize("relays", [[], [Relay(RELAY6)]])
def test_life_of_a_lease(v6, relays):
    v6.serve(dhcp6(subnet6(), remote6("2001:db8:101", 2), option_data=DNS)).excuse("lease-counts")
    client = Client6(v6, 1, {6: codes(23)}, wants=BOTH, relays=relays)
    client.lease()
    for step in (client.renew, client.rebind, client.request, client.solicit, client.confirm, client.inform):
        v6.wait(300)
        step()
    client.release()
    client.release()
    Client6(v6, 2, wants=BOTH, relays=relays).lease()
    client.renew()
    client.release()
    client.lease()
    v6.wait(2000)
    client.renew()
    client.release()


@pytest.mark.parametrize("step", ["solicit", "request", "renew", "rebind", "release", "decline", "confirm"])
def test_leases_that_the_client_does_not_have(v6, step):
    reservations = [host(99, ip_addresses=["2001:db8:1::15"], prefixes=["3000:1:0:300::/56"])]
    v6.serve(dhcp6(subnet6(size=40, reservations=reservations, pd_pools=[pd_pool("3000:1::", 48, 56)])))
    Client6(v6, 1, wants=BOTH).lease()
    named = [
        ("2001:db8:1::10", "3000:1::/56"),
        ("2001:db8:1::14", "3000:1:0:200::/56"),
        ("2001:db8:1::15", "3000:1:0:300::/56"),
        ("2001:db8:1::999", "3000:1:0:4000::/60"),
        ("2001:db8:9::1", "3000:9::/56"),
        ("::", "::/56"),
    ]
    for number, (address, prefix) in enumerate(named):
        stranger, holder = Client6(v6, 10 + number), Client6(v6, 20 + number, wants=BOTH)
        holder.lease()
        for client in (stranger, holder):
            getattr(client, step)(ias=[na(address), pd(prefix)], expect=ANY)
    getattr(Client6(v6, 30), step)(ias=[na(), pd()], expect=ANY)
    getattr(Client6(v6, 31), step)(ias=[], expect=ANY)
    getattr(Client6(v6, 1), step)(ias=[na("2001:db8:1::10", iaid=2), pd("3000:1::/56", iaid=2)], expect=ANY)
    getattr(Client6(v6, 1), step)(ias=[na("2001:db8:1::30", "2001:db8:1::10"), pd("3000:9::/56", "3000:1::/56")])


def test_link_with_no_subnet(v6):
    v6.serve(dhcp6(option_data=DNS)).excuse("drop-counts")
    Client6(v6, 1, wants=BOTH).lease()
    client = Client6(v6, 1, {6: codes(23)}, interface="eth2")
    for step in ["solicit", "request", "renew", "rebind", "confirm", "inform", "decline", "release"]:
        getattr(client, step)(ias=[] if step == "inform" else [na("2001:db8:1::10"), pd("3000:1::/56")], expect=ANY)


def test_several_associations_and_empty_pools(v6):
    v6.serve(dhcp6(subnet6(size=3)))
    client = Client6(v6, 1)
    client.lease(ias=[pd(iaid=2), na(iaid=1), pd(iaid=1), na(iaid=2)])
    client.renew()
    for number in (2, 3, 4):
        late = Client6(v6, number, wants=BOTH)
        late.lease()
        late.renew()
        late.rebind()
    client.solicit(ias=[(4, bytes(4))])


def test_decline_and_probation(v6):
    v6.serve(dhcp6(subnet6(size=2), decline_probation_period=100)).excuse("leftovers-in-leases")
    one, three = Client6(v6, 1, {39: b"\0\4name"}, wants=BOTH), Client6(v6, 3)
    one.lease()
    one.decline()
    one.decline()
    one.renew()
    three.lease()
    v6.wait(101)
    three.lease()


@pytest.mark.parametrize("enabled", [False, True])
def test_rapid_commit(v6, enabled):
    v6.serve(dhcp6(subnet6(size=1, rapid_commit=enabled)))
    Client6(v6, 1).solicit()
    for number in (1, 2):
        Client6(v6, number, wants=BOTH).solicit({14: b""}, expect=REPLY if enabled else ANY)
    Client6(v6, 3).request({14: b""})


def test_identifiers_must_suit_the_message(v6):
    v6.serve(dhcp6()).excuse("drop-counts")
    client = Client6(v6, 1)
    client.lease()
    for kind in [1, 3, 4, 5, 6, 11, 9, 8]:
        ias = [] if kind == 11 else None
        for change in [
            {1: None},
            {2: None},
            {2: SERVER_DUID},
            {2: b"\0\3other"},
            {1: b"\0\3"},
            {1: b""},
            {1: bytes(131)},
        ]:
            client.send(kind, change, ias=ias, expect=ANY)
        client.send(kind, ias=ias, tail=tlv({1: b"\0\3again"}), expect=None)
    for kind in [0, 2, 7, 10, 14, 20, 21, 37, 200]:
        client.send(kind, expect=None)
    client.inform(ias=[na()], expect=ANY)
    client.solicit(tail=b"\0\x63\0\x10cut", expect=ANY)


def test_unicast(v6):
    v6.serve(dhcp6(option_data=[option("unicast", "2001:db8:1::1", always_send=True)]))
    client = Client6(v6, 1)
    client.lease()
    for to, source in [("2001:db8:1::1", "2001:db8:1::10"), (LINK_LOCAL, None)]:
        for step in (client.solicit, client.confirm, client.rebind, client.inform):
            step(to=to, source=source, expect=None)
        for step in (client.request, client.renew, client.release):
            step(to=to, source=source)


@pytest.mark.parametrize(
    "timers",
    [
        {},
        settings(renew_timer=200, rebind_timer=600, preferred_lifetime=700),
        settings(renew_timer=700, calculate_tee_times=False),
        settings(renew_timer=600, rebind_timer=600, preferred_lifetime=1500),
        settings(t1_percent=0.333, t2_percent=0.777, preferred_lifetime=0),
        settings(min_preferred_lifetime=100, preferred_lifetime=700, max_preferred_lifetime=1800),
        settings(max_valid_lifetime=0xFFFFFFFF, preferred_lifetime=700, max_preferred_lifetime=0xFFFFFFFF),
    ],
)
def test_lifetimes_and_timers(v6, timers):
    subnet = subnet6(pd_pools=[pd_pool("3000:1::", 48, 56)])
    v6.serve(dhcp6(subnet, min_valid_lifetime=500, max_valid_lifetime=2000) | timers)
    for number, (preferred, valid) in enumerate([(0, 0), (1, 1), (555, 777), (900, 600), (0xFFFFFFFF, 0xFFFFFFFF)], 1):
        client, asked = Client6(v6, number), {"preferred": preferred, "valid": valid}
        ias = [na(f"2001:db8:1::1{number}", **asked), pd(f"3000:1:0:{number}00::/56", **asked)]
        client.solicit(ias=[na("::", **asked), pd("::/0", **asked)])
        client.solicit(ias=ias)
        client.request(ias=ias)
        v6.wait(7)
        client.renew(ias=ias)
        client.solicit()
        client.renew()
        client.request(ias=ias)
    client.release()


def test_prefix_hints_choose_the_pool(v6):
    pools = [pd_pool("3000:3::", 58, 60), pd_pool("3000:1::", 47, 48), pd_pool("3000:2::", 55, 56)]
    v6.serve(dhcp6(subnet6(pd_pools=pools)))
    hints = ["::/56", "::/52", "::/64", "::/40", "::/0", "3000:2:0:100::/60", "3000:3:0:20::/60", "::/56", "::/56"]
    for number, hint in enumerate(hints, 1):
        client = Client6(v6, number, wants=[IA_PD])
        client.lease(ias=[pd(hint)])
        client.solicit(ias=[pd("::/48")])
        client.renew(ias=[pd("::/60")])


def test_excluded_prefixes(v6):
    pools = [pd_pool("3000:1::", 54, 56, excluded_prefix="3000:1:0:5::", excluded_prefix_len=64)]
    reservations = [host(3, prefixes=["3000:7::/48", "3000:8::/48"], excluded_prefixes=["3000:7:0:180::/59", ""])]
    v6.serve(dhcp6(subnet6(pd_pools=pools, reservations=reservations))).excuse("lease-counts")
    for number, asked in [(1, codes(67)), (2, None), (3, codes(67)), (4, codes(67))]:
        client = Client6(v6, number, {6: asked})
        client.lease(ias=[pd(), pd(iaid=2)])
        client.renew()


CABLE = (4491).to_bytes(4)
SOURCES = [
    "any",
    "raw",
    "duid",
    "ipv6-link-local",
    "rfc6939",
    "remote-id",
    "subscriber-id",
    "docsis-cmts",
    "docsis-modem",
]


@pytest.mark.parametrize("sources", [*([source] for source in SOURCES), ["docsis-modem", "duid"]], ids="+".join)
def test_mac_sources(v6, sources):
    v6.serve(dhcp6(subnet6(size=20), mac_sources=sources))
    supplied = {79: b"\0\1\2linky", 37: b"\0\0\0\1\2remot", 38: b"\2subsc", 17: CABLE + tlv({1026: b"\2cmts!"})}
    options = {1: b"\0\1\0\6time\2duid!", 17: CABLE + tlv({36: b"\2modem"})}
    peer = "fe80::211:22ff:fe33:4455"
    for number in range(1, 8):
        options[1] = options[1][:-1] + bytes([number])
        relays = [Relay("2001:db8:1::2", dict(supplied), peer)]
        Client6(v6, number, options, relays=relays).lease()
        # Each client has one source fewer than the last.
        if number == 2:
            options[1] = b"\0\2enterprise"
        elif number == 3:
            peer = "fe80::1"
        elif supplied:
            supplied.pop(next(iter(supplied)))
    Client6(v6, 10, {1: b"\0\2direct"}, source="fe80::ff:fe00:a").lease()
    Client6(
        v6, 11, {1: b"\0\2outer"}, relays=[Relay("2001:db8:1::2"), Relay("::", {79: b"\0\1\2outer", 37: b"1234remote"})]
    ).lease()


@pytest.mark.parametrize(
    "identity",
    [
        settings(type="LLT", htype=8, time=12345, identifier="AABBCCDDEEFF"),
        settings(type="EN", enterprise_id=99, identifier="0102030405"),
        settings(type="EN", identifier="0102030405"),
        settings(type="LL", identifier="0102030405"),
        settings(type="LL"),
    ],
)
def test_server_id_types(v6, identity):
    v6.serve(dhcp6(server_id=identity | {"persist": False}))
    client = Client6(v6, 1)
    client.request({2: client.solicit().option(2)})


def test_address_registration(v6):
    v6.serve(dhcp6(subnet6(size=2), option_data=[*DNS, option("addr-reg-enable")]))
    v6.excuse("drop-counts", "leftovers-in-leases")
    one, two = Client6(v6, 1), Client6(v6, 2)
    one.inform({6: codes(148)})
    one.register("2001:db8:1::aa")
    v6.wait(5)
    one.register("2001:db8:1::aa", {6: codes(23), 39: b"\1\4name"}, valid=600)
    two.register("2001:db8:1::aa")
    two.register("2001:db8:1::10")
    one.lease()
    two.lease()
    two.renew(ias=[na("2001:db8:1::10", iaid=0)])
    two.release(ias=[na("2001:db8:1::10", iaid=0)])
    two.register("2001:db8:1::11", expect=None)
    two.register("2001:db8:9::1", expect=None)
    two.register("2001:db8:1::bb", source="2001:db8:1::cc", expect=None)
    two.register("2001:db8:1::bb", {2: SERVER_DUID}, expect=None)
    two.register("2001:db8:1::bb", {1: None}, expect=None)
    two.register("2001:db8:1::bb", ias=[], expect=None)
    two.register("2001:db8:1::bb", ias=[resource("2001:db8:1::bb"), na()], expect=ANY)
    two.register("2001:db8:1::bb", ias=[resource("2001:db8:1::bb")] * 2, expect=None)
    two.register("2001:db8:1::dd", to="2001:db8:1::1")
    two.register("2001:db8:1::aa", valid=0, preferred=0)
    v6.wait(1000)
    Client6(v6, 4).lease()


def test_lenient_option_parsing(v6):
    classes = [client_class("VENDOR_CLASS_cut", option_data=DNS)]
    v6.serve(dhcp6(client_classes=classes, compatibility={"lenient-option-parsing": True}))
    assert Client6(v6, 1, {16: b"\0\0\0\1\0\x20cut"}).lease().option(7)
