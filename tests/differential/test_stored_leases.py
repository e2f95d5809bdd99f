"""The sanity checks on a lease file that is loaded."""

import json

import pytest

from harness.configs import dhcp4, dhcp6, subnet6
from harness.dhcp4 import Client4
from harness.dhcp6 import Client6

HEADER4 = "address,hwaddr,client_id,valid_lifetime,expire,subnet_id,fqdn_fwd,fqdn_rev,hostname,state,user_context"
HEADER6 = "address,duid,valid_lifetime,expire,subnet_id,pref_lifetime,lease_type,iaid,prefix_len,fqdn_fwd,fqdn_rev"
HEADER6 += ",hostname,hwaddr,state,user_context,hwtype,hwaddr_source"
LEASE_CHECKS = ["none", "warn", "fix", "fix-del", "del"]
INFO_CHECKS = ["none", "fix", "strict", "pedantic"]


def lease_file(twins, leases):
    """Client n has the nth of (address, subnet id, context), for 100 seconds more."""
    rows = [HEADER4 if twins.family == 4 else HEADER6]
    for number, (address, subnet, context) in enumerate(leases, 1):
        mac, times = f"02:00:00:00:00:0{number}", f"1000,{twins.now + 100},{subnet}"
        context = json.dumps(context).replace(",", "&#x2c") if context else ""
        row4 = f"{address},{mac},,{times},0,0,,0,{context}"
        row6 = f"{address},00:03:00:01:{mac},{times},625,0,1,128,0,0,,{mac},0,{context},1,2"
        rows.append(row4 if twins.family == 4 else row6)
    return "".join(f"{row},{'0' if index else 'pool_id'}\n" for index, row in enumerate(rows))


def misfits(twins, inside, outside):
    return lease_file(
        twins, [(f"{inside}10", 1, 0), (f"{inside}11", 9, 0), (f"{outside}1", 1, 0), (f"{outside}2", 9, 0)]
    )


@pytest.mark.parametrize("level", LEASE_CHECKS)
def test_v4_subnet_ids(v4, level):
    v4.serve(dhcp4(sanity_checks={"lease-checks": level}), misfits(v4, "192.0.2.", "172.16.0."))
    if "del" not in level:
        v4.excuse("leases-follow-subnets")
    for number in (7, 8, 1):
        Client4(v4, number).lease()


@pytest.mark.parametrize("level", LEASE_CHECKS)
def test_v6_subnet_ids(v6, level):
    config = dhcp6(cache_threshold=0.0, sanity_checks={"lease-checks": level})
    v6.serve(config, misfits(v6, "2001:db8:1::", "2001:db8:9::"))
    if "del" not in level:
        v6.excuse("leases-follow-subnets")
    for number in (7, 8, 1):
        Client6(v6, number).lease()


def noted(key, note, **beside):
    return {"ISC": {key: note}} | beside


AGENT, RELAYS = "relay-agent-info", "relay-info"
HOP = {"hop": 0, "link": "::1", "peer": "::2"}
CONTEXTS4 = [
    noted(AGENT, "0x0201AA0C01BB", own=[1, 2.5, "x"]),
    noted(AGENT, "not hex"),
    noted(AGENT, {"sub-options": "0x0101AA", "extra": 1}),
    noted(AGENT, {"sub-options": "0x0101AA", "remote-id": "zz"}),
    noted(AGENT, {"sub-options": 7}),
    {"ISC": {AGENT: 7, "other": True}},
    {"own": 1},
    {"ISC": {}},
]
CONTEXTS6 = [
    noted("relays", [HOP | {"options": "0x00250005000000010A003500030003BB"}]),
    noted(RELAYS, [HOP | {"extra": 1}]),
    noted(RELAYS, [HOP | {"link": "bad"}], own=1),
    noted(RELAYS, [{"link": "::1"}]),
    noted(RELAYS, [HOP | {"options": "zz"}]),
    noted(RELAYS, [7]),
    noted(RELAYS, []),
    noted("relays", 7),
]


@pytest.mark.parametrize("level", INFO_CHECKS)
def test_v4_relay_information(v4, level):
    leases = [(f"192.0.2.1{index}", 1, context) for index, context in enumerate(CONTEXTS4)]
    v4.serve(dhcp4(sanity_checks={"extended-info-checks": level}), lease_file(v4, leases))
    for number in range(1, len(leases) + 1):
        Client4(v4, number).lease()


@pytest.mark.parametrize("level", INFO_CHECKS)
def test_v6_relay_information(v6, level):
    leases = [(f"2001:db8:1::1{index}", 1, context) for index, context in enumerate(CONTEXTS6)]
    config = dhcp6(subnet6(), cache_threshold=0.0, sanity_checks={"extended-info-checks": level})
    v6.serve(config, lease_file(v6, leases))
    for number in range(1, len(leases) + 1):
        Client6(v6, number).lease()
