"""Where the two differ on purpose. Each case shows both sides of a row in docs/kea-compatibility.md."""

import pytest

from harness.configs import RELAY4, RELAY6, client_class, dhcp4, dhcp6, host, network, option, remote6, subnet4, subnet6
from harness.dhcp4 import ACK, DISCOVER, EVERYONE, NAK, OFFER, ZERO, Client4, decode, labels, tlv
from harness.dhcp6 import IA_PD, STATUS, Client6, Relay, na, pd
from harness.frames import Frame


def test_padding(v4):
    v4.serve(dhcp4())
    v4.excuse("short-replies")
    Client4(v4, 1).discover()
    kea, nestor = v4.last_frames
    assert len(kea.payload) < 300 == len(nestor.payload)
    assert nestor.payload == kea.payload.ljust(300, b"\0")


def test_status_text(v6):
    v6.serve(dhcp6()).excuse("status-text")
    assert Client6(v6, 1).release(ias=[na("2001:db8:1::10")])["options"][-1] == (STATUS, 3)
    kea, nestor = v6.last_frames
    assert nestor.payload.endswith(b"no such lease") and not kea.payload.endswith(b"no such lease")


def test_reply_size(v4):
    v4.serve(
        dhcp4(
            option_data=[
                option(code, "ab" * size, csv_format=False) for code, size in [(230, 250), (231, 100), (232, 250)]
            ]
        )
    )
    sent = {55: bytes([230, 231, 232]), 57: (576).to_bytes(2)}
    kea, nestor = Client4(v4, 1, sent).discover(differs="reply-size")
    assert kea.option(232) and nestor.option(230) and not nestor.option(232)
    assert nestor.option(52) == b"\1" and nestor["file"].startswith(tlv({231: b"\xab" * 100}))


def test_overloaded_request(v4):
    v4.serve(dhcp4())
    areas = {"file": tlv({12: "in-file"}) + b"\xff", "sname": tlv({12: "-and-sname"}) + b"\xff"}
    kea, nestor = Client4(v4, 1, {52: b"\3"}).discover(differs="overloaded-requests", **areas)
    assert (kea.option(12), nestor.option(12)) == (None, b"in-file-and-sname")


@pytest.mark.parametrize("bad", [{81: b"\5\0\0plain text"}, {81: b"\0"}, {81: b"\x09\0\0both"}, {60: b""}], ids=str)
def test_v4_bad_option(v4, bad):
    v4.serve(dhcp4()).excuse("bad-options")
    client = Client4(v4, 1, bad)
    if 81 in bad:
        assert client.discover(expect=None, differs="bad-options")[1]["type"] == OFFER
    else:
        client.discover()
    assert v4.nestor.statistics()["pkt4-ignored-options"] == 1


@pytest.mark.parametrize("bad", [b"\5" + labels("both"), b"\0\x20cut", b"\1" + labels("a.$.b")])
def test_v6_bad_option(v6, bad):
    v6.serve(dhcp6())
    _, nestor = Client6(v6, 1, {39: bad}).solicit(expect=None, differs="bad-options")
    assert nestor.given() and nestor.option(39) is None


def test_long_hardware_address(v4):
    v4.serve(dhcp4())
    assert Client4(v4, 1).discover(hlen=17, differs="long-hardware-address")[1] is None
    assert v4.nestor.statistics()["pkt4-drop-malformed"] == 1


def test_agent_option_order(v4):
    v4.serve(dhcp4(subnet4("10.0.1")))
    agent = {2: "remote", 1: "port"}
    kea, nestor = Client4(v4, 1, relay=RELAY4, agent=agent).discover(differs="agent-option-order")
    assert (kea.option(82), nestor.option(82)) == (tlv(sorted(agent.items())), tlv(agent))


def test_raw_option_43(v4):
    v4.serve(dhcp4(option_data=[option(43, "C0A81463", csv_format=False)]))
    kea, nestor = Client4(v4, 1, {55: bytes([43])}).discover(differs="raw-option-43")
    assert (kea.option(43), nestor.option(43).hex()) == (b"", "c0a81463")


def test_never_send_on_a_basic_option(v4):
    v4.serve(dhcp4(option_data=[option("routers", "192.0.2.1", never_send=True)]))
    kea, nestor = Client4(v4, 1).discover(differs="never-send-basic-options")
    assert kea.option(3) and nestor.option(3) is None


@pytest.mark.parametrize("test", ["option[77].text == 'iPXE'", "option[43].option[1].exists"])
def test_expression_that_kea_never_matches(v4, test):
    v4.serve(dhcp4(client_classes=[client_class("seen", test, boot_file_name="seen")]))
    kea, nestor = Client4(v4, 1, {77: "iPXE", 43: b"\1\1a"}).discover(differs="expressions-see-more")
    assert (kea["file"], nestor["file"]) == (b"", b"seen")


def test_name_that_is_not_cleaned(v4):
    v4.serve(dhcp4(hostname_char_set=""))
    kea, nestor = Client4(v4, 1, {81: b"\0\0\0a b"}).discover(differs="unclean-names")
    assert (kea.option(81)[3:], nestor.option(81)[3:]) == (b"a\\032b.", b"a b.")


@pytest.mark.parametrize("link", ["::", "fe80::1"])
def test_interface_id_with_no_link_address(v6, link):
    v6.serve(dhcp6(subnet6(), remote6("2001:db8:101", 2, interface_id="port")))
    kea, nestor = Client6(v6, 1, relays=[Relay(link, {18: "port"})]).solicit(differs="interface-id-without-link")
    assert (kea.given(), nestor.given()) == (["2001:db8:1::10"], ["2001:db8:101::10"])


def test_registration_through_a_relay(v6):
    v6.serve(dhcp6(remote6("2001:db8:101", 2)))
    client = Client6(v6, 1, relays=[Relay(RELAY6)])
    assert client.register("2001:db8:101::aa", expect=None, differs="relayed-registration")[1]["type"] == 37


def test_global_address_beside_a_local_reservation(v4):
    config = dhcp4(subnet4(reservations=[host(1, hostname="local")]), reservations=[host(1, ip_address="192.0.2.99")])
    v4.serve(config | {"reservations-global": True})
    assert Client4(v4, 1).discover(expect=None, differs="reserved-globally-and-locally")[1]["yiaddr"] == "192.0.2.99"


def test_reservation_in_another_subnet_of_the_network(v4):
    v4.serve(
        dhcp4() | network(subnet4("10.0.1", 1), subnet4("10.0.2", 2, reservations=[host(2, ip_address="10.0.2.10")]))
    )
    kea, nestor = Client4(v4, 1, relay=RELAY4).request(wants="10.0.2.10", differs="reserved-in-sibling")
    assert (kea["type"], nestor["type"]) == (ACK, NAK)


def test_reserved_address_that_another_client_released(v6):
    v6.serve(dhcp6())
    earlier = Client6(v6, 1)
    [address] = earlier.lease().given()
    v6.serve(dhcp6(subnet6(reservations=[host(2, ip_addresses=[address])])))
    earlier.release()
    kea, nestor = Client6(v6, 2).solicit(differs="reserved-after-release")
    assert kea.given() != nestor.given() == [address]


def test_lease_that_kea_withdraws_and_grants(v6):
    v6.serve(dhcp6(subnet6(reservations=[host(2, ip_addresses=["2001:db8:1::10"])]), reservations_out_of_pool=True))
    client = Client6(v6, 1)
    client.lease()
    kea, nestor = client.renew(differs="withdrawn-and-granted")
    assert kea.given() == nestor.given() and kea.summary().count("::10") == 2


def test_lifetime_after_a_change(v6):
    v6.serve(dhcp6(cache_threshold=0.0))
    client = Client6(v6, 1)
    client.lease()
    v6.serve(dhcp6(cache_threshold=0.0, valid_lifetime=80))
    kea, nestor = client.request(differs="lifetime-after-change")
    assert ("625, 1000" in str(kea["options"])) and ("50, 80" in str(nestor["options"]))


def test_cache_after_a_restart(v6):
    v6.serve(dhcp6())
    client = Client6(v6, 1)
    client.lease()
    start = v6.now
    v6.wait(900)
    v6.serve(dhcp6()).excuse("cache-after-restart")
    client.request()
    expiries = [int(server.leases()["2001:db8:1::10"]["expire"]) - start for server in (v6.kea, v6.nestor)]
    assert expiries == [1000, 1900]


def test_last_free_address(v4):
    v4.serve(dhcp4(subnet4(size=1), allocator="random"))
    assert Client4(v4, 1).discover(expect=None, differs="last-free-address")[1]["yiaddr"] == "192.0.2.10"


@pytest.mark.parametrize("bad", [{61: b"\1"}, {51: b"\1"}, {55: b""}, {93: b"\0"}], ids=str)
def test_v4_option_of_the_wrong_length(v4, bad):
    v4.serve(dhcp4())
    assert Client4(v4, 1, bad).discover(expect=None, differs="bad-options")[1]["type"] == OFFER


@pytest.mark.parametrize("bad", [{6: b""}, {8: b""}], ids=str)
def test_v6_option_of_the_wrong_length(v6, bad):
    v6.serve(dhcp6())
    assert Client6(v6, 1, bad).solicit(expect=None, differs="bad-options")[1].given()


def test_agent_option_that_is_cut_short(v4):
    v4.serve(dhcp4())
    kea, nestor = Client4(v4, 1, {82: b"\1\x09a"}).discover(differs="agent-option-order")
    assert (kea.option(82), nestor.option(82)) == (None, b"\1\x09a")


def test_frame_from_another_address_than_chaddr(v4):
    v4.serve(dhcp4())
    client = Client4(v4, 1)
    frame = Frame(ZERO, 68, EVERYONE, 67, client.build({53: bytes([DISCOVER])}, **client.header), b"\2\0\0\0\0\x77")
    kea, nestor = v4.exchange("through a bridge", "eth1", frame, decode, OFFER, "direct-unicast")
    assert (kea["mac"], nestor["mac"]) == ("020000000077", "020000000001")


def test_hardware_address_that_is_no_mac_address(v4):
    v4.serve(dhcp4())
    kea, nestor = Client4(v4, 1, hlen=16).discover(differs="direct-unicast")
    assert (kea["mac"], nestor["mac"]) == ("020000000001", "ffffffffffff")


def test_broadcast_address_as_the_relay(v4):
    v4.serve(dhcp4())
    _, nestor = Client4(v4, 1, giaddr=EVERYONE).request(wants="192.0.2.10", expect=NAK, differs="broadcast-giaddr")
    assert nestor["type"] == ACK


def test_hint_inside_a_prefix(v6):
    v6.serve(dhcp6())
    kea, nestor = Client6(v6, 1).request(ias=[pd("3000:1:0:101::/64")], differs="unaligned-hint")
    assert (kea.given(), nestor.given()) == (["3000:1:0:101::/56"], ["3000:1:0:100::/56"])


def test_association_that_is_repeated(v6):
    v6.serve(dhcp6())
    kea, nestor = Client6(v6, 1).request(ias=[na(), na()], differs="same-lease-twice")
    assert [reply.summary().count("::10") for reply in (kea, nestor)] == [2, 1]


def test_two_associations_and_one_address(v6):
    v6.serve(dhcp6(subnet6(size=1)))
    kea, nestor = Client6(v6, 1).solicit(ias=[na(), na(iaid=2)], differs="same-lease-twice")
    assert (len(kea.given()), len(nestor.given())) == (2, 1)


def test_global_prefix_on_another_link(v6):
    hosts = [host(1, prefixes=["3005::/56"])]
    v6.serve(dhcp6(subnet6(), remote6("2001:db8:101", 2), reservations=hosts, reservations_global=True))
    client = Client6(v6, 1, wants=(IA_PD,))
    client.lease()
    client.relays = [Relay(RELAY6)]
    kea, nestor = client.solicit(differs="roaming-prefix")
    assert (kea.given(), nestor.given()) == (["3000:2::/56"], ["3005::/56"])


def test_count_of_a_pool_after_a_restart(v4):
    config = dhcp4(subnet4(reservations=[host(1, ip_address="192.0.2.99")]))
    v4.serve(config)
    Client4(v4, 1).lease()
    v4.serve(config).excuse("lease-counts")
    assert [server.statistics()["subnet[1].pool[0].assigned-addresses"] for server in (v4.kea, v4.nestor)] == [1, 0]
