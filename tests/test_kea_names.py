"""The binary under the names of Kea's servers."""

import fcntl
import json
import os
import signal
import socket

import pytest

from harness.api import hooks, send
from harness.base import NESTOR, wait_for
from harness.configs import dhcp4, dhcp6
from harness.daemon import Daemon
from harness.traffic import discover


class StandIn(Daemon):
    def __init__(self, host, folder, family):
        (folder / str(family)).mkdir()
        super().__init__(host, folder / str(family))
        self.program, self.file = self.folder / f"kea-dhcp{family}", folder / "site.conf"
        self.program.symlink_to(NESTOR)
        self.state, self.pid_file = (folder / f"site.kea-dhcp{family}.{end}" for end in ["nestor", "pid"])
        self.places = {
            f"KEA_{name}_DIR": str(folder) for name in ["DHCP_DATA", "PIDFILE", "CONTROL_SOCKET", "LOG_FILE"]
        }

    def launch(self, *flags):
        self.process = self.host.start(self.program, "-c", self.file, *flags, log=self.log_file, env=self.places)

    def run(self, *flags):
        return self.host.run(self.program, *flags, env=os.environ | self.places)


def write(file, **more):
    def own(family):
        sockets = [{"socket-type": "unix", "socket-name": f"control{family}"}]
        api = {"control_sockets": sockets, "hooks_libraries": hooks("lease_cmds", "host_cache")}
        return {"interfaces_config": {"interfaces": ["eth1"]}} | api | more

    file.write_text(json.dumps({"Dhcp4": dhcp4(**own(4)), "Dhcp6": dhcp6(**own(6))}))


@pytest.fixture
def stand_in(cleanup, server, tmp_path):
    write(tmp_path / "site.conf")
    return lambda family: cleanup(StandIn(server, tmp_path, family))


def test_two_processes_serve_a_family_each_from_keas_folders(stand_in, client, tmp_path):
    four, six = stand_in(4).start(), stand_in(6).start("-X")
    assert client("udhcpc").bound().address in (tmp_path / "kea-leases4.csv").read_text()
    assert client("dhclient -6").bound().address in (tmp_path / "kea-leases6.csv").read_text()
    assert (tmp_path / "kea-dhcp6-serverid").exists()
    assert (
        send(tmp_path / "control6", "status-get")["arguments"]["pid"]
        == int(six.pid_file.read_text())
        == six.process.pid
    )
    second = four.run("-c", four.file)
    assert second.returncode == 1 and "already running" in second.stderr and four.pid_file.exists()

    write(four.file, server_tag="east")
    four.process.send_signal(signal.SIGHUP)
    wait_for(lambda: send(tmp_path / "control4", "server-tag-get")["arguments"]["server-tag"] == "east", "the reload")
    send(tmp_path / "control4", "config-write")
    assert json.loads(four.file.read_text())["Dhcp6"]["subnet6"]
    four.stop(signal.SIGINT)
    assert not four.pid_file.exists() and not (tmp_path / "control4").exists()


def test_one_process_does_not_write_over_the_files_of_the_other(stand_in, tmp_path):
    stand_in(4).start()
    six = stand_in(6).start()

    def result(*command):
        return send(tmp_path / "control4", *command)["result"]

    assert result("lease4-write", {"filename": "copy.csv"}) == 0
    with open(tmp_path / "copy.csv") as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        assert result("lease4-write", {"filename": "copy.csv"}) == 1
    for name in ["kea-leases6.csv", "kea-leases6.csv.completed", "kea-dhcp6-serverid"]:
        assert [result("lease4-write", {"filename": name}), result("cache-write", name)] == [1, 1], name
    six.stop()
    assert result("lease4-write", {"filename": "kea-leases6.csv"}) == 1
    assert (tmp_path / "kea-leases6.csv").read_text().startswith("address,duid,")


def test_other_ports_and_debugging(stand_in, neighbour):
    neighbour.ip("address add 192.0.2.2/24 dev eth0")
    four = stand_in(4).start("-p", 1067, "-P", 1068, "-d")
    with neighbour.entered(), socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as relay:
        relay.bind(("192.0.2.2", 1068))
        relay.settimeout(60)
        relay.sendto(b"short", ("192.0.2.1", 1067))
        relay.sendto(discover(1, "192.0.2.2"), ("192.0.2.1", 1067))
        assert relay.recvfrom(2000)[1] == ("192.0.2.1", 1067)
    four.wait_for_log("DEBUG")


def test_flags_that_only_print(stand_in, tmp_path):
    four = stand_in(4)
    assert four.run("-v").stdout == "3.0.0\n" and "Nestor" in four.run("-V").stdout
    assert [four.run(flag, four.file).returncode for flag in ["-t", "-T"]] == [0, 0]
    four.file.write_text(json.dumps({"Dhcp6": {}}))
    assert [four.run(*flags).returncode for flags in [["-t", four.file], [], ["-p", "x"], ["-c", four.file]]] == [1] * 4
    assert not four.pid_file.exists()
