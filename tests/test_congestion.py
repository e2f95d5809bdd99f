"""Packets that come faster than they are read: what is lost, that it is counted, and how the replies leave."""

import json
import signal
import socket
from ipaddress import ip_address
from itertools import takewhile
from pathlib import Path
from threading import Event, Thread

import pytest

from harness.base import freeze, wait_for
from harness.configs import dhcp4, dhcp6, subnet6
from harness.daemon import nestor
from harness.frames import Tap
from harness.models import DIRECT, leaves, v4
from harness.preload import build
from harness.traffic import Leasing, Traffic, discover

ONE_THREAD = {"multi-threading": {"enable-multi-threading": False}}
UDP_SEGMENT = 103
TRANSACTION = {4: slice(4, 8), 6: slice(39, 42)}
ENDS = {4: ("192.0.2.2", "192.0.2.1"), 6: ("2001:db8:1::2", "2001:db8:1::1")}


@pytest.fixture
def burst(stopped, neighbour, cleanup, tmp_path):
    """Starts the daemon, and sends it `count` queries while it is frozen: one by one, or in a `train`."""

    def send(family, count, train=False, under=(), **settings):
        relay, server = ENDS[family]
        neighbour.ip(f"address add {relay}/{24 if family == 4 else 64} dev eth0")
        config = (dhcp4() if family == 4 else dhcp6(subnet6())) | settings
        config["interfaces-config"] = {"interfaces": [f"eth1/{server}"]} | settings.get("interfaces-config", {})
        (tmp_path / "kea.conf").write_text(json.dumps({f"Dhcp{family}": config}))
        stopped.start("-c", tmp_path / "kea.conf", under=under)
        traffic = cleanup(Traffic(neighbour, relay, server))
        traffic.exchange()
        freeze(stopped.process)
        queries = [traffic.build(number, relay) for number in range(1, count + 1)]
        if train:
            traffic.socket.setsockopt(socket.SOL_UDP, UDP_SEGMENT, len(queries[0]))
        for piece in [b"".join(queries)] if train else queries:
            traffic.socket.sendto(piece, traffic.server)
        stopped.process.send_signal(signal.SIGCONT)
        return traffic

    return send


def tasks_of(process):
    return Path(f"/proc/{process.pid}/task").iterdir()


def counted(daemon, family):
    statistics = daemon.statistics()
    return [statistics[f"dhcp{family}", f"pkt{family}-{name}"] for name in ("received", "drop-queue-full")]


@pytest.mark.parametrize("family", [4, 6])
def test_queue_keeps_the_newest_packets(stopped, burst, family):
    queue = {"dhcp-queue-control": {"enable-queue": True, "capacity": 10}}
    traffic = burst(family, 200, **ONE_THREAD | queue)
    assert [int.from_bytes(traffic.socket.recv(2000)[TRANSACTION[family]]) for _ in range(10)] == list(range(191, 201))
    assert counted(stopped, family) == [11, 190]


@pytest.mark.parametrize("family", [4, 6])
def test_what_overflows_the_socket_is_counted(stopped, burst, family):
    burst(family, 20_000)
    wait_for(lambda: sum(counted(stopped, family)) == 20_001, lambda: f"all to be counted: {counted(stopped, family)}")
    assert min(counted(stopped, family)) > 1000


@pytest.mark.parametrize("family", [4, 6])
def test_new_clients_give_way_when_the_socket_is_nearly_full(stopped, burst, family):
    burst(family, 20_000)
    wait_for(lambda: sum(counted(stopped, family)) == 20_001, "all to be counted")
    statistics = stopped.statistics()
    shed, sent = (statistics[f"dhcp{family}", f"pkt{family}-{name}"] for name in ("drop-overload", "sent"))
    assert 0 < shed < sent and shed + sent == counted(stopped, family)[0]


LONG_REPLY = {"option-data": [{"code": code, "data": "x" * 200, "always-send": True} for code in (17, 18)]}
ROUTED = {"interfaces-config": {"outbound-interface": "use-routing", "dhcp-socket-type": "udp"}}


def frames_of_ten_replies(tap, traffic, family):
    replies = [traffic.socket.recv(2000) for _ in range(10)]
    assert [int.from_bytes(reply[TRANSACTION[family]]) for reply in replies] == list(range(1, 11))
    _, *seen = (frame.payload for frame in tap.arrivals() if frame.source == ENDS[family][1])
    assert b"".join(seen) == b"".join(replies)
    return len(seen)


@pytest.mark.parametrize(
    ("family", "train", "settings", "frames"),
    [(4, False, {}, 10), (4, True, {}, 1), (4, True, LONG_REPLY, 10), (4, True, ROUTED, 10), (6, False, {}, 1)],
    ids=["DHCPv4", "in a train", "too long for the least MTU", "by another way", "DHCPv6"],
)
def test_replies_leave_together_only_where_the_relay_can_take_that(
    burst, neighbour, cleanup, family, train, settings, frames
):
    tap = cleanup(Tap(neighbour, "eth0"))
    traffic = burst(family, 10, train, **ONE_THREAD | settings)
    assert frames_of_ten_replies(tap, traffic, family) == frames


def test_replies_leave_one_by_one_from_a_host_with_a_virtio_card(burst, neighbour, cleanup, tmp_path):
    tap = cleanup(Tap(neighbour, "eth0"))
    traffic = burst(4, 10, True, under=["env", f"LD_PRELOAD={build('virtio', tmp_path)}"], **ONE_THREAD)
    assert frames_of_ten_replies(tap, traffic, 4) == 10


def test_renewal_in_a_flood_is_answered(stopped, neighbour, cleanup):
    neighbour.ip("address add 192.0.2.2/24 dev eth0")
    stopped.start().edit(DIRECT[0])
    traffic = cleanup(Leasing(neighbour, "192.0.2.2", "192.0.2.1"))
    traffic.exchange()
    renewal = discover(0, "192.0.2.2", options=b"\x35\1\3\x32\4" + ip_address(traffic.granted[0]).packed)
    freeze(stopped.process)
    for number in range(20_000):
        traffic.socket.sendto(
            renewal if number % 50 == 0 and number < 500 else discover(1, "192.0.2.2", 9), traffic.server
        )
    stopped.process.send_signal(signal.SIGCONT)
    wait_for(lambda: sum(counted(stopped, 4)) == 20_002, "all to be counted")
    assert (
        stopped.statistics()["dhcp4", "pkt4-ack-sent"] == 11
        and stopped.statistics()["dhcp4", "pkt4-drop-overload"] > 400
    )


def test_netconf_answers_during_a_flood(stopped, neighbour, cleanup):
    neighbour.ip("address add 192.0.2.2/24 dev eth0")
    stopped.start().edit(DIRECT[0])
    traffic, query, is_over = cleanup(Traffic(neighbour, "192.0.2.2", "192.0.2.1")), discover(1, "192.0.2.2"), Event()

    def flood():
        for _ in takewhile(lambda _: not is_over.is_set(), range(20_000_000)):
            traffic.socket.sendto(query, traffic.server)

    sender = Thread(target=flood)
    sender.start()
    try:
        wait_for(lambda: counted(stopped, 4)[1] > 0, "the socket to overflow")
        assert stopped.edit(v4(leaves(valid_lifetime=7000))).ok and "7000" in stopped.config()
        assert sender.is_alive()
    finally:
        is_over.set()
        sender.join()


@pytest.mark.parametrize(("queue", "words"), [({"queue-type": "mine"}, '"mine"'), ({"capacity": 4}, "at least 5")])
def test_queue_that_cannot_be_made_is_refused(tmp_path, queue, words):
    config = ONE_THREAD | {"dhcp-queue-control": {"enable-queue": True} | queue}
    (tmp_path / "kea.conf").write_text(json.dumps({"Dhcp4": config}))
    assert words in nestor("check", tmp_path / "kea.conf", check=False).stderr
