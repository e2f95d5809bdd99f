"""Commits whose writer is killed, or cannot store them."""

import json
import re
import signal
import time

import pytest
from ncclient.operations import RPCError

from harness.base import wait_for
from harness.daemon import BASE
from harness.dual_stack import both, configure, held_edit, lifetimes, serve
from harness.load import Load, address, lease_rows, wire
from harness.models import interfaces, leaves, nested, v4, v6
from harness.preload import STORED, Disk

BETWEEN_MODULES = "rename dhcp6-server.running.tmp"
LEASE = address(65536)

at_each_step = pytest.mark.parametrize(
    ("step", "news", "outcome"),
    [
        ("rename dhcp4-server.running.tmp", "NESTOR_COMMIT_ABANDONED", 5000),
        (BETWEEN_MODULES, "NESTOR_COMMIT_FINISHED", 6000),
        (STORED, "NESTOR_COMMIT_ABANDONED", 6000),
    ],
    ids=["before the first module", "between the modules", "after the last"],
)


def kill_command(instance, step, *command):
    (disk := Disk(instance.folder)).kill(step)
    return instance.start_command(*command, under=disk.under).wait(60)


def kill_sysrepocfg(instance, step, *trees):
    assert kill_command(instance, step, "sysrepocfg", instance.edit_option(*trees)) == 128 + signal.SIGKILL


@at_each_step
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
def backup(stopped):
    """It has the lifetime 6000 and a lease, and the running daemon has neither."""
    configure(stopped).write_text(lease_rows([0]))
    stopped.start().edit(*both(6000))
    stopped.command("backup", file := stopped.folder / "backup.tar.gz")
    stopped.edit(*both(5000))
    stopped.rpc("delete-lease", leaves(ip_address=LEASE))
    return file


@at_each_step
def test_killed_restore_gives_its_configuration_and_its_leases_or_neither(stopped, backup, step, news, outcome):
    assert kill_command(stopped, step, "restore", backup) == -signal.SIGKILL
    stopped.wait_for_log(news)
    wait_for(lambda: lifetimes(stopped) == {outcome}, lambda: stopped.log)
    leases = [LEASE] if outcome == 6000 else []
    assert stopped.leases("dhcp4") == leases
    # The same data from another writer does not bring the leases.
    assert stopped.edit(*both(6000)).ok and lifetimes(stopped) == {6000} and stopped.leases("dhcp4") == leases


def test_restore_that_cannot_store_its_second_module_is_finished_with_its_leases(stopped, backup):
    (disk := Disk(stopped.folder)).fail(BETWEEN_MODULES)
    assert stopped.start_command("restore", backup, under=disk.under).wait(60) == 1
    stopped.wait_for_log("NESTOR_COMMIT_FINISHED")
    assert lifetimes(stopped) == {6000} and stopped.leases("dhcp4") == [LEASE]


def test_restore_that_is_slow_enough_to_be_taken_for_dead_still_succeeds(stopped, backup):
    (disk := Disk(stopped.folder)).hold(BETWEEN_MODULES)
    restore = stopped.start_command("restore", backup, under=disk.under)
    stopped.wait_for_log("NESTOR_COMMIT_ABANDONED")
    disk.release()
    assert restore.wait(60) == 0 and lifetimes(stopped) == {6000} and stopped.leases("dhcp4") == [LEASE]


def test_the_daemons_own_commit_is_waited_for_however_slow(stopped):
    with held_edit(stopped) as (disk, reply, _):
        time.sleep(11)
        disk.release()
        assert b"<ok/>" in reply.result() and lifetimes(stopped) == {6000}
    stopped.stop()
    assert "NESTOR_COMMIT_ABANDONED" not in stopped.log


@pytest.fixture
def fault(stopped, tmp_path):
    """Until this disk is mended, the daemon cannot store its DHCPv6 module."""
    disk = Disk(tmp_path)
    configure(stopped)
    stopped.start(under=disk.under)
    wait_for((stopped.state / "last-good-config.xml").exists, "the first copy")
    disk.fail(BETWEEN_MODULES)
    return disk


def store_half(instance, writer):
    if writer == "sysrepocfg":
        kill_sysrepocfg(instance, BETWEEN_MODULES, *both(6000))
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
    fault.mend()
    assert stopped.edit(v6(interfaces("eth1"))).ok and is_listening()


def test_confirmed_commit_that_is_stored_in_part_is_rolled_back(stopped, fault):
    stopped.edit(*both(6000), target="candidate")
    with pytest.raises(RPCError, match="Input/output error"):
        stopped.netconf.commit(confirmed=True)
    fault.mend()
    stopped.wait_for_log("NESTOR_COMMIT_ROLLED_BACK")
    assert lifetimes(stopped) == {5000} and "6000" not in stopped.config()


def test_a_rest_that_cannot_be_stored_does_not_keep_other_commits_out_for_ever(stopped, fault):
    store_half(stopped, "sysrepocfg")
    mending = v4(leaves(valid_lifetime=7000))
    wait_for(lambda: stopped.sysrepocfg_edit(mending, check=False).returncode == 0, lambda: stopped.log, seconds=120)
    stopped.wait_for_log("on top of one that was stored only in part")
    assert lifetimes(stopped) == {7000, 5000}
    fault.mend()
    assert stopped.edit(*both(8000)).ok and lifetimes(stopped) == {8000}


def test_half_a_commit_cannot_be_copied_to_startup(stopped, fault):
    store_half(stopped, "netconf")
    with pytest.raises(RPCError, match="stored only in part") as refusal:
        stopped.netconf.copy_config(source="running", target="startup")
    assert refusal.value.tag == "in-use" and "6000" not in stopped.config("startup")
    fault.mend()
    stopped.wait_for_log("NESTOR_COMMIT_FINISHED")
    assert stopped.netconf.copy_config(source="running", target="startup").ok
    assert stopped.config("startup").count("<valid-lifetime>6000") == 2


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
    fault.mend()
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
