"""get-statistics and reset-statistics."""

import pytest
from ncclient.operations import RPCError

from harness.models import DIRECT, leaves, link4, subnet6, v4, v6


@pytest.fixture
def served(daemon, client):
    """One exchange in each family, and no renewal."""
    daemon.edit(*DIRECT)
    daemon.edit(v4(leaves(renew_timer=200), link4(2, "198.51.100")), v6(leaves(renew_timer=200)))
    for running in [client("udhcpc"), client("dhclient -6")]:
        running.bound()
        running.kill()
    return daemon


def test_exchanges_are_counted_under_keas_names(served):
    counts = {name: value for (_, name), value in served.statistics().items()}
    # A client on a busy machine may ask twice, so the counts are compared with each other.
    for query, reply in [
        ("pkt4-discover", "pkt4-offer"),
        ("pkt4-request", "pkt4-ack"),
        ("pkt6-solicit", "pkt6-advertise"),
        ("pkt6-request", "pkt6-reply"),
    ]:
        assert counts[f"{query}-received"] == counts[f"{reply}-sent"] >= 1
    assert counts["pkt4-received"] == counts["pkt4-discover-received"] + counts["pkt4-request-received"]
    assert counts["pkt6-sent"] == counts["pkt6-advertise-sent"] + counts["pkt6-reply-sent"]
    assert counts["subnet[1].total-addresses"] == 100
    assert counts["subnet[1].cumulative-assigned-addresses"] == counts["subnet[1].cumulative-assigned-nas"] == 1


def test_statistics_are_chosen_by_server_subnet_and_name(served):
    assert {server for server, _ in served.statistics(leaves(server="dhcp6"))} == {"dhcp6"}
    assert {name.split(".")[0] for _, name in served.statistics(leaves(subnet_id=2))} == {"subnet[2]"}
    chosen = served.statistics(leaves(name="subnet[1].assigned-addresses") + leaves(name="subnet[1].total-nas"))
    assert chosen == {("dhcp4", "subnet[1].assigned-addresses"): 1, ("dhcp6", "subnet[1].total-nas"): 256}


@pytest.mark.parametrize(("selection", "word"), [(leaves(name="pkt5-sent"), "pkt5-sent"), (leaves(subnet_id=77), "77")])
def test_choosing_what_does_not_exist_is_an_error(daemon, selection, word):
    for rpc in ["get-statistics", "reset-statistics"]:
        with pytest.raises(RPCError, match=word):
            daemon.rpc(rpc, selection)


def test_reset_clears_the_chosen_counters_and_keeps_gauges_true(served):
    served.rpc("reset-statistics", leaves(server="dhcp4"))
    counts = served.statistics()
    assert counts["dhcp4", "pkt4-received"] == counts["dhcp4", "subnet[1].cumulative-assigned-addresses"] == 0
    assert counts["dhcp4", "subnet[1].assigned-addresses"] == 1
    assert counts["dhcp6", "pkt6-received"] >= 2


def test_pool_larger_than_64_bits_is_counted_exactly(daemon):
    everything = leaves(start_address="2001:db8::", end_address="2001:db8:0:ffff:ffff:ffff:ffff:ffff")
    daemon.edit(v6(subnet6(1, leaves(subnet="2001:db8::/48"), f"<pool>{everything}</pool>")))
    assert daemon.statistics()["dhcp6", "subnet[1].total-nas"] == 2**80
