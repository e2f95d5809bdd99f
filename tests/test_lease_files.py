"""The lease file of a running daemon: shared with real Kea, renamed, compacted, and on a full disk."""

import csv
import json
import shutil
import subprocess

import pytest

from harness.base import wait_for
from harness.clients import Client
from harness.models import DIRECT, leaves, v4
from harness.network import connect

SUBNETS = {
    4: {"subnet": "192.0.2.0/24", "pools": [{"pool": "192.0.2.100 - 192.0.2.199"}]},
    6: {"subnet": "2001:db8:1::/64", "pd-pools": [{"prefix": "2001:db8:100::", "prefix-len": 40, "delegated-len": 56}]},
}


def database(**settings):
    return v4(f"<lease-database>{leaves(database_type='memfile', **settings)}</lease-database>")


def addresses(path):
    return [row["address"] for row in csv.DictReader(path.read_text().splitlines())]


@pytest.mark.parametrize(
    ("family", "name", "assigned"), [(4, "udhcpc", "assigned-addresses"), (6, "dhclient -6 -P", "assigned-pds")]
)
def test_kea_and_nestor_take_over_each_others_leases(daemon, client, kea, new_host, tmp_path, family, name, assigned):
    file, statistic = f"kea-leases{family}.csv", f"subnet[1].{assigned}"
    daemon.edit(*DIRECT)
    first = client(name)
    first_lease = first.bound()
    if family == 4:
        daemon.edit(database(lfc_interval=1))
        daemon.wait_for_log("NESTOR_LEASES_COMPACTED")
    daemon.stop()

    reference, stranger = kea(family), new_host()
    connect(reference.host, "eth1", ["192.0.2.1/24", "2001:db8:1::1/64"], stranger, "eth0")
    for path in daemon.state.glob(f"{file}*"):
        shutil.copy(path, reference.folder)
    config = {
        "interfaces-config": {"interfaces": ["eth1"]},
        "server-id" if family == 6 else "user-context": {"type": "LL", "persist": False},
        "lease-database": {"type": "memfile", "name": f"{reference.inside}/{file}"},
        f"subnet{family}": [{"id": 1, "interface": "eth1"} | SUBNETS[family]],
    }
    with reference.running(json.dumps({reference.section: config})):
        # Kea would start at the same address if it had not loaded the lease.
        assert Client(stranger, tmp_path, name).bound().address != first_lease.address
    assert "ERROR" not in reference.output

    shutil.copy(reference.folder / file, daemon.state / file)
    assert daemon.start().statistics()[f"dhcp{family}", statistic] == 2
    assert first.renewed().address == first_lease.address


def test_live_leases_move_to_a_renamed_file(daemon, client, tmp_path):
    daemon.edit(*DIRECT)
    running = client("udhcpc")
    running.bound()
    daemon.edit(database(name=tmp_path / "moved.csv"))
    assert addresses(tmp_path / "moved.csv") == ["192.0.2.100"]


def test_compaction_keeps_one_row_for_each_lease(daemon, client):
    daemon.edit(*DIRECT)
    running = client("udhcpc")
    running.bound()
    running.renewed()
    assert len(addresses(daemon.state / "kea-leases4.csv")) >= 2
    daemon.edit(database(lfc_interval=1))
    daemon.wait_for_log("NESTOR_LEASES_COMPACTED")
    assert addresses(daemon.state / "kea-leases4.csv.2") == ["192.0.2.100"]
    daemon.stop()
    assert daemon.start().statistics()["dhcp4", "subnet[1].assigned-addresses"] == 1


@pytest.fixture
def small_disk(tmp_path):
    disk = tmp_path / "disk"
    disk.mkdir()
    subprocess.run(["mount", "-t", "tmpfs", "-o", "size=8k", "tmpfs", disk], check=True)
    yield disk
    subprocess.run(["umount", "--lazy", disk], check=True)


def test_full_disk_acknowledges_nothing_until_there_is_room(small_disk, daemon, client):
    # Blank lines fill the lease file's one page, and another file takes the other page.
    header = (daemon.state / "kea-leases4.csv").read_text()
    (small_disk / "leases.csv").write_text(header.ljust(4096, "\n"))
    (small_disk / "filler").write_text("x")
    daemon.edit(*DIRECT, database(name=small_disk / "leases.csv"))
    running = client("udhcpc")
    daemon.wait_for_log("NESTOR_LEASE_WRITE_FAILED")
    wait_for(lambda: daemon.statistics()["dhcp4", "pkt4-request-received"] >= 2, "the client to ask again")
    assert "bound" not in running.events.read_text()
    wait_for(lambda: daemon.statistics()["dhcp4", "pkt4-drop-not-stored"] >= 1, "the withheld reply to be counted")

    (small_disk / "filler").unlink()
    assert running.bound().address in addresses(small_disk / "leases.csv")
