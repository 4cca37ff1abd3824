"""What every encoding offers."""

import re
from abc import ABC, abstractmethod
from dataclasses import dataclass

from ypbridge.encode import fills
from ypbridge.model.counters import Fill, JoinedFill
from ypbridge.model.data.tree import Tree
from ypbridge.model.schema.nodes import Node, Schema

_SURROGATE = re.compile("[\ud800-\udfff]")


@dataclass(slots=True)
class Rooted:
    """The value of an anydata whose members are children of `parent`."""

    parent: Node
    tree: Tree


@dataclass(slots=True)
class Encoded:
    """Stands for the content of a list whose entries came from `Codec.template`."""

    pieces: list[bytes]


class Codec(ABC):
    #: One of ENCODINGS.
    encoding: str

    def __init__(self, schema: Schema) -> None:
        # Not the schema itself: it is the weak key under which this codec is cached.
        self.root = schema.root
        self.modules = schema.modules

    @abstractmethod
    def template(self, list_node: Node, entry: Tree) -> Fill:
        """One entry of a list, which may hold Slots. It is valid in any Encoded of that list."""

    def join_templates(self, templates: list[Fill]) -> JoinedFill:
        """Consecutive entries of one list as one template, for an Encoded."""
        return fills.one_by_one(templates)

    @abstractmethod
    def encode(self, tree: Tree, parent: Node | None = None) -> bytes:
        """Members of `parent` or of the root, without Slots. In XML, a sequence of elements."""


def member_node(parent: Node, member: str) -> Node | None:
    """The data node, notification or operation that a member of `parent` stands for."""
    return parent.find(member) or parent.operations.get(member)


def utf8(value: str) -> bytes:
    """Text as UTF-8, with U+FFFD for each byte that was not UTF-8 where it came from."""
    try:
        return value.encode()
    except UnicodeEncodeError:
        return _SURROGATE.sub("\ufffd", value).encode()
