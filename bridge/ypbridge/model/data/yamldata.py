"""YAML to RFC 7951 JSON and back, guided by the schema.

YAML's own guesses at a type are not used: to it, the name `no` is false and `010` is eight.
"""

import contextlib
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import yaml

from ypbridge.model.data.normalize import child_named
from ypbridge.model.data.periods import is_period, with_unit
from ypbridge.model.data.scalars import shown, typed
from ypbridge.model.data.tree import Tree
from ypbridge.model.errors import DataError
from ypbridge.model.schema.nodes import Kind, Node, Schema

MAX_YAML_DEPTH = 64
#: Both count an alias as all that it stands for.
MAX_YAML_NODES = 500_000
MAX_YAML_CHARACTERS = 4 << 20

# Only libyaml takes a tab within a value.
_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_CORE = "tag:yaml.org,2002:"
_TEXT_TAGS = ("!", f"{_CORE}str", f"{_CORE}binary")
_OTHER_TAGS = (None, *(_CORE + name for name in ("map", "seq", "int", "float", "bool", "null")))
_NULLS = ("", "~", "null", "Null", "NULL")
_BOOLEANS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_NUMBER = re.compile(r"-?[0-9]{1,19}(\.[0-9]{1,19})?")
_UNPRINTABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x84\x86-\x9f\ud800-\udfff\ufffe\uffff]")


class _Plain(str):
    """A scalar without quotes, whose type is for the schema to say."""


@dataclass
class _Part:
    value: Any
    nodes: int = 1
    characters: int = 0
    depth: int = 0


def parse_yaml(text: str) -> Any:
    """The one document, for `from_yaml`. Raises DataError, with the line and the column."""
    events = _events(text)
    documents = []
    for event in events:
        if isinstance(event, yaml.NodeEvent):
            value = _Composer(events).part(event, 0).value
            if not (isinstance(value, _Plain) and value == ""):
                documents.append(value)
            if documents[1:]:
                raise _error(event, "a second document begins; a configuration is one")
    return documents[0] if documents else {}


def has_comments(text: str) -> bool:
    """The parser passes over comments, so look for a `#` that is in no value."""
    values = (event.value for event in _events(text) if isinstance(event, yaml.ScalarEvent))
    return text.count("#") > sum(value.count("#") for value in values)


def from_yaml(schema: Schema, node: Node, value: Any) -> Any:
    """The content of a node as JSON has it. What does not fit stays, for validation to report."""
    is_null = isinstance(value, _Plain) and value in _NULLS
    if node.kind is Kind.ANYDATA:
        return {} if is_null else _untyped(value)
    if isinstance(value, list):
        if node.kind in (Kind.LIST, Kind.LEAF_LIST):
            return [from_yaml(schema, node, entry) for entry in value]
        return _untyped(value)
    if node.type is not None:
        return _scalar(schema, node, value) if isinstance(value, _Plain) else value
    if not isinstance(value, dict):
        return ([] if node.kind is Kind.LIST else {}) if is_null else value
    members = {}
    for name, content in value.items():
        try:
            child = child_named(node, name, "")
        except DataError:
            members[name] = _untyped(content)
        else:
            members[name] = from_yaml(schema, child, content)
    return members


def to_yaml(schema: Schema, tree: Tree) -> bytes:
    document = _with_units(schema.root, tree)
    options: Tree = {"sort_keys": False, "allow_unicode": True, "width": 1 << 20}
    # A bare `{}` would be taken for JSON.
    text = yaml.dump(document, Dumper=_Dumper, explicit_start=not tree, **options)
    return str(text).encode()


def _events(text: str) -> Iterator[Any]:
    if found := _UNPRINTABLE.search(text):
        line = text.count("\n", 0, found.start()) + 1
        reason = f"line {line}: the character U+{ord(found[0]):04X} is not allowed"
        raise DataError(reason, tag="malformed-message")
    try:
        yield from yaml.parse(text, _LOADER)
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark
        assert mark is not None
        lines = text.split("\n")
        line_text = "".join(lines[mark.line : mark.line + 1])
        cause = f"bad YAML: {error.problem}"
        if "nesting depth" in cause:
            cause = f"nested more than {MAX_YAML_DEPTH} deep"
        elif "\xa0" in "".join(lines[max(mark.line - 1, 0) : mark.line + 1]):
            cause += "; there is a no-break space (U+00A0) on this line or the one before"
        elif line_text.startswith("```"):
            cause = "``` is Markdown, not YAML"
        elif re.match(r" *\t", line_text):
            cause = "YAML is indented with spaces, not tabs"
        elif re.search(r": +[^\s'\"].*(: |\[)|(:|-) +[*@%`]", line_text):
            cause += "; a value with ': ' or brackets in it, or * or @ first, may need quotes"
        raise _error_at(mark, cause) from None
    except (yaml.YAMLError, ValueError) as error:
        raise DataError(
            f"bad YAML: {str(error).splitlines()[0]}", "", "malformed-message"
        ) from None


def _error(event: Any, cause: str, tag: str = "malformed-message") -> DataError:
    return _error_at(event.start_mark, cause, tag)


def _error_at(mark: Any, cause: str, tag: str = "malformed-message") -> DataError:
    return DataError(f"line {mark.line + 1}, column {mark.column + 1}: {cause}", tag=tag)


class _Composer:
    """Builds from events, so that a limit is met before the memory or the stack is spent."""

    def __init__(self, events: Iterator[Any]) -> None:
        self._events = events
        self._anchors: dict[str, _Part] = {}
        self._nodes = self._characters = 0

    def part(self, event: Any, above: int) -> _Part:
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise _error(event, f"no complete anchor {shown(event.anchor)} comes before this")
            return self._counted(self._anchors[str(event.anchor)], event, above)
        if event.tag not in (*_TEXT_TAGS, *_OTHER_TAGS):
            raise _error(event, f"the tag {shown(event.tag)} is unknown; if it is text, quote it")
        if isinstance(event, yaml.ScalarEvent):
            value = event.value if event.style or event.tag in _TEXT_TAGS else _Plain(event.value)
            part = self._counted(_Part(value, characters=len(value)), event, above)
        else:
            part = self._collection(event, above)
        if event.anchor:
            self._anchors[event.anchor] = part
        return part

    def _counted(self, part: _Part, event: Any, above: int) -> _Part:
        self._nodes += part.nodes
        self._characters += part.characters
        if above + part.depth > MAX_YAML_DEPTH:
            raise _error(event, f"nested more than {MAX_YAML_DEPTH} deep", "too-big")
        if self._nodes > MAX_YAML_NODES or self._characters > MAX_YAML_CHARACTERS:
            limit = f"{MAX_YAML_NODES} nodes and {MAX_YAML_CHARACTERS >> 20} MiB"
            raise _error(event, f"YAML has at most {limit}, with its aliases expanded", "too-big")
        return part

    def _collection(self, start: Any, above: int) -> _Part:
        whole = self._counted(_Part(None, depth=1), start, above)
        items = []
        while not isinstance(event := next(self._events), yaml.CollectionEndEvent):
            part = self.part(event, above + 1)
            items.append((event.start_mark, part.value))
            whole.nodes += part.nodes
            whole.characters += part.characters
            whole.depth = max(whole.depth, part.depth + 1)
        is_list = isinstance(start, yaml.SequenceStartEvent)
        whole.value = [value for _, value in items] if is_list else _mapping(items)
        return whole


def _mapping(items: list[tuple[Any, Any]]) -> Tree:
    merged: Tree = {}
    own: Tree = {}
    for (mark, name), (_, value) in zip(items[::2], items[1::2], strict=True):
        if not isinstance(name, str):
            raise _error_at(mark, f"expected a name, not {shown(name)}")
        if isinstance(name, _Plain) and name == "<<":
            for other in value if isinstance(value, list) else [value]:
                if not isinstance(other, dict):
                    raise _error_at(mark, f"<< merges mappings, not {shown(other)}")
                merged = other | merged
        elif name in own:
            raise _error_at(mark, f"{shown(name)} is given twice", "bad-element")
        else:
            own[str(name)] = value
    return merged | own


def _scalar(schema: Schema, leaf: Node, plain: _Plain) -> Any:
    assert leaf.type is not None
    if leaf.type.base == "boolean" and plain.lower() in _BOOLEANS:
        return _BOOLEANS[plain.lower()]
    if leaf.type.base == "empty" and plain in _NULLS:
        return [None]
    if plain in ("", "~"):
        return [] if leaf.kind is Kind.LEAF_LIST else None
    if leaf.type.members:
        with contextlib.suppress(DataError):
            return typed(schema, leaf, str(plain), as_text=True)[1]
    return str(plain)


def _untyped(value: Any) -> Any:
    """Where there is no schema, a scalar changes its type only if that keeps its spelling."""
    if isinstance(value, dict):
        return {name: _untyped(content) for name, content in value.items()}
    if isinstance(value, list):
        return [_untyped(entry) for entry in value]
    if not isinstance(value, _Plain):
        return value
    if number := _NUMBER.fullmatch(value):
        converted = float(value) if number[1] else int(value)
        return converted if str(converted) == value else str(value)
    if value == "":
        return {}
    return None if value in _NULLS else {"true": True, "false": False}.get(value, str(value))


def _with_units(node: Node, value: Any) -> Any:
    if isinstance(value, list):
        return [_with_units(node, entry) for entry in value]
    if node.children:
        return {name: _with_units(node.children[name], each) for name, each in value.items()}
    return with_unit(value) if is_period(node) else value


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: Any) -> bool:
        return True

    def represent_text(self, data: str) -> yaml.ScalarNode:
        # Only escapes keep every kind of line break as it is.
        return self.represent_scalar(f"{_CORE}str", data, None if data.isprintable() else '"')


_Dumper.add_representer(str, _Dumper.represent_text)
