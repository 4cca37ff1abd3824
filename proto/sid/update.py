"""Brings the .sid files in this folder up to date with proto/yang: `python proto/sid/update.py`.

A number, once given, never changes. The items come from the compiled schema, because pyang's
SID plugin gives malformed paths to nodes that an augment takes from a grouping.
"""

import json
from collections.abc import Iterator
from pathlib import Path

from ypbridge.model.schema.library import bundled_schema
from ypbridge.model.schema.nodes import Module, Node, Schema

FOLDER = Path(__file__).resolve().parent
#: The top of the experimental range (60,000 to 99,999), away from users' first choices.
FIRST_SID, RANGE_SIZE = 95_000, 200
#: Their numbers are those that their drafts propose.
FIXED = ("ietf-notification", "ietf-yp-notification")


def identifiers(schema: Schema, module: Module) -> list[tuple[str, str]]:
    identities = schema.model.schema_data.identity_adjs
    return [
        ("module", module.name),
        *sorted(("identity", name) for name, owner in identities if owner == module.name),
        *sorted(("feature", name) for name in module.features),
        *sorted(("data", node.path) for node in below(schema.root) if node.module == module.name),
    ]


def below(parent: Node) -> Iterator[Node]:
    for node in (*parent.children.values(), *parent.operations.values()):
        yield node
        yield from below(node)


def updated(schema: Schema, folder: Path) -> dict[Path, str]:
    """The new text of each file that is out of date."""
    bodies = {p: json.loads(p.read_text())["ietf-sid-file:sid-file"] for p in folder.glob("*.sid")}
    starts = [int(r["entry-point"]) for body in bodies.values() for r in body["assignment-range"]]
    next_range = max(FIRST_SID, max(starts, default=0) + RANGE_SIZE)
    texts = {}
    for name, module in sorted(schema.modules.items()):
        wanted = identifiers(schema, module)
        # OpenConfig's modules are published, so their numbers are not ours to give.
        is_ours = module.file.parent == FOLDER.parent / "yang" and "openconfig" not in name
        if not is_ours or name in FIXED or len(wanted) == 1:
            continue
        path = folder / f"{name}.sid"
        body = bodies.get(path, {})
        ranges, items = body.get("assignment-range", []), body.get("item", [])
        known = {(item["namespace"], item["identifier"]) for item in items}
        if not (new := [entry for entry in wanted if entry not in known]):
            continue
        while len(ranges) * RANGE_SIZE < len(items) + len(new):
            ranges.append({"entry-point": str(next_range), "size": str(RANGE_SIZE)})
            next_range += RANGE_SIZE
        for namespace, identifier in new:
            block, offset = divmod(len(items), RANGE_SIZE)
            sid = int(ranges[block]["entry-point"]) + offset
            items.append({"namespace": namespace, "identifier": identifier, "sid": str(sid)})
        body = {"module-name": name, "module-revision": module.revision}
        body |= {"assignment-range": ranges, "item": items}
        texts[path] = json.dumps({"ietf-sid-file:sid-file": body}, indent=2) + "\n"
    return texts


if __name__ == "__main__":
    for file, text in updated(bundled_schema(), FOLDER).items():
        file.write_text(text)
        print(f"wrote {file.name}")
