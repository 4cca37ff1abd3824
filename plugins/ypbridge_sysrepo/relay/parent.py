"""The agent, as the relay sees it."""

import contextlib
import itertools
import os
import queue
import threading
import time
from pathlib import Path
from typing import Any, BinaryIO

import orjson

from ypbridge.model.errors import DataError
from ypbridge_sysrepo.relay.messages import LENGTH, framed

#: sysrepo's callers give up on a callback after 5 s.
PATIENCE_SECONDS = 4.0
#: While waiting, how often to look whether the agent has been stopped or has gone.
GLANCE_SECONDS = 0.05


class NoAnswer(Exception):
    """The agent is stopped, stalled or gone."""


class Parent:
    """`ask`, `tell` and `warn` are for any thread, and never block on the pipe."""

    def __init__(self, incoming: BinaryIO, outgoing: BinaryIO) -> None:
        self._incoming = incoming
        self._state = Path(f"/proc/{os.getppid()}/stat")
        self._numbers = itertools.count()
        self._waiting: dict[int, queue.SimpleQueue[Any]] = {}
        #: Until the agent answers what it was late for, nobody else is kept waiting.
        self._late = False
        self._gone = False
        self._warning = ""
        self._outbox = queue.SimpleQueue[bytes]()
        threading.Thread(target=self._write, args=[outgoing], daemon=True).start()

    def receive(self) -> Any:
        """The next message. Raises EOFError once the agent has gone."""
        (length,) = LENGTH.unpack(self._read(LENGTH.size))
        return orjson.loads(self._read(length))

    def pass_on_answers(self) -> None:
        """Returns when the agent has gone."""
        with contextlib.suppress(EOFError):
            while True:
                answer = self.receive()
                if (waiting := self._waiting.get(answer["number"])) is not None:
                    waiting.put(answer)
                self._late = False
        self._gone = True

    def tell(self, kind: str, **content: Any) -> None:
        self._outbox.put(framed({"kind": kind, **content}))

    def warn(self, text: str) -> None:
        """For the agent's log. A repeat is dropped, as each read of a client may cause one."""
        if text != self._warning:
            self._warning = text
            self.tell("warning", text=text)

    def ask(self, question: str, *arguments: Any) -> Any:
        """Raises the agent's DataError, or NoAnswer."""
        if self._late or self._is_away():
            raise NoAnswer
        number, until = next(self._numbers), time.monotonic() + PATIENCE_SECONDS
        answers = self._waiting[number] = queue.SimpleQueue()
        try:
            self.tell(
                "question", question=question, arguments=arguments, number=number, until=until
            )
            while time.monotonic() < until and not self._is_away():
                with contextlib.suppress(queue.Empty):
                    return _outcome(answers.get(timeout=GLANCE_SECONDS))
            self._late = True
            if not answers.empty():
                self._late = False
                return _outcome(answers.get())
        finally:
            del self._waiting[number]
        self.warn("the agent was too slow for sysrepo, whose users went on without it")
        raise NoAnswer

    def _is_away(self) -> bool:
        """Whether it has gone, or is held by a signal or a debugger."""
        try:
            return self._gone or self._state.read_bytes().rpartition(b") ")[2][:1] in b"Tt"
        except OSError:
            return self._gone

    def _read(self, size: int) -> bytes:
        if len(data := self._incoming.read(size)) < size:
            raise EOFError
        return data

    def _write(self, outgoing: BinaryIO) -> None:
        with contextlib.suppress(OSError):
            while True:
                outgoing.write(self._outbox.get())
                outgoing.flush()


def _outcome(answer: Any) -> Any:
    if answer.get("expired"):
        raise NoAnswer
    if (refusal := answer.get("refusal")) is None:
        return answer["result"]
    error = DataError(refusal["reason"], refusal["path"], refusal["tag"])
    vars(error)["app_tag"] = refusal["app-tag"]
    raise error
