"""That nothing unchecked is stored while the daemon starts, or taken for the last good configuration."""

import contextlib
import json
import socket

import pytest

from harness.api import message, send
from harness.models import leaves, link4, nested, pool, subnet4, v4
from harness.preload import STORED, Disk
from harness.stranger import Stranger

UNSERVABLE = v4(subnet4(9, leaves(subnet="10.9.0.0/24"), pool("10.8.0.1", "10.8.0.9")))
ZONED_RELAY = nested("relay", leaves(ip_addresses="192.0.2.9%eth0"))


def kea_file(instance, **config):
    """It has a control socket, which is `control` in the test's folder."""
    sockets = [{"socket-type": "unix", "socket-name": str(instance.folder / "control")}]
    file = instance.folder / "kea.conf"
    file.write_text(json.dumps({"Dhcp4": {"control-sockets": sockets} | config}))
    return file


def hold_the_start(instance, step, *arguments):
    disk = Disk(instance.folder)
    disk.hold(step)
    instance.with_modules().launch("-c", kea_file(instance, **{"valid-lifetime": 700}), *arguments, under=disk.under)
    disk.wait_until_held()
    return disk


def test_another_program_cannot_write_between_the_check_and_the_subscription(stopped):
    disk = hold_the_start(stopped, STORED)
    edit = stopped.sysrepocfg_edit(UNSERVABLE, check=False)
    disk.release()
    stopped.wait_for_log("NESTOR_STARTED")
    assert edit.returncode != 0 and "locked" in edit.stderr
    assert "10.9.0.0" not in stopped.config()
    stopped.sysrepocfg_edit(v4(link4(9, "10.9.0")))


def test_startup_is_checked_from_the_first_moment(stopped):
    disk = hold_the_start(stopped, STORED)
    edit = stopped.sysrepocfg_edit(UNSERVABLE, datastore="startup", check=False)
    disk.release()
    assert edit.returncode != 0 and "outside" in edit.stderr


def test_the_start_waits_for_another_programs_lock(stopped):
    stranger = Stranger(stopped.with_modules(), "lock")
    stopped.launch("-c", kea_file(stopped, **{"valid-lifetime": 700}))
    stopped.wait_for_log("NESTOR_START_WAITING")
    stranger.kill()
    stopped.wait_for_log("NESTOR_STARTED")
    assert "700" in stopped.config()


def test_a_start_that_writes_nothing_is_not_held_up_by_a_lock(stopped):
    stopped.start("-c", kea_file(stopped, **{"valid-lifetime": 700})).stop()
    stranger = Stranger(stopped, "lock")
    assert "700" in stopped.start().command("ctl", "config-get").stdout
    stranger.kill()


@contextlib.contextmanager
def early_command(instance, config):
    """Sends config-set as soon as the socket has been bound, which is before the daemon has subscribed."""
    with socket.socket(socket.AF_UNIX) as connection:
        connection.settimeout(60)
        connection.connect(str(instance.folder / "control"))
        connection.sendall(message("config-set", {"Dhcp4": config}))
        yield lambda: b"".join(iter(lambda: connection.recv(1 << 16), b""))


def test_a_command_that_comes_during_the_start_is_checked(stopped):
    disk = hold_the_start(stopped, STORED)
    unbindable = {"socket-type": "http", "socket-address": "192.0.2.77"}
    with early_command(stopped, {"control-sockets": [unbindable]}) as reply:
        disk.release()
        assert "cannot listen" in json.loads(reply())["text"]
    assert send(stopped.folder / "control", "config-get")["arguments"]["Dhcp4"]["valid-lifetime"] == 700


def test_a_command_changes_nothing_if_the_start_then_fails(stopped):
    with stopped.host.entered(), socket.create_server(("127.0.0.1", 830)):
        disk = hold_the_start(stopped, STORED)
        with early_command(stopped, {"valid-lifetime": 999}):
            disk.release()
            assert stopped.process.wait(60) == 1
    assert "999" not in stopped.sysrepocfg("-X", "-d", "running").stdout


@pytest.mark.parametrize("is_alone", [True, False])
def test_what_sysrepo_leaves_out_of_its_diff_is_checked_all_the_same(daemon, is_alone):
    daemon.edit(v4(link4(5, "10.0.4")))
    before = daemon.config()
    operation = 'xmlns:nc="urn:ietf:params:xml:ns:netconf:base:1.0" nc:operation'
    deleted = f'<subnet4 {operation}="delete"><id>5</id></subnet4>'
    created = link4(5, "10.0.4", ZONED_RELAY).replace("<subnet4", f'<subnet4 {operation}="create"')
    other = "" if is_alone else leaves(valid_lifetime=900)
    refusal = daemon.sysrepocfg_edit(v4(other, deleted, created), check=False)
    assert refusal.returncode != 0 and "%eth0" in refusal.stderr and daemon.config() == before


@pytest.fixture
def last_good(daemon):
    """The file in which an earlier version kept the last good configuration, with subnet 5."""
    daemon.edit(v4(link4(5, "10.0.4")))
    daemon.stop()
    (file := daemon.state / "last-good-config.xml").write_text(v4(link4(5, "10.0.4")))
    return file


@pytest.mark.parametrize("remedy", ["mend", "import", "delete"])
def test_a_last_good_configuration_that_is_invalid_comes_with_ways_out(daemon, last_good, remedy):
    good = last_good.read_text()
    last_good.write_text(good.replace("</subnet4>", f"{ZONED_RELAY}</subnet4>"))
    daemon.sysrepocfg_edit(v4(subnet4(5, ZONED_RELAY)))
    daemon.launch()
    assert daemon.process.wait(60) == 1
    assert f"{last_good} is invalid too" in daemon.log and "nestor import" in daemon.log

    if remedy == "mend":
        last_good.write_text(good)
    elif remedy == "import":
        daemon.command("import", kea_file(daemon))
    else:
        last_good.unlink()
    assert "%eth0" not in daemon.start().config()
    assert not last_good.exists()
