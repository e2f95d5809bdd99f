"""A commit that is checked in part is judged and served just as one that reads the whole datastore."""

import json
import random
import re
import signal
import struct
from ipaddress import ip_address

import pytest

from harness.api import message, send_bytes
from harness.base import wait_for
from harness.daemon import BASE, NESTOR_DHCP, Daemon
from harness.edits import HOSTS, SUBNETS, Edits
from harness.models import ietf4, ietf6, interfaces, leaves, link4, link6, nested, subnet4, v4, v6
from harness.network import connect
from harness.pipe import Pipe
from harness.traffic import Traffic, discover

ROUNDS = 250
READ_WHOLE, COMMITTED = "NESTOR_COMMIT_READ_WHOLE", "NESTOR_COMMIT user"
# The agent vetoes this, whatever the DHCP servers have prepared.
VETOED = (
    '<netconf-server xmlns="urn:nestor:yang:nestor-netconf">'
    f"{nested('listener', leaves(address='192.0.2.77', port=831))}</netconf-server>"
)
# It changes no reply, but has a reload build everything afresh.
IDLE_HOOK = nested("hook-library", leaves(library="libdhcp_perfmon.so"))
INTERFACE = {4: "eth1", 6: "eth1/2001:db8:1::1"}


def base(family):
    """One worker, so that replies come in order."""
    common = interfaces(INTERFACE[family]) + IDLE_HOOK
    common += nested("multi-threading", leaves(thread_pool_size=1))
    common += nested("logger", leaves(name=f"kea-dhcp{family}", severity="DEBUG", debuglevel=0))
    if family == 4:
        return v4(common, link4(1, "192.0.2"))
    return v6(common, nested("server-id", leaves(type="EN", enterprise_id=9, identifier="0102030405")), link6(1))


def repeated_interface(family):
    """Changes nothing that is served, but puts an IETF model in use."""
    leaf = f'<interface xmlns="{NESTOR_DHCP}">{INTERFACE[family]}</interface>'
    return ietf4(leaf) if family == 4 else ietf6(nested("vendor-config", leaf))


def query(family, number, link, host):
    if family == 4:
        return discover(number, "192.0.2.2", host, b"\x35\1\1\x76\4" + ip_address(link).packed)
    options = bytes.fromhex(f"0001000a 000300010200000000{host:02x} 0003000c 00000001 00000000 00000000")
    inner = b"\1" + number.to_bytes(3) + options
    return (
        b"\x0c\0" + ip_address(link).packed + ip_address("fe80::1").packed + struct.pack("!HH", 9, len(inner)) + inner
    )


class Site:
    """A daemon and a relay."""

    def __init__(self, cleanup, new_host, folder, family):
        folder.mkdir()
        server, relay, self.family = new_host(), new_host(), family
        connect(
            server, "eth1", ["192.0.2.1/24", "2001:db8:1::1/64"], relay, "eth0", ["192.0.2.2/24", "2001:db8:1::2/64"]
        )
        self.daemon = cleanup(Daemon(server, folder)).start()
        self.pipe, self.socket = cleanup(Pipe(self.daemon)), next(self.daemon.state.glob("**/nestor.sock"))
        self.network = "192.0.2." if family == 4 else "2001:db8:1::"
        self.relay = cleanup(Traffic(relay, f"{self.network}2", f"{self.network}1"))
        assert "<ok/>" in self.edit(base(family))

    def edit(self, *trees, target="running", options=""):
        config = f'<config xmlns:nc="{BASE}" xmlns:yang="urn:ietf:params:xml:ns:yang:1">{"".join(trees)}</config>'
        return self.pipe.call(f"<edit-config><target><{target}/></target>{options}{config}</edit-config>").decode()

    def rebuild(self):
        reloads = self.daemon.log.count("NESTOR_RELOADED")
        self.daemon.process.send_signal(signal.SIGHUP)
        wait_for(lambda: self.daemon.log.count("NESTOR_RELOADED") > reloads, "the reload")

    def config(self):
        """As text, so that the order of keys counts."""
        return send_bytes(self.socket, message("config-get", service=[f"dhcp{self.family}"])).decode()

    def offers(self, edits):
        """The replies to each host on each link. A last query, which is always answered, shows that none is to come."""
        clients = [(edits.address(subnet, 1), host) for subnet in SUBNETS for host in HOSTS]
        for number, client in enumerate([*clients, (f"{self.network}2", 99)]):
            self.relay.socket.sendto(query(self.family, number, *client), self.relay.server)
        replies = [self.relay.socket.recv(2000)]
        while b"\2\0\0\0\0\x63" not in replies[-1]:
            replies.append(self.relay.socket.recv(2000))
        return [reply.hex() for reply in replies[:-1]]


@pytest.fixture
def site(cleanup, new_host, tmp_path):
    return lambda name, family: Site(cleanup, new_host, tmp_path / name, family)


@pytest.mark.parametrize("family, seed", [(4, 1), (4, 2), (6, 3)])
def test_random_edits_serve_the_same_by_either_way(site, family, seed):
    quick, whole, edits = site("quick", family), site("whole", family), Edits(random.Random(seed), family)
    assert "<ok/>" in whole.edit(repeated_interface(family))
    accepted = offered = 0
    for _ in range(ROUNDS):
        trees = [edits.next(), edits.pick([VETOED] + [""] * 14)]
        if VETOED not in trees and edits.random.random() < 0.2:
            # Several edits in one commit, whose diff sysrepo makes by comparing.
            trees = [edits.next() for _ in range(3)]
            for each in quick, whole:
                each.pipe.call("<discard-changes/>")
                for tree in trees:
                    each.edit(tree, target="candidate")
            verdict = whole.pipe.call("<validate><source><candidate/></source></validate>").decode()
            replies = [each.pipe.call("<commit/>").decode() for each in (quick, whole)]
        else:
            verdict = whole.edit(*trees, options=leaves(test_option="test-only"))
            replies = [each.edit(*trees) for each in (quick, whole)]
        assert replies[0] == replies[1], trees
        assert VETOED in trees or ("<ok/>" in verdict) == ("<ok/>" in replies[0]), trees
        whole.rebuild()
        config, offers = quick.config(), quick.offers(edits)
        assert without_hash(config) == without_hash(whole.config()), trees
        assert offers == whole.offers(edits), trees
        edits.follow(json.loads(config)[0]["arguments"][f"Dhcp{family}"])
        accepted, offered = accepted + ("<ok/>" in replies[0]), offered + len(offers)

    for each in quick, whole:
        each.daemon.stop()
    assert ROUNDS / 2 < accepted < ROUNDS and offered > 5 * ROUNDS
    assert commits_by_diff(quick.daemon.log) > quick.daemon.log.count(COMMITTED) / 2
    assert whole.daemon.log.count(READ_WHOLE) >= ROUNDS
    # After a start, everything comes from the stored data.
    quick.daemon.start()
    assert quick.config() == config


def without_hash(reply):
    """The hash is that of what is stored, and only one of the two sites has `repeated_interface`."""
    return re.sub(r'"hash": "\w+"', "", reply)


def commits_by_diff(log):
    marks = [mark for line in log.splitlines() for mark in (READ_WHOLE, COMMITTED) if mark in line]
    return sum(mark == COMMITTED == before for before, mark in zip(marks, marks[1:], strict=False))


def test_everyday_edits_do_not_read_the_whole_configuration(site):
    quick = site("quick", 4)
    key = leaves(identifier_type="hw-address", identifier="02:00:00:00:00:01")
    everyday = [
        link4(2, "10.2.0"),
        subnet4(2, nested("host", key, leaves(ip_address="10.2.0.5", client_classes="red"))),
        subnet4(1, leaves(valid_lifetime=900)),
        subnet4(1, nested("relay", leaves(ip_addresses="192.0.2.2"))),
        leaves(valid_lifetime=800),
        nested("shared-network", leaves(name="north"), link4(3, "10.3.0")),
        nested("shared-network", leaves(name="north"), subnet4(3, leaves(valid_lifetime=700))),
        subnet4(2, f'<host nc:operation="delete">{key}</host>'),
        f'<subnet4 nc:operation="delete">{leaves(id=2)}</subnet4>',
    ]
    for edit in everyday:
        assert "<ok/>" in quick.edit(v4(edit))
    quick.daemon.stop()
    assert quick.daemon.log.count(COMMITTED) > len(everyday)
    assert READ_WHOLE not in quick.daemon.log


@pytest.mark.parametrize("uses_ietf", [False, True])
def test_a_leaf_that_changes_inside_a_moved_entry_is_checked_and_served(site, uses_ietf):
    quick = site("quick", 4)
    subnet = link4(2, "10.2.0", leaves(valid_lifetime=501))
    assert "<ok/>" in quick.edit(v4(subnet), repeated_interface(4) if uses_ietf else "")

    def move(**values):
        return quick.edit(v4(subnet4(2, leaves(**values)).replace("<subnet4", '<subnet4 yang:insert="first"')))

    assert "outside" in move(subnet="10.3.0.0/24")
    assert "<ok/>" in move(valid_lifetime=502)
    assert '"valid-lifetime": 502' in quick.config()


def test_what_sysrepo_leaves_out_of_a_diff_is_served(site):
    quick = site("quick", 4)
    replace = f'<subnet4 xmlns:nc="{BASE}" nc:operation="replace"'
    replaced = link4(1, "192.0.2", leaves(valid_lifetime=900)).replace("<subnet4", replace)
    quick.daemon.sysrepocfg_edit(v4(replaced, subnet4(1, nested("relay", leaves(ip_addresses="10.9.9.9")))))
    arguments = leaves(server="dhcp4", mac="02:00:00:00:00:01", relay="10.9.9.9")
    assert (
        quick.pipe.ask(f'<explain xmlns="{NESTOR_DHCP}">{arguments}</explain>').accepted().find("prefix")
        == "192.0.2.0/24"
    )


def test_a_new_warning_is_logged_with_its_path(site):
    quick = site("quick", 4)
    assert "<ok/>" in quick.edit(v4(subnet4(1, leaves(client_class="red"))))
    quick.daemon.wait_for_log("subnet4[id='1']/client-class: \\\"client-class\\\" is deprecated")
