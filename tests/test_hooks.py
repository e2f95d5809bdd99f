"""What the hook libraries do beyond Kea's, and what they refuse."""

import json
import signal
import socket
import time
from pathlib import Path

import pytest

from harness.backbone import relayed
from harness.base import NESTOR, wait_for
from harness.configs import host, library, settings
from harness.daemon import nestor
from harness.databases import MariaDb, Postgres
from harness.dhcp6 import IA_PD, RELEASE, REQUEST, SERVERS, association, tlv
from harness.kea import KEA_ROOT
from harness.radius import SERVERS as RADIUS
from harness.radius import FreeRadius
from harness.twins import SERVER_DUID


def change(server, config):
    return server.call("config-set", server.document(config | {"loggers": []}))


def statistic(server, name):
    return server.call("statistic-get", {"name": name})["arguments"][name][0][0]


def script(server, text):
    (server.folder / "script").write_text(f"#!/bin/sh\ncd {server.folder}\n{text}\n")
    (server.folder / "script").chmod(0o755)


def test_a_bad_parameter_refuses_the_commit_by_name(node):
    server = node().serve(relayed(4))
    (server.folder / "dictionary").write_text("ATTRIBUTE Fine 200 string\nATTRIBUTE Odd 201 tlv\n")
    cache, key = (
        library("host_cache"),
        settings(query_type="DHCPDISCOVER", response_type="*", start_event="a", stop_event="b"),
    )
    cases = [
        ([library("bootp", odd=1)], '"odd" is not supported'),
        ([library("flex_id", identifier_expression="option[")], "parameters"),
        ([library("flex_option", options=[{"code": 6, "add": "'a'", "remove": "'a' == 'a'"}])], "exactly one of"),
        ([library("flex_option", options=[{"code": 6, "name": "routers", "add": "'a'"}])], "disagree"),
        ([library("ddns_tuning", hostname_exp="'a'")], "hostname-expr"),
        ([library("ping_check", reply_timeout=0)], '"reply-timeout" cannot be 0'),
        ([library("run_script", name="/bin/true")], "is not an executable file in"),
        ([library("run_script", name="../../../../../../../../../bin/true")], "is not an executable file in"),
        ([library("legal_log", base_name="../a")], "with no folder"),
        ([library("legal_log", path="/nowhere")], "cannot write in"),
        ([library("legal_log", type="syslog", base_name="a")], '"base-name" is not supported'),
        ([library("lease_query", requesters=["::1"])], "an address of this family"),
        ([library("lease_query", requesters=["10.0.0.1"], advanced={"active-query-enabled": True})], "active-query"),
        ([library("radius", access=RADIUS)], "needs libdhcp_host_cache.so"),
        (
            [cache, library("radius", access=RADIUS | {"attributes": [{"name": "Odd", "data": "a"}]})],
            'no attribute "Odd"',
        ),
        ([cache, library("radius", dictionary=f"{server.folder}/dictionary")], "dictionary:2: a line is"),
        ([library("perfmon", alarms=[settings(duration_key=key, high_water_ms=1, low_water_ms=2)])], "must be below"),
        ([{"library": "libnestor_prefix_routes.so"}], "is not for DHCPv4"),
    ]
    for libraries, words in cases:
        reply = change(server, relayed(4, libraries=libraries))
        assert reply["result"] == 1 and words in reply["text"] and "hook-library[" in reply["text"], reply
    config = relayed(4, libraries=[library("limits")])
    config["subnet4"][0]["user-context"] = {"limits": {"rate-limit": "2 packets per fortnight"}}
    assert "10 packets per minute" in change(server, config)["text"]
    server.client(1).lease()


def test_a_lease_limit_is_exact_under_load_and_across_changes(node):
    def limited(most):
        classes = [{"name": "ALL", "user-context": {"limits": {"address-limit": most}}}]
        return relayed(
            4, libraries=[library("limits")], client_classes=classes, multi_threading={"thread-pool-size": 4}
        )

    server = node().serve(limited(500))
    for most, first in [(500, 0), (700, 1 << 20)]:
        assert change(server, limited(most))["result"] == 0
        load = server.load(first=first, patience_ms=1000, linger_ms=0)
        wait_for(lambda most=most: len(server.leases()) >= most, "the limit to be reached")
        goal = statistic(server, "pkt4-received") + 64
        wait_for(lambda goal=goal: statistic(server, "pkt4-received") >= goal, "more clients")
        load.stop()
        assert len(server.leases()) == most
    server.kill()
    server.serve(limited(700)).client(1 << 30).discover(expect=None)


def test_scripts_are_bounded_in_number_and_time(node):
    server = node()
    script(server, 'sleep 600 & echo $! > "pid.$LEASES4_AT0_ADDRESS"; wait')
    server.serve(relayed(4, libraries=[library("run_script", name="script", timeout=3)]))
    server.load(leases=20, window=1, patience_ms=30_000).figures()
    started = lambda: [text.strip() for it in server.folder.glob("pid.*") if (text := it.read_text())]  # noqa: E731
    wait_for(lambda: len(started()) >= 16, "the first scripts")
    assert len(started()) == 16 or "killed after" in server.log
    wait_for(lambda: server.log.count("killed after 3 s") == 20, lambda: server.log[-2000:])

    def is_running(pid):
        status = Path(f"/proc/{pid}/stat")
        return status.exists() and ") Z" not in status.read_text()

    wait_for(lambda: not any(map(is_running, started())), "the scripts' children to end")


def test_a_synchronous_script_holds_back_only_its_own_reply(node):
    server = node()
    script(
        server, 'while [ "$QUERY4_HWADDR" = 02:00:00:00:00:01 ] && [ ! -e go ] && [ -e script ]; do sleep 0.05; done'
    )
    server.serve(relayed(4, libraries=[library("run_script", name="script", sync=True)], parked_packet_limit=2))
    slow = server.client(1)
    slow.discover()
    slow.request(expect=None)
    server.client(2).lease()
    slow.request(expect=None)
    slow.request(expect=None)
    wait_for(lambda: statistic(server, "pkt4-receive-drop") == 1, "the last request to be dropped")
    (server.folder / "go").touch()
    wait_for(lambda: statistic(server, "pkt4-ack-sent") == 3, "the held replies")


def test_the_legal_log_rotates_and_loses_nothing_at_shutdown(node):
    server = node()
    script(server, 'echo "$1" >> rotated')
    parameters = settings(base_name="legal", time_unit="second", prerotate="script", postrotate="script")
    server.serve(relayed(4, libraries=[library("legal_log", **parameters)]))
    server.client(1 << 20, {61: b"\nforged"}).lease()
    time.sleep(1.1)
    server.load(leases=3000, patience_ms=30_000).figures()
    count = len(server.leases())
    server.daemon.stop()
    files = sorted(server.folder.glob("legal.T*.txt"))
    assert len(files) > 1 and sum(len(it.read_text().splitlines()) for it in files) == count
    assert set((server.folder / "rotated").read_text().split()) == set(map(str, files))


@pytest.mark.parametrize("kind", [Postgres, MariaDb])
def test_the_legal_log_waits_for_its_database_until_shutdown(node, backbone, cleanup, kind):
    database = cleanup(kind(backbone)).with_keas_tables()
    server = node().serve(
        relayed(4, libraries=[library("legal_log", **database.settings(), request_parser_format="option[12].hex")])
    )
    server.client(1, {12: b"it's \\ \0\xff"}).lease()
    wait_for(lambda: database.sql("SELECT address FROM logs") == [["16.1.0.0"]], lambda: server.log[-2000:])
    database.stop()
    server.client(2, {12: "second"}).lease()
    database.start()
    wait_for(
        lambda: database.sql("SELECT address FROM logs WHERE log = 'second'") == [["16.1.0.1"]],
        lambda: server.log[-2000:],
    )
    database.stop()
    server.client(3, {12: "third"}).lease()
    server.daemon.stop()
    [diverted] = [line for line in server.log.splitlines() if "NESTOR_LEGAL_LOG_DIVERTED" in line]
    assert "third" in diverted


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
    freeradius.process.send_signal(signal.SIGSTOP)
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


def test_a_renewal_does_not_take_a_class_past_its_limit(node):
    red = {"name": "red", "test": "option[12].text == 'red'", "user-context": {"limits": {"address-limit": 1}}}
    server = node().serve(relayed(4, libraries=[library("limits")], client_classes=[red]))
    for client in map(server.client, (1, 2)):
        client.lease()
        client.rebind({12: "red"})
    assert ["red" in it["user-context"]["ISC"]["client-classes"] for it in server.leases().values()] == [True, False]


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


def test_a_delegated_prefix_is_routed_while_its_lease_lasts(node):
    server = node(6)
    config = relayed(
        6, libraries=[{"library": "libnestor_prefix_routes.so"}], interfaces_config={"interfaces": ["eth1"]}
    )
    config["subnet6"][0]["interface"] = "eth1"
    server.serve(config)

    def send(kind, number):
        held = [f"3000:0:0:{number}00::/56"]
        message = (
            bytes([kind, 0, 0, number])
            + tlv({1: bytes([0, 3, 0, 1, number]), 2: SERVER_DUID})
            + tlv([association(IA_PD, *held)])
        )
        with server.relay.entered(), socket.socket(socket.AF_INET6, socket.SOCK_DGRAM) as router:
            router.sendto(message, (SERVERS, 547, 0, socket.if_nametoindex("eth0")))

    def expect(*numbers):
        def routes():
            return json.loads(server.host.run("ip", "-j", "-6", "route", "show", "proto", "dhcp").stdout)

        wait_for(
            lambda: {it["dst"] for it in routes()} == {f"3000:0:0:{it}00::/56" for it in numbers},
            lambda: f"{routes()} {server.log[-1500:]}",
        )
        assert all(it["gateway"].startswith("fe80::") and it["dev"] == "eth1" for it in routes())

    for number in (1, 2):
        send(REQUEST, number)
    expect(1, 2)
    send(RELEASE, 1)
    expect(2)
    server.daemon.stop()
    expect(2)
    server.host.ip("-6 route flush proto dhcp")
    server.serve(config)
    expect(2)
    send(REQUEST, 3)
    expect(2, 3)
    short = {"valid-lifetime": 2, "cache-threshold": 0.0, "expired-leases-processing": {"reclaim-timer-wait-time": 1}}
    assert change(server, config | short)["result"] == 0
    send(REQUEST, 3)
    expect(2)
    assert change(server, config | {"hooks-libraries": []})["result"] == 0
    expect()


def test_an_appliance_adds_a_library_of_its_own(node):
    server = node()
    server.program = NESTOR.parent / "examples/own-hook"
    gate = lambda oui: relayed(4, libraries=[{"library": "libacme_gate.so", "parameters": {"oui": oui}}])  # noqa: E731
    server.serve(gate("02:00:00")).client(1).lease()
    server.client(1 << 30).discover(expect=None)
    assert server.call("gate-get")["arguments"] == {"strangers": 1} and statistic(server, "gate-strangers") == 1
    assert "three bytes" in change(server, gate("02"))["text"]


def test_explain_on_a_file_takes_the_libraries_into_account(tmp_path):
    config = relayed(
        4, libraries=[library("flex_id", identifier_expression="'all'")], host_reservation_identifiers=["flex-id"]
    )
    config["subnet4"][0]["reservations"] = [settings(flex_id="'all'", ip_address="16.2.0.7")]
    (tmp_path / "kea.conf").write_text(json.dumps({"Dhcp4": config}))
    assert (
        "16.2.0.7"
        in nestor("explain", "-c", tmp_path / "kea.conf", "--mac", "02:00:00:00:00:01", "--relay", "16.0.0.1").stdout
    )
