"""Wires the receivers of `ypbridge collect` to its outputs."""

import asyncio
import contextlib
import gc
import signal
import sys
import time
from collections.abc import Callable, Coroutine, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from ypbridge.client.collect.dispatch import Dispatcher
from ypbridge.client.collect.sessions import Session
from ypbridge.client.decode.errors import DecodeError
from ypbridge.client.decode.message import Address, Message, Problem
from ypbridge.client.output.broker import BrokerFormat
from ypbridge.client.output.kafka import KafkaWriter
from ypbridge.client.output.lines import Describer, router_name
from ypbridge.client.output.record import record
from ypbridge.client.output.series import SeriesOptions, SeriesStore
from ypbridge.client.receive.capture import replay_all
from ypbridge.client.receive.request import Request
from ypbridge.client.receive.security import Security
from ypbridge.client.receive.tasks import running_tasks
from ypbridge.client.receive.udp import receive_udp
from ypbridge.model.errors import FilterError, YpbridgeError
from ypbridge.model.schema.library import full_schema

REDRAW_SECONDS = 0.5
#: More containers than a message has, so that most are freed before the collector looks at them.
YOUNG_OBJECTS = 50_000

_Job = Callable[[], Coroutine[Any, Any, None]]
_Output = Callable[[Message], None]


@dataclass(frozen=True)
class Inputs:
    udp: list[Address]
    https: list[Address]
    netconf: list[Address]
    gnmi: list[Address]
    pcap: tuple[str, ...]
    dtls: bool
    rfc8641: bool
    reconnect: bool
    request: Request
    security: Security


@dataclass(frozen=True)
class Kafka:
    brokers: str
    topic: str
    config: Path | None
    is_ietf: bool
    topic_prefix: str


@dataclass(frozen=True)
class Outputs:
    as_json: bool
    watch: bool
    kafka: Kafka | None
    prometheus: Address | None
    series: SeriesOptions


def collect(inputs: Inputs, outputs: Outputs, count: int | None, duration: float | None) -> None:
    """Runs until the input ends, a limit is reached, or SIGINT or SIGTERM comes."""
    gc.set_threshold(YOUNG_OBJECTS)
    dispatcher = Dispatcher(_say, count)
    sessions = list(_sessions(inputs, dispatcher))
    jobs: list[_Job] = []
    # What to tell when a session has ended: its router's state is then unknown.
    forgetters: list[Callable[[Address], None]] = []
    with contextlib.ExitStack() as stack:
        writer = None
        if outputs.kafka:
            writer = _to_kafka(dispatcher, outputs.kafka, can_pause=bool(inputs.pcap))
            stack.callback(writer.close)
            jobs.append(writer.serve)
        if outputs.prometheus:
            warn = partial(dispatcher.warn, "Prometheus")
            store = SeriesStore(outputs.series, inputs.request.period, warn)
            jobs.append(_to_prometheus(dispatcher, outputs.prometheus, store, sessions, writer))
            forgetters.append(store.forget)
        if outputs.watch:
            jobs.append(stack.enter_context(_watching(dispatcher, forgetters)))
        elif outputs.as_json or not (outputs.kafka or outputs.prometheus):
            dispatcher.outputs.append(_printer(outputs.as_json or not sys.stdout.isatty()))

        def ended(router: Address) -> None:
            for forget in forgetters:
                forget(router)

        jobs += _listeners(inputs, dispatcher)
        for each in sessions:
            again = partial(each.keep, inputs.request.period, ended)
            jobs.append(again if inputs.reconnect else each.once)
        if inputs.pcap:
            _replay(inputs.pcap, dispatcher, duration)
        if outputs.prometheus or not inputs.pcap:
            asyncio.run(_run(dispatcher, jobs, duration))
        _say(dispatcher.summary())


def _say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def _printer(as_json: bool) -> _Output:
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


def _to_kafka(dispatcher: Dispatcher, kafka: Kafka, *, can_pause: bool) -> KafkaWriter:
    warn = partial(dispatcher.warn, "Kafka")
    writer = KafkaWriter(kafka.brokers, kafka.config, warn)

    def own_records(message: Message) -> Iterator[tuple[str, str, bytes]]:
        yield kafka.topic, router_name(message), record(message)

    ietf = BrokerFormat(kafka.topic_prefix, kafka.topic, warn) if kafka.is_ietf else None

    def write(message: Message) -> None:
        for topic, key, value in ietf.records(message) if ietf else own_records(message):
            writer.write(topic, key, value, wait=can_pause)

    dispatcher.outputs.append(write)
    return writer


def _to_prometheus(
    dispatcher: Dispatcher,
    address: Address,
    store: SeriesStore,
    sessions: list[Session],
    kafka: KafkaWriter | None,
) -> _Job:
    from ypbridge.client.collect.health import own_metrics
    from ypbridge.client.output.prometheus import serve_prometheus

    full_schema()  # Loading it would hold up the first messages.
    dispatcher.outputs.append(_forgiving(store.take, dispatcher))
    own = partial(own_metrics, dispatcher, store, sessions, kafka)
    return partial(serve_prometheus, address, store, own, dispatcher.listening)


def _forgiving(take: _Output, dispatcher: Dispatcher) -> _Output:
    """For an output that reads updates, which may be malformed."""

    def output(message: Message) -> None:
        try:
            take(message)
        except (FilterError, DecodeError) as error:
            dispatcher.problem(Problem.UNDECODABLE, f"from {message.source}: {error}")

    return output


@contextlib.contextmanager
def _watching(
    dispatcher: Dispatcher, forgetters: list[Callable[[Address], None]]
) -> Iterator[_Job]:
    from rich.console import RenderableType
    from rich.live import Live

    from ypbridge.client.output.watch import InterfaceTable

    table = InterfaceTable()
    live = Live(auto_refresh=False, transient=True)

    def render(height: int | None) -> RenderableType:
        return table.render(height, dispatcher.summary(), live.console.width)

    async def redraw() -> None:
        while live.console.is_terminal:
            live.update(render(live.console.height), refresh=True)
            await asyncio.sleep(REDRAW_SECONDS)

    dispatcher.outputs.append(_forgiving(table.take, dispatcher))
    forgetters.append(table.forget)
    with live:
        yield redraw
    if not live.console.is_terminal:
        live.console.width = 200
    live.console.print(render(None))


def _replay(paths: tuple[str, ...], dispatcher: Dispatcher, duration: float | None) -> None:
    deadline = time.monotonic() + (duration or float("inf"))
    with contextlib.suppress(KeyboardInterrupt):
        for _ in replay_all(paths, dispatcher):
            if dispatcher.full.is_set() or time.monotonic() > deadline:
                return


async def _run(dispatcher: Dispatcher, jobs: list[_Job], duration: float | None) -> None:
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, dispatcher.full.set)
    async with running_tasks() as tasks:
        for job in jobs:
            tasks.start(job())
        await tasks.wait(duration, tasks.start(dispatcher.full.wait()))


def _listeners(inputs: Inputs, dispatcher: Dispatcher) -> Iterator[_Job]:
    """Each protocol's libraries are loaded only if it is used."""
    dtls = inputs.security if inputs.dtls else None
    for address in inputs.udp:
        yield partial(receive_udp, address, dispatcher, dtls, dispatcher.overflowed)
    for address in inputs.https:
        from ypbridge.client.receive.https import receive_https

        yield partial(receive_https, address, dispatcher, inputs.security)


def _sessions(inputs: Inputs, dispatcher: Dispatcher) -> Iterator[Session]:
    security, request = inputs.security, inputs.request
    for address in inputs.netconf:
        from ypbridge.client.receive.netconf import receive_netconf

        receive = partial(
            receive_netconf, address, security=security, request=request, rfc8641=inputs.rfc8641
        )
        yield Session("NETCONF", address, receive, dispatcher)
    for address in inputs.gnmi:
        from ypbridge.client.receive.gnmi import receive_gnmi

        receive = partial(receive_gnmi, address, security=security, request=request)
        yield Session("gNMI", address, receive, dispatcher)
