"""Wires the receivers of `ypbridge collect` to its outputs."""

import asyncio
import contextlib
import signal
import sys
import time
from collections.abc import Callable, Coroutine, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ypbridge.client.collect.dispatch import Dispatcher, record
from ypbridge.client.decode.errors import DecodeError
from ypbridge.client.decode.message import Address, Message, Problem
from ypbridge.client.output.kafka import KafkaWriter
from ypbridge.client.output.lines import Describer, router_name
from ypbridge.client.receive.capture import replay
from ypbridge.client.receive.request import Request
from ypbridge.client.receive.security import Security
from ypbridge.client.receive.tasks import running_tasks
from ypbridge.client.receive.udp import receive_udp
from ypbridge.model.errors import FilterError, YpbridgeError

REDRAW_SECONDS = 0.5

_Job = Callable[[], Coroutine[Any, Any, None]]


@dataclass(frozen=True)
class Inputs:
    udp: Address | None
    https: Address | None
    netconf: Address | None
    gnmi: Address | None
    pcap: str | None
    dtls: bool
    rfc8641: bool
    request: Request
    security: Security


@dataclass(frozen=True)
class Outputs:
    as_json: bool
    watch: bool
    kafka: str | None
    kafka_topic: str
    kafka_config: Path | None


def collect(inputs: Inputs, outputs: Outputs, count: int | None, duration: float | None) -> None:
    """Runs until the input ends, a limit is reached, or SIGINT or SIGTERM comes."""
    dispatcher = Dispatcher(_say, count)
    jobs: list[_Job] = []
    with contextlib.ExitStack() as stack:
        if outputs.kafka:
            jobs.append(_to_kafka(dispatcher, outputs, stack, can_pause=inputs.pcap is not None))
        if outputs.watch:
            jobs.append(stack.enter_context(_watching(dispatcher)))
        elif outputs.as_json or not outputs.kafka:
            dispatcher.outputs.append(_printer(outputs.as_json or not sys.stdout.isatty()))
        if inputs.pcap is None:
            asyncio.run(_receive(inputs, dispatcher, jobs, duration))
        else:
            _replay(inputs.pcap, dispatcher, duration)
        _say(dispatcher.summary())


def _say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def _printer(as_json: bool) -> Callable[[Message], None]:
    describer = Describer()

    def write(message: Message) -> None:
        line = record(message) if as_json else describer.line(message).encode()
        try:
            sys.stdout.buffer.write(line + b"\n")
            sys.stdout.buffer.flush()
        except BrokenPipeError:
            raise
        except OSError as error:
            raise YpbridgeError(f"cannot write the output: {error.strerror}") from None

    return write


def _to_kafka(
    dispatcher: Dispatcher, outputs: Outputs, stack: contextlib.ExitStack, *, can_pause: bool
) -> _Job:
    assert outputs.kafka is not None
    writer = KafkaWriter(
        outputs.kafka,
        outputs.kafka_topic,
        outputs.kafka_config,
        lambda text: dispatcher.warn("Kafka", text),
    )
    dispatcher.outputs.append(lambda m: writer.write(router_name(m), record(m), wait=can_pause))
    stack.callback(writer.close)
    return writer.serve


@contextlib.contextmanager
def _watching(dispatcher: Dispatcher) -> Iterator[_Job]:
    from rich.live import Live

    from ypbridge.client.output.watch import InterfaceTable

    table = InterfaceTable()
    live = Live(auto_refresh=False, transient=True)

    def take(message: Message) -> None:
        try:
            table.take(message)
        except (FilterError, DecodeError) as error:
            dispatcher.problem(Problem.UNDECODABLE, f"from {message.source}: {error}")

    async def redraw() -> None:
        while live.console.is_terminal:
            live.update(table.render(live.console.height, dispatcher.summary()), refresh=True)
            await asyncio.sleep(REDRAW_SECONDS)

    dispatcher.outputs.append(take)
    with live:
        yield redraw
    if not live.console.is_terminal:
        live.console.width = 200
    live.console.print(table.render(None, dispatcher.summary()))


def _replay(path: str, dispatcher: Dispatcher, duration: float | None) -> None:
    deadline = time.monotonic() + (duration or float("inf"))
    with contextlib.suppress(KeyboardInterrupt):
        for _ in replay(path, dispatcher):
            if dispatcher.full.is_set() or time.monotonic() > deadline:
                return


async def _receive(
    inputs: Inputs, dispatcher: Dispatcher, jobs: list[_Job], duration: float | None
) -> None:
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, dispatcher.full.set)
    async with running_tasks() as tasks:
        for job in jobs:
            tasks.start(job())
        for receiver in _receivers(inputs, dispatcher):
            tasks.start(receiver)
        await tasks.wait(duration, tasks.start(dispatcher.full.wait()))


def _receivers(inputs: Inputs, dispatcher: Dispatcher) -> Iterator[Coroutine[Any, Any, None]]:
    """Each protocol's libraries are loaded only if it is used."""
    security = inputs.security
    if inputs.udp:
        yield receive_udp(inputs.udp, dispatcher, security if inputs.dtls else None)
    if inputs.https:
        from ypbridge.client.receive.https import receive_https

        yield receive_https(inputs.https, dispatcher, security)
    if inputs.netconf:
        from ypbridge.client.receive.netconf import receive_netconf

        yield receive_netconf(
            inputs.netconf, dispatcher, security, inputs.request, rfc8641=inputs.rfc8641
        )
    if inputs.gnmi:
        from ypbridge.client.receive.gnmi import receive_gnmi

        yield receive_gnmi(inputs.gnmi, dispatcher, security, inputs.request)
