"""Commits whose writer or daemon is killed, or that cannot be stored."""

import json
import random
import re
import signal
import time

import pytest
from ncclient.operations import RPCError

from harness.base import wait_for
from harness.daemon import BASE
from harness.dual_stack import both, configure, held_edit, lifetimes, serve
from harness.load import Load, address, lease_rows, wire
from harness.models import interfaces, leaves, nested, v6
from harness.pipe import Pipe
from harness.preload import STORED, Disk

WRITING_ROWS = "write nestor.db-wal"
BEFORE_STORING = "connect nestor-commits-1.sock"
LEASE = address(65536)


def kill_command(instance, step, *command):
    (disk := Disk(instance.folder)).kill(step)
    return instance.start_command(*command, under=disk.under).wait(60)


def kill_sysrepocfg(instance, step, *trees):
    assert kill_command(instance, step, "sysrepocfg", instance.edit_option(*trees)) == 128 + signal.SIGKILL


def stored(instance, datastore="running"):
    """The lifetimes of both servers, which needs no daemon."""
    return re.findall(r"<valid-lifetime>(\d+)", instance.sysrepocfg("-X", "-d", datastore).stdout)


@pytest.mark.parametrize("is_up", [True, False])
@pytest.mark.parametrize(
    ("step", "outcome"),
    [
        ("send prepare/kea-dhcp6-server", 5000),
        ("send commit/kea-dhcp4-server", 5000),
        ("send commit/kea-dhcp6-server", 6000),
        (STORED, 6000),
    ],
    ids=["between the preparations", "before the first module", "between the modules", "after the last"],
)
def test_sysrepocfg_killed_in_the_middle_of_a_commit(stopped, new_host, step, outcome, is_up):
    wire(stopped.host, relay := new_host())
    configure(stopped)
    if not is_up:
        kill_sysrepocfg(stopped, step, *both(6000))
    stopped.start()
    load = Load(relay, rate=50, patience_ms=60_000)
    if is_up:
        kill_sysrepocfg(stopped, step, *both(6000))
    assert lifetimes(stopped) == {outcome} and stored(stopped) == [str(outcome)] * 2
    assert stopped.edit(*both(7000)).ok and lifetimes(stopped) == {7000}
    assert load.stop()["lost"] == 0


def test_daemon_killed_at_random_moments_keeps_whole_commits(stopped):
    chance = random.Random(1)
    configure(stopped)
    lifetime = 5000
    for _ in range(8):
        with Pipe(stopped.start()) as session:
            acknowledged = lifetime
            for lifetime in range(acknowledged + 1, acknowledged + 4):
                assert b"<ok/>" in session.edit(*both(lifetime))
            config = f"<config>{''.join(both(lifetime + 1))}</config>"
            request = f"<edit-config><target><running/></target>{config}</edit-config>"
            session.socket.sendall(f'<rpc xmlns="{BASE}" message-id="1">{request}</rpc>]]>]]>'.encode())
            time.sleep(chance.uniform(0, 0.02))
            stopped.stop(signal.SIGKILL)
        assert stored(stopped) in ([str(lifetime)] * 2, [str(lifetime + 1)] * 2)
        lifetime += 1


def test_writer_is_told_when_the_daemon_dies_before_storing(stopped):
    disk = Disk(stopped.folder)
    configure(stopped)
    stopped.start(under=disk.under)
    disk.kill(WRITING_ROWS)
    refusal = stopped.sysrepocfg_edit(*both(6000), check=False)
    assert refusal.returncode != 0 and "stopped before it had stored the change" in refusal.stderr
    assert stopped.process.wait(60) == -signal.SIGKILL and stored(stopped) == ["5000"] * 2


@pytest.fixture
def backup(stopped):
    """It has the lifetime 6000 and a lease, and the running daemon has neither."""
    configure(stopped).write_text(lease_rows([0]))
    stopped.start().edit(*both(6000))
    stopped.netconf.copy_config(source="running", target="startup")
    stopped.command("backup", file := stopped.folder / "backup.tar.gz")
    stopped.edit(*both(5000))
    stopped.netconf.copy_config(source="running", target="startup")
    stopped.rpc("delete-lease", leaves(ip_address=LEASE))
    return file


def assert_restored(instance, outcome):
    leases = [LEASE] if outcome == 6000 else []
    assert lifetimes(instance) == {outcome} and instance.leases("dhcp4") == leases
    assert stored(instance, "startup") == [str(outcome)] * 2
    # The same data from another writer does not bring the leases, and neither does a restart.
    assert instance.edit(*both(6000)).ok and instance.leases("dhcp4") == leases
    instance.stop()
    assert instance.start().leases("dhcp4") == leases


@pytest.mark.parametrize("is_up", [True, False])
@pytest.mark.parametrize(("step", "outcome"), [(BEFORE_STORING, 5000), (STORED, 6000)])
def test_killed_restore_gives_running_startup_and_leases_or_none(stopped, backup, step, outcome, is_up):
    if not is_up:
        stopped.stop()
    assert kill_command(stopped, step, "restore", backup) == -signal.SIGKILL
    assert_restored(stopped if is_up else stopped.start(), outcome)


@pytest.mark.parametrize("is_up", [True, False])
def test_restore_that_cannot_be_stored_changes_nothing(stopped, backup, is_up):
    disk = Disk(stopped.folder)
    stopped.stop()
    if is_up:
        stopped.start(under=disk.under)
    disk.fail(WRITING_ROWS)
    assert stopped.start_command("restore", backup, under=disk.under).wait(60) == 1
    disk.mend()
    assert "disk I/O error" in (stopped.folder / "command.log").read_text()
    assert_restored(stopped if is_up else stopped.start(), 5000)


def test_restore_that_is_slow_enough_to_be_taken_for_dead_still_succeeds(stopped, backup):
    (disk := Disk(stopped.folder)).hold(BEFORE_STORING)
    restore = stopped.start_command("restore", backup, under=disk.under)
    disk.wait_until_held()
    time.sleep(11)
    disk.release()
    assert restore.wait(60) == 0
    assert_restored(stopped, 6000)


def test_a_commit_is_served_as_soon_as_it_is_stored(stopped):
    with held_edit(stopped) as (disk, reply, _):
        assert lifetimes(stopped) == {6000}
        disk.release()
        assert b"<ok/>" in reply.result()


@pytest.fixture
def fault(stopped, tmp_path):
    """Makes the daemon unable to store, until the disk is mended."""
    disk = Disk(tmp_path)
    configure(stopped)
    stopped.start(under=disk.under)
    return lambda: disk.fail(WRITING_ROWS) or disk


def is_listening(instance):
    return "[ff02::1:2]%eth1:547" in instance.host.run("ss", "-Hlun").stdout


def stop_listening(instance, new_host):
    instance.sysrepocfg_edit(v6(f'<interfaces-config xmlns:nc="{BASE}" nc:operation="remove"/>'))
    wire(instance.host, new_host())
    assert not is_listening(instance)


def test_commit_that_cannot_be_stored_lets_go_of_what_it_prepared(stopped, fault, new_host):
    stop_listening(stopped, new_host)
    disk = fault()
    with pytest.raises(RPCError, match="disk I/O error"):
        stopped.edit(v6(interfaces("eth1"), leaves(valid_lifetime=6000)))
    assert not is_listening(stopped) and lifetimes(stopped) == {5000}
    disk.mend()
    assert stopped.edit(v6(interfaces("eth1"))).ok and is_listening(stopped)


def test_what_was_prepared_for_a_dead_writer_is_let_go(stopped, new_host):
    stop_listening(serve(stopped), new_host)
    kill_sysrepocfg(stopped, "send prepare/kea-dhcp6-server", v6(interfaces("eth1")))
    assert is_listening(stopped)
    wait_for(lambda: not is_listening(stopped), "the prepared socket to close")


def test_confirmed_commit_that_cannot_be_stored_changes_nothing(stopped, fault):
    stopped.edit(*both(6000), target="candidate")
    disk = fault()
    with pytest.raises(RPCError, match="disk I/O error"):
        stopped.netconf.commit(confirmed=True)
    disk.mend()
    wait_for(lambda: not (stopped.state / "rollback-config.xml").exists(), "the end of the confirmed commit")
    assert lifetimes(stopped) == {5000} and "6000" not in stopped.config()


def test_user_keeps_the_rights_that_a_killed_sysrepocfg_would_have_taken(daemon):
    removal = f'<user-name xmlns:nc="{BASE}" nc:operation="delete">admin</user-name>'
    groups = nested("groups", nested("group", leaves(name="administrators"), removal))
    nacm = f'<nacm xmlns="urn:ietf:params:xml:ns:yang:ietf-netconf-acm">{groups}</nacm>'
    kill_sysrepocfg(daemon, "rename netconf-acm.running.tmp", nacm)
    assert "<user-name>admin</user-name>" in daemon.config()


@pytest.mark.parametrize(("modules", "outcome"), [(0, 5000), (1, 6000), (2, 6000)])
def test_commit_that_an_earlier_version_stored_in_part_is_finished(stopped, modules, outcome):
    serve(stopped).edit(*both(6000))
    export = ["-X", "-f", "xml", "-m"]
    shrunk = {it: stopped.sysrepocfg(*export, it).stdout for it in ["kea-dhcp4-server", "kea-dhcp6-server"]}
    stopped.edit(*both(5000))
    stopped.stop()
    if modules:
        stopped.sysrepocfg_edit(*both(6000)[:modules])
    shrunk = {module: re.sub(r">\s+<", "><", text).strip() for module, text in shrunk.items()}
    (stopped.state / "commit-under-way.json").write_text(json.dumps(shrunk))
    assert lifetimes(stopped.start()) == {outcome}
    assert not (stopped.state / "commit-under-way.json").exists()
