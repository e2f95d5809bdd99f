"""DHCPv4 messages in each client state, sound and unsound."""

import pytest

from harness.configs import RELAY4, addresses, client_class, dhcp4, host, option, settings, subnet4
from harness.dhcp4 import ACK, DISCOVER, NAK, OFFER, REQUEST, Client4, tlv, u32
from harness.twins import ANY

BOTH_LINKS = [subnet4(), subnet4("10.0.1", 2)]


@pytest.mark.parametrize("relay", [None, RELAY4])
@pytest.mark.parametrize("flags", [0, 0x8000])
def test_life_of_a_lease(v4, relay, flags):
    v4.serve(dhcp4(*BOTH_LINKS))
    client = Client4(v4, 1, {61: b"\1one"}, relay=relay, agent={1: "port"}, flags=flags)
    client.lease()
    for step in (client.renew, client.rebind, client.reboot, client.discover):
        v4.wait(300)
        step()
    client.reboot(wants="192.0.2.99", expect=NAK)
    client.rebind(ciaddr="192.0.2.18", expect=ANY)
    client.renew(ciaddr="192.0.2.19", expect=ANY)
    client.lease()
    client.release()
    client.release()
    Client4(v4, 2, relay=relay).lease()
    client.lease()
    client.release()


@pytest.mark.parametrize("authoritative", [False, True])
@pytest.mark.parametrize("relay", [None, RELAY4])
def test_request_for_an_address_that_was_not_offered(v4, authoritative, relay):
    reservations = [host(99, ip_address="192.0.2.200")]
    v4.serve(dhcp4(subnet4(reservations=reservations, relay={"ip-addresses": [RELAY4]}), authoritative=authoritative))
    holder = Client4(v4, 1, relay=relay)
    holder.lease()
    for index, address in enumerate(["192.0.2.10", "192.0.2.100", "192.0.2.200", "172.16.0.1"]):
        for client in (Client4(v4, 2 + index, relay=relay), holder, Client4(v4, 99, relay=relay)):
            client.reboot(wants=address, expect=ANY)
            client.request(wants=address, expect=ANY)
            client.renew(ciaddr=address, expect=ANY)
            client.rebind(ciaddr=address, expect=ANY)
    Client4(v4, 20, relay=relay).request(wants="192.0.2.15")
    Client4(v4, 21, relay=relay).renew(ciaddr="192.0.2.16")
    Client4(v4, 22, relay=relay).send(REQUEST, expect=ACK)


@pytest.mark.parametrize("authoritative", [False, True])
def test_link_with_no_subnet(v4, authoritative):
    v4.serve(dhcp4(authoritative=authoritative))
    for client in (Client4(v4, 1, interface="eth2"), Client4(v4, 2, relay=RELAY4)):
        client.address = "172.16.0.1"
        for step in (client.discover, client.request, client.reboot, client.renew, client.rebind):
            step(expect=ANY)
        client.inform(ciaddr=client.address, expect=ANY)
        client.release()


def test_inform(v4):
    routers = [option("routers", "192.0.2.1"), option("ntp-servers", "192.0.2.5")]
    reservations = [host(2, hostname="two", boot_file_name="own")]
    v4.serve(
        dhcp4(subnet4(reservations=reservations), subnet4("10.0.1", 2), option_data=routers, next_server="10.9.9.9")
    )
    for number, flags in [(1, 0), (2, 0x8000)]:
        direct = Client4(v4, number, {55: bytes([1, 42, 12]), 12: "name", 61: b"\1id"}, flags=flags)
        direct.inform(ciaddr="192.0.2.77")
        direct.inform(ciaddr="192.0.2.77", unicast=True)
        direct.inform(source="192.0.2.77", unicast=True)
        direct.inform(source="192.0.2.77")
        direct.inform(expect=None)
        relayed = Client4(v4, number, relay=RELAY4, agent={1: "port"}, flags=flags)
        relayed.inform(ciaddr="10.0.1.77")
        relayed.inform()


def test_decline_and_probation(v4):
    v4.serve(dhcp4(subnet4(size=2), decline_probation_period=100))
    one, two, three = (Client4(v4, number, {12: "name"}) for number in (1, 2, 3))
    one.lease()
    two.decline(wants=one.address)
    two.decline(wants="192.0.2.11")
    one.decline({50: None})
    one.decline()
    one.decline()
    one.request(expect=NAK)
    one.lease()
    three.discover(expect=None)
    v4.wait(101)
    three.lease()


def test_only_the_holder_releases(v4):
    v4.serve(dhcp4())
    client = Client4(v4, 1, {61: b"\1one", 12: "name"})
    client.lease()
    Client4(v4, 2).release(ciaddr=client.address)
    client.release({61: b"\1other"})
    client.release({54: addresses("192.0.2.99")})
    client.release(ciaddr="192.0.2.19")
    client.release({61: None, 54: None})
    client.renew()
    client.release(mac=b"\2other")
    client.reboot()


@pytest.mark.parametrize("match", [True, False])
@pytest.mark.parametrize("echo", [True, False])
def test_client_is_known_by_identifier_then_by_mac(v4, match, echo):
    v4.serve(dhcp4(match_client_id=match, echo_client_id=echo))
    one = Client4(v4, 1, {61: b"\1one"})
    one.lease()
    for change in [{"options": {61: None}}, {}, {"mac": b"\2newer"}, {"options": {61: b"\1other"}}]:
        v4.wait(10)
        one.renew(expect=ANY, **change)
        one.lease(**change)
    bare = Client4(v4, 2)
    bare.lease()
    bare.lease({61: b"\1late"})
    bare.release({61: b"\1different"})


def test_server_identifier_must_be_ours(v4):
    own = [option("dhcp-server-identifier", "10.9.9.9")]
    v4.serve(dhcp4(subnet4(), subnet4("10.0.1", 2, option_data=own)))
    client, relayed = Client4(v4, 1), Client4(v4, 2, relay=RELAY4)
    client.discover({54: addresses("192.0.2.1")}, expect=None)
    client.discover()
    client.request({54: addresses("192.0.2.99")}, expect=None)
    client.request({54: addresses("198.51.100.1")})
    client.request({54: addresses("0.0.0.0")})
    client.request({54: addresses("10.9.9.9")})
    relayed.lease()
    relayed.request(wants="10.0.1.12", mac=b"\2other")
    relayed.request(wants="10.0.1.12", expect=NAK)


def test_server_identifier_can_be_ignored(v4):
    v4.serve(dhcp4(compatibility={"ignore-dhcp-server-identifier": True}))
    Client4(v4, 1).request({54: addresses("192.0.2.99")}, wants="192.0.2.10")
    Client4(v4, 2).discover({54: addresses("192.0.2.99")}, expect=None)


def test_messages_that_a_server_does_not_take(v4):
    v4.serve(dhcp4())
    client = Client4(v4, 1)
    for kind in [None, 2, 5, 6, 9, 10, 13, 14, 18, 200]:
        client.send(kind, expect=None)
    client.discover(mac=b"", expect=None)
    client.discover(op=2)


def test_odd_clients(v4):
    v4.serve(dhcp4())
    client = Client4(v4, 1)
    client.send(None, {12: "name"}, tail=b"\0\0" + tlv({53: bytes([DISCOVER])}) + b"\xff" * 30, expect=OFFER)
    client.discover(tail=b"")
    client.discover(tail=b"\x0c\x20cut")
    client.discover({12: b""})
    client.discover({77: "iPXE", 250: b"", 57: (1500).to_bytes(2)})
    client.lease(tail=tlv([(12, "first-"), (12, "second")]) + b"\xff")
    for number in (1, 2):
        Client4(
            v4, number, {61: b"\xff\0\0\0\1\0\3\0\x20" + bytes([number] * 8)}, mac=b"", htype=32, flags=0x8000
        ).lease()
    Client4(v4, 3, mac=b"\2long-address-16", htype=6).lease(flags=0x8000)


@pytest.mark.parametrize(
    "timers",
    [
        settings(renew_timer=200, rebind_timer=600),
        settings(renew_timer=700),
        settings(renew_timer=600, rebind_timer=600),
        settings(calculate_tee_times=True),
        settings(calculate_tee_times=True, t1_percent=0.333, t2_percent=0.777, rebind_timer=650),
        settings(calculate_tee_times=True, max_valid_lifetime=0xFFFFFFFF),
    ],
)
def test_lifetimes_and_timers(v4, timers):
    v4.serve(dhcp4(min_valid_lifetime=500, max_valid_lifetime=2000) | timers)
    for number, asked in enumerate([None, 0, 1, 555, 1999, 5000, 0xFFFFFFFF], 1):
        client = Client4(v4, number, {51: None if asked is None else u32(asked)})
        client.lease()
        v4.wait(7)
        client.renew()
        client.renew({51: u32(900)})
    client.lease()
    client.release()


@pytest.mark.parametrize("kind", ["raw", "udp"])
@pytest.mark.parametrize("outbound", ["same-as-inbound", "use-routing"])
def test_sockets(v4, kind, outbound):
    interfaces = {"interfaces": ["eth1", "eth2"], "dhcp-socket-type": kind}
    if kind == "udp":
        interfaces["outbound-interface"] = outbound
    v4.serve(dhcp4(*BOTH_LINKS, interfaces_config=interfaces))
    client = Client4(v4, 1, relay=RELAY4, interface="eth2")
    client.lease()
    client.renew()


def test_lenient_option_parsing(v4):
    v4.serve(dhcp4(compatibility={"lenient-option-parsing": True}))
    assert Client4(v4, 1, {81: b"\5\0\0plain text"}).lease().option(81) is None


def test_inform_from_a_link_with_no_subnet_gets_no_options(v4):
    everyone = client_class("all", "member('ALL')", boot_file_name="boot", option_data=[option("domain-name", "all")])
    own = [option("routers", "192.0.2.1"), option("dhcp-server-identifier", "192.0.2.2")]
    v4.serve(dhcp4(option_data=own, next_server="10.9.9.9", client_classes=[everyone]))
    assert Client4(v4, 1, relay=RELAY4).inform(ciaddr="10.0.1.7").option(3) is None


@pytest.mark.parametrize("htype", [0, 6])
def test_any_six_bytes_are_a_mac_address(v4, htype):
    v4.serve(dhcp4())
    assert Client4(v4, 1, htype=htype).lease()["mac"] == "020000000001"


def test_chaddr_is_echoed_up_to_its_length(v4):
    v4.serve(dhcp4())
    assert Client4(v4, 1, mac=b"\2" * 16, hlen=6).lease()["chaddr"] == "02" * 6 + "00" * 10


def test_lifetime_of_minus_one_never_ends(v4):
    v4.serve(dhcp4(valid_lifetime=-1))
    assert Client4(v4, 1).lease().option(51) == b"\xff" * 4
