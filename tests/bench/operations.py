"""The changes and reads that are timed. Each function makes one, and gives the seconds that it took."""

import contextlib
import json
import signal
import time
from dataclasses import replace

from bench.layouts import Json, Layout
from bench.measures import timed
from harness.base import wait_for
from harness.daemon import NESTOR_DHCP
from harness.pipe import Pipe, edit_config
from harness.servers import Server

IN_MEMORY = {"operation-target": "memory"}


class Commands:
    """Kea's commands. Each `add` makes the entry of that serial number, which the others then work on."""

    def __init__(self, server: Server, layout: Layout) -> None:
        self.server = server
        self.layout = layout

    def reservation(self, serial: int) -> Json:
        return self.layout.reservation(*self.layout.new_host(serial)) | {"subnet-id": self.layout.home_id}

    def reservation_add(self, serial: int) -> float:
        return self.server.command("reservation-add", {"reservation": self.reservation(serial)} | IN_MEMORY)

    def reservation_update(self, serial: int) -> float:
        reservation = self.reservation(serial) | {"hostname": "renamed"}
        return self.server.command("reservation-update", {"reservation": reservation} | IN_MEMORY)

    def reservation_del(self, serial: int) -> float:
        hardware, _ = self.layout.new_host(serial)
        query = {"subnet-id": self.layout.home_id, "identifier-type": "hw-address", "identifier": hardware}
        return self.server.command("reservation-del", query | IN_MEMORY)

    def subnet(self, serial: int) -> Json:
        return self.layout.subnet(self.layout.subnets + serial)

    def subnet_add(self, serial: int) -> float:
        key = self.layout.key
        return self.server.command(f"{key}-add", {key: [self.subnet(serial)]})

    def subnet_delta_add(self, serial: int) -> float:
        key = self.layout.key
        subnet = self.subnet(serial)
        delta = {"id": subnet["id"], "subnet": subnet["subnet"], "renew-timer": 7000}
        return self.server.command(f"{key}-delta-add", {key: [delta]})

    def subnet_del(self, serial: int) -> float:
        return self.server.command(f"{self.layout.key}-del", {"id": self.subnet(serial)["id"]})

    def class_add(self, serial: int) -> float:
        definition = {"name": f"class{serial}", "test": f"option[250].text == 'v{serial}'"}
        return self.server.command("class-add", {"client-classes": [definition]})

    def class_del(self, serial: int) -> float:
        return self.server.command("class-del", {"name": f"class{serial}"})


class Requests:
    """NETCONF over SSH. An edit adds the reservation of that serial number, and then removes it untimed."""

    def __init__(self, session: Pipe, layout: Layout) -> None:
        self.session = session
        self.layout = layout

    def send(self, request: str, expected: bytes = b"<ok/>") -> float:
        began = time.monotonic()
        reply = self.session.call(request)
        seconds = time.monotonic() - began
        assert expected in reply and b"<rpc-error>" not in reply, reply[:2000]
        return seconds

    def remove_host(self, serial: int) -> None:
        edit = self.layout.host_edit(serial)
        for name in ["host", "manual-allocation", "host-reservation"]:
            edit = edit.replace(f"<{name}>", f'<{name} nc:operation="delete">')
        self.send(edit_config(edit))

    def edit(self, serial: int) -> float:
        seconds = self.send(edit_config(self.layout.host_edit(serial)))
        self.remove_host(serial)
        return seconds

    def edit_candidate_and_commit(self, serial: int) -> float:
        seconds = self.send(edit_config(self.layout.host_edit(serial), target="candidate"))
        seconds += self.send("<commit/>")
        self.remove_host(serial)
        return seconds

    def get_subnet(self, _: int) -> float:
        request = f"<get-config><source><running/></source><filter>{self.layout.subnet_filter()}</filter></get-config>"
        # The last address of the pool shows that the subnet came.
        _, last = self.layout.pool(self.layout.middle)
        return self.send(request, last[-4:].encode())

    def get_status_leaf(self, _: int) -> float:
        request = f'<get><filter><status xmlns="{NESTOR_DHCP}"><daemon><version/></daemon></status></filter></get>'
        return self.send(request, b"<version>")


class Files:
    """Whole configurations. Each differs from the one before in one subnet, or in everything if `is_new`."""

    def __init__(self, server: Server, layout: Layout) -> None:
        self.server = server
        self.layout = layout
        self.renew_timer = 7000

    def next_document(self, is_new: bool) -> Json:
        if is_new:
            self.layout = replace(self.layout, generation=self.layout.generation + 1)
        self.renew_timer += 1
        config = self.layout.kea_config()
        config[self.layout.key][self.layout.middle]["renew-timer"] = self.renew_timer
        return self.server.document(config)

    def is_served(self) -> bool:
        # Kea closes its control socket for a moment while it reloads.
        with contextlib.suppress(OSError, json.JSONDecodeError):
            reply = self.server.call(f"{self.layout.key}-get", {"id": self.layout.middle + 1})
            return reply["arguments"][self.layout.key][0].get("renew-timer") == self.renew_timer
        return False

    def config_set(self, is_new: bool) -> float:
        seconds = self.server.command("config-set", self.next_document(is_new))
        assert self.is_served()
        return seconds

    def sighup(self, is_new: bool) -> float:
        file = self.server.folder / f"{self.server.name.lower()}.conf"
        file.write_text(json.dumps(self.next_document(is_new)))
        began = time.monotonic()
        self.server.process.send_signal(signal.SIGHUP)
        wait_for(self.is_served, "the reload", seconds=300)
        return time.monotonic() - began

    def import_file(self, is_new: bool) -> float:
        file = self.server.folder / "imported.conf"
        file.write_text(json.dumps(self.next_document(is_new)))
        seconds = timed(lambda: self.server.daemon.command("import", file))
        assert self.is_served()
        return seconds
