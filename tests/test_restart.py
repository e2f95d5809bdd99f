"""What survives a restart, a crash and a reboot, and what the daemon starts on."""

import json
import signal
import time

import pytest

from harness.base import NESTOR, wait_for
from harness.daemon import nestor
from harness.models import DIRECT, leaves, pool, settings, subnet4, v4

SAVING = settings(save_on_commit="true")
OUTSIDE_POOL = v4(subnet4(1, pool("192.0.3.10", "192.0.3.20")))


def kea_file(folder, lifetime=900, addresses="192.0.2.50 - 192.0.2.60"):
    subnet = {"id": 5, "subnet": "192.0.2.0/24", "pools": [{"pool": addresses}]}
    config = {"interfaces-config": {"interfaces": ["eth1"]}, "valid-lifetime": lifetime, "subnet4": [subnet]}
    # Otherwise a client that has to ask again is given only what is left of its lease.
    config["cache-threshold"] = 0.0
    file = folder / "kea-dhcp4.conf"
    file.write_text(json.dumps({"Dhcp4": config}, indent=2))
    return file


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL])
def test_restart_keeps_config_leases_duid_and_host_key(daemon, client, how):
    daemon.edit(*DIRECT)
    clients = [client(name) for name in ("udhcpc", "dhclient -6 -P")]
    leases = [running.bound() for running in clients]
    config, host_key = daemon.config(), daemon.host_key()
    daemon.stop(how)
    assert "192.0.2.100," in (daemon.state / "kea-leases4.csv").read_text()

    daemon.start()
    assert (daemon.config(), daemon.host_key()) == (config, host_key)
    statistics = daemon.statistics()
    assert statistics["dhcp4", "subnet[1].assigned-addresses"] == statistics["dhcp6", "subnet[1].assigned-pds"] == 1
    renewals = [running.renewed() for running in clients]
    assert [lease.address for lease in renewals] == [lease.address for lease in leases]
    assert renewals[1].variables["new_dhcp6_server_id"] == leases[1].variables["new_dhcp6_server_id"]


def test_reboot_serves_startup_and_drops_unsaved_changes(daemon, client):
    daemon.edit(*DIRECT)
    daemon.netconf.copy_config(source="running", target="startup")
    daemon.edit(v4(leaves(valid_lifetime=777)))
    daemon.reboot()
    assert client("udhcpc").bound().lifetime == 600


def test_save_on_commit_carries_every_change_over_a_reboot(daemon, client):
    daemon.edit(*DIRECT, SAVING)
    daemon.edit(v4(leaves(valid_lifetime=777)))
    daemon.reboot()
    assert client("udhcpc").bound().lifetime == 777


@pytest.mark.parametrize("datastore", ["running", "startup"])
def test_datastore_spoilt_while_down_gives_way_to_the_last_good_config(daemon, client, datastore):
    daemon.edit(*DIRECT, SAVING)
    good = daemon.config()
    daemon.stop()
    daemon.sysrepocfg_edit(OUTSIDE_POOL, datastore=datastore)
    if datastore == "startup":
        daemon.forget_shared_memory()

    daemon.start()
    loud = [line for line in daemon.log.splitlines() if "ERROR" in line]
    assert any("last good" in line for line in loud)
    assert any("192.0.3.10" in line for line in loud)
    assert daemon.config() == good
    assert "192.0.3.10" in (daemon.state / "rejected-config.xml").read_text()
    assert client("udhcpc").bound().address == "192.0.2.100"
    daemon.stop()
    assert ("192.0.3.10" in daemon.sysrepocfg("-X", "-d", "startup").stdout) == (datastore == "startup")


def test_spoilt_datastore_with_no_history_starts_empty_and_can_be_mended(stopped):
    stopped.sysrepocfg_edit(v4(subnet4(1, leaves(subnet="192.0.2.0/24"), pool("192.0.3.10", "192.0.3.20"))))
    stopped.start()
    assert "ERROR" in stopped.log
    assert "subnet4" not in stopped.config()
    stopped.edit(*DIRECT)


def test_kea_file_is_running_at_start_and_on_sighup(daemon, client, tmp_path):
    daemon.edit(*DIRECT)
    daemon.stop()
    daemon.start("-c", kea_file(tmp_path))
    running = client("udhcpc")
    lease = running.bound()
    assert (lease.address, lease.lifetime) == ("192.0.2.50", 900)
    assert "192.0.2.100" not in daemon.config()
    assert "subnet6" in daemon.config()
    assert "subnet4" not in daemon.config("startup")

    kea_file(tmp_path, addresses="192.0.9.50 - 192.0.9.60")
    daemon.process.send_signal(signal.SIGHUP)
    daemon.wait_for_log("kea-dhcp4.conf:15:")
    assert "192.0.9.50" not in daemon.config()

    kea_file(tmp_path, lifetime=1800)
    daemon.process.send_signal(signal.SIGHUP)
    daemon.wait_for_log("NESTOR_RELOADED")
    assert "1800" in daemon.config() and running.renewed().lifetime == 1800


def test_bad_kea_file_stops_the_start_and_leaves_running_alone(daemon, tmp_path):
    daemon.edit(*DIRECT)
    good = daemon.config()
    daemon.stop()
    daemon.launch("-c", kea_file(tmp_path, addresses="192.0.9.50 - 192.0.9.60"))
    assert daemon.process.wait(60) == 1
    assert "kea-dhcp4.conf:15:" in daemon.log
    assert daemon.start().config() == good


def test_import_reaches_startup_and_a_running_daemon(daemon, client, tmp_path):
    nestor("import", "--state-dir", daemon.state, kea_file(tmp_path))
    assert "192.0.2.50" in daemon.config("startup")
    assert client("udhcpc").bound().lifetime == 900


def test_import_before_the_first_start_is_served(stopped, client, tmp_path):
    nestor("import", "--state-dir", stopped.state, kea_file(tmp_path))
    stopped.start()
    assert client("udhcpc").bound().lifetime == 900


def test_second_daemon_on_one_state_folder_is_refused(daemon, server):
    second = server.run(*daemon.process.args[4:])
    assert second.returncode == 1
    assert "already" in second.stderr


def test_without_a_state_folder_it_uses_the_system_repository(stopped, client, tmp_path):
    # In a mount namespace of its own, so that nothing is left on the machine.
    private = f"""
        for folder in /dev/shm /var/lib {tmp_path}/layers; do mount -t tmpfs tmpfs $folder; done
        cd {tmp_path}/layers; mkdir upper work
        mount -t overlay overlay -o lowerdir=/etc,upperdir=upper,workdir=work /etc
        [ ! -e /etc/sysrepo ] || mount -t tmpfs tmpfs /etc/sysrepo
        exec "$@"
    """
    (tmp_path / "layers").mkdir()
    command = [
        "unshare",
        "--mount",
        "sh",
        "-ec",
        private,
        "sh",
        NESTOR,
        "run",
        "--authorize",
        f"admin={stopped.key}.pub",
    ]
    stopped.process = stopped.host.start(*command, log=stopped.log_file)
    stopped.wait_for_log("NESTOR_STARTED")
    inside = ["nsenter", "--mount", "--target", stopped.process.pid]
    stopped.host.run(*inside, NESTOR, "import", kea_file(tmp_path), check=True)
    assert client("udhcpc").bound().lifetime == 900
    assert "192.0.2.50" in stopped.config("startup")
    assert "192.0.2.50" in stopped.host.run(*inside, "cat", "/var/lib/nestor/kea-leases4.csv").stdout
    database = ["/etc/sysrepo/nestor.db", "/etc/sysrepo/nestor.db-wal"]
    assert "192.0.2.50" in stopped.host.run(*inside, "grep", "-aoh", "192.0.2.50", *database).stdout


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL])
def test_first_start_that_is_cut_short_leaves_a_usable_instance(stopped, how):
    stopped.launch()
    wait_for(lambda: (stopped.state / "sysrepo/nestor-staging").exists() or "STARTED" in stopped.log, "installation")
    stopped.process.send_signal(how)
    stopped.process.wait(60)
    assert "nacm" in stopped.start().config()


def test_notifications_from_before_the_clock_was_set_back_stop_no_commit(daemon):
    daemon.stop()
    folder, now = daemon.state / "sysrepo/data/notif", int(time.time())
    for second in range(now + 2, now + 200):
        (folder / f"ietf-netconf-notifications.notif.{second}-{second}").touch()
    daemon.start().edit(*DIRECT)
    assert not list(folder.glob(f"*.{now + 199}-*"))


def test_unsaved_changes_outlast_a_new_version_of_sysrepo(daemon):
    daemon.edit(*DIRECT)
    before = daemon.config()
    daemon.stop()
    # sysrepo's shared memory starts with the version of its layout.
    with open(f"/dev/shm/{(daemon.state / 'shm-prefix').read_text().strip()}_main", "r+b") as memory:
        memory.write(bytes(4))
    assert daemon.start().config() == before
    assert "another version of sysrepo" in daemon.log
