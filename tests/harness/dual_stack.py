"""An instance with both servers, for the load generator and for commits that span two modules."""

import json
import os

from harness.api import send
from harness.backbone import relayed
from harness.configs import dhcp4
from harness.models import leaves, settings, v4, v6


def configure(instance, **chosen):
    subnet = {"id": 1, "subnet": "16.0.0.0/8", "pools": [{"pool": "16.1.0.0 - 16.200.0.0"}]}
    database = {"type": "memfile", "lfc-interval": 1}
    four = dhcp4(subnet, valid_lifetime=5000, interfaces_config={"interfaces": ["eth1"]}, lease_database=database)
    six = relayed(6, valid_lifetime=5000, lease_database=database)
    (instance.folder / "kea.conf").write_text(json.dumps({"Dhcp4": four, "Dhcp6": six}))
    instance.command("import", instance.folder / "kea.conf")
    if chosen:
        instance.sysrepocfg_edit(settings(**chosen))
    return instance.state / "kea-leases4.csv"


def serve(instance, **chosen):
    configure(instance, **chosen)
    return instance.start()


def ask(instance, command, service="dhcp4"):
    """Through the socket of `nestor ctl`, whose path may be too long for an address."""
    folder = os.open(instance.state / "sysrepo", os.O_PATH)
    try:
        return send(f"/proc/self/fd/{folder}/nestor.sock", command, service=[service])[0]["arguments"]
    finally:
        os.close(folder)


def lifetimes(instance):
    """Those of both servers, which every commit sets together."""
    return {ask(instance, "config-get", f"dhcp{it}")[f"Dhcp{it}"]["valid-lifetime"] for it in (4, 6)}


def both(lifetime):
    return v4(leaves(valid_lifetime=lifetime)), v6(leaves(valid_lifetime=lifetime))
