"""The hook libraries that take real time: each test tells the same story to both servers, and compares the outcomes."""

import json
import time

import pytest

from harness.backbone import relayed
from harness.base import wait_for
from harness.configs import library, settings
from harness.dhcp6 import IA_NA, IA_PD
from harness.libraries import statistic
from harness.radius import SERVERS, FreeRadius
from harness.servers import KeaServer, NestorServer, Server
from harness.twins import ANY

KINDS = (KeaServer, NestorServer)


def test_an_address_that_answers_a_ping_is_declined(node):
    def story(kind):
        server = node(4, kind)
        server.relay.ip("address add 16.1.0.0/32 dev lo")
        server.relay.ip("address add 16.1.0.2/32 dev lo")
        server.relay.ip("route replace blackhole 16.1.0.1 table local")
        config = relayed(4, libraries=[library("ping_check", reply_timeout=400, min_ping_requests=2)])
        config["subnet4"][0]["reservations"] = [{"hw-address": "02:00:00:00:00:02", "ip-address": "16.1.0.2"}]
        client = server.serve(config).client(1)
        client.discover(expect=None)
        wait_for(lambda: server.call("lease4-get", {"ip-address": "16.1.0.0"})["result"] == 0, lambda: server.log)
        given = [client.lease()["yiaddr"], server.client(2).lease()["yiaddr"], client.discover()["yiaddr"]]
        counts = [statistic(server, it) for it in ["declined-addresses", "subnet[1].assigned-addresses"]]
        return given, counts, {address: lease | {"cltt": 0} for address, lease in server.leases().items()}

    kea, nestor = map(story, KINDS)
    assert nestor == kea and kea[0] == ["16.1.0.1", "16.1.0.2", "16.1.0.1"]


def radius(**parameters):
    access = SERVERS | {
        "attributes": [
            {"name": "User-Password", "data": "word"},
            {"type": 77, "raw": "6869"},
            {"name": "Filter-Id", "expr": "'on ' + pkt.iface"},
        ]
    }
    return [library("host_cache"), library("radius", access=access, accounting=SERVERS, **parameters)]


def cache_size(server):
    return server.call("cache-size")["arguments"]["size"]


def is_offered(client, users):
    """Kea now and then loses the packet that it has parked. The first clients are the users."""
    server, is_user = client.twins, client.number <= len(users)
    before = cache_size(server)

    def ask():
        reply = (client.discover if server.family == 4 else client.solicit)(expect=ANY)
        # A query that came before the verdict is cached would go to RADIUS too.
        wait_for(lambda: is_user or cache_size(server) > before, lambda: server.log[-1500:])
        return reply

    server.silence = 5 if is_user else Server.silence
    is_answered = any(ask() for _ in range(4))
    server.silence = Server.silence
    return is_answered


def heard(freeradius, server, count):
    """Less what is each server's own."""
    wait_for(
        lambda: len(freeradius.requests(server.address)) >= count,
        lambda: f"{freeradius.requests(server.address)} {server.log[-1500:]}",
    )
    own = {"NAS-IP-Address", "Timestamp", "Message-Authenticator", "Acct-Delay-Time"}
    requests = [
        {name: value for name, value in it.items() if name not in own} for it in freeradius.requests(server.address)
    ]
    sessions = [it["Acct-Session-Id"] for it in requests if "Acct-Session-Id" in it]
    return sorted(
        sorted((it | {"Acct-Session-Id": sessions.count(it.get("Acct-Session-Id"))}).items()) for it in requests
    )


@pytest.mark.parametrize(
    "naming", [{}, settings(identifier_type4="hw-address", canonical_mac_address=True, nas_ports=[{"port": 7}])]
)
def test_radius_in_dhcp4(node, backbone, cleanup, naming):
    name = "02-00-00-00-00-0{}".format if naming else "01:0{}".format
    users = {
        name(1): "Framed-IP-Address = 16.2.0.1, Class = 0x6162",
        name(2): 'Framed-Pool = "gold"',
        name(3): "Framed-IP-Address = 17.0.0.9",
    }
    freeradius = cleanup(FreeRadius(backbone, users))

    def story(kind):
        config = relayed(4, libraries=radius(reselect_subnet_address=True, **naming), cache_threshold=0.0)
        config["subnet4"][0]["pools"].insert(0, {"pool": "16.0.9.0/24", "client-classes": ["gold"]})
        config["subnet4"].append({"id": 2, "subnet": "17.0.0.0/24"})
        for subnet in config["subnet4"]:
            subnet["relay"] = {"ip-addresses": ["16.0.0.1"]}
        server = node(4, kind).serve(config)
        clients = [server.client(number, {61: bytes([1, number])}) for number in (1, 2, 3, 4)]
        given = [client.request()["yiaddr"] for client in clients if is_offered(client, users)]
        clients[0].rebind()
        clients[0].release()
        clients[1].decline()
        cache = server.call("cache-get")["arguments"]
        return given, heard(freeradius, server, 10), sorted(json.dumps(it, sort_keys=True) for it in cache)

    kea, nestor = map(story, KINDS)
    assert kea[0] == ["16.2.0.1", "16.0.9.0", "17.0.0.9"]
    for ours, keas in zip(nestor, kea, strict=True):
        assert ours == keas, f"{[it for it in ours if it not in keas]}\nKEA {[it for it in keas if it not in ours]}"


def test_radius_admits_no_client_that_lacks_the_identifier(node, backbone, cleanup):
    cleanup(FreeRadius(backbone, {"01:01": ""}))
    for kind in KINDS:
        server = node(4, kind).serve(relayed(4, libraries=radius()))
        server.client(1).discover(expect=None)
        assert is_offered(server.client(1, {61: bytes([1, 1])}), ["01:01"])


@pytest.mark.parametrize(("peer_updates", "count"), [(True, 7), (False, 5)])
def test_radius_accounts_for_commands(node, backbone, cleanup, peer_updates, count):
    freeradius, partner = cleanup(FreeRadius(backbone, {})), {"origin": "ha-partner"}

    def lease(number):
        return settings(ip_address=f"16.1.0.{number}", hw_address=f"02:00:00:00:00:0{number}", subnet_id=1)

    commands = [
        ("add", lease(1)),
        ("update", lease(1)),
        ("del", {"ip-address": "16.1.0.1"}),
        ("update", lease(2) | partner | {"force-create": True}),
        ("del", lease(2) | partner),
        ("add", lease(3)),
        ("update", lease(3) | {"state": 3}),
        ("del", lease(3)),
    ]

    def story(kind):
        libraries = [library("host_cache"), library("radius", accounting=SERVERS | {"peer-updates": peer_updates})]
        server = node(4, kind).serve(relayed(4, libraries=libraries))
        assert [server.call(f"lease4-{verb}", it)["result"] for verb, it in commands] == [0] * len(commands)
        records = (dict(it) for it in heard(freeradius, server, count))
        return sorted((it["Framed-IP-Address"], it["Acct-Status-Type"], it.get("User-Name", "")) for it in records)

    kea, nestor = map(story, KINDS)
    assert nestor == kea and len(kea) == count


def test_radius_in_dhcp6(node, backbone, cleanup):
    users = {"00:03:00:01:02:00:00:00:00:01": "Framed-IPv6-Address = 2001:db8::77, Delegated-IPv6-Prefix = 3001:7::/48"}
    freeradius = cleanup(FreeRadius(backbone, users))

    def story(kind):
        server = node(6, kind).serve(relayed(6, libraries=radius(), cache_threshold=0.0))
        clients = [server.client(number, wants=(IA_NA, IA_PD)) for number in (1, 2)]
        given = [client.request().given() for client in clients if is_offered(client, users)]
        clients[0].renew()
        clients[0].release()
        return given, heard(freeradius, server, 8)

    kea, nestor = map(story, KINDS)
    assert kea[0][0] == ["2001:db8::77", "3001:7::/48"]
    for ours, keas in zip(nestor, kea, strict=True):
        assert ours == keas, f"{[it for it in ours if it not in keas]}\nKEA {[it for it in keas if it not in ours]}"


@pytest.mark.parametrize("family", [4, 6])
def test_perfmon_reports_the_same_durations(node, family):
    def story(kind):
        config = relayed(
            family,
            libraries=[library("perfmon", interval_width_secs=1)],
            multi_threading={"enable-multi-threading": False},
        )
        server = node(family, kind).serve(config)
        replies = [
            server.call("perfmon-get-all-durations", {})["result"],
            server.call("perfmon-control", {"odd": 1})["result"],
        ]
        replies.append(server.call("perfmon-control", {"enable-monitoring": True}))
        listed = lambda: server.call("perfmon-get-all-durations", {})["arguments"]["durations"]  # noqa: E731
        server.client(1).lease()
        wait_for(lambda: len(listed()) == 16, listed)
        time.sleep(1.1)
        server.client(2).lease()
        wait_for(lambda: all(it["occurrences"] for it in listed()), listed)
        durations = listed()
        table = server.call("perfmon-get-all-durations", {"result-set-format": True})["arguments"]
        shapes = sorted((sorted(it["duration-key"].items()), sorted(it), it["occurrences"]) for it in durations)
        names = sorted(name for name in server.call("statistic-get-all")["arguments"] if "perfmon" in name)
        # Kea runs the names of the last two columns together.
        return replies, shapes, sorted(table), table["durations-result-set"]["columns"][:9], names

    kea, nestor = map(story, KINDS)
    assert len(kea[1]) == 16
    for ours, keas in zip(nestor, kea, strict=True):
        assert ours == keas, f"{ours[:4]}\nKEA {keas[:4]}"
