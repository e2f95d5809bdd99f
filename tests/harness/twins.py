"""Gives Kea and Nestor the same configuration and packets, and collects every way in which they differ."""

import dataclasses
import re
import time

from harness.base import ROOT, wait_for
from harness.configs import NO_RECLAMATION
from harness.contenders import SERVER_MAC

ANY = object()
SERVER_DUID = bytes.fromhex("00030001020000000099")
# One thread makes the order of events certain. The timers are off, so that only the test's clock ends a lease.
COMMON = NO_RECLAMATION | {"multi-threading": {"enable-multi-threading": False}}
BASES = {
    4: COMMON | {"interfaces-config": {"interfaces": ["eth1", "eth2"]}},
    6: COMMON
    | {
        "interfaces-config": {"interfaces": ["eth1/2001:db8:1::1", "eth2"]},
        "server-id": {"type": "LL", "htype": 1, "identifier": "020000000099", "persist": False},
    },
}
# The statistics and lease file columns that a difference touches. One that is not here may touch any.
CONSEQUENCES = {
    "lease-counts": r"assigned-|declined-addresses$",
    "v6-event-counts": r"reuses|\].v6-allocation-fail",
    "drop-counts": r"receive-drop",
    "tuned-names": r"^$",
    "bootp-counts": r"(ack|nak)-sent",
    "leasequery-counts": r"receive-drop|-sent$|unknown-received",
    "leftovers-in-leases": r"^hw|^user_context",
    "names-across-pools": r"reuses",
    "leases-follow-subnets": r"assigned-|^subnet\[9|^subnet_id",
}


def assert_listed(difference):
    assert f"| `{difference}` |" in (ROOT / "docs/kea-compatibility.md").read_text(), f"{difference} is not listed"


def contrast(kea, nestor):
    """The members in which two decoded things differ."""
    if isinstance(kea, list) and isinstance(nestor, list) and sorted(map(str, kea)) != sorted(map(str, nestor)):
        kea, nestor = [it for it in kea if it not in nestor], [it for it in nestor if it not in kea]
    if not (isinstance(kea, dict) and isinstance(nestor, dict)):
        kea, nestor = (getattr(it, "summary", it.__str__)() for it in (kea, nestor))
        kea, nestor = (re.sub(r"(..)\1{9,}", lambda run: f"<{run[1]}*{len(run[0]) // 2}>", it) for it in (kea, nestor))
        return f" Kea {kea}, Nestor {nestor}"
    keys = [key for key in kea | nestor if kea.get(key) != nestor.get(key)]
    return "".join(f"\n  {key}:{contrast(kea.get(key), nestor.get(key))}" for key in keys)


class Twins:
    def __init__(self, kea, nestor, family):
        self.kea, self.nestor, self.family = kea, nestor, family
        self.both = [nestor, kea]
        self.differences, self.history, self.excused = [], [], set()
        # Ahead of the real time, so that a library that waits until a time of day does wait.
        self.now = int(time.time()) + 86_400

    def serve(self, config, leases=None):
        """Starts both. `leases` is the text of a lease file; without it, a second call keeps the leases so far."""
        if self.history:
            self.compare_statistics()
        self.close()
        self.heard = self.answered = 0
        # A hook may hold a reply back after the packet has been counted.
        self.patience = 10 if {"hooks-libraries", "dhcp-ddns"} & set(config) else 0
        for server in self.both:
            if leases or not self.history:
                server.forget_leases()
            if leases:
                (server.folder / "leases.csv").write_text(leases)
            server.set_clock(self.now)
            server.launch(self.family, BASES[self.family] | config)
        for server in self.both:
            server.wait_until_ready()
            server.replies()
        self.history.append(f"serve {config}")
        return self

    def close(self):
        for server in self.both:
            server.stop()

    def wait(self, seconds):
        self.now += seconds
        self.history.append(f"wait {seconds}")
        for server in self.both:
            server.set_clock(self.now)

    def wait_for_reclamation(self, at_least):
        def counts():
            return {server.statistics()["reclaimed-leases"] for server in self.both}

        wait_for(lambda: len(found := counts()) == 1 and min(found) >= at_least, lambda: f"one count of {counts()}", 20)

    def exchange(self, label, interface, frame, decode, expect, differs=None):
        """Returns Kea's decoded reply, whose type must be `expect`; or with `differs`, both replies."""
        if frame.destination != "255.255.255.255":
            mac = b"\x33\x33\0\1\0\2" if frame.destination == "ff02::1:2" else SERVER_MAC
            frame = dataclasses.replace(frame, mac=mac)
        self.heard += 1
        for server in self.both:
            server.taps[interface].send(frame)
        kea = self._kea_replies(expect not in (None, ANY))
        nestor = self._nestor_replies(bool(kea))
        self.last_frames = [frame for _, frame in kea + nestor]
        kea, nestor = ([decode(*reply) for reply in replies] for replies in (kea, nestor))
        assert len(kea) < 2 and len(nestor) < 2, (label, kea, nestor)
        kea, nestor = (replies[0] if replies else None for replies in (kea, nestor))
        self.history.append(f"{label} -> {kea and kea.summary()}")
        if expect is not ANY and expect != (kea and kea["type"]):
            self.differ(f"the test expected type {expect} from Kea, and got {kea and kea.summary()}")
        if differs:
            self.excuse(differs)
            assert kea != nestor, f"{differs} is no longer a difference"
            return kea, nestor
        if kea != nestor:
            self.differ(contrast(kea, nestor))
        return kea

    def _kea_replies(self, expected):
        received = f"pkt{self.family}-received"
        replies = self.kea.replies(0.02 + self.patience * expected)
        if not replies:
            wait_for(lambda: self.kea.statistics()[received] >= self.heard, lambda: f"Kea: {self.history}", 20)
        return replies or self.kea.replies()

    def _nestor_replies(self, expected):
        """Nestor counts a packet when it has dealt with it, but a reply may still wait for the disk."""
        replies = self.nestor.replies(0.1 + self.patience if expected else 0.01)
        received, sent = (f"pkt{self.family}-{what}" for what in ("received", "sent"))
        if not replies:
            wait_for(lambda: self.nestor.statistics(received)[received] >= self.heard, "Nestor to count the packet")
            if self.nestor.statistics(sent)[sent] > self.answered:
                replies = wait_for(self.nestor.replies, "Nestor's reply")
        self.answered += len(replies)
        return replies

    def call(self, *command, only=None):
        """Returns Kea's reply. The words of a failure are each server's own."""
        nestor, kea = (server.call(*command) for server in self.both)
        self.history.append(f"{command} -> {kea}")
        compared = [
            {key: it.get(key) for key in only or (["result"] if kea["result"] == 1 else kea)} for it in (kea, nestor)
        ]
        if compared[0] != compared[1]:
            self.differ(contrast(*compared))
        return kea

    def differ(self, how, at_step=True):
        self.differences.append(f"step {len(self.history)}, {self.history[-1][:200]}: {how}" if at_step else how)

    def excuse(self, *differences):
        """Leaves what follows from listed differences out of the comparison of statistics and lease files."""
        for difference in differences:
            assert_listed(difference)
            self.excused.add(CONSEQUENCES.get(difference, "."))

    def _compared(self, members):
        return {name: value for name, value in members.items() if not any(re.search(it, name) for it in self.excused)}

    def compare_statistics(self):
        kea, nestor = self._compared(self.kea.statistics()), self.nestor.statistics()
        shared = {name: nestor.get(name) for name in kea}
        if kea != shared:
            self.differ(f"statistics{contrast(kea, shared)}", at_step=False)

    def finish(self):
        self.compare_statistics()
        self.close()
        nestor, kea = (
            {key: self._compared(row) for key, row in self._compared(it.leases()).items()} for it in self.both
        )
        if kea != nestor:
            self.differ(f"lease files{contrast(kea, nestor)}", at_step=False)
        steps = "\n".join(f"{number} {step}" for number, step in enumerate(self.history, 1))
        assert not self.differences, (
            "\n".join(self.differences[:8]) + "\n\n" + steps + "\n" + self.kea.kea.output[-3000:]
        )
