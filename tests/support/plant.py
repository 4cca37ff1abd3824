"""Random data for the module `plant`, and what filters and rules should leave of it.

Nothing here is the agent's. Trees, paths and facts are those of `receivers`.
"""

import json
from collections.abc import Callable
from typing import NamedTuple

from support.receivers import EXISTS, Shape

SHAPE = Shape(
    keys=dict.fromkeys(("shed", "step", "hall", "fan", "job", "port"), ("name",))
    | {"rack": ("row", "slot")},
    presence=("annex", "cooling", "lock"),
    ordered=("step", "job"),
    leaf_lists=("tag",),
    containers=("plant", "power", "floor"),
)
#: The children of each inner node, but for keys.
CHILDREN = {
    "plant": ("mark", "annex", "step", "hall"),
    "hall": ("state", "tag", "power", "cooling", "job", "floor"),
    "rack": ("state", "lock", "port"),
    "port": ("state", "note"),
    "annex": ("note", "shed"),
    "cooling": ("note", "fan"),
    "floor": ("rack",),
} | dict.fromkeys(("shed", "step", "fan", "job", "power", "lock"), ("note",))
#: An entry with more nested entries than this is not sent whole.
SMALL = 32
TOP = (("plant", None),)
HALL = "/plant:plant/hall"
RACK = f"{HALL}/floor/rack"
_AWKWARD = ["c'd", 'e"/,=f', "g\\]é<&"]


def random_key(chance, name):
    if name == "rack":
        return chance.choice("xy"), str(chance.randrange(30))
    if name == "hall":
        return (chance.choice(["a", "b", *_AWKWARD[:2]]),)
    return (chance.choice([*_AWKWARD, *(f"n{number}" for number in range(50))]),)


def random_content(chance, name, key=None):
    """A leaf, a container, or with a key an entry. None: it is left out."""
    if name in ("state", "mark"):
        return chance.choice(["up", "down"])
    if name == "note":
        return chance.choice([None, "", "p", "q"])
    if name == "tag":
        return set(chance.sample("uvw", chance.randrange(3))) or None
    if name in SHAPE.keys and key is None:
        keys = [random_key(chance, name) for _ in range(chance.choice([0, 0, 1, 2, 3]))]
        return {key: random_content(chance, name, key) for key in keys}
    if name in SHAPE.presence and chance.random() < 0.6:
        return chance.choice([None, {}])
    tree = dict(zip(SHAPE.keys.get(name, ()), key or (), strict=True))
    children = ((child, random_content(chance, child)) for child in CHILDREN[name])
    return tree | {child: content for child, content in children if content is not None}


def as_json(tree, *, lists=True):
    """RFC 7951. Without `lists` it is an entry's own part."""
    members = {}
    for name, content in tree.items():
        if name in SHAPE.keys:
            content = [as_json(entry) for entry in content.values()] if lists else []
        elif isinstance(content, dict):
            content = as_json(content, lists=lists)
        elif name in ("tag", "slot"):
            content = sorted(content) if name == "tag" else int(content)
        if content not in ([], {}) or name in SHAPE.presence:
            members["plant:plant" if name == "plant" else name] = content
    return members


def from_json(members):
    tree = {}
    for member, content in members.items():
        name = member.rpartition(":")[2]
        if name in SHAPE.keys:
            tree[name] = {tuple(str(e[k]) for k in SHAPE.keys[name]): from_json(e) for e in content}
        else:
            convert = {dict: from_json, list: set}.get(type(content), str)
            tree[name] = convert(content)
    return tree


def write_sids(folder):
    def paths(path, name):
        yield path
        for child in (*SHAPE.keys.get(name, ()), *CHILDREN.get(name, ())):
            yield from paths(f"{path}/{child}", child)

    items = [
        {"namespace": "data", "identifier": path, "sid": str(sid)}
        for sid, path in enumerate(paths("/plant:plant", "plant"), 900_000)
    ]
    body = {
        "module-name": "plant",
        "module-revision": "2026-01-01",
        "assignment-range": [{"entry-point": "900000", "size": "100"}],
        "item": items,
    }
    (folder / "plant.sid").write_text(json.dumps({"ietf-sid-file:sid-file": body}))


def _state(facts, path, name):
    """That of the entry of this list on the way, if there is one."""
    depth = next((n for n, step in enumerate(path, 1) if step[0] == name and step[1]), None)
    return depth and facts[(*path[:depth], ("state", None))]


def _racks(facts, hall):
    return sum(path[:2] == hall and path[-1][0] == "rack" for path in facts)


class Filter(NamedTuple):
    #: Given a path's keys by name, the path, and all the facts.
    selects: Callable
    ypath: str | None = None
    xpath: str | None = None
    subtree: dict | None = None
    gnmi: str | None = None
    #: Values decide, so that a node can leave the selection and still exist.
    tests_values: bool = False
    #: A list whose entries are selected whole or not at all, and so leave no shell behind.
    whole: str | None = None


def _plain(path, selects):
    return Filter(selects, path, path, gnmi=path)


EVERYTHING = _plain("/plant:plant", lambda *_: True)
PATHS = [
    _plain(f"{RACK}/port", lambda at, *_: "port" in at),
    _plain(f"{HALL}/cooling", lambda at, *_: "cooling" in at),
    _plain(f"{RACK}/lock/note", lambda at, *_: "lock" in at and "note" in at),
    _plain("/plant:plant/annex/shed", lambda at, *_: "shed" in at),
    _plain(f"{HALL}/job", lambda at, *_: "job" in at),
    Filter(
        lambda at, *_: at.get("hall") == ("a",) and (at.get("rack") or " ")[0] == "x",
        ypath=f"{HALL}[name='a']/floor/rack[row='x']",
        xpath=f"{HALL}[name='a']/floor/rack[row='x']",
        gnmi=f"{HALL}[name=a]/floor/rack[row=x][slot=*]",
    ),
    Filter(
        lambda at, *_: "note" in at and (at.get("port") or " ")[0][0] == "n",
        ypath=f"{RACK}/port[name=r'n.*']/note",
        xpath=f"{RACK}/port[starts-with(name, 'n')]/note",
    ),
]
SUBTREES = [
    Filter(
        lambda at, *_: "annex" in at or "port" in at or list(at) == ["plant", "hall", "state"],
        subtree={
            "plant:plant": {"annex": {}, "hall": [{"state": {}, "floor": {"rack": [{"port": {}}]}}]}
        },
    ),
    Filter(
        lambda at, path, facts: _state(facts, path, "rack") == "up",
        subtree={"plant:plant": {"hall": [{"floor": {"rack": [{"state": "up"}]}}]}},
        tests_values=True,
        whole="rack",
    ),
    Filter(
        lambda at, path, facts: _state(facts, path, "hall") == "up",
        subtree={"plant:plant": {"hall": [{"state": "up"}]}},
        tests_values=True,
        whole="hall",
    ),
]
XPATHS = [
    Filter(lambda at, *_: "lock" in at or "step" in at, xpath=f"{RACK}/lock | /plant:plant/step"),
    Filter(
        lambda at, path, facts: _state(facts, path, "port") == "up",
        xpath="//plant:port[state='up']",
        tests_values=True,
        whole="port",
    ),
    Filter(
        lambda at, path, facts: "port" in at and _state(facts, path, "hall") == "up",
        xpath=f"{RACK}[../../state='up']/port",
        tests_values=True,
        whole="port",
    ),
    Filter(
        lambda at, path, facts: (
            list(at) == ["plant", "hall", "state"] and _racks(facts, path[:2]) > 2
        ),
        xpath=f"{HALL}[count(floor/rack) > 2]/state",
        tests_values=True,
    ),
    Filter(
        lambda at, path, facts: "rack" in at and (*TOP, ("annex", None)) in facts,
        xpath=f"{RACK}[/plant:plant/annex]",
        tests_values=True,
        whole="rack",
    ),
]
#: The path of each rule that denies, and what it hides.
DENIALS = {
    f"{HALL}[name='b']": lambda at: at.get("hall") == ("b",),
    f"{RACK}[row='y']": lambda at: (at.get("rack") or " ")[0] == "y",
    f"{RACK}/port": lambda at: "port" in at,
    f"{RACK}/port/note": lambda at: "port" in at and "note" in at,
    f"{HALL}/cooling": lambda at: "cooling" in at,
    "/plant:plant/annex": lambda at: "annex" in at,
}


def nacm(denials):
    rules = [{"name": path, "path": path, "action": "deny"} for path in denials]
    groups = {"group": [{"name": "staff", "user-name": ["viewer"]}]}
    rule_list = {"name": "staff", "group": ["staff"]} | ({"rule": rules} if rules else {})
    return {"ietf-netconf-acm:nacm": {"groups": groups, "rule-list": [rule_list]}}


def permitted(facts, denials):
    hides = [DENIALS[path] for path in denials]
    return {p: v for p, v in facts.items() if not any(hidden(dict(p)) for hidden in hides)}


def selected(facts, wanted):
    """What a filter selects, with the entries, keys and presence containers on the way."""
    found = {p: v for p, v in facts.items() if wanted.selects(dict(p), p, facts)}
    for path in {p[:depth] for p in found for depth in range(1, len(p))}:
        if path in facts:
            found[path] = EXISTS
        for leaf in SHAPE.keys.get(path[-1][0], ()):
            found[(*path, (leaf, None))] = facts[(*path, (leaf, None))]
    return found
