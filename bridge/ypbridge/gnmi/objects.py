"""Items as JSON objects, each the value of one update (gNMI §2.3.1)."""

from typing import Any

from ypbridge.engine.items import Item
from ypbridge.gnmi import wire
from ypbridge.gnmi.render import Renderer, number
from ypbridge.gnmi.selection import EXISTS, Place
from ypbridge.gnmi.slicing import Slicer
from ypbridge.gnmi.values import Encoding, as_json, encode_json
from ypbridge.model.data.scalars import canonical
from ypbridge.model.data.tree import Key, Tree
from ypbridge.model.errors import DataError
from ypbridge.model.schema.nodes import Node, Schema


class Objects:
    """One for each node that the paths end at, or at `depth` if that lies deeper."""

    def __init__(self, schema: Schema, renderer: Renderer, is_root: bool = False) -> None:
        #: The updates will have at least so many bytes.
        self.size = 0
        self._schema = schema
        self._renderer = renderer
        self._encoding = renderer.style.encoding
        self._is_root = is_root
        self._objects: dict[Place, Any] = {}
        self._entries: dict[Place, Tree] = {}

    async def add(self, item: Item, slicer: Slicer, depth: int = 0) -> None:
        renderer = self._renderer
        for (leaf, keys), content in (await renderer.leaves(item, item.value, slicer)).items():
            if content is not EXISTS:
                value = as_json(self._encoding, leaf, number(leaf, content, item.counters.values))
                self._put(leaf, keys, value, max(depth, self._end_above(leaf)))
                self.size += len(leaf.name) + len(str(value))
            if slicer.tired():
                await slicer.rest()

    def updates(self) -> bytes:
        paths = ((self._renderer.path(place), value) for place, value in self._objects.items())
        encoding = self._encoding
        return b"".join(wire.lead(encode_json(encoding, v), len(path)) + path for path, v in paths)

    def _end_above(self, leaf: Node) -> int:
        ends = self._renderer.selection.ends
        return 0 if self._is_root else next(n for n, x in enumerate(leaf.lineage, 1) if x in ends)

    def _put(self, leaf: Node, keys: Key, value: Any, depth: int) -> None:
        top, below = leaf.lineage[depth - 1] if depth else self._schema.root, leaf.lineage[depth:]
        count = top.keys_above + len(top.keys)
        # An empty presence container is the store's own object, and other items may fill ours.
        value = {} if value == {} else value
        parent = self._objects.setdefault((top, keys[:count]), {} if below else value)
        for node in below:
            name = self._member(node, is_top=node.parent is top)
            count += len(node.keys)
            if not node.keys:
                if node is leaf and value != {}:
                    parent[name] = value
                parent = parent.setdefault(name, {})
                continue
            if (place := (node, keys[:count])) not in self._entries:
                own = zip(node.keys, keys[count - len(node.keys) : count], strict=True)
                self._entries[place] = dict(self._key(node.children[k], text) for k, text in own)
                parent.setdefault(name, []).append(self._entries[place])
            parent = self._entries[place]

    def _key(self, leaf: Node, text: str) -> tuple[str, Any]:
        """A key names its entry even where its leaf is not selected, and keeps its type."""
        name = self._member(leaf, is_top=False)
        if leaf.type is None or leaf.type.base == "string":
            return name, text
        try:
            value = canonical(self._schema, leaf, text, as_text=True)
        except DataError:
            return name, text
        return name, as_json(self._encoding, leaf, value)

    def _member(self, node: Node, is_top: bool) -> str:
        if self._encoding is Encoding.JSON:
            return self._renderer.name(node)
        return node.qualified if is_top else node.member  # RFC 7951 §4
