"""Which interfaces are served, and when."""

import socket
import struct

import pytest
from ncclient.operations import RPCError

from harness.clients import Client
from harness.models import DIRECT, leaves, v4
from harness.network import connect
from harness.traffic import discover


def settings(**values):
    return v4(f"<interfaces-config>{leaves(**values)}</interfaces-config>")


@pytest.mark.parametrize("name", ["udhcpc", "dhclient -6"])
def test_interface_is_served_when_it_appears_and_when_it_is_made_again(daemon, server, new_host, tmp_path, name):
    daemon.edit(*DIRECT)
    daemon.wait_for_log("does not exist")
    addresses = set()
    for _ in range(2):
        host = new_host()
        connect(server, "eth1", ["192.0.2.1/24", "2001:db8:1::1/64"], host, "eth0")
        addresses.add(Client(host, tmp_path, name).bound().address)
        server.ip("link del eth1")
    assert len(addresses) == 2


def test_absent_interface_is_refused_if_all_are_required(daemon):
    with pytest.raises(RPCError, match="eth1"):
        daemon.edit(*DIRECT, settings(service_sockets_require_all="true"))


def test_port_in_use_vetoes_the_commit_and_leaves_no_socket_open(daemon, server, neighbour):
    with server.entered(), socket.socket(socket.AF_INET6, socket.SOCK_DGRAM) as rival:
        rival.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 1)
        rival.bind(("::", 547))
        with pytest.raises(RPCError, match="port 547"):
            daemon.edit(*DIRECT)
    assert server.run("ss", "-Hau0").stdout == ""


def test_udp_sockets_serve_direct_clients_too(daemon, client):
    daemon.edit(*DIRECT, settings(dhcp_socket_type="udp"))
    assert client("udhcpc").bound().address == "192.0.2.100"


def broadcast_frame(payload, tag=b""):
    udp = struct.pack("!4H", 68, 67, 8 + len(payload), 0) + payload
    header = struct.pack("!2B3H2BH", 0x45, 0, 20 + len(udp), 0, 0, 64, 17, 0) + bytes(4) + b"\xff" * 4
    checksum = (-sum(struct.unpack("!10H", header)) % 0xFFFF).to_bytes(2)
    return b"\xff" * 6 + b"\x02\0\0\0\0\1" + tag + b"\x08\0" + header[:10] + checksum + header[12:] + udp


def test_frame_tagged_for_a_vlan_is_not_served_and_an_untagged_one_is_answered_by_unicast(daemon, neighbour):
    daemon.edit(*DIRECT)
    with neighbour.entered(), socket.socket(socket.AF_PACKET, socket.SOCK_RAW) as link:
        link.bind(("eth0", 0x0800))
        link.settimeout(60)
        link.send(broadcast_frame(discover(1, "0.0.0.0"), tag=b"\x81\0\0\x0a"))
        link.send(broadcast_frame(discover(2, "0.0.0.0")))
        reply = link.recv(2000)
    hardware, address, transaction = reply[:6], socket.inet_ntoa(reply[30:34]), int.from_bytes(reply[46:50])
    assert (hardware, address, transaction) == (b"\x02\0\0\0\0\1", "192.0.2.100", 2)
    assert daemon.statistics()["dhcp4", "pkt4-received"] == 1
