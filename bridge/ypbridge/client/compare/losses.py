"""The messages that did not come, or could not be read."""

import re
from dataclasses import dataclass

from ypbridge.client.compare.history import LITE
from ypbridge.client.compare.report import MAX_FINDINGS
from ypbridge.client.decode.message import Message, Problem
from ypbridge.client.state.sequence import Gap, SequenceTracker

_INCOMPLETE = re.compile(r"message (\d+) from (\S+):")
_MAX_SOURCES = 1000


@dataclass
class _Loss:
    protocol: str
    detail: str
    subscription: str = ""
    gap: Gap | None = None
    #: How many of its messages have not come late either.
    missing: int = 1


class Losses:
    def __init__(self) -> None:
        self.strays = 0
        self._losses: list[_Loss] = []
        self._beyond_limit = 0
        self._sequences = SequenceTracker()
        self._first_ids: dict[str, int] = {}

    def __len__(self) -> int:
        return len(self._losses) + self._beyond_limit

    def listed(self) -> list[tuple[str, str]]:
        """The protocol and the cause of each of the first."""
        return [(loss.protocol, loss.detail) for loss in self._losses]

    def add(self, protocol: str, detail: str) -> None:
        self._keep(_Loss(protocol, detail))

    def follow(self, protocol: str, message: Message) -> int:
        """How many messages this one shows to be missing: -1 if it is itself a latecomer."""
        if message.message_id is not None and len(self._first_ids) < _MAX_SOURCES:
            self._first_ids.setdefault(str(message.source), message.message_id)
        before, which = self._sequences.missing, message.notification.subscription
        if gap := self._sequences.check(message):
            detail = f"{protocol} lost updates of subscription {which}: {gap}"
            self._keep(_Loss(protocol, detail, which, gap, gap.count))
        elif self._sequences.missing < before:
            self._fill(message)
        return self._sequences.missing - before

    def problem(self, kind: Problem, text: str) -> None:
        self.strays += kind is Problem.STRAY
        if kind is Problem.INCOMPLETE and (named := _INCOMPLETE.match(text)):
            # The message that was under way when listening began is not lost.
            first = self._first_ids.get(named[2])
            if first is None or (int(named[1]) - first) % 2**32 >= 2**31:
                return
        if kind in (Problem.INCOMPLETE, Problem.UNDECODABLE):
            self.add(LITE, f"{kind.value}: {text}")

    def _keep(self, loss: _Loss) -> None:
        if len(self._losses) < MAX_FINDINGS:
            self._losses.append(loss)
        else:
            self._beyond_limit += 1

    def _fill(self, message: Message) -> None:
        sequence, which = message.notification.sequence, message.notification.subscription
        number = (message.message_id if sequence is None else sequence) or 0
        gaps = [
            loss
            for loss in reversed(self._losses)
            if loss.gap and (number - loss.gap.first) % 2**32 < loss.gap.count
        ]
        if loss := min(gaps, key=lambda loss: loss.subscription != which, default=None):
            loss.missing -= 1
            if not loss.missing:
                self._losses.remove(loss)
