"""Paths for SONiC's own gNMI server. The SONiC plugin says what they mean.

Its target is written where an origin would be, as in `COUNTERS_DB:/COUNTERS/Ethernet*`.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from importlib.metadata import entry_points
from typing import Any, Protocol

from ypbridge.client.decode.paths import WrittenPath
from ypbridge.model.errors import DataError, FilterError
from ypbridge.model.syntax.ypath import Step

ORIGIN = "sonic-db"
#: Seconds. The shortest interval of samples, which is also the one if none is given.
SONIC_PERIOD = 1.0
_TARGET = re.compile(r"OTHERS|EVENTS|SHOW|[A-Z0-9_]+_DB(/\w+)?")

#: A table's database, name and view; a row's key; a field's name, or None for the whole row.
Cell = tuple[tuple[str, str, str], str, str | None]


class SonicPath(Protocol):
    #: None for all of them.
    asic: str | None
    #: Whether its data announces no change.
    is_sampled: bool
    #: Whether its replies can name a port by its alias.
    has_aliases: bool

    @property
    def selected(self) -> list[tuple[Step, ...]]:
        """Paths in `ypbridge-sonic` that hold all of it."""

    @property
    def notes(self) -> Iterator[str]:
        """What somebody who subscribes to those should know."""

    def holds(self, cell: Cell, aliases: Mapping[str, str]) -> bool: ...

    def grows(self, field: str) -> bool: ...

    def cells(
        self, value: Any, below: Sequence[str], aliases: Mapping[str, str]
    ) -> Iterator[tuple[Cell, dict[str, str]]]: ...


def is_target(name: str) -> bool:
    return _TARGET.fullmatch(name) is not None


def request_of(path: WrittenPath) -> tuple[str, ...]:
    """What paths must have in common to share a gNMI request. Empty for all YANG paths."""
    if path.origin == ORIGIN:
        return ORIGIN, *(step.name for step in path.steps[:2])
    return (path.origin,) if is_target(path.origin) else ()


@lru_cache(maxsize=1024)
def sonic_path(path: WrittenPath) -> SonicPath | None:
    """None for any other path. Raises FilterError."""
    if path.origin != ORIGIN and not is_target(path.origin):
        return None
    origin, target = (ORIGIN, "") if path.origin == ORIGIN else ("", path.origin)
    elements = [(step.name, {k: str(v) for k, v in step.keys}) for step in path.steps]
    source = entry_points(group="ypbridge.sources")["sonic"].load()
    try:
        found: SonicPath = source.read_path(origin, target, elements)
    except DataError as error:
        raise FilterError(str(error)) from None
    return found
