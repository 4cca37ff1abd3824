"""The compiled schema, as a small tree that is cheap to walk.

A *table* is the unit in which data is stored and reported. The *top* tables are the first keyed
lists on the way down from the root, the subtrees beside those that have none, and the presence
containers above them, which hold only their own existence. Every deeper keyed list is a *nested*
table. A *row* is one entry of a table without its nested entries.
"""

import difflib
import enum
import hashlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from ypbridge.model.errors import UnknownNodeError


class Kind(enum.Enum):
    ROOT = "root"
    CONTAINER = "container"
    LIST = "list"
    LEAF = "leaf"
    LEAF_LIST = "leaf-list"
    ANYDATA = "anydata"
    OPERATION = "operation"
    INPUT = "input"
    OUTPUT = "output"
    NOTIFICATION = "notification"
    ORDER = "order"


@dataclass(frozen=True)
class LeafType:
    """A leaf's type with typedefs and leafrefs resolved to a built-in one, `base`."""

    base: str
    typedef: str | None
    #: The values of an enumeration, or the positions of bits.
    numbers: Mapping[str, int] = field(default_factory=dict)
    fraction_digits: int = 0
    #: The alternatives of a union, flattened.
    members: tuple["LeafType", ...] = ()
    #: yangson's DataType.
    yang: Any = field(default=None, repr=False, compare=False)


@dataclass(frozen=True)
class Module:
    name: str
    revision: str
    namespace: str
    prefix: str
    organization: str
    #: The semantic version, where the module states one.
    version: str | None
    features: frozenset[str]
    implemented: bool
    #: Known to the agent alone, and not to the datastore that it shares with other programs.
    private: bool
    file: Path
    #: Names and revisions.
    submodules: tuple[tuple[str, str], ...] = ()
    #: The modules whose nodes this one's deviations change.
    deviates: frozenset[str] = frozenset()


class Node:
    """A schema node. Choices and cases are flattened away; `yang` still has them."""

    # `__dict__` is for the cached properties. With these in it too, it would take 1.5 kB.
    __slots__ = (
        "__dict__",
        *("by_name_only", "children", "config", "counterparts", "deny_all", "deny_write"),
        *("is_inline", "is_sourced", "keys", "kind", "member", "module"),
        *("name", "operations", "ordered", "parent", "password_hash", "path"),
        *("presence", "qualified", "sampled", "type", "yang"),
    )

    def __init__(self, kind: Kind, module: str, name: str, parent: "Node | None", yang: Any):
        self.kind = kind
        self.module = module
        self.name = name
        self.parent = parent
        #: yangson's SchemaNode.
        self.yang = yang
        self.qualified = f"{module}:{name}"
        #: The node's name in its parent's JSON object (RFC 7951 §4).
        self.member: str = name if parent and parent.module == module else self.qualified
        self.path: str = f"{parent.path}/{self.member}" if parent else ""
        #: Data nodes by member name. An operation has `input` and `output`.
        self.children: dict[str, Node] = {}
        #: RPCs, actions and notifications by member name.
        self.operations: dict[str, Node] = {}
        self.keys: tuple[str, ...] = ()
        self.type: LeafType | None = None
        self.config = False
        self.presence = False
        #: A counter or the like: it is reported, but its changes trigger nothing.
        self.sampled = False
        #: nacm:default-deny-all and nacm:default-deny-write. An ancestor's is not repeated.
        self.deny_all = False
        self.deny_write = False
        #: A leaf or leaf-list whose values can be of the type crypt-hash.
        self.password_hash = False
        #: For a node that shows other nodes' data again: those, or the nearest that hold it.
        self.counterparts: tuple[Node, ...] = ()
        #: For a top-level node: whether one of the agent's sources asked for its module.
        self.is_sourced = False
        #: For a top-level node that only repeats another: `/` and wildcards pass it by.
        self.by_name_only = False
        #: A list with keys that is no table: its entries are part of the row that holds it.
        self.is_inline = False
        #: For the kind ORDER: the list whose order it is.
        self.ordered: Node | None = None

    def __repr__(self) -> str:
        return f"<{self.kind.value} {self.path or '/'}>"

    def find(self, name: str) -> "Node | None":
        """The child with this member name, which may be qualified where it need not be."""
        return self.children.get(name) or self.children.get(name.removeprefix(f"{self.module}:"))

    def child(self, name: str) -> "Node":
        """Like `find`, but raises an error that suggests the nearest name."""
        found = self.find(name)
        if found is None:
            raise UnknownNodeError(
                f"no node {name!r} under {self.path or '/'}{suggestion(name, self.children)}"
            )
        return found

    def walk(self) -> Iterator["Node"]:
        """This node and every data node below it."""
        yield self
        for child in self.children.values():
            yield from child.walk()

    @cached_property
    def lineage(self) -> tuple["Node", ...]:
        """The nodes from the top level down to this one."""
        return (*self.parent.lineage, self) if self.parent else ()

    @cached_property
    def holds_sampled(self) -> bool:
        return self.sampled or any(child.holds_sampled for child in self.children.values())

    @cached_property
    def _is_above_list(self) -> bool:
        return self.kind in (Kind.ROOT, Kind.CONTAINER) and any(
            child.keys or child._is_above_list for child in self.children.values()
        )

    @cached_property
    def table(self) -> "Node | None":
        """The top table that this node is, or is in. None for the containers above tables."""
        return next((node for node in self.lineage if not node._is_above_list), None)

    @cached_property
    def tables(self) -> tuple["Node", ...]:
        """The top tables that hold this node's data."""
        if self.table is not None:
            return (self.table,)
        children = (child for child in self.children.values() if not child.by_name_only)
        below = (table for child in children for table in child.tables)
        return (self, *below) if self.is_marker else tuple(below)

    @property
    def original(self) -> "Node | None":
        """The table whose entries this one shows again."""
        return next((each for each in self.counterparts if () != each.keys == self.keys), None)

    @cached_property
    def is_marker(self) -> bool:
        """Whether it is a presence container above tables. Its one row is `{}`."""
        return self.presence and self.table is None

    @cached_property
    def nested(self) -> tuple["Node", ...]:
        """The tables directly within this list's entries or this container."""
        if self.table is None or not (self.keys or self._is_above_list):
            return ()
        if any(node.kind is Kind.LIST and not node.keys for node in self.lineage):
            return ()  # A list without keys is a value, with all that is in it.
        found = ((child,) if child.keys else child.nested for child in self.children.values())
        return tuple(table for tables in found for table in tables if not table.is_inline)

    @cached_property
    def all_nested(self) -> tuple["Node", ...]:
        """The tables within it at any depth, each before those within itself."""
        return tuple(each for table in self.nested for each in (table, *table.all_nested))

    @cached_property
    def holders(self) -> tuple["Node", ...]:
        """The tables from the top one down to that whose rows hold this node."""
        if self.table is self or self.is_marker:
            return (self,)
        above = self.parent.holders if self.parent and self.table else ()
        return (*above, self) if self.parent and self in self.parent.nested else above

    @cached_property
    def owner(self) -> "Node | None":
        """The table that a nested one is directly within."""
        return self.holders[-2] if len(self.holders) > 1 else None

    @cached_property
    def way(self) -> tuple["Node", ...]:
        """The containers between a nested table and its owner."""
        return self.lineage[len(self.owner.lineage) : -1] if self.owner else ()

    @cached_property
    def gates(self) -> tuple[str, ...]:
        """The members of a row that are or hold a presence container above a nested table."""
        ways = (table.way for table in self.nested if any(step.presence for step in table.way))
        return tuple(dict.fromkeys(way[0].member for way in ways))

    @cached_property
    def keys_above(self) -> int:
        """How many of the values in a row's key belong to the lists above this node."""
        return sum(len(node.keys) for node in self.lineage[:-1])

    @cached_property
    def order(self) -> "Node | None":
        """For a list that is ordered by the user: a table with one row for each instance of it.

        That row has its parent's key, and its value gives each entry's rank by key.
        """
        if not (self.keys and self.config and self.yang.user_ordered):
            return None
        order = Node(Kind.ORDER, self.module, f"{self.name}#order", self.parent, None)
        order.holders, order.ordered = (*self.holders[:-1], order), self
        return order


def suggestion(name: str, candidates: Iterable[str]) -> str:
    """`; did you mean 'x'?` for the candidate nearest to a misspelt name, or nothing."""
    names = list(candidates)
    local = name.rpartition(":")[2][:100]
    by_local = {candidate.rpartition(":")[2]: candidate for candidate in reversed(names)}
    near = [by_local[match] for match in difflib.get_close_matches(local, by_local, 1)]
    near = near or difflib.get_close_matches(name[:100], names, 1)
    return f"; did you mean {near[0]!r}?" if near else ""


class Schema:
    """A set of modules and the tree that they make. It never changes; it is replaced."""

    def __init__(self, root: Node, modules: Mapping[str, Module], model: Any) -> None:
        self.root = root
        self.modules = modules
        #: yangson's DataModel.
        self.model = model
        self.by_namespace = {module.namespace: module for module in modules.values()}

    def node(self, path: str) -> Node:
        """The node at a path without keys, which may lead through operations."""
        node = self.root
        for name in filter(None, path.split("/")):
            node = node.operations.get(name) or node.child(name)
        return node

    @cached_property
    def tables(self) -> dict[str, Node]:
        """Every top table, by its path."""
        return {table.path: table for top in self.root.children.values() for table in top.tables}

    @cached_property
    def all_tables(self) -> dict[str, Node]:
        """Every table at any depth, those of orders too, by its path."""
        tables = (each for top in self.tables.values() for each in (top, *top.all_nested))
        return {each.path: each for table in tables for each in (table, table.order) if each}

    @cached_property
    def content_id(self) -> str:
        """RFC 8525's content-id: it changes when the set of modules or features does."""
        facts = sorted(
            (m.name, m.revision, m.implemented, sorted(m.features)) for m in self.modules.values()
        )
        return hashlib.sha256(repr(facts).encode()).hexdigest()[:16]

    def fingerprint(self, top: str) -> object:
        """A value that differs between two schemas if the top-level node `top` does."""
        if top not in self.root.children:
            return None
        return [
            (node.path, node.kind, node.keys, node.type, self.modules[node.module].revision)
            for node in self.root.children[top].walk()
        ]
