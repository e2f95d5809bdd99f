"""Kernel routes for delegated prefixes."""

import json
import socket

from harness.backbone import relayed
from harness.base import wait_for
from harness.dhcp6 import IA_PD, RELEASE, RENEW, REQUEST, SERVERS, association, tlv
from harness.libraries import change, statistic
from harness.twins import SERVER_DUID


def test_a_delegated_prefix_is_routed_while_its_lease_lasts(node):
    server = node(6)
    config = relayed(
        6,
        libraries=[{"library": "libnestor_prefix_routes.so"}],
        interfaces_config={"interfaces": ["eth1/2001:db8:ffff::1"]},
    )
    config["subnet6"][0]["interface"] = "eth1"
    server.serve(config)

    def send(kind, number, to=SERVERS):
        held = [f"3000:0:0:{number}00::/56"]
        message = (
            bytes([kind, 0, 0, number])
            + tlv({1: bytes([0, 3, 0, 1, number]), 2: SERVER_DUID})
            + tlv([association(IA_PD, *held)])
        )
        with server.relay.entered(), socket.socket(socket.AF_INET6, socket.SOCK_DGRAM) as router:
            router.sendto(message, (to, 547, 0, socket.if_nametoindex("eth0")))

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
    send(RENEW, 2, "2001:db8:ffff::1")
    wait_for(lambda: statistic(server, "pkt6-reply-sent") == 3, "the renewal by unicast")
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
