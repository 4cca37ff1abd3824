"""`make bench`: the agent beside sysrepo's engine, in one run. See docs/performance.md."""

import argparse
import functools
import os
import platform
import re
import time
from pathlib import Path
from typing import NamedTuple

from bench import baseline, collecting, compare, footprint, latency, measures, nested, routes, sonic
from bench.router import Router
from support.netns import enter_private_namespace

missed = []


class Baselines(NamedTuple):
    cpu: float
    latency: float
    interfaces: list


def report(measure, figure, comparison="", target="", met=True):
    verdict = "" if not target else "met" if met else "MISSED"
    print(f"{measure:<52}{figure:>10}  {comparison:<32}{target:<10}{verdict}".rstrip(), flush=True)
    if not met:
        missed.append(measure)


def ms(seconds):
    return f"{seconds * 1000:.2f} ms"


def fraction(measure, seconds, whole, most):
    comparison = f"1/{whole / seconds:.1f} of the baseline"
    report(measure, ms(seconds), comparison, f"1/{most}", seconds * most <= whole)


def multiple(measure, seconds, unit, of, most):
    report(
        measure, ms(seconds), f"{seconds / unit:.2f} x {of}", f"{most} x", seconds <= unit * most
    )


@functools.cache
def baselines():
    with Router(1000) as router:
        interfaces = measures.entries()
    with baseline.Sysrepo() as sysrepo:
        sysrepo.push(interfaces)
        cpu = sysrepo.collection_cpu(len(interfaces), measures.ROUNDS)
        delay = sysrepo.change_latency(router.names, 21)
    report("Baseline: CPU per collection, as JSON", ms(cpu))
    report("Baseline: median latency of a change", ms(delay))
    return Baselines(cpu, delay, interfaces)


@functools.cache
def one_collection():
    base = baselines().cpu
    with Router(1000) as router:
        one = measures.lite_cpu(router)
        assert router.kernel_octets() == dict.fromkeys(router.names, router.octets)
    fraction("CPU per collection, Lite as JSON over UDP", one, base, 12)
    return one


def collections():
    base, one = baselines().cpu, one_collection()
    with Router(1000) as router:
        cost = measures.lite_cpu(router, udp={"max-rate": 10_000})
        report(
            "  without pauses (max-rate 10000)", ms(cost), f"1/{base / cost:.1f} of the baseline"
        )
        floor = measures.kernel_floor()
        report(
            "The kernel's floor: a dump of the counters", ms(floor), f"Lite is {one / floor:.1f} x"
        )
        for encoding in ("cbor", "xml"):
            cost = measures.lite_cpu(router, encoding)
            fraction(f"CPU per collection, Lite as {encoding.upper()}", cost, base, 4)
        fraction("CPU per collection, gNMI as PROTO", measures.gnmi_cpu(router), base, 8)
        ietf, mirrored = (
            measures.lite_cpu_per_leaf(router, f"{model}-interfaces") * 1000
            for model in ("ietf", "openconfig")
        )
        multiple("CPU per 1,000 leaves, OpenConfig over Lite", mirrored, ietf, "the IETF's", 1.5)
        twenty = measures.lite_cpu(router, count=20)
        multiple("CPU per tick, 20 like subscriptions", twenty, one, "that of one", 6)


def other_daemon():
    base = baselines()
    with baseline.Sysrepo() as sysrepo:
        served = measures.lite_cpu(
            measures.Daemon(sysrepo, base.interfaces), arguments=["--sysrepo"]
        )
    multiple("CPU per collection of another daemon's data", served, base.cpu, "baseline", 1.5)


def changes():
    base = baselines().latency
    with Router(1000) as router:
        delays = latency.delays(router)
    fraction("Median latency of a change", delays.median, base, 100)
    report("  counted from the request", ms(delays.median_from_request))
    fraction("p99 latency of a change", delays.p99, base, 20)


def footprints():
    with Router(1000) as router, footprint.all_sources() as flags:
        memory("Memory, all fronts and sources", footprint.memory(router, *flags), 120)
        woken = footprint.idle_wakeups(*flags)
    report("Wake-ups in 10 s, idle with all sources on", str(woken), "", "0", woken == 0)


def memory(measure, sizes, most):
    own, children = sizes
    comparison = f"of which {children:.1f} MB in children"
    report(measure, f"{sum(sizes):.1f} MB", comparison, f"{most} MB", own + children <= most)


def many_interfaces():
    base, one = baselines().latency, one_collection()
    with Router(100) as router:
        small = latency.delays(router).median
        report("Median latency, 100 interfaces", ms(small))
    with Router(10_000) as router:
        large = latency.delays(router)
        multiple("Median latency, 10,000 interfaces", large.median, small, "that at 100", 1.5)
        report("  counted from the request", ms(large.median_from_request))
        busy = latency.delays(router, period=100).p99
        fraction("p99 latency while 10,000 are collected every second", busy, base, 10)
        cost = measures.lite_cpu(router)
        multiple("CPU per collection, 10,000 interfaces", cost, one, "that at 1,000", 12)
        memory("Memory, all fronts, 10,000 interfaces", footprint.memory(router, tops=()), 250)


def switch():
    sample, script = sonic.sample_cpu()
    measure = "CPU per sample, SONiC, 512 ports with 8 queues"
    multiple(measure, sample, script, "a redis-py script", 2)


def nested_entries():
    few, many = nested.change_among(100), nested.change_among(100_000)
    for measure, show, small, large in zip(
        ("CPU", "Bytes", "Median latency"), (ms, "{:.0f}".format, ms), few, many, strict=True
    ):
        report(f"{measure} of one change among 100 neighbours", show(small))
        comparison = f"{large / small:.2f} x that among 100"
        report("  among 100,000", show(large), comparison, "2 x", large <= 2 * small)


def first_syncs(count):
    table, base = routes.Table(count), routes.ip_cpu()
    for front, sync in (("Lite", routes.lite_sync), ("gNMI", routes.gnmi_sync)):
        cpu, size = sync(table)
        multiple(f"CPU of the first sync of {count:,} routes, {front}", cpu, base, "ip", 15)
        report("  memory for each route", f"{size:.0f} B", "", "1000 B", size <= 1000)
    return table


def full_table():
    base = baselines().latency
    with Router(2) as router:
        delays = routes.latencies_beside_routes(first_syncs(100_000), router)
    for stage, each in zip(("synced", "withdrawn"), delays, strict=True):
        fraction(f"p99 latency of a link while they are {stage}", each.p99, base, 10)
        report("  the longest", ms(each.longest))


def million_routes():
    with Router(2):
        first_syncs(1_000_000)


def comparison():
    with Router(1000) as router:
        short, long = compare.costs(router, 3, 30)
    load, growth = (long.cpu - short.cpu) / 27, long.megabytes / short.megabytes
    report("compare: cores, both sides sampled every second", f"{load:.2f}", "", "1", load < 1)
    report("  from the end of 30 s to the report", f"{long.lateness:.1f} s")
    report("compare: memory over 3 s", f"{short.megabytes:.0f} MB")
    report("  over 30 s", f"{long.megabytes:.0f} MB", f"{growth:.2f} x", "1.2 x", growth <= 1.2)


GROUPS = {
    "collections": collections,
    "other-daemon": other_daemon,
    "changes": changes,
    "footprint": footprints,
    "many-interfaces": many_interfaces,
    "neighbours": nested_entries,
    "sonic": switch,
    "routes": full_table,
    "collect": lambda: collecting.measure(report),
    "compare": comparison,
    "million-routes": million_routes,
}
#: These take over a minute, and run only when named.
ON_REQUEST = ("million-routes",)


def main():
    parser = argparse.ArgumentParser(prog="make bench ARGS=...", description=__doc__)
    parser.add_argument("group", nargs="*", help=f"only these of: {', '.join(GROUPS)}")
    names = parser.parse_args().group or [name for name in GROUPS if name not in ON_REQUEST]
    if unknown := set(names) - GROUPS.keys():
        parser.error(f"there is no group {min(unknown)}; there are {', '.join(GROUPS)}")
    enter_private_namespace()
    cpu = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    print(f"{os.cpu_count()} x {cpu[1] if cpu else platform.machine()}, Linux {platform.release()}")
    print(f"Python {platform.python_version()}. 1,000 interfaces unless stated.\n")
    with baseline.repository():
        for name in names:
            began = time.monotonic()
            GROUPS[name]()
            print(f"({name} took {time.monotonic() - began:.0f} s)\n", flush=True)
    print(f"All that arrived was complete and correct. Targets missed: {len(missed)}.")


if __name__ == "__main__":
    main()
