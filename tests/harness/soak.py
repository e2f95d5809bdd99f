"""Every kind of writer and reader at work on one instance at once."""

import re
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

from harness.api import hooks
from harness.backbone import relayed
from harness.daemon import NESTOR_DHCP
from harness.dual_stack import both
from harness.events import datastore, establish, on_change
from harness.load import address, mac
from harness.models import leaves, nested, subnet4, v4
from harness.pipe import Pipe, edit_config

# The soak goes on past its time until each kind of operation has succeeded this often, however slow the machine is.
LEAST_SUCCESSES = 3
# How sysrepo and the daemon say that they gave up waiting for somebody.
TIMED_OUT = re.compile(r"(?i).*(?:timed out|time-?out expired).*")
LOCKED = re.compile(r"locked|lock-denied")


@dataclass
class Operation:
    name: str
    began: float
    ended: float
    error: str | None

    def overlaps(self, began, ended):
        return self.began <= ended and began <= self.ended


def serve_both(server):
    """Starts a NestorServer with both families, and with the commands that the soak sends."""
    four = relayed(4, libraries=hooks("host_cmds", "subnet_cmds"), valid_lifetime=5000)
    return server.serve(four, Dhcp6=relayed(6, valid_lifetime=5000))


class Soak:
    """Each method that `run` lists is one round of one actor, and each actor has a thread and a NETCONF session."""

    def __init__(self, server):
        self.server = server
        self.daemon = server.daemon
        self.operations = []
        self.successes = {}
        # When each lock was asked for, and when its release was confirmed.
        self.lock_spans = []
        # All that sysrepocfg wrote to standard error.
        self.tool_messages = []
        self.is_over = threading.Event()

    def run(self, seconds):
        actors = [self.edit_both_servers, self.edit_reservation, self.commit_candidate, self.send_commands, self.lock]
        actors += [self.edit_with_sysrepocfg] * 3
        actors += [self.read_state, self.read_state_with_sysrepocfg, self.subscribe, self.subscribe]
        with ThreadPoolExecutor(len(actors)) as pool:
            threads = [pool.submit(self.repeat, actor, place) for place, actor in enumerate(actors)]
            self.is_over.wait(seconds)
            # The limit is there to end a hang, not to measure speed.
            deadline = time.monotonic() + 120
            while self.starved() and time.monotonic() < deadline and not self.is_over.is_set():
                time.sleep(0.1)
            self.is_over.set()
        for thread in threads:
            thread.result()
        return self

    def starved(self):
        """The kinds of operation that have hardly ever succeeded."""
        return [name for name, count in list(self.successes.items()) if count < LEAST_SUCCESSES]

    def failures(self):
        """The operations that failed, except those that a lock refused while it was really held."""
        found = []
        for operation in self.operations:
            if operation.error is None:
                continue
            met_a_lock = any(operation.overlaps(*span) for span in self.lock_spans)
            if not (met_a_lock and LOCKED.search(operation.error)):
                found.append(f"{operation.name}: {operation.error}")
        return found

    def time_outs(self):
        errors = [operation.error for operation in self.operations if operation.error]
        return TIMED_OUT.findall("\n".join([self.daemon.log, *self.tool_messages, *errors]))

    def repeat(self, actor, place):
        """Each round gets a number that no other has, so that every edit changes something."""
        try:
            with Pipe(self.daemon) as session:
                number = (place + 1) * 100_000
                while not self.is_over.is_set():
                    number += 1
                    actor(session, number)
                    time.sleep(0.02)
        finally:
            self.is_over.set()

    def record(self, name, action):
        """`action` gives an error's text, or None. Returns whether it succeeded."""
        self.successes.setdefault(name, 0)
        began = time.monotonic()
        error = action()
        self.operations.append(Operation(name, began, time.monotonic(), error))
        if error is None:
            self.successes[name] += 1
        return error is None

    def netconf(self, name, session, request):
        def send():
            reply = session.ask(request)
            return reply.text if reply.tag else None

        return self.record(name, send)

    def sysrepocfg(self, name, *arguments):
        def run():
            done = self.daemon.command("sysrepocfg", *arguments, "-f", "xml", check=False)
            self.tool_messages.append(done.stderr)
            return done.stderr if done.returncode else None

        self.record(name, run)

    def command(self, name, arguments):
        def send():
            reply = self.server.call(name, arguments)
            return reply["text"] if reply["result"] else None

        self.record(name, send)

    def edit_both_servers(self, session, number):
        self.netconf("edit-config of two modules", session, edit_config(*both(number)))

    def edit_reservation(self, session, number):
        keys = leaves(identifier_type="hw-address", identifier=mac(number % 10))
        host = nested("host", keys, leaves(hostname=f"host{number}"))
        self.netconf("edit-config of a reservation", session, edit_config(v4(subnet4(1, host))))

    def commit_candidate(self, session, number):
        self.netconf("edit-config of the candidate", session, edit_config(*both(number), target="candidate"))
        self.netconf("commit", session, "<commit/>")

    def send_commands(self, _, number):
        reservation = {"subnet-id": 1, "hw-address": mac(number), "ip-address": address(number)}
        self.command("reservation-add", {"reservation": reservation, "operation-target": "memory"})
        subnet = {"id": 1, "subnet": "16.0.0.0/8", "renew-timer": 1 + number % 1000}
        self.command("subnet4-delta-add", {"subnet4": [subnet]})
        # Or the reservations would grow until reading them were most of the soak.
        time.sleep(0.1)

    def lock(self, session, _):
        began = time.monotonic()
        if self.netconf("lock", session, "<lock><target><running/></target></lock>"):
            time.sleep(0.05)
            self.netconf("unlock", session, "<unlock><target><running/></target></unlock>")
            self.lock_spans.append((began, time.monotonic()))
        time.sleep(0.5)

    def edit_with_sysrepocfg(self, _, number):
        file = self.server.folder / f"edit-{threading.get_ident()}.xml"
        file.write_text("".join(both(number)))
        self.sysrepocfg("sysrepocfg --edit", f"--edit={file}")

    def read_state(self, session, _):
        self.netconf("get of the status", session, f'<get><filter><status xmlns="{NESTOR_DHCP}"/></filter></get>')
        self.netconf("get of everything", session, "<get/>")

    def read_state_with_sysrepocfg(self, *_):
        self.sysrepocfg("sysrepocfg --export of state", "--export", "-d", "operational", "-m", "kea-dhcp4-server")

    def subscribe(self, _, number):
        with Pipe(self.daemon) as session:
            self.netconf("establish-subscription", session, establish(datastore("running"), on_change()))
            time.sleep(0.1)
        # The first subscription takes other locks than later ones, so there must be times with none.
        time.sleep(number % 4 / 10)
