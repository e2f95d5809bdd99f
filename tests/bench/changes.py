"""What a change to a large configuration costs. These variables choose a part of it:

BENCH_SUBNETS   how many subnets there are, with ten reservations for each (10000)
BENCH_FAMILIES  4,6
BENCH_LAYOUTS   spread,global,one-subnet,ietf
BENCH_ROWS      memory,commands,netconf,sysrepocfg,files,soak
BENCH_REPEATS   how often a small operation is timed, of which the median counts (15, and at most 75)
"""

import contextlib
import os
import re
import statistics
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

from bench.layouts import HOSTS_FOR_EACH_SUBNET, LAYOUTS, Json, Layout
from bench.measures import timed
from bench.operations import Commands, Files, Requests
from bench.report import row, table
from harness.base import wait_for
from harness.models import leaves, nested
from harness.pipe import Pipe
from harness.previous import PreviousDaemon
from harness.servers import KeaServer, NestorServer, Server
from harness.soak import Soak, serve_both


def chosen(variable: str, known: list[str]) -> list[str]:
    names = os.environ.get(variable, ",".join(known)).split(",")
    if not set(names) <= set(known):
        raise SystemExit(f"{variable} must be some of {','.join(known)}")
    return names


SUBNETS = int(os.environ.get("BENCH_SUBNETS", "10000"))
REPEATS = int(os.environ.get("BENCH_REPEATS", "15"))
FAMILIES = [int(family) for family in chosen("BENCH_FAMILIES", ["4", "6"])]
ROWS = chosen("BENCH_ROWS", ["memory", "commands", "netconf", "sysrepocfg", "files", "soak"])
LONGEST_DELAY = 0.05


class PreviousServer(NestorServer):
    name = "previous release"

    def prepare(self) -> None:
        self.daemon = self.enter_context(contextlib.closing(PreviousDaemon(self.host, self.folder))).with_modules()


@contextlib.contextmanager
def serving(kind: type[Server], layout: Layout) -> Iterator[Server]:
    with kind(layout.family) as server:
        if layout.name == "ietf":
            server.serve(layout.kea_config())
            with Pipe(server.daemon) as session:
                session.change(layout.ietf_config()).accepted()
        else:
            server.start(layout.kea_config())
        wait_for((server.folder / "control").exists, "the control socket")
        if kind is not KeaServer:
            wait_for(lambda it=server: ":830" in it.host.run("ss", "-Hltn").stdout, "NETCONF")
        server.settle()
        yield server


def under_load(server: Server, layout: Layout, action: Callable[[], object]) -> Json:
    """The load generator's figures for the time of `action`, at 1,000 exchanges each second."""
    load = server.load(links=layout.subnets, clients=layout.subnets * 20, rate=1000, patience_ms=3000)
    time.sleep(0.2)
    action()
    time.sleep(0.1)
    figures = load.stop()
    assert figures["leases"] > 0, figures
    return figures


def median(operation: Callable[[int], float], repeats: int = REPEATS) -> float:
    return statistics.median(operation(serial) for serial in range(repeats))


def milliseconds(seconds: float) -> str:
    return f"{seconds * 1e3:,.1f} ms"


def title(layout: Layout, name: str) -> str:
    return f"v{layout.family}, {layout.name}: {name}"


def time_row(name: str, own: float, beside: str, limit: float, packets: Json | None) -> None:
    met = own <= limit
    delay = ""
    if packets:
        delay = f"{packets['gap'] * 1e3:,.0f} ms, {packets['lost']} lost"
        met = met and packets["gap"] <= LONGEST_DELAY and packets["lost"] == 0
    row(name, milliseconds(own), beside, delay, target=milliseconds(limit), met=met)


def resident_megabytes(server: Server) -> float:
    server.settle()
    status = Path(f"/proc/{server.process.pid}/status").read_text()
    return int(re.search(r"VmRSS:\s+(\d+)", status)[1]) / 1024


def memory(own: Server, kea: Server, layout: Layout) -> None:
    def compare(name: str) -> None:
        ours = resident_megabytes(own)
        keas = resident_megabytes(kea)
        cells = [title(layout, name), f"{ours:,.0f} MB", f"Kea {keas:,.0f} MB", ""]
        row(*cells, target=f"{keas / 2:,.0f} MB", met=ours <= keas / 2)

    compare("memory at rest")
    for server in (own, kea):
        send = Commands(server, layout)
        # Kea takes a tenth of a second over a subnet, so most of the changes are to reservations.
        for serial in range(320):
            send.reservation_add(serial)
            send.reservation_update(serial)
            send.reservation_del(serial)
        for serial in range(20):
            send.subnet_add(serial)
            send.subnet_del(serial)
    compare("memory after 1,000 changes")


def commands(own: Server, kea: Server, layout: Layout) -> None:
    ours = Commands(own, layout)
    keas = Commands(kea, layout)
    operations = {
        "reservation-add": Commands.reservation_add,
        "reservation-update": Commands.reservation_update,
        "reservation-del": Commands.reservation_del,
        f"{layout.key}-add": Commands.subnet_add,
        f"{layout.key}-delta-add": Commands.subnet_delta_add,
        f"{layout.key}-del": Commands.subnet_del,
        "class-add": Commands.class_add,
        "class-del": Commands.class_del,
    }
    for name, operation in operations.items():
        kea_seconds = median(partial(operation, keas))
        seconds = median(partial(operation, ours))
        # The load would slow the commands down, so it gets a few of its own, on further entries.
        packets = under_load(own, layout, lambda it=operation: [it(ours, REPEATS + more) for more in range(5)])
        time_row(title(layout, name), seconds, f"Kea {milliseconds(kea_seconds)}", max(0.003, kea_seconds), packets)


def netconf(own: Server, layout: Layout) -> None:
    operations = {
        "edit-config of one reservation": Requests.edit,
        "the same by candidate and commit": Requests.edit_candidate_and_commit,
        "get-config of one subnet": Requests.get_subnet,
        "get of one status leaf": Requests.get_status_leaf,
    }
    small = replace(layout, subnets=10)
    with serving(NestorServer, small) as baseline, Pipe(baseline.daemon) as short, Pipe(own.daemon) as long:
        for name, operation in operations.items():
            small_seconds = median(partial(operation, Requests(short, small)))
            on_large = partial(operation, Requests(long, layout))
            seconds = median(on_large)
            packets = under_load(own, layout, partial(median, on_large, 5))
            beside = f"{milliseconds(small_seconds)} on 10 subnets"
            time_row(title(layout, name), seconds, beside, 3 * small_seconds, packets)


def sysrepocfg(own: Server, layout: Layout) -> None:
    def edit(server: Server, serial: int) -> float:
        subnet = nested(layout.key, leaves(id=layout.middle + 1, renew_timer=6000 + serial))
        return timed(lambda: server.daemon.sysrepocfg_edit(layout.kea_model(subnet)))

    def export(server: Server, _: int) -> float:
        return timed(lambda: server.daemon.sysrepocfg(f"--export={server.folder}/export.json", "-f", "json"))

    def median_at_rest(operation: Callable[[Server, int], float], server: Server) -> float:
        runs = []
        for serial in range(3):
            runs.append(operation(server, serial))
            server.settle()
        return statistics.median(runs)

    with serving(PreviousServer, layout) as previous:
        for name, operation in [("sysrepocfg, one small edit", edit), ("sysrepocfg, an export", export)]:
            before = median_at_rest(operation, previous)
            seconds = median_at_rest(operation, own)
            packets = under_load(own, layout, partial(operation, own, 3))
            time_row(title(layout, name), seconds, f"previous release {milliseconds(before)}", before, packets)


def files(own: Server, kea: Server, layout: Layout) -> None:
    ours = Files(own, layout)
    keas = Files(kea, layout)
    for is_new, what, factor in [(False, "one subnet changed", 0.5), (True, "a wholly new file", 2)]:
        kea_seconds = {"config-set": keas.config_set(is_new), "SIGHUP": keas.sighup(is_new)}
        # Kea has no import, and reloading is how it takes a file.
        kea_seconds["import"] = kea_seconds["SIGHUP"]
        for name, operation in [("config-set", ours.config_set), ("SIGHUP", ours.sighup), ("import", ours.import_file)]:
            own.settle()
            seconds = operation(is_new)
            packets = under_load(own, layout, partial(operation, is_new))
            beside = f"Kea {milliseconds(kea_seconds[name])}"
            time_row(title(layout, f"{name}, {what}"), seconds, beside, factor * kea_seconds[name], packets)


def measure(layout: Layout) -> None:
    """Kea's commands do not reach the IETF models, and the rows about whole configurations need only one layout."""
    rows = set(ROWS) - {"soak"}
    if layout.name != "spread":
        rows &= {"netconf"} if layout.name == "ietf" else {"commands", "netconf"}
    if not rows:
        return

    with contextlib.ExitStack() as stack:
        own = stack.enter_context(serving(NestorServer, layout))
        if rows & {"memory", "commands", "files"}:
            kea = stack.enter_context(serving(KeaServer, layout))
        # Memory comes first, before the load has made leases.
        if "memory" in rows:
            memory(own, kea, layout)
        if "commands" in rows:
            commands(own, kea, layout)
        if "netconf" in rows:
            netconf(own, layout)
        if "sysrepocfg" in rows:
            sysrepocfg(own, layout)
        if "files" in rows:
            files(own, kea, layout)


def soak() -> None:
    with NestorServer(4) as server:
        done = Soak(serve_both(server)).run(seconds=20)
        problems = done.failures() + done.time_outs()

    table("all at once, for 20 s", "operations", "slowest", "target")
    for name in sorted(done.successes):
        times = [operation.ended - operation.began for operation in done.operations if operation.name == name]
        row(name, f"{len(times):,}", milliseconds(max(times)), target="2 s", met=max(times) <= 2)
    row("failures and time-outs, other than for a held lock", str(len(problems)), "", target="none", met=not problems)
    if problems:
        print(f"\nThe first was: {problems[0][:500]}")


def changes() -> None:
    if ROWS != ["soak"]:
        size = f"{SUBNETS:,} subnets and {SUBNETS * HOSTS_FOR_EACH_SUBNET:,} reservations"
        table(size, "Nestor", "beside", "longest delay of packets (target: 50 ms, none lost)", "target")
    for family in FAMILIES:
        for name in chosen("BENCH_LAYOUTS", LAYOUTS):
            measure(Layout(name, family, SUBNETS))
    if "soak" in ROWS:
        soak()
