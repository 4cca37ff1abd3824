"""Data as one line for each leaf, with its values just as the router gave them."""

from collections.abc import Iterator
from typing import Any

from ypbridge.client.decode.envelope import local_name
from ypbridge.client.state.translate import Steps
from ypbridge.model.data.tree import text
from ypbridge.model.schema.nodes import Kind, Node
from ypbridge.model.syntax.ypath import Step


def leaves(steps: Steps, value: Any, nodes: list[Node]) -> Iterator[tuple[Steps, Any]]:
    """`value` is the content at `steps`, and `nodes` are what the schema has by those names."""
    is_opaque = any(node.kind is Kind.ANYDATA for node in nodes)
    if isinstance(value, dict) and value and not is_opaque:
        for member, content in value.items():
            if not member.startswith("@"):
                yield from leaves((*steps, Step(member)), content, children(nodes, member))
    elif steps and isinstance(value, list) and value and all(isinstance(v, dict) for v in value):
        places = [_keys(entry, nodes) for entry in value]
        if len(set(places)) < len(places):
            # Entries that the keys do not tell apart must not replace each other.
            places = [(*keys, ("#", str(number))) for number, keys in enumerate(places, 1)]
        for keys, entry in zip(places, value, strict=True):
            yield from leaves((*steps[:-1], Step(steps[-1].name, keys)), entry, nodes)
    else:
        yield steps, value


def children(nodes: list[Node], member: str) -> list[Node]:
    name = local_name(member)
    return [child for node in nodes for child in node.children.values() if child.name == name]


def _keys(entry: dict[str, Any], nodes: list[Node]) -> tuple[tuple[str, str], ...]:
    scalars = {local_name(m): text(v) for m, v in entry.items() if not isinstance(v, dict | list)}
    if nodes:
        names = [name for name in nodes[0].keys if name in scalars]
    elif any(local_name(member) in ("config", "state") for member in entry):
        names = list(scalars)  # In OpenConfig, an entry's own leaves are its keys.
    else:
        names = ["name"] if "name" in scalars else list(scalars)[:1]
    return tuple((name, scalars[name]) for name in names)
