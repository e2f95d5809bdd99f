"""Killing the daemon, or a program that is in the middle of a commit."""

import json
import os
import random
import re
import signal
import subprocess
import threading
import time

import pytest

from harness.api import send
from harness.base import NESTOR, wait_for
from harness.configs import dhcp4, dhcp6
from harness.load import Load, mac, wire
from harness.models import leaves, v4, v6
from harness.pipe import Pipe

ROUNDS = 25


@pytest.fixture
def relay(server, new_host):
    host = new_host()
    wire(server, host)
    return host


def serve(instance, **settings):
    subnet = {"id": 1, "subnet": "16.0.0.0/8", "pools": [{"pool": "16.1.0.0 - 16.200.0.0"}]}
    database = {"type": "memfile", "lfc-interval": 1}
    four = dhcp4(subnet, valid_lifetime=5000, interfaces_config={"interfaces": ["eth1"]}, lease_database=database)
    (instance.folder / "kea.conf").write_text(json.dumps({"Dhcp4": four, "Dhcp6": dhcp6(valid_lifetime=5000)}))
    instance.command("import", instance.folder / "kea.conf")
    if settings:
        instance.sysrepocfg_edit(f'<settings xmlns="urn:nestor:yang:nestor-dhcp">{leaves(**settings)}</settings>')
    return instance.start()


def ask(instance, command, service="dhcp4"):
    """Through the socket of `nestor ctl`, whose path may be too long for an address."""
    folder = os.open(instance.state / "sysrepo", os.O_PATH)
    try:
        return send(f"/proc/self/fd/{folder}/nestor.sock", command, service=[service])[0]["arguments"]
    finally:
        os.close(folder)


def lifetimes(instance):
    """Those of both servers, which every commit sets together."""
    return {ask(instance, "config-get", f"dhcp{it}")[f"Dhcp{it}"]["valid-lifetime"] for it in (4, 6)}


def both(lifetime):
    return v4(leaves(valid_lifetime=lifetime)), v6(leaves(valid_lifetime=lifetime))


class Committer(threading.Thread):
    """Commits one lifetime after another over NETCONF, until the daemon dies."""

    def __init__(self, instance, lifetime):
        super().__init__()
        self.instance, self.confirmed = instance, lifetime

    def run(self):
        with Pipe(self.instance) as session:
            while b"<ok/>" in session.edit(*both(self.confirmed + 1)):
                self.confirmed += 1


@pytest.mark.parametrize("seed", range(4))
def test_kill_at_random_moments_loses_no_acknowledged_lease(stopped, relay, tmp_path, seed):
    moments, granted, lifetime = random.Random(seed), {}, 5000
    serve(stopped, **({"lease_sync_delay": 1000} if seed == 3 else {}))
    # A slow machine gets less done in a round, and so has more of them.
    for number in range(10 * ROUNDS):
        if number >= ROUNDS and len(granted) > 1000 and lifetime > 5000 + ROUNDS:
            break
        load = Load(relay, first=number << 24, rate=1000, patience_ms=20_000, record=tmp_path / "record", linger_ms=20)
        committer = Committer(stopped, lifetime)
        committer.start()
        # Every third round lasts until the first compaction begins, and a little more.
        if number % 3 == 0:
            wait_for(lambda: any(stopped.state.glob("*4.csv.output")) or "COMPACTED" in stopped.log, "a compaction")
        time.sleep(moments.uniform(0, 0.02 if number % 3 == 0 else 0.4))
        stopped.stop(signal.SIGKILL)
        load.stop()
        committer.join()
        for client, address in (line.split() for line in (tmp_path / "record").read_text().splitlines()):
            assert granted.setdefault(address, mac(int(client))) == mac(int(client)), f"{address} was given twice"

        stopped.start()
        (lifetime,) = lifetimes(stopped)
        assert lifetime in (committer.confirmed, committer.confirmed + 1)
        assert "ERROR" not in stopped.log, stopped.log
        stored = {lease["ip-address"]: lease["hw-address"] for lease in ask(stopped, "lease4-get-all")["leases"]}
        assert granted.items() - stored.items() == set()
    assert len(granted) > 1000 and lifetime > 5000 + ROUNDS


def test_sysrepocfg_killed_in_the_middle_of_a_commit(stopped, relay, tmp_path):
    serve(stopped)
    load, moments = Load(relay, rate=200, patience_ms=20_000), random.Random(1)
    for lifetime in range(6000, 6020):
        (tmp_path / "edit.xml").write_text("".join(both(lifetime)))
        command = [NESTOR, "sysrepocfg", "--state-dir", stopped.state, f"--edit={tmp_path}/edit.xml"]
        with subprocess.Popen(command, start_new_session=True) as writer:
            time.sleep(moments.uniform(0, 0.3))
            os.killpg(writer.pid, signal.SIGKILL)
    assert stopped.edit(*both(7000)).ok and lifetimes(stopped) == {7000}
    assert load.stop()["lost"] == 0


@pytest.mark.parametrize(("stored", "outcome"), [(0, 5000), (1, 6000), (2, 6000)])
def test_commit_that_was_stored_in_part_is_finished(stopped, stored, outcome):
    serve(stopped).edit(*both(6000))
    export = ["-X", "-f", "xml", "-m"]
    shrunk = {it: stopped.sysrepocfg(*export, it).stdout for it in ["kea-dhcp4-server", "kea-dhcp6-server"]}
    stopped.edit(*both(5000))
    stopped.stop()
    if stored:
        stopped.sysrepocfg_edit(*both(6000)[:stored])
    shrunk = {module: re.sub(r">\s+<", "><", text).strip() for module, text in shrunk.items()}
    (stopped.state / "commit-under-way.json").write_text(json.dumps(shrunk))
    assert lifetimes(stopped.start()) == {outcome}
    assert not (stopped.state / "commit-under-way.json").exists()
