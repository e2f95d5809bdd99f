"""Leasequery over UDP, and in bulk over TCP."""

import contextlib
import socket
import struct

from harness import dhcp4 as four
from harness import dhcp6 as six
from harness.configs import RELAY4, RELAY6, dhcp4, dhcp6, loaded, remote6, settings, subnet4, subnet6
from harness.dhcp4 import Client4, u32
from harness.dhcp6 import IA_NA, IA_PD, Client6, Relay, resource
from harness.frames import Frame, packed
from harness.twins import contrast

QUERY4, UNASSIGNED, UNKNOWN, ACTIVE, BULK4, DONE4 = range(10, 16)
QUERY6, REPLY6, DONE6, DATA6 = range(14, 18)
CLIENT_DATA6 = 45
NOBODY = {"mac": b"", "htype": 0}


def library(family, requester):
    local = "127.0.0.1" if family == 4 else "::1"
    advanced = settings(bulk_query_enabled=True, lease_query_ip=local, lease_query_tcp_port=6767)
    # Kea has bulk queries only with a thread pool.
    threads = {"multi-threading": {"enable-multi-threading": True, "thread-pool-size": 1}}
    return loaded("lease_query", requesters=[requester, local], advanced=advanced) | threads


def is_continued(message, family):
    """Whether more of a bulk answer must come after it."""
    if family == 4:
        return message["type"] in (UNASSIGNED, ACTIVE)
    return message["type"] == DATA6 or (message["type"] == REPLY6 and message.option(CLIENT_DATA6))


def in_bulk(twins, query, decode):
    """Kea's answer, once it has been compared."""
    answers = []
    for server in twins.both:
        with (
            server.host.entered(),
            socket.create_connection(("127.0.0.1" if twins.family == 4 else "::1", 6767), 10) as stream,
        ):
            stream.sendall(struct.pack("!H", len(query)) + query)
            file, messages = stream.makefile("rb"), []
            with contextlib.suppress(TimeoutError):
                while length := int.from_bytes(file.read(2)):
                    messages.append(decode("tcp", Frame("", 0, "", 0, file.read(length))))
                    stream.settimeout(10 if is_continued(messages[-1], twins.family) else 0.3)
        answers.append(messages)
    twins.history.append(f"bulk {query[-40:].hex()} -> {[it['type'] for it in answers[1]]}")
    if len(answers[0]) != len(answers[1]):
        twins.differ(f"Nestor sent {answers[0]}, Kea {answers[1]}")
    for nestor, kea in zip(*answers, strict=False):
        if nestor != kea:
            twins.differ(contrast(kea, nestor))
    return [it["type"] for it in answers[1]]


def decode4(*arguments):
    """The text after a status code is each server's own."""
    reply = four.decode(*arguments)
    reply["options"] = [(code, value[:2] if code == 151 else value) for code, value in reply["options"]]
    return reply


def leased4(v4):
    timers = settings(renew_timer=300, rebind_timer=600, store_extended_info=True)
    v4.serve(dhcp4(subnet4(), subnet4("10.0.1", 2)) | timers | library(4, RELAY4))
    Client4(v4, 1, {61: b"\1a"}).lease()
    v4.wait(400)
    Client4(v4, 1, {61: b"\1a"}, relay=RELAY4, agent={1: "port", 2: "line", 12: "relay"}).lease()
    Client4(v4, 2, relay=RELAY4, agent={12: "relay"}).lease()
    v4.wait(20)
    return Client4(v4, 9, relay=RELAY4, **NOBODY)


def test_dhcp4_queries(v4):
    asker = leased4(v4)
    v4.excuse("leasequery-counts")
    for address, kind in [
        ("192.0.2.10", ACTIVE),
        ("10.0.1.10", ACTIVE),
        ("10.0.1.15", UNASSIGNED),
        ("10.0.1.99", UNKNOWN),
        ("10.9.9.9", UNKNOWN),
    ]:
        asker.send(QUERY4, ciaddr=address, expect=kind)
    for number, kind in [(1, ACTIVE), (2, ACTIVE), (3, UNKNOWN)]:
        asker.send(QUERY4, mac=b"\2" + number.to_bytes(5), htype=1, expect=kind)
    assert asker.send(QUERY4, {61: b"\1a"}, expect=ACTIVE).option(92) == packed("192.0.2.10")
    asker.send(QUERY4, {61: b"\1z"}, expect=UNKNOWN)
    asker.send(QUERY4, expect=None)
    asker.send(QUERY4, {61: b"\1a"}, ciaddr="10.0.1.10", expect=None)
    Client4(v4, 9, relay="10.0.1.2", **NOBODY).send(QUERY4, ciaddr="10.0.1.10", expect=None)
    v4.wait(700)
    asker.send(QUERY4, ciaddr="192.0.2.10", expect=UNASSIGNED)


def test_dhcp4_bulk_queries(v4):
    asker = leased4(v4)
    v4.excuse("leasequery-counts")

    def ask(options, **header):
        return in_bulk(v4, asker.build({53: bytes([BULK4])} | options, **NOBODY | header), decode4)

    assert ask({82: four.tlv({12: "relay"})}) == [ACTIVE, ACTIVE, DONE4]
    assert ask({82: four.tlv({2: "line"})}) == [ACTIVE, DONE4]
    ask({82: four.tlv({2: "other"})})
    ask({61: b"\1a"})
    ask({61: b"\1a", 154: u32(v4.now - 100)})
    ask({}, mac=b"\2\0\0\0\0\2", htype=1)
    ask({61: b"\1a"}, ciaddr="10.0.1.10")
    ask({61: b"\1a", 221: b"\xff"})


def question(kind, options, link="::"):
    return {44: bytes([kind]) + packed(link) + six.tlv(options)}


def leased6(v6):
    subnets = subnet6(), remote6("2001:db8:101", 2)
    v6.serve(dhcp6(*subnets, store_extended_info=True) | library(6, "fe80::9"))
    relays = [Relay(RELAY6, {37: b"\0\0\0\1line", 53: b"\0\3\0\1relay!"}), Relay("2001:db8:102::1")]
    clients = [Client6(v6, 1), Client6(v6, 1, relays=relays), Client6(v6, 2, relays=relays, wants=(IA_NA, IA_PD))]
    for client in clients:
        client.lease()
        v6.wait(10)
    v6.excuse("leasequery-counts")
    return [client.options[1] for client in clients[1:]]


def test_dhcp6_queries(v6):
    duids, asker = leased6(v6), Client6(v6, 9)
    addresses = ["2001:db8:1::10", "2001:db8:101::11", "3000:2::", "3000:2:0:11::5", "2001:db8:1::12", "2001:db8:9::1"]
    questions = [question(1, [resource(address)]) for address in addresses]
    questions += [
        question(2, {1: duid}, link) for duid in [*duids, b"\0\3\0\1nobody"] for link in ["::", RELAY6, "2001:db8:9::"]
    ]
    replies = [
        asker.send(QUERY6, it, ias=[], expect=REPLY6)
        for it in [*questions, question(1, {}), question(2, {}), question(9, {})]
    ]
    assert duids[0] in replies[0].option(45)
    asker.send(QUERY6, ias=[], expect=None)
    Client6(v6, 8).send(QUERY6, questions[0], ias=[], expect=None)


def test_dhcp6_bulk_queries(v6):
    duids = leased6(v6)

    def ask(*what):
        return in_bulk(v6, bytes([QUERY6, 0, 0, 1]) + six.tlv({1: b"\0\3\0\1asker!"} | question(*what)), six.decode)

    assert ask(3, {53: b"\0\3\0\1relay!"})[-2:] == [DATA6, DONE6]
    ask(5, {37: b"\0\0\0\1line"}, RELAY6)
    ask(5, {37: b"\0\0\0\1none"})
    ask(4, {}, "2001:db8:1::")
    ask(4, {}, "2001:db8:9::")
    ask(2, {1: duids[1]})
    ask(1, [resource("2001:db8:1::10")])
    ask(3, {})
