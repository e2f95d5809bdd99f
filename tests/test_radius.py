"""What the RADIUS and host cache libraries do beyond Kea's."""

import signal

from harness.backbone import relayed
from harness.base import freeze, wait_for
from harness.configs import host, library, settings
from harness.kea import KEA_ROOT
from harness.libraries import change, statistic
from harness.radius import SERVERS as RADIUS
from harness.radius import FreeRadius


def test_radius_with_a_wrong_secret_admits_nobody_and_holds_up_no_cached_client(node, backbone, cleanup):
    cleanup(FreeRadius(backbone, {"01:01": "Framed-IP-Address = 16.2.0.1", "01:02": ""}))

    def config(*secrets, timeout=10):
        access = {
            "servers": [RADIUS["servers"][0] | it for it in secrets],
            "attributes": [{"name": "User-Password", "data": "word"}],
        }
        return relayed(
            4,
            libraries=[library("host_cache", maximum=1), library("radius", access=access, timeout=timeout, retries=0)],
        )

    server = node().serve(config({}))
    known, other = (server.client(number, {61: bytes([1, number])}) for number in (1, 2))
    known.lease()
    assert change(server, config({"secret": "wrong"}, timeout=1))["result"] == 0
    other.discover(expect=None)
    assert known.rebind()["yiaddr"] == "16.2.0.1"
    server.daemon.wait_for_log("NESTOR_RADIUS_UNANSWERED")
    assert change(server, config({"port": 9}, {}, timeout=3))["result"] == 0
    other.lease()
    assert server.call("cache-size")["arguments"] == {"size": 1} and "wrong" not in server.log


def test_radius_moves_a_client_to_its_pool_rests_a_dead_server_and_bounds_its_requests(node, backbone, cleanup):
    freeradius = cleanup(FreeRadius(backbone, {f"01:0{it}": "Framed-Pool = gold" for it in (1, 2)}))
    [live] = RADIUS["servers"]
    access = settings(
        servers=[live | {"port": 9}, live],
        attributes=[{"name": "User-Password", "data": "word"}],
        max_pending_requests=1,
    )
    radius = library("radius", access=access, reselect_subnet_pool=True, deadtime=600, timeout=600, retries=0)
    subnets = [
        {
            "id": number,
            "subnet": f"{number}.0.0.0/8",
            "relay": {"ip-addresses": ["16.0.0.1"]},
            "pools": [{"pool": f"{number}.1.0.0/24", "client-classes": [name]}],
        }
        for number, name in [(16, "silver"), (17, "gold")]
    ]
    server = node().serve(relayed(4, libraries=[library("host_cache"), radius], subnet4=subnets))
    first, second, third = (server.client(number, {61: bytes([1, number])}) for number in (1, 2, 3))
    assert first.lease()["yiaddr"] == "17.1.0.0"
    freeze(freeradius.process)
    for client in (second, third):
        client.discover(expect=None)
    wait_for(lambda: statistic(server, "pkt4-receive-drop"), "one request to be dropped")
    freeradius.process.send_signal(signal.SIGCONT)
    wait_for(lambda: len(freeradius.requests(server.address)) == 2, "the other request")
    assert statistic(server, "pkt4-drop-parking-full") == 1
    server.daemon.stop()
    assert server.log.count("NESTOR_RADIUS_UNANSWERED") == 1


def test_radius_asks_by_flex_id_with_keas_dictionary(node, backbone, cleanup):
    cleanup(FreeRadius(backbone, {"port1": "Framed-IP-Address = 16.2.0.1"}))
    access = RADIUS | {"attributes": [{"name": "Password", "data": "word"}]}
    naming = settings(
        identifier_type4="flex-id", client_id_printable=True, dictionary=f"{KEA_ROOT}/etc/kea/radius/dictionary"
    )
    libraries = [
        library("flex_id", identifier_expression="relay4[1].hex"),
        library("host_cache"),
        library("radius", access=access, **naming),
    ]
    server = node().serve(relayed(4, libraries=libraries, host_reservation_identifiers=["flex-id"]))
    assert server.client(1, agent={1: "port1"}).lease()["yiaddr"] == "16.2.0.1"
    server.client(2, agent={1: "port2"}).discover(expect=None)


def test_an_accounting_session_outlasts_a_restart(node, backbone, cleanup):
    freeradius, server = cleanup(FreeRadius(backbone, {})), node()
    config = relayed(4, libraries=[library("radius", accounting=RADIUS, session_history="sessions.csv")])
    client = server.serve(config).client(1)
    client.lease()
    wait_for(lambda: freeradius.requests(server.address), "the session's start")
    server.daemon.stop()
    server.serve(config)
    client.release(unicast=False)
    wait_for(lambda: len(freeradius.requests(server.address)) == 2, lambda: server.log)
    start, stop = freeradius.requests(server.address)
    assert (stop["Acct-Status-Type"], stop["Acct-Session-Id"]) == ("Stop", start["Acct-Session-Id"])


def test_the_host_cache_is_written_and_loaded_within_the_state_folder(node):
    server = node().serve(relayed(4, libraries=[library("host_cache")]))
    server.call(
        "cache-insert",
        host(1, subnet_id4=1, ip_address="16.2.0.1", option_data4=[{"name": "routers", "data": "16.0.0.9"}]),
    )
    before = server.call("cache-get")
    results = [server.call("cache-write", name)["result"] for name in ["cache.json", "cache.json", "../x", "/tmp/x"]]
    assert results == [0, 0, 1, 1]
    server.call("cache-clear")
    assert server.call("cache-load", "cache.json")["result"] == 0 and server.call("cache-get") == before
    assert server.client(1).lease().option(3) == bytes([16, 0, 0, 9])


def test_radius_bounds_outlast_a_commit(node, backbone, cleanup):
    freeradius = cleanup(FreeRadius(backbone, {}))
    freeze(freeradius.process)
    config = relayed(4, libraries=[library("radius", accounting=RADIUS, timeout=600)])
    server = node().serve(config)
    server.client(1).lease()
    assert change(server, config | {"valid-lifetime": 5000})["result"] == 0
    server.client(2).lease()
    server.daemon.stop()
    assert "2 records are still waiting" in server.log


def test_radius_warns_of_a_shared_network_that_would_lose_its_addresses(node):
    config = relayed(4, libraries=[library("host_cache"), library("radius", access=RADIUS)])
    subnets = [*config.pop("subnet4"), {"id": 2, "subnet": "17.0.0.0/24"}]
    server = node().serve(config | {"shared-networks": [{"name": "both", "subnet4": subnets}]})
    assert "subnet 1 is in a shared network" in server.log
