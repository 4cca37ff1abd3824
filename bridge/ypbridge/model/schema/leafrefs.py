"""Gives every leafref the type of its target, before anything asks for it.

yangson does so in the order of the tree, and cannot follow a path out of a notification, an
action or a `deref()`.
"""

from collections.abc import Iterator
from typing import Any

from yangson import schemanode, xpathast
from yangson.datatype import LeafrefType, StringType, UnionType
from yangson.enumerations import Axis

# Not among the nodes that a path steps through (RFC 7950 §6.4.1).
_UNSEEN = (schemanode.ChoiceNode, schemanode.CaseNode, schemanode.InputNode, schemanode.OutputNode)


class _Bound(LeafrefType):  # type: ignore[misc]
    def __init__(self, unbound: Any, ref_type: Any) -> None:
        self.__dict__ = vars(unbound) | {"ref_type": ref_type}

    def yang_type(self) -> str:
        return "leafref"

    def _post_process(self, tnode: Any) -> None:
        """There is nothing left to find."""


def bind(leaf: Any, begun: tuple[Any, ...] = ()) -> None:
    """A path that leads to no leaf, or in a circle, makes its leafref a string."""

    def bound(kind: Any) -> Any:
        if isinstance(kind, UnionType):
            kind.types = [bound(member) for member in kind.types]
        if type(kind) is not LeafrefType:
            return kind
        target = _follow(kind.path, leaf, leaf)
        if not isinstance(target, schemanode.TerminalNode) or target in (leaf, *begun):
            return _Bound(kind, StringType(kind.sctx, None))
        bind(target, (leaf, *begun))
        return _Bound(kind, target.type)

    leaf.type = bound(leaf.type)


def _follow(path: Any, start: Any, leaf: Any) -> Any:
    match path:
        case xpathast.LocationPath() | xpathast.PathExpr():
            middle = _follow(path.left, start, leaf)
            return middle and _follow(path.right, middle, leaf)
        case xpathast.FilterExpr():
            return _follow(path.primary, start, leaf)
        case xpathast.Root():
            return start.schema_root()
        case xpathast.FuncDeref():
            link = _follow(path.expr, start, leaf)
            onward = getattr(getattr(link, "type", None), "path", None)
            return _follow(onward, link, link) if onward and link is not leaf else None
        case xpathast.Step(axis=Axis.parent):
            return next((node for node in _ancestors(start) if _is_seen(node)), None)
        case xpathast.Step(axis=Axis.child, qname=(name, module)):
            named = [node for node in _children(start, leaf) if node.name == name]
            # In a deviation, yangson takes a name without a prefix for the deviating module's.
            ranked = (node for ns in (module, leaf.ns) for node in named if node.ns == ns)
            return next(ranked, named[0] if named else None)
    return None


def _is_seen(node: Any) -> bool:
    return not isinstance(node, _UNSEEN) and type(node) is not schemanode.GroupNode


def _ancestors(node: Any) -> Iterator[Any]:
    while (node := node.parent) is not None:
        yield node


def _children(parent: Any, leaf: Any) -> Iterator[Any]:
    for child in getattr(parent, "children", ()):
        if _is_seen(child):
            yield child
        elif not isinstance(child, schemanode.DataNode) or child in _ancestors(leaf):
            # Of an operation's input and output, only the leaf's own can be reached.
            yield from _children(child, leaf)
