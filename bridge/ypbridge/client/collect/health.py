"""What the collector tells Prometheus about itself."""

from collections.abc import Iterator, Sequence

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from ypbridge.client.collect.dispatch import Dispatcher
from ypbridge.client.collect.sessions import Session
from ypbridge.client.decode.message import Problem
from ypbridge.client.output.kafka import KafkaWriter
from ypbridge.client.output.prometheus import OWN_PREFIX
from ypbridge.client.output.series import SeriesStore


def own_metrics(
    dispatcher: Dispatcher,
    store: SeriesStore,
    sessions: Sequence[Session],
    kafka: KafkaWriter | None,
) -> Iterator[Metric]:
    counters = [
        ("messages", "Messages received and decoded", dispatcher.messages),
        ("dropped_datagrams", "Datagrams that found the receive buffer full", dispatcher.dropped),
        ("refused_values", "Values that had no room on this page", store.refused),
    ]
    if kafka is not None:
        counters.append(("kafka_lost_messages", "Messages that Kafka did not get", kafka.lost))
    for name, text, count in counters:
        yield CounterMetricFamily(OWN_PREFIX + name, text, count)
    for name, text, count in (
        ("missing_messages", "Sequence numbers skipped, less those that came", dispatcher.missing),
        ("series", "Series from routers", store.count),
        ("routers", "Routers that have series", store.routers),
    ):
        yield GaugeMetricFamily(OWN_PREFIX + name, text, count)
    warnings = CounterMetricFamily(f"{OWN_PREFIX}warnings", "Warnings", labels=["kind"])
    for kind in Problem:
        warnings.add_metric([kind.name.lower()], dispatcher.problems[kind])
    yield warnings
    up = GaugeMetricFamily(
        f"{OWN_PREFIX}session_up", "Whether a session is open", labels=["source", "protocol"]
    )
    for session in sessions:
        up.add_metric([str(session.address), session.protocol.lower()], session.is_up)
    yield up
