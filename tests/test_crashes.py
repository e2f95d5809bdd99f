"""Killing the daemon."""

import random
import re
import signal
import threading
import time

import pytest

from harness.base import wait_for
from harness.dual_stack import ask, both, configure, lifetimes, serve
from harness.load import Load, address, lease_rows, mac, wire
from harness.pipe import Pipe
from harness.preload import Disk

ROUNDS = 25


class Committer(threading.Thread):
    """Commits one lifetime after another over NETCONF, until the daemon dies."""

    def __init__(self, instance, lifetime):
        super().__init__()
        self.instance, self.confirmed = instance, lifetime

    def run(self):
        with Pipe(self.instance) as session:
            while b"<ok/>" in session.edit(*both(self.confirmed + 1)):
                self.confirmed += 1


def has_begun_to_compact(instance, family):
    return any(instance.state.glob(f"*{family}.csv.output")) or re.search(f"COMPACTED.*{family}.csv", instance.log)


def holders(instance, family):
    """The hardware address for each lease. The generator's DUIDs end in it."""
    leases = ask(instance, f"lease{family}-get-all", f"dhcp{family}")["leases"]
    return {lease["ip-address"]: lease["hw-address" if family == 4 else "duid"][-17:] for lease in leases}


@pytest.mark.parametrize(
    ("seed", "family", "mode"), [*((seed, 4, "new") for seed in range(4)), (4, 6, "new"), (5, 6, "prefix")]
)
def test_kill_at_random_moments_loses_no_acknowledged_lease(stopped, new_host, tmp_path, seed, family, mode):
    wire(stopped.host, relay := new_host())
    moments, granted, lifetime = random.Random(seed), {}, 5000
    serve(stopped, **({"lease_sync_delay": 1000} if seed == 3 else {}))
    # A slow machine gets less done in a round, and so has more of them.
    for number in range(10 * ROUNDS):
        if number >= ROUNDS and len(granted) > 1000 and lifetime > 5000 + ROUNDS:
            break
        pace = {"rate": 1000, "patience_ms": 20_000, "linger_ms": 20}
        load = Load(relay, family, mode=mode, first=number << 24, record=tmp_path / "record", **pace)
        committer = Committer(stopped, lifetime)
        committer.start()
        wait_for(lambda it=committer, before=lifetime: it.confirmed > before, "a commit")
        # Every third round lasts until the first compaction begins, and a little more.
        if number % 3 == 0:
            wait_for(lambda: has_begun_to_compact(stopped, family), "a compaction")
        time.sleep(moments.uniform(0, 0.02 if number % 3 == 0 else 0.4))
        stopped.stop(signal.SIGKILL)
        load.stop()
        committer.join()
        for client, given in (line.split() for line in (tmp_path / "record").read_text().splitlines()):
            assert granted.setdefault(given, mac(int(client))) == mac(int(client)), f"{given} was given twice"

        stopped.start()
        (lifetime,) = lifetimes(stopped)
        assert lifetime in (committer.confirmed, committer.confirmed + 1)
        assert "ERROR" not in stopped.log, stopped.log
        assert granted.items() - holders(stopped, family).items() == set()
    assert len(granted) > 1000 and lifetime > 5000 + ROUNDS


@pytest.mark.parametrize(
    "step", ["link 4.csv", "rename 4.csv.new", "rename 4.csv.output", "unlink 4.csv.1", "rename 4.csv.completed"]
)
def test_kill_at_each_step_of_a_compaction_loses_no_lease(stopped, tmp_path, step):
    file = configure(stopped)
    file.with_suffix(".csv.2").write_text(lease_rows([0, 1]))
    file.write_text(lease_rows([1, 2], expire=4100000000))
    (disk := Disk(tmp_path)).kill(step)
    stopped.launch(under=disk.under)
    assert stopped.process.wait(60) == -signal.SIGKILL
    for _ in range(2):
        found = {it["ip-address"]: it["cltt"] + 86400 for it in ask(stopped.start(), "lease4-get-all")["leases"]}
        assert found == {address(65536 + it): 4100000000 if it else 4000000000 for it in range(3)}
        stopped.wait_for_log("NESTOR_LEASES_COMPACTED")
        stopped.stop()
