"""What a collector's file asks of gNMI, whichever collector it is for."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from ypbridge.client.decode.paths import WrittenPath, parse_path
from ypbridge.client.decode.sonic import is_target
from ypbridge.model.errors import FilterError, YpbridgeError
from ypbridge.model.schema.nodes import suggestion
from ypbridge.model.syntax.iregexp import Regex
from ypbridge.model.syntax.ypath import Step

MAX_PATHS = 10_000
_UNITS = {
    "ns": 1e-9,
    "us": 1e-6,
    "\u00b5s": 1e-6,
    "ms": 1e-3,
    "s": 1,
    "m": 60,
    "h": 3600,
    "d": 86400,
}
_PART = r"(\d{1,19}(?:\.\d{0,19})?|\.\d{1,19})(ns|us|\u00b5s|ms|s|m|h|d)"
_MODES = ("sample", "on-change", "target-defined")


@dataclass(frozen=True)
class Wanted:
    name: str
    prefix: str
    path: str
    #: sample, on-change or target-defined; or once or poll.
    mode: str
    #: Both in seconds.
    sample: float | None = None
    heartbeat: float | None = None
    suppress_redundant: bool = False
    updates_only: bool = False
    dscp: int | None = None
    origin: str = ""
    #: What is wrong with its subscription's settings. That spoils no other subscription.
    fault: str = ""
    #: One of the targets of SONiC's gNMI server. Any other is only a label.
    target: str = ""

    @property
    def written(self) -> WrittenPath:
        """The origin, prefix and path as one. Raises FilterError."""
        if self.fault:
            raise FilterError(self.fault)
        if "${" in self.prefix + self.path + self.origin:
            raise FilterError("variables are not expanded, so write the value in")
        if not self.path.isprintable():
            raise FilterError("it has a control character")
        prefix, path = parse_path(self.prefix), parse_path(self.path)
        origin = path.origin or prefix.origin or self.origin
        steps = (*prefix.steps, *path.steps)
        # SONiC's tables have capitals, and with YANG's names even a database is only a label.
        is_label = "_DB" in self.target and not (steps and steps[0].name[:1].isupper())
        return WrittenPath(origin if origin or is_label else self.target, steps)


def globs_as_regexes(path: WrittenPath) -> WrittenPath:
    """gNMI knows only a whole `*`, but routers take `Ethernet*` too."""

    def matcher(value: str | Regex) -> str | Regex:
        if not isinstance(value, str) or "*" not in value:
            return value
        return Regex(re.sub(r"[()+\-.?\[\\\]^{|}]", r"\\\g<0>", value).replace("*", ".*"))

    steps = (Step(step.name, tuple((k, matcher(v)) for k, v in step.keys)) for step in path.steps)
    return WrittenPath(path.origin, tuple(steps))


@dataclass
class Plan:
    wanted: list[Wanted] = field(default_factory=list)
    #: Whatever has no equivalent, or a different one. Settings are named, but never quoted.
    notes: list[str] = field(default_factory=list)

    def add(self, wanted: Wanted) -> None:
        if len(self.wanted) == MAX_PATHS:
            raise YpbridgeError(f"there are more than {MAX_PATHS:,} paths")
        self.wanted.append(wanted)

    def leave_out(
        self, place: str, names: Iterable[str], why: str = "no equivalent in Lite"
    ) -> None:
        if listed := ", ".join(names):
            self.notes.append(f"{place}: {why}: {listed}")


class Section:
    """One table of settings. It keeps track of those that nobody asked for."""

    def __init__(self, place: str, table: Any) -> None:
        if not isinstance(table, dict | None):
            raise YpbridgeError(f"{place} must be a table of settings")
        self.place = place
        self._values = {str(k).lower(): v for k, v in (table or {}).items() if v is not None}
        self._unread = dict.fromkeys(self._values)

    @property
    def unread(self) -> list[str]:
        return list(self._unread)

    def take(self, name: str) -> Any:
        self._unread.pop(name, None)
        return self._values.get(name)

    def text(self, name: str) -> str:
        value = self.take(name)
        if isinstance(value, dict | list):
            raise self.error(name, "must be one value")
        return "" if value is None else str(value).strip()

    def sonic_target(self, name: str) -> str:
        return self.text(name) if is_target(str(self._values.get(name))) else ""

    def texts(self, name: str) -> list[str]:
        value = self.take(name)
        items = value if isinstance(value, list) else [] if value is None else [value]
        if not all(isinstance(item, str | int) for item in items):
            raise self.error(name, "must be a list of strings")
        return [str(item).strip() for item in items]

    def tables(self, name: str) -> list[Any]:
        value = self.take(name)
        return value if isinstance(value, list) else [] if value is None else [value]

    def flag(self, name: str) -> bool | None:
        value = self.text(name).lower()
        if value not in ("", "true", "false", "1", "0"):
            raise self.error(name, "must be true or false")
        return value in ("true", "1") if value else None

    def mode(self, name: str, modes: tuple[str, ...] = _MODES) -> str:
        value = self.text(name).lower().replace("_", "-")
        if value and value not in modes:
            raise self.error(name, f"must be one of {', '.join(modes)}{suggestion(value, modes)}")
        return value

    def duration(self, name: str, bare_unit: float) -> float | None:
        """Go's durations, such as 1m30s. None for none, and for 0."""
        value = self.text(name)
        if re.fullmatch(r"\d{1,19}(\.\d{1,19})?|", value):
            return float(value or 0) * bare_unit or None
        if not re.fullmatch(f"(?:{_PART})+", value):
            hint = "; variables are not expanded, so write the value in" if "$" in value else ""
            raise self.error(name, f"must be a duration, such as 10s or 1m30s{hint}")
        return sum(float(n) * _UNITS[unit] for n, unit in re.findall(_PART, value)) or None

    def error(self, name: str, reason: str) -> YpbridgeError:
        return YpbridgeError(f"{self.place}: {name} {reason}")
