"""Which series are on Prometheus's page, and for how long."""

import gc
import json
import tracemalloc

from support.captures import envelope
from support.prometheus import promtool, samples
from ypbridge.client.decode.message import Address, Message
from ypbridge.client.output.prometheus import page
from ypbridge.client.output.series import SeriesOptions, SeriesStore


class Collector:
    def __init__(self, **options):
        self.now = 0
        self.store = SeriesStore(SeriesOptions(**options), None, lambda _: None, lambda: self.now)

    def take(self, body, host="192.0.2.1"):
        self.store.take(
            Message("udp-notif", Address(host, 1), 0, "json", json.dumps(body).encode(), 0)
        )

    def start(self, name, period=None, **more):
        trigger = {"periodic": {"period": period}} if period else {"on-change": {}}
        self.take(envelope(0, "subscription-started", name=name, update_trigger=trigger, **more))

    def page(self):
        return b"".join(page(self.store, list)).decode()

    def labels(self, name):
        found = samples(self.page())
        assert len(found) <= self.store.count
        return sorted(dict(key[1:])[name] for key in found)


def fans(sequence, *names, kind="periodic", **more):
    records = [
        {"target-path": f"fan[name='{name}']", "data": {"fan": [{"name": name, "rpm": 9}]}}
        for name in names
    ]
    return envelope(sequence, path_prefix="/ex:fans", snapshot_type=kind, updates=records, **more)


def test_a_collection_removes_what_it_leaves_out_unless_a_part_was_lost():
    collector = Collector()
    collector.start("fans", 1000)
    collector.take(fans(1, "a", "b", complete=[None]))
    collector.take(fans(3, "b", complete=[None]))
    assert collector.labels("fan_name") == ["a", "b"]
    collector.take(fans(4, "b", complete=[None]))
    assert collector.labels("fan_name") == ["b"]
    collector.take(envelope(5, "subscription-terminated"))
    assert (collector.page(), collector.store.count) == ("", 0)


def test_changes_hold_while_their_router_is_heard_and_names_outlast_a_silence():
    collector = Collector()
    collector.start("changes", id=1)
    collector.start("slow", 30_000, id=2)
    collector.take(fans(1, "a", kind="resync", id=1))
    collector.take(fans(1, "b", id=2))
    collector.now = 899
    assert collector.labels("subscription_name") == ["changes", "slow"]
    collector.now = 901
    assert collector.page() == ""
    collector.take(fans(2, "b", id=2))
    assert collector.labels("subscription_name") == ["slow"]


def test_a_subscription_that_returns_with_another_id_replaces_its_series():
    collector = Collector()
    for number, name in enumerate("ab"):
        collector.start("fans", id=number)
        collector.take(fans(1, name, kind="resync", id=number))
    assert collector.labels("fan_name") == ["b"]


def test_entries_that_come_and_go_in_an_unfinished_collection_leave_nothing_behind():
    collector = Collector()
    collector.take(fans(0, "a", kind="resync"))

    def churn(numbers):
        for number in numbers:
            collector.take(fans(2 * number + 1, f"f{number}", kind="on-change-update"))
            gone = [{"target-path": f"/ex:fans/fan[name='f{number}']"}]
            collector.take(envelope(2 * number + 2, snapshot_type="on-change-delete", updates=gone))
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    try:
        before, after = churn(range(50)), churn(range(50, 350))
    finally:
        tracemalloc.stop()
    assert after - before < 30_000 and collector.labels("fan_name") == ["a"]


def test_routers_of_one_name_stay_apart():
    collector = Collector()
    for host in ("192.0.2.1", "192.0.2.2"):
        collector.take(fans(1, "a"), host)
    assert collector.labels("source") == ["router@192.0.2.1", "router@192.0.2.2"]


def test_gnmics_options_name_the_parts_of_one_subscription_alike():
    collector = Collector(metric_prefix="gnmic", append_subscription_name=True)
    collector.start("fan-stats", 1000, id=1)
    collector.start("fan-stats-2", 1000, id=2, description="Part of fan-stats")
    for number in (1, 2):
        collector.take(fans(1, "a", id=number))
    labels = (("fan_name", "a"), ("source", "router"), ("subscription_name", "fan-stats"))
    assert samples(collector.page()) == {("gnmic_fan_stats_ex_fans_fan_rpm", *labels): 9}


def test_prometheus_reads_a_long_page_of_odd_names():
    collector = Collector(strings_as_labels=True)
    collector.take(fans(1, *map(str, range(600))))
    odd = {"9é": {"source": 'a"\n\\', "__name__": "\ud800", "on": True, "list": [1, 2]}}
    collector.take(envelope(2, id=2, updates=[{"data": odd}]))
    assert len(samples(collector.page())) == 1203
    promtool("check", "metrics", input=collector.page())
