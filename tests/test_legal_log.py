"""That the legal log loses nothing."""

import contextlib
import time

import pytest

from harness.backbone import relayed
from harness.base import wait_for
from harness.configs import library, settings
from harness.databases import MariaDb, Postgres
from harness.libraries import script


def test_the_legal_log_rotates_and_loses_nothing_at_shutdown(node):
    server = node()
    script(server, 'echo "$1" >> rotated')
    parameters = settings(base_name="legal", time_unit="second", prerotate="script", postrotate="script")
    server.serve(relayed(4, libraries=[library("legal_log", **parameters)]))
    server.client(1 << 20, {61: b"\nforged"}).lease()
    time.sleep(1.1)
    server.load(leases=3000, patience_ms=30_000).figures()
    count = len(server.leases())
    server.daemon.stop()
    files = sorted(server.folder.glob("legal.T*.txt"))
    assert len(files) > 1 and sum(len(it.read_text().splitlines()) for it in files) == count
    assert set((server.folder / "rotated").read_text().split()) == set(map(str, files))


@pytest.mark.parametrize("kind", [Postgres, MariaDb])
def test_the_legal_log_waits_for_its_database_until_shutdown(node, backbone, cleanup, kind):
    database = cleanup(kind(backbone)).with_keas_tables()
    server = node().serve(
        relayed(4, libraries=[library("legal_log", **database.settings(), request_parser_format="option[12].hex")])
    )
    server.client(1, {12: b"it's \\ \0\xff"}).lease()
    wait_for(lambda: database.sql("SELECT address FROM logs") == [["16.1.0.0"]], lambda: server.log[-2000:])
    database.stop()
    server.client(2, {12: "second"}).lease()
    database.start()
    wait_for(
        lambda: database.sql("SELECT address FROM logs WHERE log = 'second'") == [["16.1.0.1"]],
        lambda: server.log[-2000:],
    )
    database.stop()
    server.client(3, {12: "third"}).lease()
    server.daemon.stop()
    [diverted] = [line for line in server.log.splitlines() if "NESTOR_LEGAL_LOG_DIVERTED" in line]
    assert "third" in diverted


def test_the_legal_log_diverts_what_a_stalled_syslog_does_not_take(node, syslog):
    server = node()
    listener, server.under = syslog
    server.serve(relayed(4, libraries=[library("legal_log", type="syslog")]))
    server.load(leases=1000, patience_ms=30_000).figures()
    server.daemon.wait_for_log("NESTOR_LEGAL_LOG_FAILED")
    count = len(server.leases())
    server.daemon.stop()
    listener.setblocking(False)
    taken = 0
    with contextlib.suppress(BlockingIOError):
        while listener.recv(2000):
            taken += 1
    assert taken > 0 and taken + server.log.count("NESTOR_LEGAL_LOG_DIVERTED") == count
