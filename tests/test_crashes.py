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
from harness.daemon import BASE
from harness.load import Load, address, lease_rows, mac, wire
from harness.models import leaves, nested, v4, v6
from harness.pipe import Pipe
from harness.preload import with_test_disk

ROUNDS = 25


@pytest.fixture
def relay(server, new_host):
    host = new_host()
    wire(server, host)
    return host


def configure(instance, **settings):
    subnet = {"id": 1, "subnet": "16.0.0.0/8", "pools": [{"pool": "16.1.0.0 - 16.200.0.0"}]}
    database = {"type": "memfile", "lfc-interval": 1}
    four = dhcp4(subnet, valid_lifetime=5000, interfaces_config={"interfaces": ["eth1"]}, lease_database=database)
    (instance.folder / "kea.conf").write_text(json.dumps({"Dhcp4": four, "Dhcp6": dhcp6(valid_lifetime=5000)}))
    instance.command("import", instance.folder / "kea.conf")
    if settings:
        instance.sysrepocfg_edit(f'<settings xmlns="urn:nestor:yang:nestor-dhcp">{leaves(**settings)}</settings>')
    return instance.state / "kea-leases4.csv"


def serve(instance, **settings):
    configure(instance, **settings)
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
        wait_for(lambda it=committer, before=lifetime: it.confirmed > before, "a commit")
        # Every third round lasts until the first compaction begins, and a little more.
        if number % 3 == 0:
            wait_for(lambda: any(stopped.state.glob("*4.csv.output")) or "COMPACTED" in stopped.log, "a compaction")
        time.sleep(moments.uniform(0, 0.02 if number % 3 == 0 else 0.4))
        stopped.stop(signal.SIGKILL)
        load.stop()
        committer.join()
        for client, given in (line.split() for line in (tmp_path / "record").read_text().splitlines()):
            assert granted.setdefault(given, mac(int(client))) == mac(int(client)), f"{given} was given twice"

        stopped.start()
        (lifetime,) = lifetimes(stopped)
        assert lifetime in (committer.confirmed, committer.confirmed + 1)
        assert "ERROR" not in stopped.log, stopped.log
        stored = {lease["ip-address"]: lease["hw-address"] for lease in ask(stopped, "lease4-get-all")["leases"]}
        assert granted.items() - stored.items() == set()
    assert len(granted) > 1000 and lifetime > 5000 + ROUNDS


@pytest.mark.parametrize(
    "step", ["link 4.csv", "rename 4.csv.new", "rename 4.csv.output", "unlink 4.csv.1", "rename 4.csv.completed"]
)
def test_kill_at_each_step_of_a_compaction_loses_no_lease(stopped, tmp_path, step):
    file = configure(stopped)
    file.with_suffix(".csv.2").write_text(lease_rows([0, 1]))
    file.write_text(lease_rows([1, 2], expire=4100000000))
    (tmp_path / "die").write_text(step)
    stopped.launch(under=with_test_disk(tmp_path))
    assert stopped.process.wait(60) == -signal.SIGKILL
    for _ in range(2):
        found = {it["ip-address"]: it["cltt"] + 86400 for it in ask(stopped.start(), "lease4-get-all")["leases"]}
        assert found == {address(65536 + it): 4100000000 if it else 4000000000 for it in range(3)}
        stopped.wait_for_log("NESTOR_LEASES_COMPACTED")
        stopped.stop()


def kill_sysrepocfg(instance, step, *trees):
    (instance.folder / "edit.xml").write_text("".join(trees))
    (instance.folder / "die").write_text(step)
    command = [NESTOR, "sysrepocfg", "--state-dir", instance.state, f"--edit={instance.folder}/edit.xml"]
    assert subprocess.run([*with_test_disk(instance.folder), *command], timeout=60).returncode == 128 + signal.SIGKILL


@pytest.mark.parametrize(
    ("step", "news", "outcome"),
    [
        ("rename dhcp4-server.running.tmp", "NESTOR_COMMIT_ABANDONED", 5000),
        ("rename dhcp6-server.running.tmp", "NESTOR_COMMIT_FINISHED", 6000),
        ("writev .", "NESTOR_COMMIT_ABANDONED", 6000),
    ],
    ids=["before the first module", "between the modules", "after the last"],
)
def test_sysrepocfg_killed_in_the_middle_of_a_commit(stopped, relay, tmp_path, step, news, outcome):
    serve(stopped)
    load = Load(relay, rate=50, patience_ms=60_000)
    kill_sysrepocfg(stopped, step, *both(6000))
    stopped.wait_for_log(news)
    wait_for(lambda: lifetimes(stopped) == {outcome}, lambda: stopped.log)
    assert re.findall(r"<valid-lifetime>(\d+)", stopped.config()) == [str(outcome)] * 2
    assert load.stop()["lost"] == 0
    assert stopped.edit(*both(7000)).ok and lifetimes(stopped) == {7000}


@pytest.mark.parametrize("restarts", [False, True])
def test_half_a_commit_is_neither_served_nor_built_on_until_its_rest_is_stored(stopped, tmp_path, restarts):
    (disk := tmp_path / "disk").mkdir()
    configure(stopped)
    stopped.start(under=with_test_disk(disk))
    wait_for((stopped.state / "last-good-config.xml").exists, "the first copy")
    (disk / "fail").write_text("rename dhcp6-server.running.tmp")
    kill_sysrepocfg(stopped, "rename dhcp6-server.running.tmp", *both(6000))
    stopped.wait_for_log("NESTOR_COMMIT_UNFINISHED")
    renewal = v6(leaves(renew_timer=100))
    refusal = stopped.sysrepocfg_edit(renewal, check=False)
    assert "was cut short" in refusal.stderr and lifetimes(stopped) == {5000}
    if restarts:
        stopped.stop()
        assert "6000" not in (stopped.state / "last-good-config.xml").read_text()
        stopped.start()
    (disk / "fail").unlink()
    stopped.wait_for_log("NESTOR_COMMIT_FINISHED")
    assert stopped.edit(renewal).ok and lifetimes(stopped) == {6000}
    assert not (stopped.state / "commit-under-way.json").exists()


def test_user_keeps_the_rights_that_a_killed_sysrepocfg_would_have_taken(daemon):
    removal = f'<user-name xmlns:nc="{BASE}" nc:operation="delete">admin</user-name>'
    groups = nested("groups", nested("group", leaves(name="administrators"), removal))
    nacm = f'<nacm xmlns="urn:ietf:params:xml:ns:yang:ietf-netconf-acm">{groups}</nacm>'
    kill_sysrepocfg(daemon, "rename netconf-acm.running.tmp", nacm)
    assert "<user-name>admin</user-name>" in daemon.config()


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
