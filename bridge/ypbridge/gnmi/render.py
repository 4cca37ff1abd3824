"""Items as updates and deletes: one update per leaf, with its whole path."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from ypbridge.engine.items import Item
from ypbridge.gnmi import wire
from ypbridge.gnmi.paths import OPENCONFIG, RFC7951, Match, Pattern
from ypbridge.gnmi.plain import PlainList
from ypbridge.gnmi.selection import EXISTS, LeafSelection, Place, Scope
from ypbridge.gnmi.slicing import Slicer
from ypbridge.gnmi.values import Encoding, encode, typed_digits
from ypbridge.model.counters import NO_COUNTERS, Slot
from ypbridge.model.data.tree import Key
from ypbridge.model.schema.nodes import Node, Schema

#: The name of an item's Template in its cache. Items are shared only between equal styles.
TEMPLATE = "gnmi"
#: Values up to this size are likely to recur in other entries.
_COMMON_VALUE_BYTES = 48

Sample = tuple[int, ...]
Leaves = dict[Place, Any]
#: Where a counter's update begins among the pieces, its index in a sample, and how to write it.
_Counter = tuple[int, int, Callable[[int], bytes]]


@dataclass(frozen=True)
class Style:
    """How replies echo a request's path."""

    encoding: Encoding
    origin: str
    origin_in_prefix: bool
    #: By schema path, the nodes that the request spells in another way than `name` would.
    spelling: frozenset[tuple[str, str]]
    #: By the path of a key leaf and the data's value, how the request spells that.
    echoes: frozenset[tuple[tuple[str, str], str]] = frozenset()
    interop: bool = False
    has_origin: bool = True
    #: The first element of every path, if it is in the prefix.
    lifted: str = ""

    @classmethod
    def of(cls, encoding: Encoding, pattern: Pattern, matches: list[Match]) -> "Style":
        spelling = frozenset(
            (node.path, name)
            for match in matches
            for node, name in match.spelling
            if name != _usual_name(node, pattern.origin)
        )
        echoes = frozenset(
            ((leaf.path, key), echo) for match in matches for leaf, key, echo in match.echoes
        )
        origin = pattern.origin
        return cls(encoding, origin, pattern.origin_in_prefix, spelling, echoes, pattern.interop)

    def prefix(self, target: str) -> bytes:
        return wire.prefix(self.origin if self.origin_in_prefix else "", target, self.lifted)


def _usual_name(node: Node, origin: str) -> str:
    origin_says_it = len(node.lineage) == 1 and origin not in ("", OPENCONFIG, RFC7951)
    if origin_says_it or (node.module.startswith(OPENCONFIG) and origin != RFC7951):
        return node.name
    return node.member


class Template:
    """One item's updates, three pieces each: value, the entry's path, the rest of the path.

    Most pieces are objects that other entries use too, which makes this a quarter of the size of
    its output. A new sample replaces only the values that moved.
    """

    __slots__ = ("_counters", "_sample", "_sampled_from", "pieces")

    def __init__(
        self, pieces: list[bytes], sampled_from: int, counters: tuple[_Counter, ...], sample: Sample
    ) -> None:
        self.pieces = pieces
        self._sampled_from = sampled_from
        self._counters = counters
        self._sample = sample

    def fill(self, sample: Sample) -> list[bytes]:
        old, pieces = self._sample, self.pieces
        if sample is not old:
            self._sample = sample
            for position, index, write in self._counters:
                if sample[index] != old[index]:
                    pieces[position] = write(sample[index])
        return pieces

    def sampled(self, sample: Sample) -> list[bytes]:
        return self.fill(sample)[self._sampled_from :]

    def moved(self, old: Sample, sample: Sample) -> list[bytes]:
        pieces = self.fill(sample)
        return [
            piece
            for position, index, _ in self._counters
            if old[index] != sample[index]
            for piece in pieces[position : position + 3]
        ]


class Renderer:
    def __init__(self, schema: Schema, matches: list[Match], scope: Scope, style: Style) -> None:
        self.selection = LeafSelection(schema, matches, scope, style)
        self.style = style
        self._spelling = dict(style.spelling)
        self._origin = wire.origin(style.origin * (style.has_origin and not style.origin_in_prefix))
        self._echoes = dict(style.echoes)
        self._recurring: dict[tuple[Node, int, Key], bytes] = {}
        self._last_list: tuple[Node, Key] | None = None
        self._plain: PlainList | None = None

    def name(self, node: Node) -> str:
        return self._spelling.get(node.path) or _usual_name(node, self.style.origin)

    def path(self, place: Place) -> bytes:
        return self._origin + self._elements(place[0], bool(self.style.lifted), place[1])

    async def leaves(self, item: Item | None, value: Any, slicer: Slicer) -> Leaves:
        """The selected leaves of `value`, which is the item's own or a part of it."""
        found: Leaves = {}
        if item is not None:
            for place, content in self.selection.walk(item, value):
                found[place] = content
                if slicer.tired():
                    await slicer.rest()
        return found

    def update(self, place: Place, content: Any, duplicates: int = 0) -> bytes:
        path = self.path(place)
        value = encode(self.style.encoding, place[0], content)
        return wire.lead(value, len(path), duplicates) + path

    async def template(self, item: Item, slicer: Slicer) -> Template:
        """Makes the item's template and caches it."""
        encoding, sample = self.style.encoding, item.counters.values
        entry = item.table
        depth, count = len(entry.lineage), entry.keys_above + len(entry.keys)
        head = self.path((entry, item.key[:count]))
        fixed: list[bytes] = []
        sampled: list[bytes] = []
        counters = []
        for (node, keys), content in self.selection.walk(item, item.value):
            if content is EXISTS:
                continue
            tail = self._elements(node, depth, keys[count:])
            size = len(head) + len(tail)
            if type(content) is Slot:
                write = _counter_writer(encoding, _is_wide(node), size)
                counters.append((len(sampled), content.index, write))
                sampled += write(sample[content.index]), head, tail
            else:
                value = encode(encoding, node, content)
                lead = _common_lead if len(value) <= _COMMON_VALUE_BYTES else wire.lead
                (sampled if node.holds_sampled else fixed).extend((lead(value, size), head, tail))
            if slicer.tired():
                await slicer.rest()
        layout = _common_layout(tuple((len(fixed) + at, *rest) for at, *rest in counters))
        template = item.cache[TEMPLATE] = Template(fixed + sampled, len(fixed), layout, sample)
        return template

    def plain(self, item: Item) -> list[bytes] | None:
        """A template's pieces, made faster, for most of the items that cache nothing."""
        table, parent = item.table, item.key[:-1]
        if not item.trail or item.counters is not NO_COUNTERS or len(table.keys) != 1:
            return None
        if self._last_list != (table, parent):
            self._last_list, self._plain = (table, parent), None
            if (leaves := self.selection.leaves_of_each(table, parent)) is not None:
                above = self.path((table.lineage[-2], parent))
                element = wire.element_writer(self.name(table), table.keys[0])
                tails = [(leaf, self._elements(leaf, len(table.lineage), ())) for leaf in leaves]
                encoding = self.style.encoding
                self._plain = PlainList(encoding, table, lambda key: above + element(key), tails)
        return self._plain.pieces(item) if self._plain else None

    def _elements(self, node: Node, skip: int, keys: Key) -> bytes:
        """The path to a node without its first `skip` elements, whose keys are left out too."""
        if (known := self._recurring.get((node, skip, keys))) is not None:
            return known
        if len(node.lineage) == skip:
            return b""
        assert node.parent is not None
        split = len(keys) - len(node.keys)
        own: Iterable[tuple[str, str]] = zip(node.keys, keys[split:], strict=True)
        if self._echoes:
            own = ((k, self._echoes.get((node.children[k].path, v), v)) for k, v in own)
        last = wire.element(self.name(node), own)
        path = self._elements(node.parent, skip, keys[:split]) + last
        if keys in ((), ("0",)):  # No list on the way, or just the one subinterface.
            self._recurring[node, skip, keys] = path
        return path


def number(node: Node, content: Any, sample: Sample) -> Any:
    """A leaf's content as RFC 7951 has it, with a counter filled in."""
    if type(content) is not Slot:
        return content
    value = sample[content.index]
    return str(value) if _is_wide(node) else value


def _is_wide(node: Node) -> bool:
    return node.type is not None and node.type.base == "uint64"


_common_lead = lru_cache(4096)(wire.lead)


@lru_cache(256)
def _common_layout(counters: tuple[Any, ...]) -> tuple[_Counter, ...]:
    return counters


@lru_cache(256)
def _counter_writer(encoding: Encoding, wide: bool, path_size: int) -> Callable[[int], bytes]:
    """Makes `wire.lead` for a counter with one formatting step, as its length decides the rest."""
    quote = b'"' * (wide and encoding is Encoding.JSON_IETF)
    frames = []
    for size in range(21):
        lead = wire.lead(typed_digits(encoding, quote + b"\xff" * size + quote), path_size)
        start = len(lead) - len(wire.varint(path_size)) - 1 - len(quote) - size
        frames.append((lead[:start], lead[start + size :]))
    if encoding is Encoding.PROTO:
        return wire.framed_varint(frames)

    def write(value: int) -> bytes:
        digits = b"%d" % value
        return digits.join(frames[len(digits)])

    return write
