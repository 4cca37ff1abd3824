"""Tells whose messages come to the UDP port that all routers share."""

import asyncio
import re
import socket
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from ypbridge.client.compare.listen import Listener, Shared
from ypbridge.client.decode.errors import DecodeError
from ypbridge.client.decode.message import Address, Message, Problem
from ypbridge.transport.listening import unmapped

MAX_SENDERS_NAMED = 5
MAX_SENDERS = 10_000
_SOURCE = re.compile(r"(?:from|with) \[?(\S+?)\]?:(\d+)\b")


class Senders:
    """By address, or else by the host name in the envelope."""

    def __init__(self, shared: Shared, listeners: Sequence[Listener]) -> None:
        self._shared = shared
        self._listeners = listeners
        self._by_address: dict[str, list[Listener]] = {}
        self._known: dict[Address, Listener | None] = {}
        self._strangers: dict[str, None] = {}
        #: A lone sender may be a lone router under another address, or a relay. Among several, not.
        self._may_adopt = len(listeners) == 1
        self._adopted: str | None = None

    async def resolve(self) -> None:
        async def resolve(listener: Listener) -> None:
            with suppress(OSError, UnicodeError):
                found = await asyncio.get_running_loop().getaddrinfo(
                    *listener.router.gnmi, type=socket.SOCK_DGRAM
                )
                for host in {unmapped(str(each[4][0])) for each in found}:
                    self._by_address.setdefault(host, []).append(listener)

        await asyncio.gather(*map(resolve, self._listeners))

    @property
    def notes(self) -> list[str]:
        named = ", ".join(self._strangers)
        return [f"Messages from other routers are left out: {named}."] if named else []

    def deliver(self, message: Message) -> None:
        if message.source not in self._known:
            if len(self._known) >= MAX_SENDERS:
                self._known.clear()
            self._known[message.source] = self._identify(message)
        if listener := self._known[message.source]:
            listener.deliver(message)

    def problem(self, kind: Problem, text: str) -> None:
        named = _SOURCE.search(text)
        source = Address(named[1], int(named[2])) if named else Address("", 0)
        owners = self._by_address.get(source.host, [])
        if listener := self._known.get(source, owners[0] if len(owners) == 1 else None):
            listener.problem(kind, text)
        else:
            self._shared.hint = self._shared.hint or f"{kind.value} {text}"

    def listening(self, what: str) -> None:
        pass

    def _identify(self, message: Message) -> Listener | None:
        host = message.source.host
        owners = self._by_address.get(host, [])
        if len(owners) != 1 and len(self._listeners) > 1:
            owners = self._named_in(message, owners or self._listeners)
        if self._adopted not in (None, host):
            self._note_stranger(str(self._adopted))
            self._known, self._adopted = {}, None
            self._listeners[0].disown()
        elif self._adopted or (self._may_adopt and not owners):
            self._adopted, owners = host, [self._listeners[0]]
        self._may_adopt = False
        if len(owners) == 1:
            return owners[0]
        self._note_stranger(host)
        return None

    def _named_in(self, message: Message, listeners: Sequence[Listener]) -> list[Listener]:
        try:
            name = _short(replace(message).notification.hostname or "")
        except DecodeError:
            return []
        return [
            each
            for each in listeners
            if name and name in (_short(each.router.name), _short(each.router.gnmi.host))
        ]

    def _note_stranger(self, host: str) -> None:
        if len(self._strangers) < MAX_SENDERS_NAMED:
            self._strangers[host] = None
        self._shared.hint = (
            f"messages came from {', '.join(self._strangers)}, which is not this router's address "
            "alone: set its receiver's source-address, or name the target by its host name"
        )


def _short(name: str) -> str:
    return name.partition(":")[0].partition(".")[0].lower()
