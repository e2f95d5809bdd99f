"""What the hook libraries do beyond Kea's, and what they refuse."""

import contextlib
import json
from pathlib import Path

from harness.backbone import relayed
from harness.base import NESTOR, wait_for
from harness.configs import library, settings
from harness.daemon import nestor
from harness.libraries import change, script, statistic
from harness.radius import SERVERS as RADIUS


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
        with contextlib.suppress(FileNotFoundError, ProcessLookupError):
            return ") Z" not in Path(f"/proc/{pid}/stat").read_text()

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


def test_an_offer_that_found_no_room_to_wait_is_pinged_when_it_is_made_again(node):
    server = node()
    server.relay.ip("route replace blackhole 16.1.0.0 table local")
    config = relayed(
        4, libraries=[library("ping_check", reply_timeout=600_000)], offer_lifetime=600, parked_packet_limit=1
    )
    server.serve(config).client(1).discover(expect=None)
    wait_for(lambda: len(server.leases()) == 1, "the first offer")
    server.client(2).discover(expect=None)
    wait_for(lambda: statistic(server, "pkt4-receive-drop") == 1, "the second to be dropped")
    assert change(server, config | {"parked-packet-limit": 2})["result"] == 0
    server.client(2).discover(expect=None)
    wait_for(lambda: server.leases()["16.1.0.1"]["state"] == 1, "its address to be declined")


def test_a_renewal_does_not_take_a_class_past_its_limit(node):
    red = {"name": "red", "test": "option[12].text == 'red'", "user-context": {"limits": {"address-limit": 1}}}
    server = node().serve(relayed(4, libraries=[library("limits")], client_classes=[red]))
    for client in map(server.client, (1, 2)):
        client.lease()
        client.rebind({12: "red"})
    assert ["red" in it["user-context"]["ISC"]["client-classes"] for it in server.leases().values()] == [True, False]


def test_an_appliance_adds_a_library_of_its_own(node):
    server = node()
    server.program = NESTOR.parent / "examples/own-hook"
    gate = lambda oui: relayed(4, libraries=[{"library": "libacme_gate.so", "parameters": {"oui": oui}}])  # noqa: E731
    server.serve(gate("02:00:00")).client(1).lease()
    server.client(1 << 30).discover(expect=None)
    wait_for(lambda: statistic(server, "gate-strangers"), "the stranger to be counted")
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
