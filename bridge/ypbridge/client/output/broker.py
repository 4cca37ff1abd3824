"""The IETF's message, key and topic for a notification on a message broker.

The message is that of draft-ietf-nmop-message-broker-telemetry-message-05. Key and topic are those
of draft-ietf-nmop-yang-message-broker-message-key.
"""

import re
import time
from collections import OrderedDict
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, lru_cache
from typing import Any, NamedTuple

from ypbridge.client.decode.envelope import local_name
from ypbridge.client.decode.leaves import schema_node
from ypbridge.client.decode.message import Message
from ypbridge.client.output.lines import router_name
from ypbridge.client.output.record import ascii_json, timestamp
from ypbridge.client.output.rooted import Piece, listed, pieces
from ypbridge.client.output.terms import STARTS, terms_of
from ypbridge.model.data import tree
from ypbridge.model.errors import FilterError
from ypbridge.model.schema.library import full_schema
from ypbridge.model.syntax.ypath import Step

#: Kafka's own limit.
MAX_TOPIC_LENGTH = 249
MAX_TOPICS = 1000
MAX_SUBSCRIPTIONS = 100_000
_HASH_LENGTH = 8
_NAME = re.compile(r"(?:[A-Za-z_][\w.-]*:)?[A-Za-z_][\w.-]*", re.ASCII)
_LITERAL = re.compile(r"""'(?:[^'\\]|\\.)*+'|"[^"]*+\"""", re.DOTALL)
_PREDICATE = re.compile(r"\[[^\[\]]*+\]")
_NOT_IN_TOPICS = re.compile(r"[^A-Za-z0-9._-]")

#: A schema path. Each member names its module if that differs from its parent's (RFC 7951 §4).
_Branch = tuple[str, ...]


class Record(NamedTuple):
    topic: str
    key: str
    value: bytes


class BrokerFormat:
    """`other_topic` is for the notifications that are about no path."""

    def __init__(self, prefix: str, other_topic: str, warn: Callable[[str], None]) -> None:
        self._prefix = f"{prefix}-" if prefix else ""
        self._other_topic = self._prefix + other_topic
        self._warn = warn
        self._topics: dict[_Branch, str] = {}
        self._filters: OrderedDict[object, tuple[_Branch, ...]] = OrderedDict()
        self._sequence = 0
        _modules_by_prefix()  # Loading the schema would hold up the first messages.

    def records(self, message: Message) -> Iterator[Record]:
        """One for each topic. Only a filter that is a union has several."""
        subscribed = self._subscribed(message)
        found: dict[_Branch, set[str]] = {}
        # A message with a malformed path is passed on all the same.
        with suppress(FilterError):
            for piece in pieces(message.notification):
                for branch in subscribed or _outermost(piece):
                    if instances := set(_instances(branch, piece)):
                        found.setdefault(branch, set()).update(instances)
        by_topic: dict[str, set[str]] = {}
        for branch, instances in (found or {b: {"/" + "/".join(b)} for b in subscribed}).items():
            by_topic.setdefault(self._topic(branch), set()).update(instances)
        for topic, instances in (by_topic or {self._other_topic: set()}).items():
            subscription, paths = message.notification.subscription, " | ".join(sorted(instances))
            lines = (
                line.replace("\n", " ") for line in (router_name(message), subscription, paths)
            )
            yield Record(topic, "\n".join(lines), self._value(message))

    def _subscribed(self, message: Message) -> tuple[_Branch, ...]:
        notification = message.notification
        session = message.source.port if message.transport == "netconf" else None
        key = hash((message.source.host, session, notification.hostname, notification.subscription))
        if notification.name in STARTS:
            self._filters[key] = _branches(terms_of(notification).filter)
            if len(self._filters) > MAX_SUBSCRIPTIONS:
                self._filters.popitem(last=False)
        if key not in self._filters:
            return ()
        self._filters.move_to_end(key)
        return self._filters[key]

    def _topic(self, branch: _Branch) -> str:
        if branch not in self._topics:
            if len(self._topics) >= MAX_TOPICS:
                self._warn(
                    f"there are {MAX_TOPICS:,} topics; other paths go to {self._other_topic}"
                )
                return self._other_topic
            room = MAX_TOPIC_LENGTH - len(self._prefix)
            self._topics[branch] = self._prefix + _topic_name(branch, room)
        return self._topics[branch]

    def _value(self, message: Message) -> bytes:
        self._sequence = (self._sequence + 1) % 2**32
        exported = message.notification.event_time
        metadata: dict[str, Any] = {
            "node-export-timestamp": None if exported is None else timestamp(exported),
            "collection-timestamp": timestamp(message.received) or timestamp(time.time()),
            "notification-event": "log",
            "sequence-number": self._sequence,
            "session-protocol": "yang-push",
            "export-address": message.source.host,
            "export-port": message.source.port,
        }
        if (here := message.destination) is not None:
            is_any = here.host in ("0.0.0.0", "::")
            metadata["collection-address"] = None if is_any else here.host
            metadata["collection-port"] = here.port
        known = {name: value for name, value in metadata.items() if value is not None}
        content = {"telemetry-message-metadata": known, "payload": message.body}
        return ascii_json({"ietf-telemetry-message:message": content})


def _topic_name(branch: _Branch, room: int) -> str:
    modules, words = full_schema().modules, []
    for member in branch:
        module, _, name = member.rpartition(":")
        words += [modules[module].prefix if module in modules else module, name]
    topic = _NOT_IN_TOPICS.sub("_", "-".join(filter(None, words)))
    if len(topic) <= room:
        return topic
    start = topic[: room - 1 - _HASH_LENGTH]
    digest = f"{_fnv1a('/' + '/'.join(branch)):016x}"[:_HASH_LENGTH]
    return f"{start.rpartition('-')[0] or start}-{digest}"


def _fnv1a(text: str) -> int:
    value = 0xCBF29CE484222325
    for octet in text.encode():
        value = (value ^ octet) * 0x100000001B3 % 2**64
    return value


@cache
def _modules_by_prefix() -> dict[str, str]:
    return {module.prefix: name for name, module in full_schema().modules.items()}


@lru_cache(maxsize=1024)
def _branches(expression: str) -> tuple[_Branch, ...]:
    """The paths of a filter, up to any wildcard. Empty, unless it is a union of plain paths."""
    text, removed = _LITERAL.sub("", expression), 1
    while removed:
        text, removed = _PREDICATE.subn("", text)
    branches = []
    for path in text.split("|"):
        plain = re.split(r"/(?:[\w.-]+:)?\*|//|/\.\.\.", path.strip())[0]
        branches.append(_spelt(tuple(plain.strip("/").split("/"))))
    return tuple(dict.fromkeys(branches)) if all(branches) else ()


def _spelt(steps: tuple[str, ...]) -> _Branch:
    """Empty if they are not the names of nodes, with a module for the first."""
    branch, above = [], ""
    for step in steps:
        if not _NAME.fullmatch(step):
            return ()
        module, _, name = step.rpartition(":")
        # An XPath in XML has prefixes where one in JSON has modules.
        module = _modules_by_prefix().get(module, module) or above
        if not module:
            return ()
        branch.append(name if module == above else f"{module}:{name}")
        above = module
    return tuple(branch)


def _outermost(piece: Piece) -> Iterator[_Branch]:
    """In place of a filter that is not known: the first lists, or containers with leaves."""

    def descend(path: tuple[str, ...], value: Any) -> Iterator[tuple[str, ...]]:
        inner = {m: v for m, v in value.items() if listed(v)} if isinstance(value, dict) else {}
        if not inner or len(inner) < len(value) or _keys_in_schema(tuple(map(local_name, path))):
            yield path
        else:
            for member, content in inner.items():
                yield from descend((*path, member), content)

    names = tuple(step.name for step in piece.target)
    depth = next((n for n, step in enumerate(piece.target, 1) if step.keys), None)
    if depth or not piece.data:
        paths = [names[:depth]]
    else:
        paths = list(descend(tuple(step.name for step in piece.base), piece.data))
    return filter(None, map(_spelt, paths))


def _instances(branch: _Branch, piece: Piece) -> Iterator[str]:
    """The instances of the branch that a piece holds, or deletes."""
    names = tuple(map(local_name, branch))
    if any(name != local_name(step.name) for name, step in zip(names, piece.target, strict=False)):
        return

    def descend(path: str, depth: int, node: dict[str, Any]) -> Iterator[str]:
        if depth == len(branch):
            yield path
            return
        value = next((v for m, v in node.items() if local_name(m) == names[depth]), None)
        here, entries = f"{path}/{branch[depth]}", listed(value)
        if not entries:
            yield from [here] if value is not None and depth + 1 == len(branch) else []
            return
        keys = _keys_in_schema(names[: depth + 1])
        if not keys and depth < len(piece.target):
            keys = tuple(local_name(key) for key, _ in piece.target[depth].keys if key != "0")
        if not keys and isinstance(value, list):
            keys = ("name",) if "name" in entries[0] else tuple(entries[0])[:1]
        for entry in entries:
            given = "".join(_predicate(key, tree.text(entry[key])) for key in keys if key in entry)
            yield from descend(here + given, depth + 1, entry)

    def written(steps: tuple[Step, ...]) -> str:
        return "".join(
            f"/{member}{_predicates(names[:depth], step)}"
            for depth, (member, step) in enumerate(zip(branch, steps, strict=False), 1)
        )

    is_one = len(piece.target) >= len(branch) and (
        len(piece.target) > len(branch) or piece.target[-1].keys
    )
    if is_one or (piece.target and not piece.data):
        # A deleted entry has the key that its leaves had.
        yield written(piece.target) + "".join(f"/{each}" for each in branch[len(piece.target) :])
    else:
        yield from descend(written(piece.base), min(len(piece.base), len(branch)), piece.data)


def _keys_in_schema(names: tuple[str, ...]) -> tuple[str, ...]:
    node = schema_node(names)
    return node.keys if node else ()


def _predicates(names: tuple[str, ...], step: Step) -> str:
    given = {local_name(key): value for key, value in step.keys if isinstance(value, str)}
    known = _keys_in_schema(names)
    if "0" in given:
        # RESTCONF gives the keys in the schema's order.
        given = dict(zip(known or ("name",), given.values(), strict=False))
    return "".join(_predicate(key, given[key]) for key in known or given if key in given)


def _predicate(key: str, value: str) -> str:
    if "'" not in value:
        return f"[{key}='{value}']"
    if '"' not in value:
        return f'[{key}="{value}"]'
    parts = ""","'",""".join(f"'{part}'" for part in value.split("'"))
    return f"[{key}=concat({parts})]"
