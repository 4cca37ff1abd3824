"""`collect --kafka`, over the Kafka protocol, against librdkafka's built-in cluster."""

import json
import socket

import pytest
from confluent_kafka import Consumer, Producer, TopicPartition

from support.agent import TIMEOUT, ypbridge
from support.captures import capture_of, envelope, notif
from support.netns import free_port, ip
from support.toolkit import Running
from ypbridge.client.output import kafka
from ypbridge.model.errors import YpbridgeError


@pytest.fixture
def broker():
    owner = Producer({"test.mock.num.brokers": 1, "log_level": 0})
    [only] = owner.list_topics("ypbridge", TIMEOUT).brokers.values()
    yield f"{only.host}:{only.port}"
    del owner


def consume(broker, count):
    """By key, the partitions and the sequence numbers in the order in which Kafka holds them."""
    consumer = Consumer({"bootstrap.servers": broker, "group.id": "test", "log_level": 0})
    partitions = consumer.list_topics("ypbridge", TIMEOUT).topics["ypbridge"].partitions
    consumer.assign([TopicPartition("ypbridge", number, 0) for number in partitions])
    found = {}
    for message in consumer.consume(count, TIMEOUT):
        [header] = json.loads(message.value())["message"].values()
        found.setdefault(message.key(), []).append((message.partition(), header["sequence-number"]))
    consumer.close()
    return found


def test_each_routers_messages_stay_in_order_on_one_partition(broker, tmp_path):
    routers = [f"leaf{number}" for number in range(6)]
    capture = capture_of(envelope(n, hostname=router) for n in range(50) for router in routers)
    (tmp_path / "fleet.pcap").write_bytes(capture)
    done = ypbridge("collect", "--pcap", tmp_path / "fleet.pcap", "--kafka", broker)
    assert (done.returncode, done.stdout) == (0, "")
    found = consume(broker, 300)
    assert sorted(found) == [router.encode() for router in routers]
    for entries in found.values():
        assert entries == [(entries[0][0], number) for number in range(50)]
    assert len({entries[0][0] for entries in found.values()}) > 1


def test_a_bounded_buffer_bridges_the_time_that_the_broker_is_away(broker, tmp_path):
    port = free_port(socket.SOCK_DGRAM)
    (tmp_path / "kafka").write_text("# small\nqueue.buffering.max.messages = 5\n")
    # The rule for local addresses comes first unless it is moved.
    for command in ("add pref 2 lookup local", "del pref 0", "add pref 1 ipproto tcp prohibit"):
        ip(f"rule {command}")
    options = ("--kafka", broker, "--kafka-config", tmp_path / "kafka")
    with Running("collect", "--udp", f"127.0.0.1:{port}", "--count", 8, *options) as collector:
        try:
            collector.says("ready")
            with socket.socket(type=socket.SOCK_DGRAM) as router:
                for number in range(8):
                    router.sendto(notif(envelope(number), number), ("127.0.0.1", port))
            collector.says("^8 messages")
        finally:
            for command in ("del pref 1", "add pref 0 lookup local", "del pref 2"):
                ip(f"rule {command}")
        assert collector.finish() == 1
    assert "the buffer is full" in collector.err.text
    assert "did not acknowledge 3 of 8 messages" in collector.err.text
    assert [number for _, number in consume(broker, 5)[b"router"]] == [0, 1, 2, 3, 4]


def test_a_broker_that_never_answers_is_an_error(monkeypatch):
    monkeypatch.setattr(kafka, "FLUSH_SECONDS", 0.3)
    writer = kafka.KafkaWriter(f"127.0.0.1:{free_port()}", None, lambda _: None)
    writer.write("ypbridge", "router", b"{}", wait=False)
    with pytest.raises(YpbridgeError, match="did not acknowledge 1 of 1"):
        writer.close()


def test_a_consumer_group_reads_the_ietfs_message_from_the_topic_of_its_path(broker, tmp_path):
    data = {"ietf-interfaces:interface": [{"name": "eth0", "oper-status": "up"}]}
    updates = [{"target-path": "interface[name='eth0']", "data": data}]
    body = envelope(4, path_prefix="/ietf-interfaces:interfaces", updates=updates)
    (tmp_path / "one.pcap").write_bytes(capture_of([body]))
    options = ("--kafka", broker, "--kafka-format", "ietf", "--kafka-topic-prefix", "noc")
    assert ypbridge("collect", "--pcap", tmp_path / "one.pcap", *options).returncode == 0
    group = {"group.id": "test", "auto.offset.reset": "earliest", "log_level": 0}
    consumer = Consumer({"bootstrap.servers": broker} | group)
    consumer.subscribe(["noc-if-interfaces-interface"])
    [record] = consumer.consume(1, 3 * TIMEOUT)
    consumer.close()
    assert record.key() == b"router\n1\n/ietf-interfaces:interfaces/interface[name='eth0']"
    metadata = {
        "node-export-timestamp": "2026-01-01T00:00:00.000000Z",
        "collection-timestamp": "2023-11-14T22:13:20.500000Z",
        "notification-event": "log",
        "sequence-number": 1,
        "session-protocol": "yang-push",
        "export-address": "192.0.2.1",
        "export-port": 4000,
        "collection-address": "192.0.2.2",
        "collection-port": 10003,
    }
    content = {"telemetry-message-metadata": metadata, "payload": body}
    assert json.loads(record.value()) == {"ietf-telemetry-message:message": content}
