"""Real clients get, renew and release leases from a server configured over NETCONF."""

from ipaddress import ip_address, ip_network

import pytest

from harness.base import wait_for
from harness.clients import KINDS, Client, start_relay
from harness.kea import EXAMPLES
from harness.models import DIRECT, QUICK_RENEWAL, interfaces, leaves, link4, link6, option, subnet4, subnet6, v4, v6
from harness.network import connect

# For each client: its server, its statistics' names, and its first lease on the direct and on the relayed link.
EXPECTED = {
    "udhcpc": ("dhcp4", "assigned-addresses", "pkt4-request-received", "192.0.2.100", "203.0.113.100"),
    "dhclient -4": ("dhcp4", "assigned-addresses", "pkt4-request-received", "192.0.2.100", "203.0.113.100"),
    "dhclient -6": ("dhcp6", "assigned-nas", "pkt6-renew-received", "2001:db8:1::100", "2001:db8:3::100"),
    "dhclient -6 -P": ("dhcp6", "assigned-pds", "pkt6-renew-received", "2001:db8:100::/56", "2001:db8:300::/56"),
}


@pytest.mark.parametrize("name", KINDS)
def test_direct_client_gets_renews_and_releases_a_lease(daemon, client, name):
    server, assigned, renewals, address, _ = EXPECTED[name]
    daemon.edit(*DIRECT)
    running = client(name)
    lease = running.bound()
    assert (lease.address, lease.lifetime) == (address, 600)
    before = daemon.statistics()
    assert before[server, f"subnet[1].{assigned}"] == 1

    assert running.renewed().address == address
    assert daemon.statistics()[server, renewals] > before[server, renewals]

    running.release()
    wait_for(lambda: daemon.statistics()[server, f"subnet[1].{assigned}"] == 0, "the release")


@pytest.mark.parametrize("name", KINDS)
def test_relayed_client_gets_and_renews_a_lease(daemon, server, new_host, tmp_path, name):
    family, assigned, _, _, address = EXPECTED[name]
    relay, far = new_host(), new_host()
    connect(
        server, "eth2", ["198.51.100.1/24", "2001:db8:2::1/64"], relay, "upper", ["198.51.100.2/24", "2001:db8:2::2/64"]
    )
    connect(relay, "lower", ["203.0.113.1/24", "2001:db8:3::1/64"], far, "eth0")
    relay.sysctl("ipv4/ip_forward", 1)
    server.ip("route add 203.0.113.0/24 via 198.51.100.2")
    daemon.edit(
        v4(interfaces("eth2"), QUICK_RENEWAL, link4(2, "198.51.100"), link4(3, "203.0.113")),
        v6(interfaces("eth2/2001:db8:2::1"), QUICK_RENEWAL, link6(2, leaves(interface="eth2")), link6(3)),
    )
    start_relay(relay, tmp_path, *((4, "198.51.100.1") if family == "dhcp4" else (6, "2001:db8:2::1")))

    running = Client(far, tmp_path, name)
    assert running.bound().address == address
    assert running.renewed().address == address
    statistics = daemon.statistics()
    assert (statistics[family, f"subnet[3].{assigned}"], statistics[family, f"subnet[2].{assigned}"]) == (1, 0)


def test_reservations_and_options_reach_the_clients(daemon, neighbour, client):
    neighbour.ip("link set eth0 address 02:00:00:00:00:2a")
    owner = leaves(identifier_type="hw-address", identifier="02:00:00:00:00:2a")
    daemon.edit(*DIRECT)
    daemon.edit(
        v4(
            option(4, 6, "192.0.2.53, 192.0.2.54"), subnet4(1, f"<host>{owner}{leaves(ip_address='192.0.2.42')}</host>")
        ),
        v6(option(6, 23, "2001:db8::53"), subnet6(1, f"<host>{owner}{leaves(ip_addresses='2001:db8:1::42')}</host>")),
    )
    four, six = client("dhclient -4").bound(), client("dhclient -6").bound()
    assert (four.address, four.variables["new_domain_name_servers"]) == ("192.0.2.42", "192.0.2.53 192.0.2.54")
    assert (six.address, six.variables["new_dhcp6_name_servers"]) == ("2001:db8:1::42", "2001:db8::53")


@pytest.mark.parametrize("file", ["startup.xml", "twopools.xml", "twosubnets.xml", "logging.xml"])
def test_keas_netconf_example_takes_effect(daemon, server, client, file):
    text = (EXAMPLES / "netconf/kea-dhcp6-operations" / file).read_text()
    daemon.edit(text)
    totals = {name: value for (_, name), value in daemon.statistics().items() if name.endswith("].total-nas")}
    assert totals["subnet[1].total-nas"] == (2 if file == "twopools.xml" else 1) * 2**16
    assert ("subnet[2].total-nas" in totals) == (file == "twosubnets.xml")

    # As in Kea, a subnet serves clients on the link itself only once it names the interface.
    daemon.edit(v6(subnet6(1, leaves(interface="eth1"))))
    first_pool = "2001:db8:1::/112" if file == "twosubnets.xml" else "2001:db8::1:0/112"
    assert ip_address(client("dhclient -6").bound().address) in ip_network(first_pool)


def test_lease_that_is_not_renewed_expires(daemon, client):
    daemon.edit(*DIRECT)
    reclaim = f"<expired-leases-processing>{leaves(reclaim_timer_wait_time=1)}</expired-leases-processing>"
    daemon.edit(v4(reclaim, leaves(valid_lifetime=3, renew_timer=1, rebind_timer=2)))
    running = client("udhcpc")
    running.bound()
    running.kill()
    # On a stalled machine the lease can expire before the client is bound, and is then granted again.
    count = lambda name: daemon.statistics()["dhcp4", name]  # noqa: E731
    wait_for(lambda: count("reclaimed-leases") == count("cumulative-assigned-addresses") > 0, "reclamation")
    assert count("subnet[1].assigned-addresses") == 0
