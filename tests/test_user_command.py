"""`nestor user`"""

import pytest
from ncclient.operations import RPCError
from ncclient.transport.errors import AuthenticationError

from harness.base import NESTOR, wait_for
from harness.daemon import BASE, make_key
from harness.models import leaves, v4

EDIT = f'<config xmlns="{BASE}">{v4(leaves(valid_lifetime=700))}</config>'


@pytest.fixture
def key(tmp_path):
    return make_key(tmp_path / "other")


def test_first_user_opens_the_port_of_a_running_daemon(stopped, server):
    stopped.process = server.start(NESTOR, "run", "--state-dir", stopped.state, log=stopped.log_file)
    stopped.wait_for_log("NESTOR_STARTED")
    assert server.run("ss", "-Hltn").stdout == ""
    stopped.command("user add", "admin", "--key", f"{stopped.key}.pub")
    wait_for(lambda: ":830" in server.run("ss", "-Hltn").stdout, "the port")
    assert stopped.netconf.edit_config(target="running", config=EDIT).ok


@pytest.mark.parametrize("name", ["operator", "root", "o'brien <&>"])
def test_user_added_before_the_first_start_outlasts_a_reboot(stopped, key, name):
    stopped.command("user add", name, "--key", f"{key}.pub")
    stopped.start().reboot()
    assert stopped.connect(username=name, key_filename=str(key)).edit_config(target="running", config=EDIT).ok


def test_adding_a_user_does_not_save_other_changes(daemon, key):
    daemon.edit(v4(leaves(valid_lifetime=700)))
    daemon.command("user add", "operator", "--key", f"{key}.pub")
    assert "operator" in daemon.config("startup") and "700" not in daemon.config("startup")


def test_read_only_user_is_listed_and_cannot_write(daemon, key):
    daemon.command("user add", "viewer", "--key", f"{key}.pub", "--group", "read-only")
    name, group, fingerprint = daemon.command("user list").stdout.split()
    assert (name, group) == ("viewer", "read-only") and fingerprint.startswith("SHA256:")
    with pytest.raises(RPCError) as refusal:
        daemon.connect(username="viewer", key_filename=str(key)).edit_config(target="running", config=EDIT)
    assert refusal.value.tag == "access-denied"


def test_removed_user_cannot_log_in_even_after_a_reboot(daemon, key):
    daemon.command("user add", "leaver", "--key", f"{key}.pub")
    daemon.command("user remove", "leaver")
    assert "leaver" not in daemon.config() + daemon.reboot().config()
    with pytest.raises(AuthenticationError):
        daemon.connect(username="leaver", key_filename=str(key))
    assert "there is no user leaver" in daemon.command("user remove", "leaver", check=False).stderr


def test_locked_startup_changes_nothing_and_a_user_who_is_only_there_can_be_removed(daemon, key):
    with daemon.netconf.locked("startup"):
        assert "locked" in daemon.command("user add", "leaver", "--key", f"{key}.pub", check=False).stderr
    assert "leaver" not in daemon.config()
    daemon.command("user add", "leaver", "--key", f"{key}.pub")
    daemon.edit('<system xmlns="urn:ietf:params:xml:ns:yang:ietf-system" nc:operation="delete"/>')
    daemon.command("user remove", "leaver")
    assert "leaver" not in daemon.config() + daemon.config("startup")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_key_file_saved_on_windows(daemon, key, tmp_path, encoding):
    (tmp_path / "saved").write_text(key.with_suffix(".pub").read_text(), encoding=encoding, newline="\r\n")
    daemon.command("user add", "operator", "--key", tmp_path / "saved")
    assert daemon.connect(username="operator", key_filename=str(key)).connected


def test_private_key_is_refused_and_not_shown(stopped, key):
    done = stopped.command("user add", "admin", "--key", key, check=False)
    assert done.returncode == 1 and str(key) in done.stderr
    assert key.read_text().splitlines()[1] not in done.stderr
    assert stopped.command("user list").stdout == ""
