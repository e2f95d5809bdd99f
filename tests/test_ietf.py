"""The IETF models: served, merged with the Kea models, and converted."""

import json

import pytest
from ncclient.operations import RPCError

from harness.base import ROOT, wait_for
from harness.daemon import NESTOR_DHCP, nestor, rows
from harness.kea import EXAMPLES
from harness.models import (
    IETF6,
    IETF_DIRECT,
    hosts6,
    ietf4,
    ietf6,
    leaves,
    link4,
    link6,
    nested,
    office6,
    v4,
    v6,
)


@pytest.fixture
def served(daemon):
    daemon.edit(IETF_DIRECT)
    return daemon


def test_ietf_dhcp_gives_a_lease_and_counts_it(served, client):
    running = client("udhcpc")
    lease = running.bound()
    running.kill()
    assert (lease.address, lease.lifetime) == ("192.0.2.100", 3600)
    assert (lease.variables["router"], lease.variables["dns"]) == ("192.0.2.1", "192.0.2.53")
    data = served.get(ietf4())
    [pool] = rows(data, "ip-pool")
    assert [pool[f"{name}-ip-count"] for name in ["used", "idle", "conflict", "total"]] == ["1", "99", "0", "100"]
    assert rows(data, "receive")[0]["request-packet"] == rows(data, "send")[0]["ack-packet"] != "0"

    action = ietf4(nested("packet-statistics", leaves(interface="eth1"), "<clean-statistics/>"))
    served.rpc("action", action, "urn:ietf:params:xml:ns:yang:1")
    assert rows(served.get(ietf4()), "send")[0]["ack-packet"] == "0"


def test_ietf_dhcp_pings_an_address_before_it_offers_it(served, neighbour, client):
    neighbour.ip("address add 192.0.2.100/24 dev eth0")
    served.edit(ietf4(leaves(ping_packet_number=1, ping_packet_timeout=1000)))
    assert client("udhcpc").bound().address == "192.0.2.101"
    assert rows(served.get(ietf4()), "ip-pool")[0]["conflict-ip-count"] == "1"


def test_manual_allocation_and_a_pools_own_settings_win(served, neighbour, client):
    neighbour.ip("link set eth0 address 02:00:00:00:00:2a")
    options = nested("option", leaves(domain_name_server="192.0.2.54", interface_mtu=1400))
    served.edit(ietf4(nested("ip-pool", leaves(ip_pool_name="office", lease_time=500), options)))
    lease = client("udhcpc").bound()
    assert (lease.address, lease.lifetime, lease.variables["dns"]) == ("192.0.2.42", 500, "192.0.2.54")


@pytest.mark.parametrize(
    ("name", "noun", "given", "lifetime"),
    [("dhclient -6", "address", "2001:db8:1::100", 3600), ("dhclient -6 -P", "prefix", "2001:db8:100::/56", 86400)],
)
def test_ietf_dhcpv6_gives_lists_and_deletes_a_lease(served, client, name, noun, given, lifetime):
    lease = client(name).bound()
    assert (lease.address, lease.lifetime) == (given, lifetime)
    assert lease.variables["new_dhcp6_name_servers"] == "2001:db8::53"
    assert lease.variables["new_dhcp6_server_id"] == "0:3:0:1:2:0:0:0:0:1"
    data = served.get(ietf6())
    [active] = rows(data, "active-lease")
    assert (active[f"leased-{noun}"], active["valid-lifetime"]) == (given, str(lifetime))
    assert active["lease-t1"] == lease.variables["new_renew"]
    assert sorted(pool["allocated-count"] for pool in rows(data, "active-leases")) == ["0", "1"]
    [statistics] = rows(data, "statistics")
    assert statistics["request-count"] == statistics["reply-count"] != "0"

    target = leaves(**{f"lease_{noun}_to_delete": given})
    assert given in served.rpc(f"delete-{noun}-lease", target, IETF6).findtext("{*}return-message")
    assert rows(served.get(ietf6()), "active-lease") == []
    with pytest.raises(RPCError, match="no such lease"):
        served.rpc(f"delete-{noun}-lease", target, IETF6)


def test_reservation_has_its_own_timers_and_inherits_the_rest(served, client):
    served.edit(office6(leaves(renew_time=3, rebind_time=50)))
    served.edit(hosts6(leaves(preferred_lifetime=100)))
    running = client("dhclient -6")
    duid = bytes(int(byte, 16) for byte in running.bound().variables["new_dhcp6_client_id"].split(":")).hex()
    reservation = leaves(reserved_addr="2001:db8:1::42", client_duid=duid, valid_lifetime=222)
    served.edit(hosts6(nested("host-reservations/host-reservation", reservation)))
    lease = wait_for(lambda: (lease := running.renewed()).address == "2001:db8:1::42" and lease, "the reservation")
    assert (lease.address, lease.lifetime, lease.variables["new_preferred_life"]) == ("2001:db8:1::42", 222, "100")


def test_both_models_are_served_together_and_disabling_withdraws_one(served):
    def subnets():
        return sum(name.endswith("].total-pds") and "pool" not in name for _, name in served.statistics())

    served.edit(v6(link6(2)))
    assert subnets() == 2
    served.edit(ietf6(leaves(enabled="false")))
    assert subnets() == 1


@pytest.mark.parametrize(
    ("edit", "node", "words"),
    [
        (v4(link4(7, "192.0.2")), "ip-pool", "overlaps subnet 7"),
        (v6(nested("server-id", leaves(type="LL"))), "server-duid", "server-id"),
        (hosts6(leaves(pool_prefix="2001:db8::/32", end_address="2001:db8:2::1")), "address-pool", "outside subnet"),
        (ietf4(nested("ip-pool", leaves(ip_pool_name="bare"))), "ip-pool", "gateway-mask"),
        (ietf4(leaves(ping_packet_number=11)), "ping-packet-number", "11"),
    ],
    ids=["subnet", "duid", "pool", "mask", "deviation"],
)
def test_clash_or_fault_is_vetoed_at_the_ietf_node(served, edit, node, words):
    before = served.config()
    with pytest.raises(RPCError, match=words) as refusal:
        served.edit(edit)
    assert node in refusal.value.path
    assert served.config() == before


def test_subnet_id_of_both_models_is_a_clash(served):
    with pytest.raises(RPCError, match="subnet id 2"):
        served.edit(v6(link6(2)), office6(f'<subnet-id xmlns="{NESTOR_DHCP}">2</subnet-id>'))


def test_ietf_file_becomes_json_that_kea_loads_and_comes_back_whole(tmp_path, kea):
    as_kea = tmp_path / "kea.conf"
    as_kea.write_text(nestor("convert", ROOT / "examples/ietf.xml", "--to", "kea-json").stdout)
    for section, server in json.loads(as_kea.read_text()).items():
        server = server | {"control-socket": {"socket-type": "unix", "socket-name": "socket"}}
        del server["interfaces-config"]
        server[f"subnet{section[-1]}"][0].pop("interface", None)
        assert kea(int(section[-1])).config_get(json.dumps({section: server}), "socket") is not None

    back = nestor("convert", as_kea, "--to", "yang-xml", "--model", "ietf")
    assert back.stderr == ""
    (tmp_path / "back.xml").write_text(back.stdout)
    assert json.loads(nestor("convert", tmp_path / "back.xml", "--to", "kea-json").stdout) == json.loads(
        as_kea.read_text()
    )


def test_conversion_lists_what_does_not_fit():
    done = nestor("convert", ROOT / "examples/kea-dhcp4.conf", "--to", "yang-json", "--model", "ietf")
    [pool] = json.loads(done.stdout)["ietf-dhcp:dhcp"]["server"]["ip-pool"]
    assert (pool["gateway-ip"], pool["option"]["domain-name-server"]) == ("192.0.2.1", "192.0.2.53")
    [misfit] = done.stderr.splitlines()
    assert "Dhcp4.subnet4[0].reservations[0].user-context: left out" in misfit


def test_every_example_of_keas_converts_to_the_ietf_models():
    for file in EXAMPLES.glob("kea[46]/*.json"):
        assert "ietf-dhcp" in nestor("convert", file, "--to", "yang-xml", "--model", "ietf").stdout, file
