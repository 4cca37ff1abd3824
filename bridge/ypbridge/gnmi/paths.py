"""The paths of a request, and the schema nodes that they name (gNMI §2.2.2, §2.7)."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from grpc import StatusCode

from ypbridge.gnmi.errors import Refusal, exhausted, invalid, unimplemented
from ypbridge.gnmi.keys import KeyPattern, echo_of, read_key
from ypbridge.model.schema.modules import source_of
from ypbridge.model.schema.nodes import Kind, Node, Schema, suggestion

MAX_PATHS = 256
MAX_ELEMENTS = 32
MAX_PATH_BYTES = 4096
MAX_DESCENTS = 4
#: How many schema nodes the wildcards of one path may stand for.
MAX_MATCHES = 1024

ANY, DESCEND = "*", "..."
OPENCONFIG, RFC7951 = "openconfig", "rfc7951"


@dataclass(frozen=True)
class Element:
    name: str
    keys: tuple[tuple[str, str], ...]

    def __str__(self) -> str:
        escaped = ((k, v.replace("\\", "\\\\").replace("]", "\\]")) for k, v in self.keys)
        return self.name + "".join(f"[{key}={value}]" for key, value in escaped)


@dataclass(frozen=True)
class Pattern:
    """A request's prefix and one of its paths, joined."""

    origin: str
    #: Replies carry the origin where the request did.
    origin_in_prefix: bool
    elements: tuple[Element, ...]
    #: It is read and answered as --gnmi-interop has it.
    interop: bool = False

    def __str__(self) -> str:
        path = f"{self.origin}{':' * bool(self.origin)}/{'/'.join(map(str, self.elements))}"
        return path if path.isprintable() else repr(path)


@dataclass(frozen=True)
class Match:
    """A node that a pattern names."""

    node: Node
    #: The keys of all lists from the top down to the node.
    keys: tuple[KeyPattern, ...] = ()
    #: The nodes on the way that the pattern names outright, as it spells them.
    spelling: tuple[tuple[Node, str], ...] = ()
    #: The pattern goes on into this node, which has no schema or no keys to follow it by.
    overshot: bool = False
    #: The key leaves whose values replies spell as the pattern does: the data's, and the pattern's.
    echoes: tuple[tuple[Node, str, str], ...] = ()


class UnknownPath(Refusal):
    def __init__(self, reason: str) -> None:
        super().__init__(StatusCode.UNIMPLEMENTED, reason)


def read_patterns(
    prefix: Any, paths: Sequence[Any], limit: int = MAX_PATHS, interop: bool = False
) -> list[Pattern]:
    if len(paths) > limit:
        raise exhausted(f"a request has at most {limit} paths, not {len(paths)}")
    return [_of_nodes(read_pattern(prefix, path, interop)) for path in paths]


def read_pattern(prefix: Any, path: Any, interop: bool = False) -> Pattern:
    if len(prefix.elem) + len(path.elem) > MAX_ELEMENTS:
        raise exhausted(f"a path has at most {MAX_ELEMENTS} elements")
    if prefix.ByteSize() + path.ByteSize() > MAX_PATH_BYTES:
        raise exhausted(f"a path has at most {MAX_PATH_BYTES} bytes")
    if any(part.element and not part.elem for part in (prefix, path)):
        raise invalid("the obsolete field `element` of a path is not read: use `elem`")
    elements = [Element(e.name, tuple(sorted(e.key.items()))) for e in (*prefix.elem, *path.elem)]
    if elements == [Element("", ())]:  # What some clients make of "/".
        elements = []
    pattern = Pattern(prefix.origin or path.origin, bool(prefix.origin), tuple(elements), interop)
    # The same origin twice is against §2.7 too, but Telegraf and pygnmi can send it.
    if path.origin not in ("", pattern.origin):
        raise invalid(f"{pattern}: the prefix has an origin, so the path cannot have another")
    return pattern


def _of_nodes(pattern: Pattern) -> Pattern:
    for element in pattern.elements:
        if not element.name or any(character in element.name for character in "/[]"):
            raise invalid(f"{pattern}: {element.name!r} is not the name of one node")
        if element.name == DESCEND and element.keys:
            raise invalid(f"{pattern}: '...' cannot have keys")
    if sum(element.name == DESCEND for element in pattern.elements) > MAX_DESCENTS:
        raise exhausted(f"{pattern}: a path has '...' at most {MAX_DESCENTS} times")
    return pattern


def served_models(schema: Schema) -> dict[str, tuple[str, str]]:
    """The organization and the version of each module, mounted ones too."""
    with_nodes = {node.module for node in schema.root.walk()}
    return {
        name: (module.organization, module.version or module.revision)
        for name, module in schema.modules.items()
        if module.implemented or name in with_nodes
    }


def read_models(schema: Schema, use_models: Sequence[Any]) -> frozenset[str] | None:
    """The modules that a request is confined to, if it is (gNMI §2.6)."""
    names = frozenset(model.name for model in use_models)
    served = served_models(schema) if names else {}
    for name in sorted(names - served.keys()):
        raise unimplemented(f"use_models: no model {name[:100]!r}{suggestion(name, served)}")
    return names or None


def resolve(schema: Schema, pattern: Pattern, models: frozenset[str] | None = None) -> list[Match]:
    """The nodes that the pattern names: all in the agent's OpenConfig, or all among the rest."""
    searches = [_Search(schema, pattern, tops) for tops in _roots(schema, pattern)]
    searches.sort(key=lambda s: models is not None and all(t.module not in models for t in s.tops))
    for search in searches:
        if matches := search.run():
            return matches
    raise max(searches, key=lambda search: search.reached).refusal


def is_reported_only(node: Node) -> bool:
    """Whether it is OpenConfig that the agent's sources fill, with `config` as it is in use."""
    top = node.lineage[0]
    return top.is_sourced and top.module.startswith(OPENCONFIG)


def _roots(schema: Schema, pattern: Pattern) -> list[list[Node]]:
    """The top-level nodes that the origin allows, in groups to try in turn."""
    tops = schema.root.children.values()
    reported, own = list(filter(is_reported_only, tops)), [t for t in tops if not t.by_name_only]
    origin = pattern.origin
    spelt = {origin, *(first.name.rpartition(":")[0] for first in pattern.elements[:1])}
    own += [t for t in tops if t.by_name_only and t.module in spelt and t not in reported]
    if origin == OPENCONFIG and not (pattern.elements and ":" in pattern.elements[0].name):
        return [reported, [top for top in own if top.module.startswith(OPENCONFIG)]]
    if origin in ("", OPENCONFIG):
        return [reported, own]
    if origin == RFC7951:
        return [own, reported]
    modules = _modules_called(schema, origin)
    if origin.startswith(f"{OPENCONFIG}-") and pattern.interop and pattern.elements:
        # Routers take any of these for `openconfig`, so collectors' files have the wrong ones too.
        named = [top for top in tops if top.module in modules]
        return [named, reported, [top for top in own if top.module.startswith(OPENCONFIG)]]
    if origin.startswith(f"{OPENCONFIG}-") and not modules:
        hint = _source_for(schema, pattern) or suggestion(origin, served_models(schema))
        raise UnknownPath(f"{pattern}: this origin is not served{hint}")
    if not modules:
        hint = suggestion(origin, [OPENCONFIG, RFC7951, *served_models(schema)])
        hint = hint or f"; use {OPENCONFIG}, {RFC7951} or a module's name"
        raise UnknownPath(f"{pattern}: unknown origin{hint}")
    defined = [[top for top in tops if top.module in modules] for tops in (reported, own)]
    if any(defined):
        return defined
    return [
        [t for t in tops if any(n.module in modules for n in t.walk())] for tops in (reported, own)
    ]


def _source_for(schema: Schema, pattern: Pattern) -> str:
    """Which source would bring the OpenConfig tree that the pattern is in, if that is absent."""
    names = [element.name.rpartition(":")[2] for element in pattern.elements]
    present = {top.name for top in schema.root.children.values() if OPENCONFIG in top.module}
    source = source_of(names)
    return f"; /{names[0]} needs --source {source}" if source and names[0] not in present else ""


def _modules_called(schema: Schema, label: str) -> set[str]:
    """Clients qualify names with a module's name or, as in YANG itself, with its prefix."""
    if label in schema.modules:
        return {label}
    return {name for name, module in schema.modules.items() if module.prefix == label}


class _Search:
    def __init__(self, schema: Schema, pattern: Pattern, tops: list[Node]) -> None:
        self.tops = tops
        #: How many elements matched, and why the next one did not.
        self.reached = 0
        self.refusal: Refusal = UnknownPath(f"{pattern}: this origin has no data")
        self._schema = schema
        self._pattern = pattern

    def run(self) -> list[Match]:
        elements = list(self._pattern.elements)
        while elements and elements[-1].name == DESCEND:
            elements.pop()
        if not elements or not self.tops:
            return [Match(top, (None,) * len(top.keys)) for top in self.tops]
        matches = [Match(self._schema.root)]
        descending = False
        for count, element in enumerate(elements):
            self.reached = count
            if element.name == DESCEND:
                descending = True
                continue
            matches = self._step(matches, element, descending)
            descending = False
            if not matches:
                break
        return matches

    def _step(self, matches: list[Match], element: Element, descending: bool) -> list[Match]:
        label, _, name = element.name.rpartition(":")
        modules = _modules_called(self._schema, label) if label else None
        found: dict[Match, None] = {}
        self.refusal = _NoSuchNode(self._schema, self._pattern, element, matches[0].node, self.tops)
        for match in matches:
            if _is_opaque(match.node):
                if not descending and name != ANY:
                    found[replace(match, overshot=True)] = None
                continue
            named = [
                node
                for node in self._below(match.node, descending)
                if name in (ANY, node.name) and (modules is None or node.module in modules)
            ]
            if name != ANY and not descending and len(named) > 1:
                # RFC 7951 §4: an unqualified name is in its parent's module.
                named = [node for node in named if node.member == name] or named
            ambiguous = len({node.parent for node in named}) < len(named)
            for node in named:
                if (keys := self._keys(match, node, element)) is not None:
                    spelt = () if name == ANY or ambiguous else ((node, element.name),)
                    echoes = match.echoes + tuple(_echoes(node, element, keys))
                    found[Match(node, keys, match.spelling + spelt, echoes=echoes)] = None
                if len(found) > MAX_MATCHES:
                    raise exhausted(f"{self._pattern} matches more than {MAX_MATCHES} nodes")
        return list(found)

    def _children(self, node: Node) -> list[Node]:
        return self.tops if node.kind is Kind.ROOT else list(node.children.values())

    def _below(self, node: Node, descending: bool) -> Iterator[Node]:
        for child in self._children(node):
            yield child
            if descending and child.children and not _is_opaque(child):
                yield from self._below(child, True)

    def _keys(self, parent: Match, node: Node, element: Element) -> tuple[KeyPattern, ...] | None:
        given = {name.rpartition(":")[2]: value for name, value in element.keys}
        for name in given:
            if name not in node.keys:
                keys = f"its keys are {', '.join(node.keys)}" if node.keys else "it has none"
                reason = f"{name!r} is not a key of {node.name}: {keys}"
                self.refusal = invalid(f"{self._pattern}: {reason}")
                return None
        passed = sum(len(each.keys) for each in node.lineage[:-1]) - len(parent.keys)
        values = (self._value(node.children[name], given.get(name, ANY)) for name in node.keys)
        return (*parent.keys, *(None,) * passed, *values)

    def _value(self, leaf: Node, written: str) -> KeyPattern:
        return read_key(self._schema, leaf, written, self._pattern.interop)


def _echoes(
    node: Node, element: Element, keys: tuple[KeyPattern, ...]
) -> Iterator[tuple[Node, str, str]]:
    for qualified, written in element.keys:
        leaf = node.children[qualified.rpartition(":")[2]]
        key = keys[node.keys_above + node.keys.index(leaf.name)]
        if (echo := echo_of(leaf, written, key)) is not None:
            yield leaf, str(key), echo


class _NoSuchNode(UnknownPath):
    """Works out its hint only when shown: most are dropped, since another search succeeds."""

    def __init__(
        self, schema: Schema, pattern: Pattern, element: Element, parent: Node, tops: list[Node]
    ) -> None:
        super().__init__("")
        self._schema, self._pattern, self._name = schema, pattern, element.name
        self._parent, self._tops = parent, tops

    def __str__(self) -> str:
        pattern, parent = self._pattern, self._parent
        is_top = parent.kind is Kind.ROOT
        nodes = self._tops if is_top else parent.children.values()
        hint = suggestion(self._name, (node.member for node in nodes))
        # gNMI §2.7: a path that names no module is OpenConfig's, of which the agent has a part.
        module = self._name.rpartition(":")[0] or parent.module or pattern.origin or OPENCONFIG
        if not module.startswith(OPENCONFIG):
            return f"{pattern}: no model here has {self._name!r} at this place{hint}"
        source = _source_for(self._schema, pattern)
        return f"{pattern}: not served{source or f' from {self._name!r} on{hint}'}"


def _is_opaque(node: Node) -> bool:
    """No path can lead into these, so one that tries gets the whole."""
    return node.kind is Kind.ANYDATA or (node.kind is Kind.LIST and not node.keys)
