"""What can be subscribed to."""

from collections.abc import Iterator, Sequence
from typing import Any

from ypbridge.client.browse.local import Outline
from ypbridge.model.filters.coverage import is_silent, source_for
from ypbridge.model.schema.library import full_schema
from ypbridge.model.schema.nodes import Kind, Node


def listing(agent: Outline | None, words: Sequence[str]) -> Iterator[dict[str, Any]]:
    """Every node whose path has all the words. Without words, the top nodes and the lists."""
    tops = full_schema().root.children | (agent.root.children if agent else {})
    # With sysrepo, other programs may fill what the agent's sources do not.
    shows_silent = agent is not None and "sysrepo" in agent.sources
    wanted = [word.lower() for word in words]
    for _, top in sorted(tops.items()):
        for node in top.walk():
            plain = "".join(f"/{each.name}" for each in node.lineage)
            spellings = f"{node.path} {plain}".lower()
            fits = all(word in spellings for word in wanted) if wanted else node is top or node.keys
            if fits and (shows_silent or _has_data(node)):
                yield {
                    "path": node.path,
                    "keys": list(node.keys),
                    "on-change": _on_change(node),
                    "needs-source": agent.lacking_source(node) if agent else source_for(node),
                }


def _has_data(node: Node) -> bool:
    is_hollow = node.kind is Kind.CONTAINER and not node.children
    return not (is_silent(node) or is_hollow)


def _on_change(node: Node) -> str:
    if node.sampled or not node.holds_sampled:
        return "no" if node.sampled else "yes"
    return "partly" if any(not (n.children or n.sampled) for n in node.walk()) else "no"
