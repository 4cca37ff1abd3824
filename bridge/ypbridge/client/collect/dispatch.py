"""The heart of `ypbridge collect`: checks each message, passes it on, and keeps count."""

import asyncio
import time
from collections import Counter
from collections.abc import Callable

from ypbridge.client.decode.errors import DecodeError
from ypbridge.client.decode.message import Address, Message, Problem
from ypbridge.client.state.sequence import SequenceTracker
from ypbridge.client.wording import counted, printable

#: Of each kind, at most this many warnings are shown in each interval. All are counted.
MAX_WARNINGS = 20
WARNING_SECONDS = 10.0
MAX_WARNING_LENGTH = 500


class Dispatcher:
    def __init__(self, say: Callable[[str], None], limit: int | None = None) -> None:
        self.outputs: list[Callable[[Message], None]] = []
        self.messages = 0
        #: Datagrams that the kernel had no room for.
        self.dropped = 0
        self.problems: Counter[Problem] = Counter()
        #: Set when `limit` messages have been passed on.
        self.full = asyncio.Event()
        self._say = say
        self._limit = limit
        self._sequences = SequenceTracker()
        self._interval_began = time.monotonic()
        self._shown: dict[str, list[str]] = {}

    @property
    def missing(self) -> int:
        return self._sequences.missing

    def deliver(self, message: Message) -> None:
        if self.full.is_set():
            return
        try:
            _ = message.body
        except DecodeError as error:
            which = "" if message.message_id is None else f"message {message.message_id} "
            self.problem(Problem.UNDECODABLE, f"{which}from {message.source}: {error}")
            return
        if not message.is_gnmi and (gap := self._sequences.check(message)):
            subscription = message.notification.subscription
            self.problem(Problem.GAP, f"from {message.source}, subscription {subscription}: {gap}")
        for output in self.outputs:
            output(message)
        self.messages += 1
        if self.messages == self._limit:
            self.full.set()

    def problem(self, kind: Problem, text: str) -> None:
        self.problems[kind] += 1
        self.warn(kind.value, text)

    def overflowed(self, address: Address, count: int) -> None:
        self.dropped += count
        remedy = "raise net.core.rmem_max, or share the routers among more collectors"
        self.warn("dropped datagram", f"the receive buffer of {address} was full: {remedy}")

    def listening(self, what: str) -> None:
        self._say(f"ready: {printable(what)}")

    def warn(self, kind: str, text: str) -> None:
        if time.monotonic() - self._interval_began > WARNING_SECONDS:
            self._interval_began = time.monotonic()
            self._shown.clear()
        shown = self._shown.setdefault(kind, [])
        if text not in shown and len(shown) < MAX_WARNINGS:
            shown.append(text)
            more = " (more of these are only counted)" if len(shown) == MAX_WARNINGS else ""
            self._say(f"warning: {kind}: {printable(text, MAX_WARNING_LENGTH)}{more}")

    def summary(self) -> str:
        parts = [counted(self.messages, "message")]
        for kind in Problem:
            if self.problems[kind]:
                missing = f" ({self.missing:,} missing)" if kind is Problem.GAP else ""
                parts.append(counted(self.problems[kind], kind.value) + missing)
        if self.dropped:
            parts.append(counted(self.dropped, "dropped datagram"))
        return ", ".join(parts)
