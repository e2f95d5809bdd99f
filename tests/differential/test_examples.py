"""Kea's own example files, each served to the clients that it mentions and to some that it does not."""

import ipaddress
import json
import re

import pytest

from harness import dhcp4, dhcp6
from harness.dhcp4 import Client4, labels, u32
from harness.dhcp6 import IA_NA, IA_PD, Client6, Relay, codes
from harness.examples import example, files
from harness.twins import ANY


def links(config, family):
    """A relay address for each subnet, with each reservation that could hold there, and with none."""
    for scope in [config, *config.get("shared-networks", [])]:
        for subnet in scope.get(f"subnet{family}", []):
            listed = (subnet.get("relay") or scope.get("relay") or {}).get("ip-addresses")
            relay = listed[0] if listed else str(ipaddress.ip_network(subnet["subnet"], strict=False)[9])
            for host in [{}, *subnet.get("reservations", []), *config.get("reservations", [])]:
                yield relay, host


def identifier(host, kind):
    text = host.get(kind, "")
    return text.strip("'").encode() if "'" in text else bytes.fromhex(text.replace(":", "")) or None


def vendors(config):
    """The strings that the classes look for."""
    classes = json.dumps(config.get("client-classes", []))
    return sorted(set(re.findall(r"(?:== *'|\"VENDOR_CLASS_)([^'\"]+)", classes)))


@pytest.mark.parametrize("name", files(4))
def test_v4_example(v4, name):
    config = example(4, name)
    v4.serve(config)
    cable = u32(4491) + b"\4" + dhcp4.tlv({1: b"\1\2"})
    habits = [{12: "Laptop"}, {81: b"\5\0\0" + labels("pc"), 93: b"\0\x09", 125: cable}]
    habits += [{60: vendor, 61: vendor.ljust(2), 77: vendor, 124: u32(4491) + b"\2\1a"} for vendor in vendors(config)]
    number = 0
    for relay, host in links(config, 4):
        for habit in habits[:1] if host else habits:
            number += 1
            duid = identifier(host, "duid")
            known = {61: b"\xff\0\0\0\1" + duid if duid else identifier(host, "client-id")} if host else {}
            asked = bytes(code for code in range(1, 255) if code != 108)
            agent = {1: identifier(host, "circuit-id") or "port"}
            mac = {"mac": identifier(host, "hw-address")} if "hw-address" in host else {}
            client = Client4(v4, number, {55: asked} | habit | known, relay=relay, agent=agent, **mac)
            if client.discover(expect=ANY):
                client.request(expect=ANY)
                v4.wait(20)
                # Some pools begin with the address that the servers have here.
                if client.address not in dhcp4.SERVERS.values():
                    client.renew(expect=ANY)
                    client.inform(ciaddr=client.address, expect=ANY)


@pytest.mark.parametrize("name", files(6))
def test_v6_example(v6, name):
    config = example(6, name)
    v6.serve(config).excuse("lease-counts", "v6-event-counts")
    cable = u32(4491) + dhcp6.tlv({1: codes(32, 33, 34, 37, 38)})
    habits = [{39: b"\1" + labels("pc")}, {14: b"", 17: cable, 61: codes(7)}]
    for vendor in vendors(config):
        counted = codes(len(vendor)) + vendor.encode()
        habits.append({15: counted, 16: u32(4491) + counted})
    number = 0
    for relay, host in links(config, 6):
        for habit in habits[:1] if host else habits:
            number += 1
            mac = identifier(host, "hw-address")
            duid = b"\0\3\0\1" + mac if mac else identifier(host, "duid")
            sent = {6: codes(*range(7, 30), 59, 94)} | habit | ({1: duid} if duid else {})
            client = Client6(v6, number, sent, wants=(IA_NA, IA_PD), relays=[Relay(relay)])
            if client.solicit(expect=ANY):
                client.request()
                v6.wait(20)
                client.renew()
                # A few at a time, so that the reply fits one frame.
                for first in range(30, 160, 26) if number == 1 else [1230]:
                    client.inform({6: codes(*range(first, first + 26))})
