"""Writes messages to Kafka, in order for each key, and accounts for every one."""

import asyncio
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ypbridge.client.files import read_text
from ypbridge.model.errors import YpbridgeError

MAX_BUFFER_KIB = 64 * 1024
MAX_BUFFER_MESSAGES = 100_000
FLUSH_SECONDS = 10.0
POLL_SECONDS = 0.2

_DEFAULTS = {
    "client.id": "ypbridge",
    # Every in-sync replica acknowledges, and a retry neither reorders nor repeats.
    "enable.idempotence": "true",
    "acks": "all",
    # While the broker is away, the buffer's size is the only limit.
    "message.timeout.ms": "0",
    "queue.buffering.max.kbytes": str(MAX_BUFFER_KIB),
    "queue.buffering.max.messages": str(MAX_BUFFER_MESSAGES),
    # The Java client's partitioner, so that other producers agree on where a router belongs.
    "partitioner": "murmur2_random",
    "compression.type": "lz4",
    "message.max.bytes": str(64 * 2**20),
    "batch.size": "900000",
    "log_level": "0",
}


class KafkaWriter:
    def __init__(self, brokers: str, properties: Path | None, warn: Callable[[str], None]) -> None:
        try:
            import confluent_kafka
        except ImportError:
            raise YpbridgeError(
                "--kafka needs confluent-kafka: install ypbridge with its extra, ypbridge[kafka]"
            ) from None
        self.acknowledged = 0
        self.lost = 0
        self._offered = 0
        self._warn = warn
        self._refusal = confluent_kafka.KafkaException
        settings: dict[str, Any] = {**_DEFAULTS, **(_read_properties(properties))}
        settings |= {"bootstrap.servers": brokers, "error_cb": self._on_error}
        try:
            self._producer = confluent_kafka.Producer(settings)
        except self._refusal as error:
            raise YpbridgeError(f"Kafka: {error.args[0].str()}") from None

    def write(self, topic: str, key: str, value: bytes, *, wait: bool) -> None:
        """With `wait`, for input that can be paused, a full buffer is given time to drain."""
        self._offered += 1
        deadline = time.monotonic() + (FLUSH_SECONDS if wait else 0)
        self._producer.poll(0)
        while True:
            try:
                self._producer.produce(
                    topic, value, key.encode(errors="replace"), on_delivery=self._on_ack
                )
                return
            except BufferError:
                if time.monotonic() < deadline:
                    self._producer.poll(POLL_SECONDS)
                    continue
                if wait:
                    raise YpbridgeError("Kafka takes nothing, and the buffer is full") from None
                self._warn("the buffer is full, so new messages are dropped")
            except self._refusal as error:
                if error.args[0].fatal():
                    raise YpbridgeError(f"Kafka: {error.args[0].str()}") from None
                self._warn(f"a message was dropped: {error.args[0].str()}")
            self.lost += 1
            return

    async def serve(self) -> None:
        """Collects acknowledgements and errors while no messages arrive."""
        while True:
            await asyncio.sleep(POLL_SECONDS)
            self._producer.poll(0)

    def close(self) -> None:
        """Waits for acknowledgements while they keep coming. Raises if any message has none."""
        waiting = None
        while waiting != (waiting := len(self._producer)) and waiting:
            self._producer.flush(FLUSH_SECONDS)
        self._producer.purge()
        if lost := self._offered - self.acknowledged:
            raise YpbridgeError(f"Kafka did not acknowledge {lost} of {self._offered} messages")

    def _on_ack(self, error: Any, _message: Any) -> None:
        if error is None:
            self.acknowledged += 1
        else:
            self.lost += 1
            self._warn(f"a message was not delivered: {error.str()}")

    def _on_error(self, error: Any) -> None:
        self._warn(error.str())


def _read_properties(path: Path | None) -> dict[str, str]:
    properties = {}
    for number, line in enumerate(read_text(path).splitlines() if path else (), 1):
        if line.strip() and not line.lstrip().startswith("#"):
            name, equals, value = line.partition("=")
            if not equals:
                raise YpbridgeError(f"{path}, line {number}: expected name=value")
            properties[name.strip()] = value.strip()
    return properties
