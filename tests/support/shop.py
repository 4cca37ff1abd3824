"""A small model and its data, for filters and access rules."""

from functools import cache
from pathlib import Path

from ypbridge.model.counters import NO_COUNTERS
from ypbridge.model.data.tree import assemble, rows, text
from ypbridge.model.schema.library import bundled_schema, load_schema

FOLDER = Path(__file__).with_name("yang")
MODULES = ("shop", "shop-web")
DATA = {
    "shop:shop": {
        "open": True,
        "day": ["mon", "tue"],
        "item": [
            {
                "name": "apple",
                "kind": "shop:fruit",
                "price": 3,
                "size": "small",
                "marks": "new cheap",
                "tag": ["red", "sweet"],
                "goes-with": "knife",
                "supply": {"cost": 1, "source": "farm"},
                "sale": {"percent": 10},
                "stock": [
                    {"site": "north", "shelf": 1, "count": 5},
                    {"site": "south", "shelf": 2, "count": 0},
                ],
                "shop-web:page": {"title": "An  apple"},
            },
            {
                "name": "bread",
                "kind": "shop:food",
                "price": 5,
                "size": "large",
                "tag": ["sweet"],
                "see": "/shop:shop/clerk[name='viewer']/phone",
                "stock": [{"site": "north", "shelf": 2, "count": 7}],
            },
            {"name": "knife", "kind": "shop:tool", "price": 20, "supply": {"cost": 12}},
        ],
        "clerk": [
            {"name": "operator", "phone": "100", "pay": {"rate": 20}},
            {"name": "viewer", "phone": "200", "pay": {"rate": 5}},
        ],
    },
    "shop:safe": {"code": "1234"},
}


@cache
def shop_schema():
    revisions = dict.fromkeys(MODULES, "2026-01-01")
    revisions |= {name: module.revision for name, module in bundled_schema().modules.items()}
    needed = (*MODULES, "ietf-netconf-acm", "ietf-yang-library", "ietf-datastores")
    listed = [
        {"name": name, "revision": revisions[name], "conformance-type": "implement"}
        for name in (*needed, "ietf-yang-types", "ietf-inet-types")
    ]
    return load_schema(listed, [FOLDER])


def select(selection, document=DATA):
    """What a selection makes of a document, shown no more of it than the engine would show."""

    def contents(tables, change):
        for table in tables:
            values = [change(table, key, value) for key, value in rows(table, document).items()]
            if values := [value for value in values if value is not None]:
                yield table, values if table.keys else values[0]

    if selection.context:
        selection.prepare(assemble(contents(selection.context, lambda _, __, value: value)))
    return assemble(contents(selection.tables, lambda *row: selection.project(*row, NO_COUNTERS)))


def instances(value, node=None, path=""):
    """The path, schema node and value of each instance below a value, as libyang writes paths."""
    for member, content in value.items():
        child = (node or shop_schema().root).children[member]
        for part in content if isinstance(content, list) else [content]:
            here = f"{path}/{member}" + "".join(f"[{k}='{part[k]}']" for k in child.keys)
            if isinstance(content, list) and not child.keys:
                here += f"[.='{part}']"
            yield here, child, part
            if isinstance(part, dict):
                yield from instances(part, child, here)


def flat(document):
    """The leaves of a document, by path."""
    return {path: text(value) for path, node, value in instances(document) if node.type}


def nacm(*rules, users=("viewer",), **leaves):
    """Configuration that gives these rules to one group. `_` in a leaf's name stands for `-`."""
    named = [{"name": f"r{number}"} | rule for number, rule in enumerate(rules)]
    content = {
        "groups": {"group": [{"name": "staff", "user-name": list(users)}]},
        "rule-list": [{"name": "staff", "group": ["staff"], "rule": named}],
    }
    return {"ietf-netconf-acm:nacm": content | {k.replace("_", "-"): v for k, v in leaves.items()}}
