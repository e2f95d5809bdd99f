"""When the files of the datastore's database are lost, nothing goes in silence, and there is a way back."""

import signal

import pytest

from harness.dual_stack import both, lifetimes, serve
from harness.models import leaves, nested, v4
from harness.pipe import copy_config


def file(instance, suffix=""):
    return instance.state / f"sysrepo/nestor.db{suffix}"


def test_the_main_file_has_what_was_saved_or_cleanly_stopped(stopped):
    serve(stopped).edit(*both(600))
    stopped.netconf.copy_config(source="running", target="startup")
    stopped.stop(signal.SIGKILL)
    file(stopped, "-wal").unlink()
    assert lifetimes(stopped.start()) == {600}

    stopped.edit(*both(700))
    stopped.stop()
    file(stopped, "-wal").write_bytes(b"noise" * 2000)
    assert lifetimes(stopped.start()) == {700}
    assert lifetimes(stopped.reboot()) == {600}


@pytest.mark.parametrize("suffix", ["", "-wal"])
def test_a_change_is_refused_once_a_file_is_removed(daemon, admin, suffix):
    admin.change(*both(600)).accepted()
    file(daemon, suffix).unlink()
    assert "nestor.db" in admin.change(*both(700)).text
    assert "nestor.db" in admin.ask(copy_config("running", "startup")).text
    assert "600" in admin.config().text


@pytest.mark.parametrize("is_rebooted", [False, True])
@pytest.mark.parametrize("content", [None, b"", b"noise" * 2000], ids=["missing", "empty", "noise"])
def test_a_lost_database_stops_the_start_and_restore_replaces_it(stopped, tmp_path, content, is_rebooted):
    serve(stopped).edit(*both(600))
    stopped.command("backup", tmp_path / "backup")
    stopped.stop()
    if content is None:
        file(stopped).unlink()
    else:
        file(stopped).write_bytes(content)
    if is_rebooted:
        stopped.forget_shared_memory()
    stopped.launch()
    assert stopped.process.wait(60) == 1 and "nestor restore" in stopped.log

    for suffix in ["", "-wal", "-shm"]:
        file(stopped, suffix).unlink(missing_ok=True)
    assert "nestor.db was missing" in stopped.command("restore", tmp_path / "backup").stderr
    assert lifetimes(stopped.start()) == {600}


def test_a_key_that_no_path_can_name_is_refused_with_the_daemon_down(daemon):
    daemon.stop()
    refusal = daemon.sysrepocfg_edit(v4(nested("client-class", leaves(name="a'b\"c"))), check=False)
    assert refusal.returncode == 1 and "cannot hold both" in refusal.stderr
    assert "client-class" not in daemon.sysrepocfg("-X").stdout
