"""The Prometheus endpoint, the health check and the Grafana dashboard."""

import http.client
import json
import re
import socket
import subprocess

import pytest
from ncclient.operations import RPCError

from harness.base import ROOT, wait_for
from harness.daemon import NESTOR_DHCP
from harness.models import DIRECT, interfaces, leaves, v4
from harness.traffic import Traffic

PORT = 9547
SUBNET = 'server="dhcp4",subnet_id="1",subnet="192.0.2.0/24",kind="address"'


def metrics(operation="replace", **values):
    return (
        f'<settings xmlns="{NESTOR_DHCP}"><metrics nc:operation="{operation}">{leaves(**values)}</metrics></settings>'
    )


def dial(daemon, address="127.0.0.1", port=PORT):
    with daemon.host.entered():
        return socket.create_connection((address, port), timeout=60)


def get(daemon, path, method="GET", **where):
    connection = http.client.HTTPConnection("nestor")
    with dial(daemon, **where) as connection.sock:
        connection.request(method, path)
        response = connection.getresponse()
        return response.status, response.read().decode()


def scrape(daemon):
    """The samples by name and labels, from a page that promtool has no complaint about."""
    status, page = get(daemon, "/metrics")
    done = subprocess.run(["promtool", "check", "metrics"], input=page, capture_output=True, text=True)
    assert (status, done.returncode, done.stdout + done.stderr) == (200, 0, "")
    samples = [line.rsplit(" ", 1) for line in page.splitlines() if not line.startswith("#")]
    assert len(dict(samples)) == len(samples)
    return {name.removeprefix("nestor_"): int(value) for name, value in samples}


def listening(daemon):
    return sorted(line.split()[3] for line in daemon.host.run("ss", "-Hltn").stdout.splitlines() if ":830 " not in line)


def test_the_endpoint_is_off_by_default_and_follows_its_setting(daemon):
    assert listening(daemon) == []
    daemon.edit(metrics())
    assert listening(daemon) == [f"127.0.0.1:{PORT}"]
    with dial(daemon) as early:
        daemon.edit(v4(leaves(valid_lifetime=500)))
        early.sendall(b"GET /health HTTP/1.0\r\n\r\n")
        assert b" 200 " in early.recv(100)
    daemon.edit(metrics(address="::"))
    assert get(daemon, "/health", address="::1") == get(daemon, "/health") == (200, "ok\n")
    daemon.edit(metrics(port=9000))
    assert listening(daemon) == ["127.0.0.1:9000"]
    assert [get(daemon, "/", port=9000)[0], get(daemon, "/metrics", "POST", port=9000)[0]] == [404, 405]
    daemon.edit(metrics("delete"))
    assert listening(daemon) == []


def test_a_port_in_use_vetoes_the_commit(daemon):
    daemon.edit(metrics())
    with pytest.raises(RPCError, match=r"cannot listen on 127\.0\.0\.1:830") as refusal:
        daemon.edit(metrics(port=830))
    assert "metrics" in refusal.value.path
    assert get(daemon, "/health") == (200, "ok\n")


def test_metrics_show_what_real_clients_did(daemon, client):
    daemon.edit(*DIRECT, metrics())
    client("udhcpc").bound()
    client("dhclient -6 -P").bound()
    found = scrape(daemon)
    assert found[f"subnet_capacity{{{SUBNET}}}"] == 100
    assert found[f"subnet_assigned{{{SUBNET}}}"] == 1
    assert found[f'pool_assigned{{{SUBNET},pool="192.0.2.100-192.0.2.199"}}'] == 1
    assert found['subnet_assigned{server="dhcp6",subnet_id="1",subnet="2001:db8:1::/64",kind="prefix"}'] == 1
    assert found['leases_granted_total{server="dhcp6",kind="prefix"}'] == found['leases{server="dhcp4"}'] == 1
    assert found['messages_sent_total{server="dhcp4",type="ack"}'] >= 1
    assert found['packets_received_total{server="dhcp4"}'] >= 2
    assert found['interface_served{server="dhcp4",interface="eth1"}'] == found['healthy{server="dhcp4"}'] == 1


def test_the_dashboard_has_sound_queries_for_metrics_and_labels_that_exist(daemon, tmp_path):
    daemon.edit(*DIRECT, metrics())
    labels = {}
    for sample in scrape(daemon):
        labels.setdefault(f"nestor_{sample.split('{')[0]}", {"instance"}).update(re.findall(r'(\w+)="', sample))
    text = (ROOT / "examples/grafana.json").read_text()
    assert set(re.findall(r"nestor_\w+", text)) <= set(labels)
    queries = [target for panel in json.loads(text)["panels"] for target in panel["targets"]]
    for query in queries:
        used = re.findall(r"\{\{(\w+)", query["legendFormat"]) + re.findall(r"(\w+)=~", query["expr"])
        assert all(set(used) <= labels[name] for name in re.findall(r"nestor_\w+", query["expr"])), query
    rules = [{"record": f"q{n}", "expr": it["expr"].replace("$__rate_interval", "5m")} for n, it in enumerate(queries)]
    (tmp_path / "rules.yml").write_text(json.dumps({"groups": [{"name": "dashboard", "rules": rules}]}))
    done = subprocess.run(["promtool", "check", "rules", tmp_path / "rules.yml"], capture_output=True, text=True)
    assert done.returncode == 0 and f"{len(queries)} rules found" in done.stdout, done.stderr
    manual = (ROOT / "docs/monitoring.md").read_text()
    assert [name for name in labels if f"`{name.removeprefix('nestor_')}`" not in manual] == []


def test_health_names_a_listed_interface_until_it_is_served(daemon, neighbour):
    odd = 'a"b\\c'
    daemon.host.ip("link add idle type veth peer name idler")
    daemon.edit(v4(interfaces("*", odd)), metrics())
    assert get(daemon, "/health") == (503, f"dhcp4: the interface {json.dumps(odd)} is not served: it does not exist\n")
    found = scrape(daemon)
    assert found[f'interface_served{{server="dhcp4",interface={json.dumps(odd)}}}'] == 0
    assert found['healthy{server="dhcp4"}'] == 0
    for command in [f"link set idler name {odd}", f"address add 10.0.0.1/24 dev {odd}", f"link set {odd} up"]:
        daemon.host.ip(command)
    wait_for(lambda: get(daemon, "/health") == (200, "ok\n"), lambda: get(daemon, "/health"))


@pytest.fixture
def small_disk(tmp_path):
    (tmp_path / "disk").mkdir()
    subprocess.run(["mount", "-t", "tmpfs", "-o", "size=8k", "tmpfs", tmp_path / "disk"], check=True)
    yield tmp_path / "disk"
    subprocess.run(["umount", "--lazy", tmp_path / "disk"], check=True)


def test_health_fails_while_the_lease_file_cannot_be_written(small_disk, daemon, client):
    (small_disk / "leases.csv").write_text((daemon.state / "kea-leases4.csv").read_text().ljust(4096, "\n"))
    (small_disk / "filler").write_text("x")
    database = f"<lease-database>{leaves(database_type='memfile', name=small_disk / 'leases.csv')}</lease-database>"
    daemon.edit(*DIRECT, v4(database), metrics())
    running = client("udhcpc")
    daemon.wait_for_log("NESTOR_LEASE_WRITE_FAILED")
    assert get(daemon, "/health") == (503, f'dhcp4: the lease file "{small_disk}/leases.csv" cannot be written\n')
    assert scrape(daemon)['lease_file_failing{server="dhcp4"}'] == 1
    (small_disk / "filler").unlink()
    running.bound()
    assert get(daemon, "/health") == (200, "ok\n")


def test_idle_connections_are_limited_and_closed(daemon, cleanup):
    daemon.edit(metrics())
    idle = [cleanup(dial(daemon)) for _ in range(32)]
    with pytest.raises(ConnectionError):
        get(daemon, "/health")
    assert {connection.recv(100) for connection in idle} == {b""}
    with dial(daemon) as connection:
        connection.sendall(b"\0 not HTTP\r\n\r\n")
        assert b" 400 " in connection.recv(100)
    assert get(daemon, "/health") == (200, "ok\n")


def test_ten_thousand_subnets_are_scraped_while_every_query_is_answered(stopped, neighbour, cleanup, tmp_path):
    networks = ["192.0.2", *(f"10.{number // 256}.{number % 256}" for number in range(9_999))]
    subnets = [
        {"id": n, "subnet": f"{it}.0/24", "pools": [{"pool": f"{it}.128/25"}]} for n, it in enumerate(networks, 1)
    ]
    config = {"interfaces-config": {"interfaces": ["eth1"]}, "subnet4": subnets}
    (tmp_path / "kea.conf").write_text(json.dumps({"Dhcp4": config}))
    neighbour.ip("address add 192.0.2.2/24 dev eth0")
    stopped.start("-c", tmp_path / "kea.conf").edit(metrics())
    with cleanup(Traffic(neighbour, "192.0.2.2", "192.0.2.1")):
        found = scrape(stopped)
    assert sum(value for name, value in found.items() if name.startswith("pool_capacity")) == 128 * 10_000
