"""Commits whose writer is killed, or cannot store them."""

import json
import re
import signal
import subprocess

import pytest
from ncclient.operations import RPCError

from harness.base import NESTOR, wait_for
from harness.daemon import BASE
from harness.dual_stack import both, configure, lifetimes, serve
from harness.load import Load, wire
from harness.models import interfaces, leaves, nested, v4, v6
from harness.preload import with_test_disk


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
def test_sysrepocfg_killed_in_the_middle_of_a_commit(stopped, new_host, step, news, outcome):
    wire(stopped.host, relay := new_host())
    serve(stopped)
    load = Load(relay, rate=50, patience_ms=60_000)
    kill_sysrepocfg(stopped, step, *both(6000))
    stopped.wait_for_log(news)
    wait_for(lambda: lifetimes(stopped) == {outcome}, lambda: stopped.log)
    assert re.findall(r"<valid-lifetime>(\d+)", stopped.config()) == [str(outcome)] * 2
    assert load.stop()["lost"] == 0
    assert stopped.edit(*both(7000)).ok and lifetimes(stopped) == {7000}


@pytest.fixture
def fault(stopped, tmp_path):
    """For as long as this file exists, the daemon cannot store its DHCPv6 module."""
    (disk := tmp_path / "disk").mkdir()
    configure(stopped)
    stopped.start(under=with_test_disk(disk))
    wait_for((stopped.state / "last-good-config.xml").exists, "the first copy")
    (disk / "fail").write_text("rename dhcp6-server.running.tmp")
    return disk / "fail"


def store_half(instance, writer):
    if writer == "sysrepocfg":
        kill_sysrepocfg(instance, "rename dhcp6-server.running.tmp", *both(6000))
    else:
        with pytest.raises(RPCError, match="Input/output error"):
            instance.edit(*both(6000))
    instance.wait_for_log("NESTOR_COMMIT_UNFINISHED")


def test_commit_that_cannot_be_stored_lets_go_of_what_it_prepared(stopped, fault, new_host):
    def is_listening():
        return "[ff02::1:2]%eth1:547" in stopped.host.run("ss", "-Hlun").stdout

    stopped.sysrepocfg_edit(v6(f'<interfaces-config xmlns:nc="{BASE}" nc:operation="remove"/>'))
    wire(stopped.host, new_host())
    assert not is_listening()
    with pytest.raises(RPCError, match="Input/output error"):
        stopped.edit(v6(interfaces("eth1"), leaves(valid_lifetime=6000)))
    wait_for(lambda: not is_listening(), "the prepared socket to close")
    assert lifetimes(stopped) == {5000}
    fault.unlink()
    assert stopped.edit(v6(interfaces("eth1"))).ok and is_listening()


def test_confirmed_commit_that_is_stored_in_part_is_rolled_back(stopped, fault):
    stopped.edit(*both(6000), target="candidate")
    with pytest.raises(RPCError, match="Input/output error"):
        stopped.netconf.commit(confirmed=True)
    fault.unlink()
    stopped.wait_for_log("NESTOR_COMMIT_ROLLED_BACK")
    assert lifetimes(stopped) == {5000} and "6000" not in stopped.config()


def test_a_rest_that_cannot_be_stored_does_not_keep_other_commits_out_for_ever(stopped, fault):
    store_half(stopped, "sysrepocfg")
    mending = v4(leaves(valid_lifetime=7000))
    wait_for(lambda: stopped.sysrepocfg_edit(mending, check=False).returncode == 0, lambda: stopped.log, seconds=120)
    assert "on top of one that was stored only in part" in stopped.log and lifetimes(stopped) == {7000, 5000}
    fault.unlink()
    assert stopped.edit(*both(8000)).ok and lifetimes(stopped) == {8000}


@pytest.mark.parametrize("writer", ["sysrepocfg", "netconf"])
@pytest.mark.parametrize("restarts", [False, True])
def test_half_a_commit_is_neither_served_nor_built_on_until_its_rest_is_stored(stopped, fault, restarts, writer):
    store_half(stopped, writer)
    renewal = v6(leaves(renew_timer=100))
    refusal = stopped.sysrepocfg_edit(renewal, check=False)
    assert "was cut short" in refusal.stderr and lifetimes(stopped) == {5000}
    if restarts:
        stopped.stop()
        assert "6000" not in (stopped.state / "last-good-config.xml").read_text()
        stopped.start()
    fault.unlink()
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
