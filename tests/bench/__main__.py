"""`make bench`: Nestor beside Kea. It prints Markdown tables, draws a chart, and exits 1 if a target is missed."""

import os
import statistics
import sys
from dataclasses import replace
from functools import partial
from pathlib import Path

from bench import measures
from bench.cases import RATES, server4, wide4
from bench.changes import changes
from bench.chart import chart
from bench.report import missed, row, table
from harness.servers import Echo, KeaServer, NestorServer, SegmentedEcho

RUNS = int(os.environ.get("BENCH_RUNS", "3"))
RANDOM_REQUESTS = 100_000
# Ten times the input may cost a little more than ten times as much, since less of it fits the cache.
MOST_GROWTH = 12


def medians(measure, kinds, key):
    """The middle run of each. The servers take turns, so that a busy moment falls on all alike."""
    runs = [[measure(kind) for kind in kinds] for _ in range(RUNS)]
    return [sorted(own, key=lambda figures: figures[key])[RUNS // 2] for own in zip(*runs, strict=True)]


def details(it):
    return f"{it['p50'] * 1e3:.1f} / {it['p99'] * 1e3:.1f} ms, {it['cpu'] * 1e6:.0f} µs"


def rates():
    floors, segmented = {}, {}
    for case in RATES[0:3:2]:
        echoes = medians(partial(measures.rate, case=case), [Echo, SegmentedEcho], "rate")
        floors[case.family], segmented[case.family] = (it["rate"] for it in echoes)
    table("leases each second", "Kea", "Nestor", "of the floor", "Kea's p50 / p99, CPU", "Nestor's", "ratio", "target")
    bars = []
    for case in RATES:
        kea, own = medians(partial(measures.rate, case=case), [KeaServer, NestorServer], "rate")
        ratio, share = own["rate"] / kea["rate"], own["rate"] / floors[case.family]
        # The floor is for four messages.
        share = "" if "mode" in case.load and case.load["mode"] != "prefix" else f"{share:.0%}"
        cells = [f"{kea['rate']:,.0f}", f"{own['rate']:,.0f}", share, details(kea), details(own), f"{ratio:.1f}x"]
        row(case.name, *cells, target=f"{case.target}x", met=ratio >= case.target)
        bars.append((case.name, kea["rate"], own["rate"]))
    singly = replace(RATES[0], load={"singly": "true"})
    kea, own = (it["rate"] for it in medians(partial(measures.rate, case=singly), [KeaServer, NestorServer], "rate"))
    print(f"\nWith DHCPv4 queries sent one by one, Kea grants {kea:,.0f} and Nestor {own:,.0f} ({own / kea:.1f}x).")
    print(f"\nThe floor is {floors[4]:,.0f} for DHCPv4 and {floors[6]:,.0f} for DHCPv6.", end=" ")
    print(f"With segmented writes the echo reaches {segmented[4]:,.0f} and {segmented[6]:,.0f}.", end=" ")
    print(
        "perfdhcp counts {:,.0f} for Kea and {:,.0f} for Nestor.".format(
            *map(measures.confirm, [KeaServer, NestorServer])
        )
    )
    Path(os.environ["BENCH_CHART"]).write_text(chart(bars))


def shared():
    table("leases each second", "Kea", "Nestor", "Kea's p50 / p99, CPU", "Nestor's", "ratio", "target")
    for name, measure in [("PostgreSQL", measures.on_postgres), ("a hot-standby pair", measures.in_hot_standby)]:
        kea, own = medians(measure, [KeaServer, NestorServer], "rate")
        ratio = own["rate"] / kea["rate"]
        cells = [f"{kea['rate']:,.0f}", f"{own['rate']:,.0f}", details(kea), details(own), f"{ratio:.1f}x"]
        row(name, *cells, target="3x", met=ratio >= 3)


def events():
    def pause(it):
        return f"{it['seconds']:.2f} s, gap {it['gap'] * 1e3:,.0f} ms, {it['lost']} lost"

    def is_smooth(it):
        return it["gap"] <= 0.1 and it["lost"] == 0

    table("event", "Kea", "Nestor", "target")
    kea, own = medians(
        lambda kind: measures.start(kind, server4(wide4()), 1_000_000), [KeaServer, NestorServer], "seconds"
    )
    for name, key, form, target in [("time", "seconds", "{:.2f} s", 6), ("peak memory", "megabytes", "{:.0f} MB", 3.5)]:
        ratio = kea[key] / own[key]
        cells = [form.format(kea[key]), f"{form.format(own[key])} ({ratio:.1f}x)"]
        row(f"start with 1,000,000 leases: {name}", *cells, target=f"{target}x", met=ratio >= target)
    kea, own = map(measures.changes, [KeaServer, NestorServer])
    smooth = "gap under 100 ms, none lost"
    row(
        "config-set of 10,000 subnets and 100,000 reservations",
        pause(kea["whole"]),
        pause(own["whole"]),
        target=smooth,
        met=is_smooth(own["whole"]),
    )
    row("a one-leaf edit of that", pause(kea["leaf"]), pause(own["leaf"]), target=smooth, met=is_smooth(own["leaf"]))
    ratio = own["leaf"]["seconds"] / own["bare"]
    row(f"the same, against bare sysrepo's {own['bare']:.2f} s", "", f"{ratio:.2f}x", target="1.5x", met=ratio <= 1.5)
    seconds = measures.small_edit()
    row(
        "a one-leaf edit-config of a small configuration",
        "",
        f"{seconds * 1e3:.1f} ms",
        target="3 ms",
        met=seconds < 0.003,
    )


def mean(measure, size, parts):
    """Over the parts of an input. One short run could fall between the host's busy moments, as a long one cannot."""
    runs = [measure(size // parts) for _ in range(parts)]
    return {key: statistics.mean(run[key] for run in runs) for key in runs[0]}


def growth():
    table("input", "a tenth", "all", "growth of time, memory", "target")
    for name, (size, measure) in measures.GROWTH.items():
        small, large = medians(lambda parts, it=measure, size=size: mean(it, size, parts), [10, 1], "seconds")
        ratios = [large[key] / small[key] for key in ("seconds", "megabytes")]
        cells = [f"{it['seconds']:.2f} s, {it['megabytes']:.0f} MB" for it in (small, large)]
        cells.append("{:.1f}x, {:.1f}x".format(*ratios))
        row(f"{size:,} {name}", *cells, target=f"{MOST_GROWTH}x", met=max(ratios) <= MOST_GROWTH)


def requests():
    table("random requests", "slowest answer", "target")
    seconds, request = measures.slowest_random_request(RANDOM_REQUESTS)
    row(f"{RANDOM_REQUESTS:,}", f"{seconds * 1e3:.0f} ms", target="1 s", met=seconds <= 1)
    print(f"\nThe slowest began: {request[:200]}")


def cpu_times():
    """The last is the time that was stolen."""
    return [int(it) for it in Path("/proc/stat").read_text().split()[1:9]]


PARTS = {part.__name__: part for part in [rates, shared, events, changes, growth, requests]}
for name in sys.argv[1:] or PARTS:
    before = cpu_times()
    PARTS[name]()
    spent = [now - then for now, then in zip(cpu_times(), before, strict=True)]
    print(f"\nThe hypervisor took {spent[-1] / sum(spent):.0%} of the CPU time during this part.")
sys.exit(f"\nMissed: {'; '.join(missed)}" if missed else 0)
