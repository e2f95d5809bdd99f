"""Operational state, and the RPCs on leases."""

import time

import pytest
from ncclient.operations import RPCError

from harness.daemon import NESTOR_DHCP, rows
from harness.models import DIRECT, KEA4, KEA6, interfaces, leaves, nested, pool, subnet4, v4

HEADER = (
    "address,hwaddr,client_id,valid_lifetime,expire,subnet_id,fqdn_fwd,fqdn_rev,hostname,state,user_context,pool_id"
)
STATUS = f'<status xmlns="{NESTOR_DHCP}"/>'


def state(namespace, path, *parts):
    return f'<state xmlns="{namespace}">{nested(path, *parts)}</state>'


@pytest.fixture
def leased(stopped):
    """Thirty leases, 192.0.2.100 to .129; the first has a name that XML cannot hold."""
    names = ["<b>&#x2c&#x07", *(f"Host{last}" for last in range(101, 130))]
    expire = int(time.time()) + 3600
    lines = [
        f"192.0.2.{n},02:00:00:00:00:{n:02x},,3600,{expire},1,0,0,{name},0,,0" for n, name in enumerate(names, 100)
    ]
    stopped.state.mkdir()
    (stopped.state / "kea-leases4.csv").write_text("\n".join([HEADER, *lines, ""]))
    stopped.start().edit(*DIRECT)
    return stopped


def test_kea_state_lists_leases_whole_or_by_any_leaf(leased):
    def found(**match):
        return rows(leased.get(state(KEA4, "leases/lease", leaves(**match))), "lease")

    assert len(found()) == len(found(subnet_id=1)) == 30
    [first] = found(ip_address="192.0.2.100")
    assert (first["hw-address"], first["hostname"], first["state"]) == ("AgAAAABk", "<b>,\ufffd", "default")
    assert [lease["ip-address"] for lease in found(hostname="Host105")] == ["192.0.2.105"]
    assert found(ip_address="192.0.2.7") == []
    [counts] = rows(leased.get(state(KEA4, "lease-stats")), "subnet")
    assert (counts["total-addresses"], counts["assigned-addresses"]) == ("100", "30")


def test_kea_state_lists_reservations_and_v6_leases(daemon, client):
    daemon.edit(*DIRECT)
    hosts = [nested("host", leaves(identifier_type="hw-address", identifier=f"02:00:00:00:00:0{n}")) for n in (1, 2)]
    daemon.edit(v4(hosts[0], subnet4(1, hosts[1])))
    assert {host["subnet-id"] for host in rows(daemon.get(state(KEA4, "hosts")), "host")} == {"0", "1"}
    one = daemon.get(state(KEA4, "hosts/host", leaves(identifier="02:00:00:00:00:02")))
    assert [host["subnet-id"] for host in rows(one, "host")] == ["1"]
    client("dhclient -6 -P").bound()
    [lease] = rows(daemon.get(state(KEA6, "leases/lease", leaves(ip_address="2001:DB8:100:0::"))), "lease")
    assert (lease["lease-type"], lease["prefix-length"]) == ("IA_PD", "56")


def test_status_shows_interfaces_pools_and_unsaved_changes(neighbour, leased):
    leased.edit(v4(interfaces("absent0")))
    data = leased.get(STATUS)
    v4_server = data.find(".//{*}server")
    assert rows(v4_server, "interface") == [
        {"name": "absent0", "served": "false", "trouble": "it does not exist"},
        {"name": "eth1", "served": "true"},
    ]
    assert [(float(row["utilization"]), row["total"]) for row in rows(v4_server, "pool")] == [(30, "100")]
    assert rows(data, "server")[1]["duid"].startswith("00:01:")
    assert data.findtext(".//{*}unsaved-changes") == "true"
    leased.netconf.copy_config(source="running", target="startup")
    assert leased.get(STATUS).findtext(".//{*}unsaved-changes") == "false"


def test_leases_are_paged_and_searched(leased):
    def ask(**input_):
        reply = leased.rpc("get-leases", leaves(server="dhcp4", **input_))
        return [int(lease["ip-address"][-3:]) for lease in rows(reply, "lease")], reply.findtext("{*}next")

    assert ask(limit=20) == (list(range(100, 120)), "192.0.2.119")
    assert ask(limit=10, after="192.0.2.119") == (list(range(120, 130)), None)
    assert ask(hostname="host11")[0] == list(range(110, 120))
    assert ask(hw_address="0200.0000.0065")[0] == ask(ip_address="192.0.2.101")[0] == [101]
    with pytest.raises(RPCError, match="not a DHCPv4 address"):
        ask(after="::1")


def test_deleted_lease_stays_deleted_after_a_restart(leased):
    leased.rpc("delete-lease", leaves(ip_address="192.0.2.105"))
    leased.stop()
    assert leased.start().statistics()["dhcp4", "subnet[1].assigned-addresses"] == 29
    with pytest.raises(RPCError) as refusal:
        leased.rpc("delete-lease", leaves(ip_address="192.0.2.105"))
    assert refusal.value.tag == "data-missing"


def test_preview_lists_the_difference_and_the_leases_that_it_would_strand(leased):
    assert rows(leased.rpc("preview-candidate"), "change") == []
    old = pool("192.0.2.100", "192.0.2.199").replace("<pool>", '<pool nc:operation="delete">')
    change = v4(leaves(valid_lifetime=700), subnet4(1, old, pool("192.0.2.110", "192.0.2.199")))
    leased.edit(change, target="candidate")
    preview = leased.rpc("preview-candidate")
    changes = sorted((row["operation"], row.get("value")) for row in rows(preview, "change"))
    assert changes == [("create", None), ("delete", None), ("replace", "700")]
    assert preview.findtext("{*}stranded-leases") == "10"
    assert "192.0.2.110" not in leased.config()


def test_commit_log_names_user_origin_and_paths_but_no_password(daemon):
    credentials = leaves(user="ops", password="s3cret", user_file="", password_file="")
    login = nested("authentication", leaves(auth_type="basic"), nested("clients", credentials))
    daemon.edit(v4(nested("control-sockets", leaves(socket_type="http"), login)))
    daemon.edit(v4(nested("control-sockets", leaves(socket_type="http"), login.replace("s3cret", "s4cret"))))
    daemon.wait_for_log("clients[user='ops']")
    commit = [line for line in daemon.log.splitlines() if "NESTOR_COMMIT " in line][-1]
    assert all(word in commit for word in ['"admin"', '"netconf"', "clients[user='ops']"])
    bad = login.replace("</clients>", leaves(user_context="not json") + "</clients>")
    with pytest.raises(RPCError, match="not JSON"):
        daemon.edit(v4(nested("control-sockets", leaves(socket_type="http"), bad)))
    assert "cret" not in daemon.log
