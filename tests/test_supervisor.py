"""What the daemon tells systemd."""

import signal
import socket

import pytest


@pytest.fixture
def notices(cleanup, tmp_path):
    listener = cleanup(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
    listener.bind(str(tmp_path / "notify"))
    listener.settimeout(60)
    return listener


def launch(instance, notices, *arguments, watchdog=0):
    # The shell gives its own process id, which the daemon then has.
    variables = [f"NOTIFY_SOCKET={notices.getsockname()}", f"WATCHDOG_USEC={watchdog}"]
    instance.launch(*arguments, under=["env", *variables, "sh", "-c", 'WATCHDOG_PID=$$ exec "$@"', "sh"])


def test_ready_comes_once_it_serves_and_again_after_each_reload(stopped, notices, tmp_path):
    file = tmp_path / "kea.conf"
    file.write_text('{"Dhcp4": {"valid-lifetime": 701}}')
    launch(stopped, notices, "-c", file)
    assert b"READY=1" in notices.recv(1000)
    assert "701" in stopped.config()
    for text, status in [('{"Dhcp4": {"valid-lifetime": 702}}', b"STATUS=serving\n"), ("{", b"reload failed")]:
        file.write_text(text)
        stopped.process.send_signal(signal.SIGHUP)
        assert b"RELOADING=1" in notices.recv(1000)
        notice = notices.recv(1000)
        assert b"READY=1" in notice and status in notice
        assert "702" in stopped.config()
    stopped.stop()
    assert b"STOPPING=1" in notices.recv(1000)


def test_idle_daemon_feeds_the_watchdog(stopped, notices):
    launch(stopped, notices, watchdog=200_000)
    assert [notices.recv(1000).split(b"=")[0] for _ in range(6)] == [b"READY"] + [b"WATCHDOG"] * 5
    notices.close()
