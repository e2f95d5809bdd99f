"""A change is served whole or refused whole, whoever makes it, and costs no packet."""

import pytest
from ncclient.operations import RPCError

from harness.models import DIRECT, leaves, nested, pool, subnet4, subnet6, v4, v6
from harness.traffic import Traffic

# Each bad edit, with words that its error must have.
BAD = {
    "schema": (v4(subnet4(1, leaves(renew_timer="soon"))), ["renew-timer", "soon"]),
    "mandatory": (v4(subnet4(9)), ["subnet"]),
    "user-context": (v4(subnet4(1, leaves(user_context="not json"))), ["subnet4", "user-context", "not JSON"]),
    "pool": (v4(subnet4(1, pool("192.0.3.10", "192.0.3.20"))), ["subnet4", "start-address='192.0.3.10'", "outside"]),
    "lease file": (
        v4(f"<lease-database>{leaves(database_type='memfile', name='/proc/none/leases.csv')}</lease-database>"),
        ["lease-database", "/proc/none/leases.csv"],
    ),
    "quotes": (v4(nested("host", leaves(identifier_type="circuit-id", identifier="'a\"b'"))), ["identifier", "both"]),
    "hook": (v4(f"<hook-library>{leaves(library='libother.so')}</hook-library>"), ["hook-library", "libother.so"]),
    "v6 pool": (v6(subnet6(1, pool("2001:db8:9::1", "2001:db8:9::2"))), ["subnet6", "2001:db8:9::1", "outside"]),
    "v6 lease file": (
        v6(f"<lease-database>{leaves(database_type='memfile', name='/proc/none/leases.csv')}</lease-database>"),
        ["kea-dhcp6-server", "lease-database", "/proc/none/leases.csv"],
    ),
}
GOOD = v4(leaves(valid_lifetime=777)), v6(leaves(valid_lifetime=777))


def refusal_by_netconf(daemon, *trees):
    with pytest.raises(RPCError) as refusal:
        daemon.edit(*trees)
    return f"{refusal.value.path} {refusal.value.message}"


def refusal_by_sysrepocfg(daemon, *trees):
    done = daemon.sysrepocfg_edit(*trees, check=False)
    assert done.returncode != 0
    return done.stderr


@pytest.fixture
def streams(cleanup, daemon, neighbour):
    neighbour.ip("address add 192.0.2.2/24 dev eth0")
    neighbour.ip("address add 2001:db8:1::2/64 dev eth0")
    daemon.edit(*DIRECT)
    daemon.edit(v6("<interfaces-config><interfaces>eth1/2001:db8:1::1</interfaces></interfaces-config>"))
    return [cleanup(Traffic(neighbour, f"{network}2", f"{network}1")) for network in ("192.0.2.", "2001:db8:1::")]


def lifetimes(four, six):
    """The valid lifetime in an Offer's option 51, and in an Advertise's IA Address option."""
    offer, advertise = four.exchange(), six.exchange()
    at4, at6 = offer.index(b"\x33\x04", 240) + 2, advertise.index(b"\0\5\0\x18") + 24
    return int.from_bytes(offer[at4 : at4 + 4]), int.from_bytes(advertise[at6 : at6 + 4])


@pytest.mark.parametrize("refusal", [refusal_by_netconf, refusal_by_sysrepocfg])
def test_bad_edits_are_refused_by_name_and_change_nothing(daemon, streams, refusal):
    before = daemon.config()
    with streams[0], streams[1]:
        for case, (tree, words) in BAD.items():
            # The good half is in the other module, and must not be applied either.
            message = refusal(daemon, tree, GOOD[0] if case.startswith("v6") else GOOD[1])
            assert [word for word in words if word not in message] == [], f"{case}: {message}"
            assert daemon.config() == before
    assert lifetimes(*streams) == (600, 600)


def test_commits_over_both_modules_apply_to_both_and_lose_no_packet(daemon, streams):
    with streams[0], streams[1]:
        for lifetime in range(700, 730):
            daemon.edit(v4(leaves(valid_lifetime=lifetime)), v6(leaves(valid_lifetime=lifetime)))
    assert lifetimes(*streams) == (729, 729)


def test_sysrepocfg_changes_the_lifetime_that_the_next_client_sees(daemon, client):
    daemon.edit(*DIRECT)
    assert client("udhcpc").bound().lifetime == 600
    daemon.sysrepocfg("-S", "/kea-dhcp4-server:config/valid-lifetime", "--value", "1234")
    assert client("dhclient -4").bound().lifetime == 1234
    assert "1234" in daemon.config()


def test_bad_startup_is_refused_too(daemon):
    tree = v4(subnet4(1, leaves(subnet="192.0.2.0/24"), pool("192.0.3.10", "192.0.3.20")))
    done = daemon.sysrepocfg_edit(tree, datastore="startup", check=False)
    assert done.returncode != 0
    assert "outside" in done.stderr
