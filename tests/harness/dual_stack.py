"""An instance with both servers, for the load generator and for commits that span two modules."""

import contextlib
import json
import os
from concurrent.futures import ThreadPoolExecutor

from harness.api import send
from harness.backbone import relayed
from harness.configs import dhcp4
from harness.models import leaves, settings, v4, v6
from harness.pipe import Pipe
from harness.preload import STORED, Disk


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


@contextlib.contextmanager
def held_edit(instance):
    """Serves, with a NETCONF edit to 6000 held at STORED. Yields the disk, the edit's future, and a maker of more."""
    disk = Disk(instance.folder)
    configure(instance)
    with Pipe(instance.start(under=disk.under)) as session, ThreadPoolExecutor() as pool:

        def edit(lifetime):
            return pool.submit(session.edit, *both(lifetime))

        assert b"<ok/>" in edit(5500).result()
        disk.hold(STORED)
        reply = edit(6000)
        disk.wait_until_held()
        yield disk, reply, edit
