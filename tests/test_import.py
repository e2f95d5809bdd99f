"""`nestor import` takes over from a real Kea."""

import json
import os
import re

import pytest

from harness.base import wait_for
from harness.configs import dhcp4, dhcp6, library
from harness.kea import Kea, has_started
from harness.models import DIRECT

HEADER = (
    "address,hwaddr,client_id,valid_lifetime,expire,subnet_id,fqdn_fwd,fqdn_rev,hostname,state,user_context,pool_id\n"
)
ROW = "192.0.2.{},02:00:00:00:00:{},,600,4000000000,1,0,0,,0,,0\n"
VOLATILE = {"type": "memfile", "persist": False}


def document(family, **more):
    config = (dhcp4 if family == 4 else dhcp6)(interfaces_config={"interfaces": ["eth1"]}, renew_timer=3, **more)
    return json.dumps({f"Dhcp{family}": {"lease-database": {"type": "memfile"}} | config})


def run_import(instance, folder, *files, check=True):
    places = {"KEA_DHCP_DATA_DIR": str(folder), "KEA_PIDFILE_DIR": str(folder)}
    return instance.command("import", *files, env=os.environ | places, check=check)


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir() if file.is_file()}


@pytest.fixture
def old(tmp_path):
    """The folder of a Kea that has stopped."""
    folder = tmp_path / "kea"
    folder.mkdir()
    (folder / "kea.conf").write_text(document(4))
    return folder


@pytest.mark.parametrize("serving", [False, True])
@pytest.mark.parametrize(("family", "name"), [(4, "udhcpc"), (6, "dhclient -6")])
def test_client_of_kea_renews_with_nestor(stopped, server, client, cleanup, family, name, serving):
    kea = cleanup(Kea(server, family))
    if serving:
        stopped.start()
    with kea.running(document(family)):
        wait_for(lambda: has_started(kea.output), lambda: kea.output)
        running = client(name)
        lease = running.bound()
        refusal = run_import(stopped, kea.folder, kea.folder / "kea.conf", check=False).stderr
        assert f"kea-dhcp{family} is still running" in refusal
        (stopped.folder / "volatile.conf").write_text(document(family, lease_database=VOLATILE))
        assert "still running" in run_import(stopped, kea.folder, stopped.folder / "volatile.conf", check=False).stderr
    before = contents(kea.folder)

    report = run_import(stopped, kea.folder, kea.folder / "kea.conf").stdout
    assert f"carried 1 DHCPv{family} leases" in report and "not carried" not in report
    if not serving:
        stopped.start()
    assert stopped.leases(f"dhcp{family}") == [lease.address]
    renewed = running.renewed()
    assert renewed.address == lease.address
    assert family == 4 or renewed.variables["new_dhcp6_server_id"] == lease.variables["new_dhcp6_server_id"]
    assert stopped.reboot().leases(f"dhcp{family}") == [lease.address]
    assert contents(kea.folder) == before


def test_named_lease_file_is_copied_with_those_beside_it_and_bad_rows_are_reported(stopped, old):
    (old / "kea.conf").write_text(document(4, lease_database={"type": "memfile", "name": str(old / "mine.csv")}))
    (old / "mine.csv.2").write_text(HEADER + ROW.format(10, 10))
    (old / "mine.csv").write_text(HEADER + ROW.format(11, 11) + "nonsense\n")
    before = contents(old)
    report = run_import(stopped, "/nowhere", old / "kea.conf").stdout
    assert "carried 2 DHCPv4 leases" in report
    assert re.search(r"not carried: .*mine\.csv:3", report) and "not carried: Dhcp4/lease-database/name" in report
    assert stopped.start().leases("dhcp4") == ["192.0.2.10", "192.0.2.11"]
    assert contents(old) == before


def test_files_from_another_host_are_known_by_their_content(stopped, old):
    (old / "a").write_text(HEADER + ROW.format(10, 10))
    (old / "b").write_text("00:03:00:01:02:00:00:00:00:07")
    run_import(stopped, "/nowhere", old / "a", old / "kea.conf", old / "b")
    assert stopped.start().leases("dhcp4") == ["192.0.2.10"]
    assert (stopped.state / "kea-dhcp6-serverid").read_text().strip() == (old / "b").read_text()


def test_missing_leases_are_reported(stopped, old):
    assert f"not carried: DHCPv4 leases, as there is no {old}" in run_import(stopped, old, old / "kea.conf").stdout


def test_missing_duid_is_reported_when_the_leases_are_in_sql(stopped, old):
    database = {"type": "postgresql", "name": "dhcp"}
    (old / "kea.conf").write_text(document(6, lease_database=database, hooks_libraries=[library("pgsql")]))
    assert "not carried: the server DUID" in run_import(stopped, old, old / "kea.conf").stdout


def test_leases_that_would_be_lost_are_refused(stopped, old):
    (old / "kea.conf").write_text(document(4, lease_database=VOLATILE))
    (old / "a").write_text(HEADER + ROW.format(10, 10))
    assert "persist" in run_import(stopped, old, old / "kea.conf", old / "a", check=False).stderr


def test_leases_that_nestor_has_granted_are_kept(daemon, client, old):
    daemon.edit(*DIRECT)
    address = client("udhcpc").bound().address
    (old / "kea-leases4.csv").write_text(HEADER + ROW.format(10, 10))
    run_import(daemon, old, old / "kea.conf")
    assert daemon.leases("dhcp4") == ["192.0.2.10", address]


@pytest.mark.parametrize("serving", [False, True])
def test_failed_import_changes_nothing(daemon, old, serving):
    before = daemon.config(), daemon.config("startup"), []
    if not serving:
        daemon.stop()
    (old / "kea-leases4.csv").write_text(HEADER + ROW.format(10, 10))
    (old / "hooks.conf").write_text(document(6, hooks_libraries=[{"library": "libunheard_of.so"}]))
    (old / "kea-dhcp6-serverid").write_text("not hex")
    (old / "six.conf").write_text(document(6))
    for file, cause in [("hooks.conf", "libunheard_of.so"), ("six.conf", "kea-dhcp6-serverid"), ("none", "none")]:
        done = run_import(daemon, old, old / "kea.conf", old / file, check=False)
        assert done.returncode == 1 and cause in done.stderr, done.stderr
    if serving:
        with daemon.netconf.locked("startup"):
            assert "locked" in run_import(daemon, old, old / "kea.conf", check=False).stderr
    else:
        daemon.start()
    assert (daemon.config(), daemon.config("startup"), daemon.leases("dhcp4")) == before
