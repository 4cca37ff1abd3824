"""The updates of a long nested list, such as routes, whose entries are too many to cache."""

from collections.abc import Callable, Iterable
from typing import Any

from ypbridge.engine.items import Item
from ypbridge.gnmi import wire
from ypbridge.gnmi.values import Encoding, encode
from ypbridge.model.schema.nodes import Node

#: So many values of a leaf are remembered. Most leaves have few, and keys have a new one each time.
_REMEMBERED = 256


class PlainList:
    """What the entries of one list have in common: their path but for the key, and their leaves."""

    def __init__(
        self,
        encoding: Encoding,
        table: Node,
        path_to: Callable[[str], bytes],
        leaves: Iterable[tuple[Node, bytes]],
    ) -> None:
        """`leaves` come with their paths from the entry, and `path_to` makes that from its key."""
        self._encoding = encoding
        self._path_to = path_to
        depth = len(table.lineage)
        self._leaves: list[tuple[Node, list[str], bytes, dict[str, bytes]]] = [
            (node, [step.member for step in node.lineage[depth:]], tail, {})
            for node, tail in leaves
        ]

    def pieces(self, item: Item) -> list[bytes]:
        """Three for each update, as in a `Template`."""
        head = self._path_to(item.key[-1])
        pieces: list[bytes] = []
        for node, members, tail, known in self._leaves:
            content: Any = item.value
            for member in members:
                if (content := content.get(member)) is None:
                    break
            if content is None or content == []:
                continue
            if type(content) is not str:
                value = encode(self._encoding, node, content)
            elif not (value := known.get(content, b"")):
                if len(known) == _REMEMBERED:
                    known.clear()
                value = known[content] = encode(self._encoding, node, content)
            pieces += value.join(wire.lead_around(len(value), len(head) + len(tail))), head, tail
        return pieces
