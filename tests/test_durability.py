"""What is acknowledged while the disk is slow or fails."""

import time

import pytest

from harness.backbone import relayed
from harness.base import wait_for
from harness.libraries import statistic
from harness.load import lease_rows
from harness.models import settings
from harness.preload import Disk

PATIENT = {"patience_ms": 600_000}


@pytest.fixture
def serve(node):
    def start(family=4, leases="", lfc_interval=0, **more):
        server = node(family)
        server.disk = Disk(server.folder)
        server.under = server.disk.under
        (server.folder / "leases.csv").write_text(leases)
        database = {"type": "memfile", "name": f"{server.folder}/leases.csv", "lfc-interval": lfc_interval}
        return server.serve(relayed(family, lease_database=database, **more))

    return start


@pytest.mark.parametrize("family", [4, 6])
def test_no_lease_is_acknowledged_before_it_is_synced_and_the_next_are_made_meanwhile(serve, family):
    server = serve(family)
    server.disk.hold("sync")
    load = server.load(leases=1, window=20, **PATIENT)
    server.disk.wait_until_held()
    wait_for(lambda: len(server.leases()) >= 20, "the leases")
    time.sleep(0.3)
    assert load.process.poll() is None
    server.disk.release()
    assert load.figures()["lost"] == 0


def test_with_a_sync_delay_the_acknowledgement_comes_first_and_the_sync_later(serve):
    server = serve()
    server.daemon.sysrepocfg_edit(settings(lease_sync_delay=250))
    server.disk.hold("sync leases.csv")
    server.disk.fail("sync leases.csv.wal")
    server.client(1).lease()
    server.disk.wait_until_held()
    server.client(2).lease()
    server.disk.release()


def test_leases_are_granted_during_a_compaction(serve):
    server = serve(lfc_interval=1)
    server.disk.hold("sync leases.csv.output")
    server.client(1).lease()
    server.disk.wait_until_held()
    assert server.load(first=2, leases=100, **PATIENT).figures()["lost"] == 0
    server.disk.release()


def test_a_failed_sync_acknowledges_nothing_and_loses_nothing(serve):
    server = serve()
    first, second = map(server.client, (1, 2))
    first.lease()
    server.disk.fail("sync")
    second.discover()
    second.request(expect=None)
    server.daemon.wait_for_log("NESTOR_LEASE_WRITE_FAILED")
    # After a failed sync, Linux may have thrown the pages away.
    header, row, *_ = (server.folder / "leases.csv").read_bytes().splitlines(keepends=True)
    with open(server.folder / "leases.csv", "r+b") as file:
        file.write(header + bytes(len(row)))
    wait_for(lambda: row in (server.folder / "leases.csv").read_bytes(), "the row to be written again")
    server.disk.mend()
    server.daemon.wait_for_log("NESTOR_LEASE_WRITE_RESUMED")
    second.request()
    server.kill()
    assert list(server.serve(relayed(4)).leases()) == ["16.1.0.0", "16.1.0.1"]


def test_workers_stop_reading_while_the_journal_is_full(serve):
    server = serve(leases=lease_rows(range(64)), cache_threshold=0.0)
    server.disk.hold("sync")
    load = server.load(mode="renew", clients=64, patience_ms=2, linger_ms=0)
    counts = [0]

    def has_stopped():
        time.sleep(0.2)
        counts.append(statistic(server, "pkt4-received"))
        return counts[-1] == counts[-2] >= 16_384

    wait_for(has_stopped, lambda: f"a standstill: {counts[-5:]}")
    assert load.stop()["leases"] == 0 and counts[-1] < 2 * 16_384
    server.disk.release()
    wait_for(lambda: statistic(server, "pkt4-received") > counts[-1], "reading to resume")
