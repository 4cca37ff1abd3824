"""The page that Prometheus scrapes. It is made in slices, between which messages are received."""

import asyncio
import itertools
import time
from collections.abc import AsyncIterator, Callable, Iterable, Iterator
from contextlib import suppress
from typing import TypeVar

from aiohttp import web
from prometheus_client import generate_latest
from prometheus_client.core import Metric
from prometheus_client.registry import Collector

from ypbridge.client.decode.message import Address
from ypbridge.client.decode.paths import Place
from ypbridge.client.output import naming
from ypbridge.client.output.series import Series, SeriesStore, number_in
from ypbridge.client.web import serving

SWEEP_SECONDS = 10.0
SLICE_SECONDS = 0.002
SAMPLES_AT_ONCE = 250
MAX_SCRAPES = 2
SCRAPE_SECONDS = 60.0
#: The collector's own metrics. No router's can take such a name.
OWN_PREFIX = "ypbridge_collect_"
_CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

_T = TypeVar("_T")
#: By their labels: each series, and the name of its leaf.
_Family = dict[tuple[tuple[str, str], ...], tuple[Series, str]]


class _Families(Collector):
    def __init__(self, families: Iterable[Metric]) -> None:
        self._families = families

    def collect(self) -> Iterable[Metric]:
        return self._families


def page(store: SeriesStore, own: Callable[[], Iterable[Metric]]) -> Iterator[bytes]:
    """In pieces that each take little time to make. Many are empty."""
    yield from (b"" for _ in store.expire())
    families: dict[str, _Family] = {}
    for shared, series in store.subscriptions():
        yield from _gather(shared, series.copy(), families)
    for name in sorted(families):
        if not name.startswith(OWN_PREFIX):
            yield from _family(name, families.pop(name))
    yield generate_latest(_Families(own()))


def _gather(
    shared: dict[str, str], series: dict[Place, Series], families: dict[str, _Family]
) -> Iterator[bytes]:
    parent, pairs = None, tuple(shared.items())
    for number, (place, one) in enumerate(series.items()):
        if place[:-1] != parent:
            parent = place[:-1]
            pairs = tuple(naming.with_keys(shared, parent).items())
        # Subscriptions of one name may overlap, and Prometheus takes each series only once.
        family = families.setdefault(one.metric, {})
        if (other := family.get(pairs)) is None or other[0].updated < one.updated:
            family[pairs] = (one, place[-1][0])
        if number % SAMPLES_AT_ONCE == 0:
            yield b""


def _family(name: str, family: _Family) -> Iterator[bytes]:
    entries, is_first = iter(family.items()), True
    while some := list(itertools.islice(entries, SAMPLES_AT_ONCE)):
        metric = Metric(name, "Telemetry from a router", "unknown")
        for pairs, (one, leaf) in some:
            labels, value = dict(pairs), number_in(one.text)
            if value is None:
                labels, value = naming.with_label(labels, leaf, one.text), 1.0
            metric.add_sample(name, labels, value)
        text = generate_latest(_Families([metric]))
        # HELP and TYPE may stand only once.
        yield text if is_first else text.split(b"\n", 2)[2]
        is_first = False


async def _in_slices(work: Iterator[_T]) -> AsyncIterator[list[_T]]:
    while True:
        done, deadline = [], time.monotonic() + SLICE_SECONDS
        for each in work:
            done.append(each)
            if time.monotonic() > deadline:
                break
        if not done:
            return
        yield done
        await asyncio.sleep(0)


async def serve_prometheus(
    address: Address,
    store: SeriesStore,
    own: Callable[[], Iterable[Metric]],
    listening: Callable[[str], None],
) -> None:
    """Runs until cancelled."""
    scrapes = asyncio.Semaphore(MAX_SCRAPES)

    async def metrics(request: web.Request) -> web.StreamResponse:
        response = web.StreamResponse(headers={"Content-Type": _CONTENT_TYPE})
        async with asyncio.timeout(SCRAPE_SECONDS), scrapes:
            with suppress(ConnectionError):
                await response.prepare(request)
                async for some in _in_slices(page(store, own)):
                    if text := b"".join(some):
                        await response.write(text)
        return response

    application = web.Application()
    application.router.add_get("/metrics", metrics, allow_head=False)
    async with serving(application, address):
        listening(f"Prometheus metrics on http://{address}/metrics")
        while True:
            await asyncio.sleep(SWEEP_SECONDS)
            async for _ in _in_slices(store.expire()):
                pass
