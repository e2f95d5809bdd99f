"""What run_script and legal_log tell the outside world."""

import re

import pytest

from harness.base import wait_for
from harness.configs import RELAY4, RELAY6, dhcp4, dhcp6, host, loaded, remote6, settings, subnet4, subnet6
from harness.dhcp4 import NAK, Client4
from harness.dhcp6 import IA_NA, IA_PD, Client6, Relay
from harness.twins import assert_listed, contrast

# Each call leaves a file of its own, which appears whole.
SCRIPT = '#!/bin/sh\nf="${0%/*}/call.$$"\n{ echo "EVENT=$1"; /usr/bin/env; } > "$f" && /bin/mv "$f" "$f.done"\n'
UNCOMPARED = r"_IFACE_INDEX|6_LOCAL_PORT|_(LOCAL|REMOTE)_HWADDR|^(PWD|_|SHLVL)$"
HOSTILE = "$(touch x); `a` 'b'"
UNCACHED = {"cache-threshold": 0.0}


class Calls:
    def __init__(self, twins):
        self.twins = twins
        for server in twins.both:
            (server.folder / "script").write_text(SCRIPT)
            (server.folder / "script").chmod(0o755)
            for old in server.folder.glob("call.*"):
                old.unlink()

    def take(self, server, events):
        files = wait_for(
            lambda: len(found := list(server.folder.glob("call.*.done"))) >= len(events) and found, str(events)
        )
        calls = [dict(line.split("=", 1) for line in file.read_text().splitlines()) for file in files]
        calls = [{name: value for name, value in call.items() if not re.search(UNCOMPARED, name)} for call in calls]
        calls.sort(key=lambda call: (call["EVENT"], call.get("LEASE6_TYPE"), call.get("LEASE4_ADDRESS")))
        assert [call["EVENT"] for call in calls] == sorted(events), server
        for file in files:
            file.unlink()
        return calls

    def compare(self, *events):
        """Those since the last time."""
        assert_listed("script-frames")
        both = [self.take(server, events) for server in self.twins.both[::-1]]
        for kea, nestor in zip(*both, strict=True):
            if kea != nestor:
                self.twins.differ(kea["EVENT"] + contrast(kea, nestor))
        return both[0]


def test_the_script_hears_of_dhcp4_leases(v4):
    calls = Calls(v4)
    config = dhcp4(subnet4(), subnet4("10.0.1", 2), decline_probation_period=100, hostname_char_set="")
    v4.serve(config | UNCACHED | loaded("lease_cmds", "run_script", name="$HERE/script", sync=False))
    near, far = Client4(v4, 1, {12: HOSTILE, 61: b"\1a"}), Client4(v4, 2, relay=RELAY4, agent={1: "port", 2: "line"})
    near.lease()
    assert calls.compare("leases4_committed")[0]["LEASES4_AT0_HOSTNAME"] == HOSTILE
    far.lease()
    calls.compare("leases4_committed")
    v4.wait(10)
    near.renew()
    calls.compare("lease4_renew", "leases4_committed")
    near.release()
    calls.compare("lease4_release", "leases4_committed")
    far.decline()
    calls.compare("lease4_decline", "leases4_committed")
    Client4(v4, 3, relay=RELAY4).lease()
    calls.compare("leases4_committed")
    v4.wait(2000)
    v4.call("leases-reclaim", {"remove": False})
    calls.compare(*["lease4_expire"] * 3, "lease4_recover")


def test_the_script_hears_of_dhcp6_leases(v6):
    calls = Calls(v6)
    v6.serve(dhcp6(subnet6(), remote6("2001:db8:101", 2)) | UNCACHED | loaded("run_script", name="$HERE/script"))
    near, far = Client6(v6, 1, wants=(IA_NA, IA_PD)), Client6(v6, 2, relays=[Relay(RELAY6)])
    for client in (near, far):
        client.lease()
        calls.compare("leases6_committed")
    v6.wait(10)
    near.renew()
    calls.compare("lease6_renew", "lease6_renew", "leases6_committed")
    far.rebind()
    calls.compare("lease6_rebind", "leases6_committed")
    near.release()
    calls.compare("lease6_release", "lease6_release", "leases6_committed")
    far.decline()
    calls.compare("lease6_decline", "leases6_committed")
    Client6(v6, 3).register("2001:db8:1::99")
    calls.compare("addr6_register", "leases6_committed")


def legal(twins, config, **parameters):
    for file in (file for server in twins.both for file in server.folder.glob("legal.*")):
        file.unlink()
    # Kea stamps the real time, and Nestor the set one, which may be in the next year.
    twins.serve(config | loaded("lease_cmds", "legal_log", base_name="legal", timestamp_format="%C|", **parameters))


def entries(twins):
    """Stopping a server must be enough to have them all on disk."""
    twins.compare_statistics()
    twins.compare_statistics = twins.close
    twins.close()
    nestor, kea = (
        "".join(file.read_text() for file in sorted(it.folder.glob("legal.*.txt"))).splitlines() for it in twins.both
    )
    assert nestor == kea, "\n".join(
        f"{mark} {line}"
        for mark, own, other in [("-", kea, nestor), ("+", nestor, kea)]
        for line in own
        if line not in other
    )
    return kea


FORMATS = [
    {},
    {
        "request_parser_format": "'said ' + hexstring(option[1].hex, '') + 0x0a",
        "response_parser_format": "'told ' + hexstring(option[3].hex, '')",
    },
]


@pytest.mark.parametrize("formats", FORMATS)
def test_the_legal_log_of_dhcp4(v4, formats):
    quiet = subnet4("10.0.2", 3, user_context={"legal-logging": False})
    legal(v4, dhcp4(subnet4(valid_lifetime=100_000), subnet4("10.0.1", 2, store_extended_info=True), quiet), **formats)
    near, far = (
        Client4(v4, 1, {61: "text"}),
        Client4(v4, 2, {61: b"\1\2"}, relay=RELAY4, agent={1: "port", 2: b"\1", 6: "who"}),
    )
    for client in (near, far, Client4(v4, 3, relay="10.0.2.1"), Client4(v4, 4, relay=RELAY4, agent={2: "line"})):
        client.lease()
    near.renew()
    v4.wait(900)
    far.rebind()
    far.reboot()
    far.reboot(wants="10.0.1.200", expect=NAK)
    near.release()
    far.decline()
    lease = host(9, ip_address="192.0.2.99")
    v4.call("lease4-add", lease | settings(valid_lft=90_000, client_id="01:02"))
    v4.call("lease4-add", lease)
    v4.call("lease4-update", lease | settings(user_context={"a": 1}, origin="ha-partner"))
    v4.call("lease4-del", settings(identifier_type="hw-address", identifier=lease["hw-address"], subnet_id=1))
    v4.call("lease4-del", {"ip-address": "10.0.1.11"})
    assert len(entries(v4)) >= 10


@pytest.mark.parametrize("formats", FORMATS)
def test_the_legal_log_of_dhcp6(v6, formats):
    legal(v6, dhcp6(subnet6(), remote6("2001:db8:101", 2)), **formats)
    relays = [Relay(RELAY6, {18: "port", 37: b"\0\0\0\1line", 38: "who"}), Relay("2001:db8:102::1")]
    near, far = Client6(v6, 1, wants=(IA_NA, IA_PD)), Client6(v6, 2, {1: b"\0\2\0\0\0\1x"}, relays=relays)
    near.lease()
    far.lease()
    v6.wait(900)
    near.renew()
    far.rebind()
    near.release()
    far.decline()
    Client6(v6, 3).register("2001:db8:1::99")
    lease = settings(ip_address="2001:db8:1::77", duid="01:02:03", iaid=1)
    v6.call("lease6-add", lease | host(9, valid_lft=60))
    v6.call("lease6-bulk-apply", {"leases": [lease], "origin": "ha-partner"})
    v6.call("lease6-del", {"ip-address": lease["ip-address"]})
    assert len(entries(v6)) > 10
