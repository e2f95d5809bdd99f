"""The log's lease events have Kea's ids, loggers, severities and values, in the same order."""

import re

from harness.base import wait_for
from harness.configs import RELAY6, dhcp4, dhcp6, remote6, subnet4, subnet6
from harness.dhcp4 import Client4
from harness.dhcp6 import IA_NA, IA_PD, Client6, Relay

COMPARED = re.compile(r"INFO \S+\.(leases|packets) |WARN \S+ \S+_ALLOC_FAIL_SUBNET |INFO \S+ \S+_RECOVERED ")
LABEL = r"(?:\[hwtype|duid)=.*?tid=0x\w+"
VALUE = re.compile(
    rf"{LABEL}|\b\d+\.\d+\.\d+\.\d+(?:/\d+)?|\w+:[\w:]*:\w*(?:/\d+)?|iaid=\d+|\w+ seconds|\w+ \(type \d+\)"
)


def logged(family):
    output = {"output": "stdout", "pattern": "%p %c %m\n"}
    return {"loggers": [{"name": f"kea-dhcp{family}", "severity": "INFO", "output-options": [output]}]}


def events(log):
    found = []
    for line in filter(COMPARED.match, log.splitlines()):
        severity, logger, name, text = line.split(" ", 3)
        values = VALUE.findall(text)
        # Kea gives no lifetime for a renewal, and names the group that it heard as the source of its reply.
        kept = 3 if name.endswith("LEASE_RENEW") else 2 if name == "DHCP6_PACKET_SEND" else None
        found.append((severity, logger, name, *values[:kept]))
    return found


def compare(twins):
    twins.wait(600)
    wait_for(lambda: "_RECOVERED" in twins.kea.kea.output and "_RECOVERED" in twins.nestor.daemon.log, "probation")
    ours = events(twins.nestor.daemon.log)
    assert ours == events(twins.kea.kea.output)
    return {event[2] for event in ours}


PROBATION = {"decline-probation-period": 500, "expired-leases-processing": {"reclaim-timer-wait-time": 1}}


def test_dhcp4_events(v4):
    v4.serve(dhcp4(subnet4(size=2)) | logged(4) | PROBATION)
    first, second = Client4(v4, 1, {61: b"\1\n\0"}), Client4(v4, 2)
    first.lease()
    first.renew()
    v4.wait(600)
    first.reboot()
    second.lease()
    second.decline()
    Client4(v4, 3).discover(expect=None)
    first.inform(ciaddr=first.address)
    first.release()
    wanted = ["LEASE_OFFER", "LEASE_ALLOC", "LEASE_REUSE", "INIT_REBOOT", "RELEASE", "DECLINE_LEASE"]
    assert compare(v4) >= {f"DHCP4_{name}" for name in wanted} | {"ALLOC_ENGINE_V4_ALLOC_FAIL_SUBNET"}


def test_dhcp6_events(v6):
    v6.serve(dhcp6(subnet6(size=1), remote6("2001:db8:101", 2)) | logged(6) | PROBATION)
    first, second = Client6(v6, 1, wants=(IA_NA, IA_PD), relays=[Relay(RELAY6)]), Client6(v6, 2)
    first.lease()
    first.renew()
    v6.wait(600)
    first.renew()
    second.lease()
    second.decline()
    Client6(v6, 3).solicit()
    first.release()
    wanted = [f"{pd}LEASE_{event}" for pd in ("", "PD_") for event in ("ADVERT", "ALLOC", "REUSE", "RENEW")]
    assert compare(v6) >= {f"DHCP6_{name}" for name in [*wanted, "RELEASE_NA", "RELEASE_PD", "DECLINE_LEASE"]}
