"""`make bench`: the agent beside sysrepo's engine, in one run. See docs/performance.md."""

import os
import platform
import re
import statistics
from pathlib import Path

from bench import baseline, measures, nested, routes, sonic
from bench.router import Router
from support.netns import enter_private_namespace

missed = []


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


def memory(router, most):
    size = measures.memory(router)
    measure = f"Resident memory, all fronts on, {len(router.names):,} interfaces"
    report(measure, f"{size:.0f} MB", "", f"{most} MB", size <= most)


def main():
    enter_private_namespace()
    cpu = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    print(f"{os.cpu_count()} x {cpu[1] if cpu else platform.machine()}, Linux {platform.release()}")
    print(f"Python {platform.python_version()}. 1,000 interfaces unless stated.\n")

    with baseline.repository(), baseline.Sysrepo() as sysrepo:
        with Router(1000) as router:
            interfaces = measures.entries()
            sysrepo.push(interfaces)
            base_cpu = sysrepo.collection_cpu(len(interfaces), measures.ROUNDS)
            base_latency = sysrepo.change_latency(router.names, 21)
            report("Baseline: CPU per collection, as JSON", ms(base_cpu))
            report("Baseline: median latency of a change", ms(base_latency))
            one = at_one_thousand(router, base_cpu, base_latency)
        daemon = measures.Daemon(sysrepo, interfaces)
        served = measures.lite_cpu(daemon, arguments=["--sysrepo"])
        multiple("CPU per collection of another daemon's data", served, base_cpu, "baseline", 1.5)

    with Router(100) as router:
        small, _ = measures.latencies(router)
        report("Median latency, 100 interfaces", ms(small))
        report("  of which the kernel's, for the request", ms(measures.request_time(router)))
    with Router(10_000) as router:
        large, _ = measures.latencies(router)
        multiple("Median latency, 10,000 interfaces", large, small, "that at 100", 1.5)
        report("  of which the kernel's, for the request", ms(measures.request_time(router)))
        _, busy = measures.latencies(router, period=100)
        fraction("p99 latency while 10,000 are collected every second", busy, base_latency, 10)
        cost = measures.lite_cpu(router)
        multiple("CPU per collection, 10,000 interfaces", cost, one, "that at 1,000", 12)
        memory(router, 250)
        router.disable_ipv6()
        large, _ = measures.latencies(router)
        comparison = f"{large / small:.2f} x that at 100"
        report("Median latency, 10,000 interfaces with IPv6 off", ms(large), comparison)
    nested_entries()
    sample, script = sonic.sample_cpu()
    multiple(
        "CPU per sample, SONiC, 512 ports with 8 queues", sample, script, "a redis-py script", 2
    )
    full_tables()
    print(f"\nAll that arrived was complete and correct. Targets missed: {len(missed)}.")


def nested_entries():
    few, many = nested.change_among(100), nested.change_among(100_000)
    for measure, show, small, large in zip(
        ("CPU", "Bytes", "Median latency"), (ms, "{:.0f}".format, ms), few, many, strict=True
    ):
        report(f"{measure} of one change among 100 neighbours", show(small))
        comparison = f"{large / small:.2f} x that among 100"
        report("  among 100,000", show(large), comparison, "2 x", large <= 2 * small)


def full_tables():
    for count in (100_000, 1_000_000):
        with Router(2) as router:
            table = routes.Table(count)
            base = routes.ip_cpu()
            for front, sync in (("Lite", routes.lite_sync), ("gNMI", routes.gnmi_sync)):
                cpu, size = sync(table)
                multiple(f"CPU of the first sync of {count:,} routes, {front}", cpu, base, "ip", 15)
                report("  memory for each route", f"{size:.0f} B", "", "1000 B", size <= 1000)
            if count == 100_000:
                delays = routes.latencies_beside_routes(table, router)
                for stage, samples in zip(("synced", "withdrawn"), delays, strict=True):
                    p99 = statistics.quantiles(samples, n=100, method="inclusive")[-1]
                    measure = f"p99 latency of a link while they are {stage}"
                    report(measure, ms(p99), f"{len(samples)} samples", "10 ms", p99 <= 0.01)


def at_one_thousand(router, base_cpu, base_latency):
    one = measures.lite_cpu(router)
    assert router.kernel_octets() == dict.fromkeys(router.names, router.octets)
    fraction("CPU per collection, Lite as JSON over UDP", one, base_cpu, 10)
    for variant, cost in (
        ("with on-change too", measures.lite_cpu(router, on_change={})),
        ("without pauses (max-rate 10000)", measures.lite_cpu(router, udp={"max-rate": 10_000})),
    ):
        report(f"  {variant}", ms(cost), f"1/{base_cpu / cost:.1f} of the baseline")
    floor = measures.kernel_floor()
    report("The kernel's floor: a dump of the counters", ms(floor), f"Lite is {one / floor:.1f} x")
    for encoding in ("cbor", "xml"):
        cost = measures.lite_cpu(router, encoding)
        fraction(f"CPU per collection, Lite as {encoding.upper()}", cost, base_cpu, 4)
    fraction("CPU per collection, gNMI as PROTO", measures.gnmi_cpu(router), base_cpu, 4)
    ietf, mirrored = (
        measures.lite_cpu_per_leaf(router, f"{model}-interfaces") * 1000
        for model in ("ietf", "openconfig")
    )
    multiple("CPU per 1,000 leaves, OpenConfig over Lite", mirrored, ietf, "the IETF's", 1.5)
    twenty = measures.lite_cpu(router, count=20)
    multiple("CPU per tick, 20 like subscriptions", twenty, one, "that of one", 8)
    median, p99 = measures.latencies(router)
    fraction("Median latency of a change", median, base_latency, 100)
    fraction("p99 latency of a change", p99, base_latency, 20)
    memory(router, 100)
    woken = measures.idle_wakeups()
    report("Wake-ups in 10 s, idle with on-change only", str(woken), "", "0", woken == 0)
    return one


if __name__ == "__main__":
    main()
