"""Writes what was read from sysrepo into the store without holding up the event loop."""

import asyncio
import time
from collections.abc import AsyncIterator, Iterable, Mapping
from typing import Any, TypeVar

from ypbridge.engine.slices import SLICE_SECONDS, sliced
from ypbridge.engine.store import Author, Layer
from ypbridge.model.data.tree import Key
from ypbridge.model.schema.nodes import Node

T = TypeVar("T")


async def paced(items: Iterable[T]) -> AsyncIterator[T]:
    """The items, with a turn for other tasks whenever work on them has taken a slice of time."""
    pause_at = time.monotonic() + SLICE_SECONDS
    for item in items:
        yield item
        if time.monotonic() > pause_at:
            await asyncio.sleep(0)
            pause_at = time.monotonic() + SLICE_SECONDS


async def replace(
    layer: Layer, table: Node, values: Mapping[Key, Any], author: Author | None = None
) -> None:
    """`Layer.replace`, a slice at a time."""
    await sliced(layer.replacing(table, values, author))


def module_of(table: Node) -> str:
    """The module under which sysrepo keeps a table: that of its top-level node."""
    return table.lineage[0].module
