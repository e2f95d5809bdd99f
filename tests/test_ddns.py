"""DNS updates, against a real BIND."""

import contextlib
import json
import signal
import socket
import time

import pytest
from ncclient.operations import RPCError

from harness.api import send
from harness.backbone import relayed
from harness.base import wait_for
from harness.bind import ALGORITHMS, SECRET, Bind, updater
from harness.daemon import NESTOR_DHCP, nestor, rows
from harness.dhcp4 import labels
from harness.kea import Kea
from harness.servers import KeaServer

NAME = "laptop.example.org"
MODEL = "urn:ietf:params:xml:ns:yang:kea-dhcp-ddns"


def naming(family=4, **more):
    return relayed(family, dhcp_ddns={"enable-updates": True}, ddns_qualifying_suffix="example.org", **more)


def laptop(server, number=1, name="laptop"):
    client = server.client(number, {12: name} if server.family == 4 else {39: b"\1" + labels(name)})
    client.lease()
    return client


def statistics(server):
    state = server.daemon.get(f'<status xmlns="{NESTOR_DHCP}"><dns-updates/></status>')
    return {it["name"]: int(it["value"]) for it in rows(state, "statistic")} | {
        "pending": int(state.findtext(".//{*}pending"))
    }


def settled(server, received=0):
    """The statistics, once so many requests have come in and none is pending."""
    wait_for(lambda: statistics(server)["ncr-received"] >= received, lambda: server.log)
    while pending := statistics(server)["pending"]:
        wait_for(lambda: statistics(server)["pending"] < pending, lambda: server.log)
    return statistics(server)


@pytest.fixture
def pair(node, tmp_path):
    """Makes a server, and a BIND beside it."""
    return lambda family=4, *kind: (server := node(family, *kind), Bind(server.host, tmp_path))


@pytest.mark.parametrize(("family", "kind", "address"), [(4, "A", "16.1.0.0"), (6, "AAAA", "2001:db8::1:0")])
def test_records_come_with_a_lease_and_go_with_its_release_or_expiry(pair, family, kind, address):
    server, bind = pair(family)
    bind.start()
    config = naming(family, size=1, expired_leases_processing={"reclaim-timer-wait-time": 1})
    server.serve(config, DhcpDdns=updater(**{"dns-server-timeout": 20_000}))

    def expire(_):
        lease = server.leases()[address] | {"expire": int(time.time()) - 1}
        assert server.call(f"lease{family}-update", lease)["result"] == 0

    for end in [lambda client: client.release(), expire]:
        client = laptop(server)
        bind.wait_for([f"{NAME}."], "-x", address)
        assert bind.ask(NAME, kind) == [address] and len(bind.ask(NAME, "DHCID")) == 1
        end(client)
        bind.wait_for([], "-x", address)
        assert bind.ask(NAME, "ANY") == []
    counts = settled(server, 4)
    assert (counts["ncr-received"], counts["update-error"], counts["update-unsigned"]) == (4, 0, 0)
    assert counts["key[sha256.].update-success"] == counts["update-sent"] == 10


def test_every_algorithm_signs_and_a_wrong_key_changes_nothing(pair):
    server, bind = pair()
    bind.start()
    (server.folder / "secret").write_text(f"{SECRET}\n")
    control = {"control-sockets": [{"socket-type": "unix", "socket-name": str(server.folder / "d2")}]}
    server.serve(naming(), DhcpDdns=updater(**control))
    good = [{"name": it, "algorithm": f"hmac-{it}"} for it in ALGORITHMS]
    good += [{"name": "short", "digest-bits": 128}, {"secret": "", "secret-file": str(server.folder / "secret")}]
    bad = [({"secret": "d3Jvbmc="}, "check the key's secret"), ({"name": "other"}, "does not know the key")]
    for number, (key, complaint) in enumerate([(it, None) for it in good] + bad):
        assert send(server.folder / "d2", "config-set", {"DhcpDdns": updater(key, **control)})["result"] == 0
        client = laptop(server, number, f"host{number}")
        settled(server, number + 1)
        assert bind.ask(f"host{number}.example.org") == ([] if complaint else [client.address]), server.log
        server.daemon.wait_for_log(complaint or "")
    assert send(server.folder / "d2", "statistic-get", {"name": "update-error"})["arguments"]["update-error"][0][0] == 2
    assert send(server.folder / "d2", "statistic-reset-all")["result"] == 0
    assert set(statistics(server).values()) == {0}


@pytest.mark.parametrize(
    ("mode", "rival_wins", "static_yields", "is_marked"),
    [
        ("check-with-dhcid", False, False, True),
        ("check-exists-with-dhcid", True, False, True),
        ("no-check-with-dhcid", True, True, True),
        ("no-check-without-dhcid", True, True, False),
    ],
)
def test_a_name_conflict_is_resolved_as_the_mode_says(pair, mode, rival_wins, static_yields, is_marked):
    server, bind = pair()
    bind.start()
    server.serve(naming(ddns_conflict_resolution_mode=mode), DhcpDdns=updater())
    first, rival, squatter = laptop(server, 1), laptop(server, 2), laptop(server, 3, "static")
    received = settled(server, 3)["ncr-received"]
    winner, loser = (rival, first) if rival_wins else (first, rival)
    assert bind.ask("static.example.org") == [squatter.address if static_yields else "192.0.2.9"]
    assert (bind.ask(NAME), bool(bind.ask(NAME, "DHCID"))) == ([winner.address], is_marked)
    assert bool(bind.ask("-x", rival.address)) == rival_wins
    for client, left in [(loser, [winner.address]), (winner, [])]:
        client.release()
        received = settled(server, received + 1)["ncr-received"]
        assert bind.ask(NAME) == left
    assert bind.ask(NAME, "ANY") == []


def test_a_silent_server_is_passed_over(pair):
    server, bind = pair()
    bind.start()
    with server.host.entered(), socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as silent:
        silent.bind(("127.0.0.1", 5353))
        servers = [{"ip-address": "127.0.0.1", "port": 5353}, {"ip-address": "127.0.0.1"}]
        server.serve(naming(), DhcpDdns=updater(servers=servers, **{"dns-server-timeout": 200}))
        bind.wait_for([f"{NAME}."], "-x", laptop(server).address)
    assert settled(server)["update-timeout"] >= 6


def test_pending_updates_outlast_a_crash_and_hold_up_no_client(pair):
    server, bind = pair()
    config = naming(ddns_replace_client_name="always")
    assert server.serve(config, DhcpDdns=updater()).load(leases=500, patience_ms=30_000).figures()["lost"] == 0
    pending = len(server.leases())
    wait_for(lambda: statistics(server)["pending"] == pending, "every request")
    server.daemon.stop(signal.SIGKILL)
    assert statistics(server.serve(config, DhcpDdns=updater()))["pending"] == pending == len(server.leases()) >= 500
    bind.start()
    settled(server)
    assert bind.ask("myhost-16-1-1-44.example.org") == ["16.1.1.44"]
    assert bind.ask("-x", "16.1.0.0") == ["myhost-16-1-0-0.example.org."]


@pytest.mark.parametrize(("family", "kind", "address"), [(4, "A", "16.1.0.7"), (6, "AAAA", "2001:db8::1:7")])
def test_the_commands_resend_and_remove(pair, family, kind, address):
    server, bind = pair(family)
    bind.start()
    server.serve(naming(family), DhcpDdns=updater())
    who = {"hw-address": "02:00:00:00:00:07"} if family == 4 else {"duid": "00:03:00:01:07", "iaid": 1}
    lease = who | {"ip-address": address, "hostname": NAME, "fqdn-fwd": True}
    if family == 6:
        assert "stands for nobody" in server.call("lease6-add", lease | {"duid": "00:00:00"})["text"]
    assert [server.call(f"lease{family}-{it}", lease)["result"] for it in ["resend-ddns", "add", "resend-ddns"]] == [
        3,
        0,
        0,
    ]
    bind.wait_for([address], NAME, kind)
    assert server.call(f"lease{family}-del", lease | {"update-ddns": True})["result"] == 0
    bind.wait_for([], NAME, kind)


def test_without_its_own_configuration_nestor_leaves_updates_to_kea_dhcp_ddns(pair):
    server, bind = pair()
    bind.start()
    with (
        contextlib.closing(Kea(server.host, 4)) as kea,
        kea.running(json.dumps({"DhcpDdns": updater()}), program="kea-dhcp-ddns"),
    ):
        wait_for(lambda: server.host.run("ss", "-Hlun", "sport = 53001").stdout, lambda: kea.output)
        client = laptop(server.serve(naming()))
        bind.wait_for([client.address], NAME)
        client.release()
        bind.wait_for([], NAME)


def test_nestor_carries_out_keas_requests(pair, stopped, tmp_path):
    kea, bind = pair(4, KeaServer)
    bind.start()
    (tmp_path / "d2.conf").write_text(json.dumps({"DhcpDdns": updater()}))
    stopped.host = kea.host
    stopped.start("-c", tmp_path / "d2.conf")
    bind.wait_for([laptop(kea.serve(naming())).address], NAME)
    stopped.stop()


def test_the_model_takes_a_whole_file_and_vetoes_what_is_wrong(daemon, tmp_path):
    servers = [{"ip-address": "127.0.0.1", "port": port} for port in (53, 54)]
    file = tmp_path / "d2.conf"
    file.write_text(json.dumps({"DhcpDdns": updater(servers=servers, loggers=[{"name": "kea-dhcp-ddns"}])}))
    (tmp_path / "d2.xml").write_text(xml := nestor("convert", file, "--to", "yang-xml").stdout)
    assert json.loads(nestor("convert", tmp_path / "d2.xml", "--to", "kea-json").stdout) == json.loads(file.read_text())
    daemon.edit(xml)
    key = "<tsig-keys><key><name>sha256</name><algorithm>crc</algorithm></key></tsig-keys>"
    with pytest.raises(RPCError, match=r"key\[name='sha256'\]/algorithm: .*HMAC-MD5"):
        daemon.edit(f'<config xmlns="{MODEL}">{key}</config>')
    with pytest.raises(RPCError, match="cannot listen at 192.0.2.77:53001"):
        daemon.edit(f'<config xmlns="{MODEL}"><ip-address>192.0.2.77</ip-address></config>')
    file.write_text(json.dumps({"DhcpDdns": updater(servers=[{"ip-address": "nowhere"}])}, indent=1))
    assert 'd2.conf:10:8: "ip-address" takes an IP address' in nestor("check", file, check=False).stderr
