"""What the listener tells a router's judge, and what it is told back."""

from dataclasses import dataclass
from typing import NamedTuple

from ypbridge.client.compare.report import Findings, RouterResult
from ypbridge.client.compare.traffic import Meter
from ypbridge.client.decode.message import Message, Problem
from ypbridge.client.receive.request import Request


class Opened(NamedTuple):
    """A gNMI call, with the numbers of its paths."""

    call: int
    request: Request
    paths: tuple[int, ...]


class Heard(NamedTuple):
    call: int
    message: Message


class Closed(NamedTuple):
    call: int
    refusal: str | None = None


class Window(NamedTuple):
    """The time to compare, by this machine's clock."""

    start: float
    end: float


class Trouble(NamedTuple):
    kind: Problem
    text: str


#: A bare message is one of Lite or RFC 8641.
Event = Opened | Heard | Closed | Window | Trouble | Message


class Status(NamedTuple):
    gnmi_has_state: bool = False
    lite_has_state: bool = False
    #: The shortest that a configured subscription announced.
    period: float | None = None
    leaves: int = 0
    differences: int = 0


@dataclass
class Outcome:
    router: RouterResult
    findings: Findings
    meter: Meter
    matched: int
    coalesced: int
    gauges: int
    no_equivalent: dict[str, set[str]]
    notes: list[str]
    unused_ignores: set[str]
