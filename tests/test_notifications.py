"""What Nestor and the IETF DHCPv6 model report."""

import itertools
import os
import socket

import pytest
from ncclient.operations import RPCError

from harness.base import wait_for
from harness.daemon import fields
from harness.events import listen
from harness.models import DIRECT, IETF_DIRECT, hosts6, leaves, pool, settings, subnet4, v4

SERVER_ID = bytes.fromhex("0002000a 00030001020000000001")
ONLY_ADDRESS = "2001:db8:1::100"


@pytest.fixture
def send6(cleanup, daemon, neighbour):
    """Serves a range of one address from the IETF model, and sends it a message of some type from some client."""
    daemon.edit(IETF_DIRECT)
    daemon.edit(hosts6(leaves(end_address=ONLY_ADDRESS, max_address_utilization=50)))
    with neighbour.entered():
        link = cleanup(socket.socket(socket.AF_INET6, socket.SOCK_DGRAM))
        group = ("ff02::1:2", 547, 0, socket.if_nametoindex("eth0"))
    link.bind(("::", 546))
    address = bytes.fromhex("00050018") + socket.inet_pton(socket.AF_INET6, ONLY_ADDRESS) + bytes(8)
    association = bytes.fromhex("00030028") + bytes(12) + address

    def send(kind, client, server=SERVER_ID):
        link.sendto(bytes([kind, 0, 0, 1, 0, 1, 0, 5, 0, 3, 0, 1, client]) + server + association, group)

    return send


def test_threshold_exhaustion_and_status_are_reported_in_both_models(daemon, send6):
    events = listen(daemon)
    send6(3, 1)
    crossed, ietf = map(fields, events.elements("pool-threshold", "address-pool-utilization-threshold-exceeded"))
    assert (crossed["first-address"], crossed["threshold"], crossed["exceeded"]) == (ONLY_ADDRESS, "50", "true")
    assert (ietf["pool-id"], ietf["total-pool-addresses"], ietf["allocated-address-count"]) == ("hosts", "1", "1")

    send6(3, 2)
    exhausted, status = events.elements("pool-exhausted", "non-success-code-sent")
    assert fields(exhausted)["kind"] == "address"
    assert (status.findtext("{*}duid"), status.findtext(".//{*}code")) == ("0003000102", "2")

    send6(8, 1)
    assert events.next("pool-threshold")["exceeded"] == "false"


def test_prefix_pool_threshold_is_reported(daemon, client):
    small = IETF_DIRECT.replace("::/40</pool-prefix>", f"::/55</pool-prefix>{leaves(max_pd_space_utilization=10)}")
    daemon.edit(small)
    events = listen(daemon)
    client("dhclient -6 -P").bound()
    crossed = events.next("prefix-pool-utilization-threshold-exceeded")
    assert (crossed["pool-id"], crossed["total-pool-prefixes"]) == ("routers", "2")


def test_decline_and_invalid_client_are_reported(daemon, send6):
    events = listen(daemon)
    send6(3, 1, server=b"")
    invalid = events.next("invalid-client-detected")
    assert (invalid["message-type"], invalid["duid"]) == ("request", "0003000101")
    send6(3, 1)
    events.next("pool-threshold")
    send6(9, 1)
    declined, received = events.elements("address-declined", "decline-received")
    assert fields(declined) == {"server": "dhcp6", "ip-address": ONLY_ADDRESS, "client": "00:03:00:01:01"}
    assert received.findtext(".//{*}address") == ONLY_ADDRESS


def test_rejected_commit_is_reported(daemon):
    daemon.edit(*DIRECT)
    events = listen(daemon)
    with pytest.raises(RPCError):
        daemon.edit(v4(subnet4(1, pool("192.0.3.10", "192.0.3.20"))))
    rejected = events.next("commit-rejected")
    assert (rejected["user"], rejected["origin"]) == ("admin", "netconf")
    assert "outside subnet" in rejected["message"]


def test_lease_events_are_sent_only_once_asked_for(daemon, client):
    daemon.edit(*DIRECT)
    events = listen(daemon)
    running = client("udhcpc")
    running.bound()
    running.kill()
    daemon.edit(settings(lease_events="true"))
    daemon.rpc("delete-lease", leaves(ip_address="192.0.2.100"))
    event = events.next("lease-event")
    assert (event["ip-address"], event["removed"]) == ("192.0.2.100", "true")


def test_commit_succeeds_when_its_notification_cannot_be_kept_for_replay(daemon):
    lifetimes = itertools.count(1000)

    def skipped_lifetime():
        """Two commits must fall in one second, with the file of that second full."""
        for file in (daemon.state / "sysrepo/data/notif").glob("ietf-netconf-notifications.*"):
            os.truncate(file, 1 << 20)
        daemon.edit(v4(leaves(valid_lifetime=(lifetime := next(lifetimes)))))
        return "NESTOR_REPLAY_SKIPPED" in daemon.log and lifetime

    lifetime = wait_for(skipped_lifetime, "a full file")
    assert f">{lifetime}<" in daemon.config()
