"""On a full disk, the answer to a change says what became of it, and nothing that was stored is lost."""

import json
import subprocess
from contextlib import closing

import pytest

from harness.daemon import Daemon
from harness.events import create_subscription
from harness.models import leaves, link4, subnet4, v4
from harness.pipe import Pipe, copy_config

MANY_SUBNETS = v4(*(link4(number, f"10.0.{number}") for number in range(10, 200)))


@pytest.fixture
def daemon(server, tmp_path):
    disk = tmp_path / "disk"
    disk.mkdir()
    subprocess.run(["mount", "-t", "tmpfs", "-o", "size=30m", "tmpfs", disk], check=True)
    try:
        with closing(Daemon(server, tmp_path)) as daemon:
            daemon.state = disk / "state"
            daemon.filler = disk / "filler"
            yield daemon.start()
    finally:
        subprocess.run(["umount", "--lazy", disk], check=True)


def fill(daemon):
    with pytest.raises(OSError, match="No space"):
        daemon.filler.write_bytes(bytes(30 << 20))


def use_up_the_reserve(admin):
    """Commits ever smaller changes until even the smallest is refused. Each refusal must leave running as it was."""
    stored = None
    for size in (500_000, 30_000, 1):
        for serial in range(500):
            text = json.dumps({"text": f"{serial}:" + "x" * size})
            reply = admin.change(v4(subnet4(10 + len(str(size)), leaves(user_context=text))))
            if reply.tag:
                break
            stored = text
        assert reply.tag == "resource-denied"
        kept = admin.config().all("user-context")
        assert stored in kept and text not in kept


def test_save_that_has_no_room_is_refused_and_leaves_startup_whole(daemon, admin):
    admin.change(v4(link4(1, "10.0.1"))).accepted()
    admin.ask(copy_config("running", "startup")).accepted()
    admin.change(MANY_SUBNETS).accepted()
    fill(daemon)
    use_up_the_reserve(admin)
    assert admin.ask(copy_config("running", "startup")).tag == "resource-denied"
    daemon.filler.unlink()
    admin.change(v4(leaves(server_tag="later"))).accepted()
    saved = daemon.reboot().config()
    assert "10.0.1.0/24" in saved and "10.0.10.0/24" not in saved


def test_the_database_has_a_reserve_for_saving(daemon, admin):
    admin.change(MANY_SUBNETS).accepted()
    fill(daemon)
    admin.ask(copy_config("running", "startup")).accepted()
    daemon.filler.unlink()
    assert "10.0.10.0/24" in daemon.reboot().config()


def test_commit_that_stands_is_reported_as_done_and_replay_goes_on(daemon, admin):
    fill(daemon)
    admin.change(MANY_SUBNETS, target="candidate").accepted()
    admin.ask("<commit/>").accepted()
    daemon.wait_for_log("NESTOR_REPLAY_SKIPPED")
    daemon.filler.unlink()
    admin.change(v4(leaves(server_tag="later"))).accepted()
    assert admin.config("candidate").find("server-tag") == "later"
    with Pipe(daemon) as session:
        session.ask(create_subscription(leaves(startTime="2020-01-01T00:00:00Z"))).accepted()
        while "server-tag" not in (notification := session.notification()).text:
            assert notification.name != "replayComplete"
