"""Allocation, caching, expiry and what is stored."""

import pytest

from harness import dhcp4 as wire4
from harness.configs import (
    RELAY4,
    RELAY6,
    addresses,
    client_class,
    dhcp4,
    dhcp6,
    network,
    option,
    pd_pool,
    pool4,
    pool6,
    remote6,
    settings,
    subnet4,
    subnet6,
)
from harness.dhcp4 import NAK, Client4
from harness.dhcp6 import IA_NA, IA_PD, Client6, Relay
from harness.twins import ANY

BOTH = (IA_NA, IA_PD)
CACHES = [
    {},
    settings(cache_threshold=0.0),
    settings(cache_threshold=0.5, cache_max_age=200),
    settings(cache_max_age=0),
    settings(cache_threshold=0.0, cache_max_age=200),
]


def expiry(reclaim=0, flush=3600, hold=3600):
    return {
        "expired-leases-processing": settings(
            reclaim_timer_wait_time=reclaim, flush_reclaimed_timer_wait_time=flush, hold_reclaimed_time=hold
        )
    }


def test_v4_iterative_allocator_goes_round_the_pools(v4):
    v4.serve(dhcp4(subnet4(pools=[pool4(30, 31, pool_id=3), pool4(10, 12, pool_id=1), pool4(20, 20)])))
    for _ in range(8):
        Client4(v4, 1).discover()
    clients = [Client4(v4, number) for number in range(1, 7)]
    for client in clients:
        client.lease()
        v4.wait(100)
    Client4(v4, 7).discover(expect=None)
    clients[3].release()
    clients[1].release()
    v4.wait(450)
    for number in (7, 8, 9):
        Client4(v4, number).lease()
    Client4(v4, 10).discover(expect=None)
    clients[0].renew(expect=NAK)


def test_v6_iterative_allocator_goes_round_the_pools(v6):
    pools = [pool6(0x30, 0x31, pool_id=3), pool6(0x10, 0x12, pool_id=1), pool6(0x20, 0x20)]
    v6.serve(
        dhcp6(subnet6(pools=pools, pd_pools=[pd_pool("3000:2::", 54, 56, pool_id=2), pd_pool("3000:1::", 59, 60)]))
    )
    v6.excuse("leftovers-in-leases")
    for _ in range(8):
        Client6(v6, 1, wants=BOTH).solicit()
    clients = [Client6(v6, number, wants=BOTH) for number in range(1, 8)]
    for client in clients:
        client.lease()
        v6.wait(100)
    clients[3].release()
    clients[1].release()
    v6.wait(350)
    for number in (7, 8, 9, 10):
        Client6(v6, number, wants=BOTH).lease()
    clients[0].renew()


def test_v4_first_and_last_of_a_24_can_be_left_out(v4):
    subnet = {"id": 1, "subnet": "10.0.0.0/16", "pools": [{"pool": "10.0.1.254 - 10.0.2.1"}]}
    v4.serve(dhcp4(subnet, compatibility={"exclude-first-last-24": True}))
    Client4(v4, 1, relay=RELAY4).lease()
    Client4(v4, 2, relay=RELAY4).lease()
    Client4(v4, 3, relay=RELAY4).discover(expect=None)
    Client4(v4, 3, relay=RELAY4).discover(wants="10.0.2.0", expect=ANY)


@pytest.mark.parametrize("allocator", ["random", "flq"])
def test_v4_other_allocators_give_out_the_whole_pool(v4, allocator):
    v4.serve(dhcp4(subnet4(size=4), allocator=allocator))
    for number in (1, 2, 3):
        Client4(v4, number).lease(wants=f"192.0.2.1{number}")
    last = Client4(v4, 4)
    assert last.lease()["yiaddr"] == "192.0.2.10"
    Client4(v4, 5).discover(expect=None)


@pytest.mark.parametrize("allocator", ["random", "flq"])
def test_v6_other_allocators_give_out_the_whole_pool(v6, allocator):
    v6.serve(dhcp6(subnet6(size=4), allocator="random", pd_allocator=allocator))
    for number in (1, 2, 3):
        client = Client6(v6, number)
        client.held = {(IA_NA, 1): [f"2001:db8:1::1{number}"], (IA_PD, 1): [f"3000:1:0:{number}00::/56"]}
        client.request()
    assert Client6(v6, 4, wants=BOTH).lease().given() == ["2001:db8:1::10", "3000:1::/56"]
    assert Client6(v6, 5, wants=BOTH).lease().given() == []


@pytest.mark.parametrize("cache", CACHES)
def test_v4_lease_cache(v4, cache):
    v4.serve(dhcp4(calculate_tee_times=True) | cache)
    client = Client4(v4, 1)
    client.lease()
    for seconds in (0, 100, 100, 1, 49, 1, 300):
        v4.wait(seconds)
        client.discover()
        client.renew()
    for change in ({12: "named"}, {12: "named", 61: b"\1id"}, {}):
        v4.wait(1)
        client.renew(change)


@pytest.mark.parametrize("cache", CACHES)
def test_v6_lease_cache(v6, cache):
    v6.serve(dhcp6() | cache)
    client = Client6(v6, 1, wants=BOTH)
    client.lease()
    for seconds in (0, 100, 100, 1, 49, 1, 300):
        v6.wait(seconds)
        client.solicit()
        client.request()
        client.renew()
    v6.wait(1)
    client.renew({39: b"\0\5named"})


def test_v4_offer_lifetime(v4):
    classes = [
        client_class("VENDOR_CLASS_none", offer_lifetime=0),
        client_class("VENDOR_CLASS_long", offer_lifetime=2000),
    ]
    v4.serve(dhcp4(subnet4(size=4, offer_lifetime=60), client_classes=classes))
    one, two = Client4(v4, 1, {12: "name"}), Client4(v4, 2)
    one.discover()
    for seconds in (5, 30):
        v4.wait(seconds)
        one.discover()
    two.discover(wants=one.address)
    two.request(wants=one.address, expect=NAK)
    one.request()
    for seconds in (5, 400, 590):
        v4.wait(seconds)
        one.discover()
    Client4(v4, 3, {60: "none"}).discover()
    Client4(v4, 4, {60: "long"}).discover()
    Client4(v4, 5).discover(wants=two.address)


@pytest.mark.parametrize("timers", [expiry(1), expiry(1, flush=0), expiry(1, hold=0)])
def test_v4_reclamation_and_affinity(v4, timers):
    v4.serve(dhcp4(decline_probation_period=500) | timers)
    clients = [Client4(v4, number, {12: "name"}) for number in (1, 2, 3, 4)]
    for client in clients:
        client.lease()
    clients[0].release()
    clients[1].decline()
    v4.wait(1001)
    v4.wait_for_reclamation(at_least=3)
    for client in clients[:3]:
        client.lease()


@pytest.mark.parametrize("timers", [expiry(1), expiry(1, flush=0), expiry(1, hold=0)])
def test_v6_reclamation_and_affinity(v6, timers):
    v6.serve(dhcp6(decline_probation_period=500) | timers)
    clients = [Client6(v6, number, {39: b"\0\4name"}, wants=BOTH) for number in (1, 2, 3, 4)]
    for client in clients:
        client.lease()
    clients[0].release()
    clients[1].decline()
    clients[1].register("2001:db8:1::aa")
    v6.wait(1001)
    v6.wait_for_reclamation(at_least=3)
    for client in clients[:3]:
        client.lease()


@pytest.mark.parametrize("stash", [False, True])
def test_v4_relay_information_is_stored(v4, stash):
    classes = [client_class("port", "relay4[1].hex == 'port'", option_data=[option("domain-name", "port")])]
    subnet = subnet4("10.0.1", reservations=[{"circuit-id": "'port'", "ip-address": "10.0.1.99"}])
    v4.serve(
        dhcp4(subnet, client_classes=classes)
        | ({"stash-agent-options": True} if stash else {"store-extended-info": True})
    )
    agents = [{1: "port"}, {1: "x", 2: "remote", 11: addresses(RELAY4), 12: "relay"}, None]
    for number, agent in enumerate(agents, 1):
        client = Client4(v4, number, relay=RELAY4, agent=agent)
        client.lease()
        for seconds in (1, 300):
            v4.wait(seconds)
            client.renew(expect=ANY)
        client.renew(mac=b"\2other", expect=ANY)
    v4.wait(1)
    client.rebind({82: wire4.tlv({2: "moved"})})


def test_v6_relay_information_is_stored(v6):
    v6.serve(dhcp6() | network(remote6("2001:db8:101", 1), interface="eth1", store_extended_info=True))
    near = Relay(RELAY6, {53: b"\0\3relay", 37: b"\0\0\0\1remote", 18: "port"})
    for number, relays in enumerate([[near], [near, Relay("::")], [Relay(RELAY6)], []], 1):
        client = Client6(v6, number, wants=BOTH, relays=relays)
        client.lease()
        v6.wait(1)
        client.renew()
    client.relays = [near]
    client.renew()
    Client6(v6, 1, wants=BOTH).rebind()
