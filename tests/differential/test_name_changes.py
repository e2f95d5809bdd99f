"""With DNS updates on: the flags in replies and leases, and the requests that go to kea-dhcp-ddns."""

import contextlib
import itertools
import json
import select
import socket

import pytest

from harness.base import wait_for
from harness.configs import dhcp4, dhcp6, host, pool4, subnet4, subnet6
from harness.dhcp4 import Client4, labels
from harness.dhcp6 import IA_NA, IA_PD, Client6, na

ON = {"dhcp-ddns": {"enable-updates": True}, "ddns-qualifying-suffix": "example.org", "cache-threshold": 0.0}
# kea-dhcp-ddns never reads it, and kea-dhcp6 fills it with 1970.
UNUSED = {"lease-expires-on": None}
VARIANTS = [
    {},
    {
        "ddns-override-client-update": True,
        "ddns-ttl-percent": 0.25,
        "ddns-conflict-resolution-mode": "no-check-with-dhcid",
    },
    {"ddns-override-no-update": True, "ddns-ttl": 77, "ddns-use-conflict-resolution": False},
    {"ddns-send-updates": False},
    {"ddns-replace-client-name": "always", "ddns-ttl-max": 200},
    {"ddns-replace-client-name": "when-not-present", "valid-lifetime": 9000, "ddns-ttl-min": 4000},
]


class Requests:
    def __init__(self, twins, stack):
        self.twins, self.sockets = twins, []
        for server in twins.both:
            with server.host.entered():
                self.sockets.append(stack.enter_context(socket.socket(socket.AF_INET, socket.SOCK_DGRAM)))
            self.sockets[-1].bind(("127.0.0.1", 53001))

    def take(self, are_all):
        """Nestor's and Kea's, since the last call."""
        taken = {it: [] for it in self.sockets}

        def listen():
            while ready := select.select(self.sockets, [], [], 0.3)[0]:
                for it in ready:
                    taken[it].append(json.loads(it.recv(4096)[2:]) | UNUSED)
            return are_all(*taken.values())

        wait_for(listen, lambda: list(taken.values()))
        return list(taken.values())

    def compare(self, least=0):
        nestor, kea = self.take(lambda nestor, kea: len(nestor) == len(kea) >= least)
        assert nestor == kea, "\n".join(str((a, b)) for a, b in itertools.zip_longest(nestor, kea) if a != b)
        return kea


@pytest.fixture
def requests(request):
    with contextlib.ExitStack() as stack:
        yield lambda twins: Requests(twins, stack)


@pytest.mark.parametrize("variant", VARIANTS)
def test_dhcp4_names(v4, requests, variant):
    heard = requests(v4)
    v4.serve(dhcp4(subnet4(size=20, reservations=[host(9, hostname="kept")])) | ON | variant)
    duid = bytes.fromhex("ff0000000100030001020000000042")
    names = [{}, {12: "plain"}, {12: "a.b.example", 61: b"\1abc"}, {12: "dual", 61: duid}]
    names += [
        {81: bytes([flags, 0, 0]) + labels(name)} for flags, name in [(4, "own"), (5, "ask"), (12, "no"), (5, "")]
    ]
    clients = [Client4(v4, number, options) for number, options in enumerate([*names, {}], 1)]
    for client in clients:
        client.lease()
    sends = variant.get("ddns-send-updates", True)
    assert bool(heard.compare(least=sends)) == sends
    v4.wait(10)
    clients[1].renew()
    clients[2].renew({12: "renamed"})
    clients[5].decline()
    heard.compare()


@pytest.mark.parametrize("variant", VARIANTS)
def test_dhcp6_names(v6, requests, variant):
    heard = requests(v6)
    v6.serve(dhcp6(subnet6(size=20, reservations=[host(6, hostname="kept")])) | ON | variant)
    names = [{}] + [
        {39: bytes([flags]) + labels(name)} for flags, name in [(0, "own"), (1, "ask"), (4, "no"), (1, ""), (1, "x")]
    ]
    clients = [Client6(v6, number, options, wants=(IA_NA, IA_PD)) for number, options in enumerate(names, 1)]
    for client in clients:
        client.lease()
    Client6(v6, 9, {39: b"\1" + labels("two")}).lease(ias=[na(), na(iaid=2)])
    sends = variant.get("ddns-send-updates", True)
    assert bool(heard.compare(least=sends)) == sends
    v6.wait(10)
    clients[1].renew()
    clients[2].renew({39: b"\1" + labels("renamed")})
    clients[5].decline()
    heard.compare()


def test_a_pool_has_its_own_rules(v4, requests):
    heard = requests(v4)
    pools = [pool4(10, 10, ddns_send_updates=False), pool4(11, 20, ddns_ttl=5, ddns_qualifying_suffix="pool.example")]
    v4.serve(dhcp4(subnet4(pools=pools)) | ON)
    for number in (1, 2):
        Client4(v4, number, {12: "name"}).lease()
    Client4(v4, 3, {12: "shy"}).discover()
    assert [it["lease-length"] for it in heard.compare(1)] == [5]


def test_an_ended_lease_loses_its_records_when_it_is_taken_over(v4, requests):
    heard = requests(v4)
    v4.serve(dhcp4(subnet4(size=1)) | ON)
    Client4(v4, 1, {12: "first"}).lease()
    v4.wait(2000)
    Client4(v4, 2, {12: "second"}).lease()
    assert [(it["change-type"], it["fqdn"][:3]) for it in heard.compare(3)] == [(0, "fir"), (1, "fir"), (0, "sec")]


def test_release_and_renewal(v4, requests):
    heard = requests(v4)
    v4.serve(dhcp4(ddns_update_on_renew=True) | ON)
    client = Client4(v4, 1, {12: "name"})
    client.lease()
    heard.compare(1)
    v4.wait(10)
    client.renew()
    # Kea first removes the records, so that the name is gone for a moment.
    nestor, kea = heard.take(lambda nestor, kea: nestor and len(kea) > 1)
    assert [it["change-type"] for it in kea] == [1, 0] and nestor == kea[1:]
    client.release()
    # Kea leaves the records until it reclaims the lease.
    nestor, kea = heard.take(lambda nestor, _: nestor)
    assert ([it["change-type"] for it in nestor], kea) == ([1], [])
