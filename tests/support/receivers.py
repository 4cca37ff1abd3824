"""Receivers of Lite, RFC 8641 and gNMI for lists at any depth. Nothing here is the agent's.

A tree is a dict by local name. A list is a dict from key to entry, a leaf-list a set, and a leaf
its text. A path is a tuple of (name, key), where the key is None for all but a list's entries.
"""

import json
import re
from typing import NamedTuple

import cbor2
from lxml import etree

from support import gnmi, yang_push
from support.paths import ROOT

#: The value of an entry or a presence container among the facts.
EXISTS = "(exists)"
#: YANG-CBOR gives an enumeration by number.
_ENUMERATIONS = {
    "snapshot-type": ("periodic", "on-change-update", "on-change-delete", "resync"),
    "operation": ("create", "delete", "insert", "merge", "move", "replace", "remove"),
    "where": ("before", "after", "first", "last"),
}
_STEP = re.compile(r"/?([\w:.-]+)(?:\[((?:[^'\]]|'(?:[^'\\]|\\.)*')*)\])?", re.DOTALL)
_ANY = re.compile(".*", re.DOTALL)
_KEY = re.compile(r"([\w-]+)=(r?)'((?:[^'\\]|\\.)*)'", re.DOTALL)


def local(name):
    return name.rpartition("}")[2].rpartition(":")[2]


class Shape(NamedTuple):
    """All that a receiver is told of the schema, by local name."""

    keys: dict
    presence: tuple = ()
    ordered: tuple = ()
    leaf_lists: tuple = ()
    #: The containers without presence, since XML shows an empty one like a leaf.
    containers: tuple = ()

    def tree(self, element):
        tree = {}
        for child in () if element is None else element:
            name = local(child.tag)
            if name in self.keys:
                entry = self.tree(child)
                key = tuple(entry[leaf] for leaf in self.keys[name])
                assert tree.setdefault(name, {}).setdefault(key, entry) is entry, f"{key} twice"
            elif name in self.leaf_lists:
                tree.setdefault(name, set()).add(child.text)
            elif len(child) or name in self.presence or name in self.containers:
                tree[name] = self.tree(child)
            else:
                tree[name] = child.text or ""
        return tree

    def facts(self, tree, path=(), found=None):
        """By path: each leaf, entry and presence container, and each ordered list's keys."""
        found = {} if found is None else found
        for name, content in tree.items():
            here = (*path, (name, None))
            if name in self.keys:
                if name in self.ordered and content:
                    found[here] = list(content)
                for key, entry in content.items():
                    found[(*path, (name, key))] = EXISTS
                    self.facts(entry, (*path, (name, key)), found)
            elif isinstance(content, dict):
                if name in self.presence:
                    found[here] = EXISTS
                self.facts(content, here, found)
            else:
                found[here] = frozenset(content) if isinstance(content, set) else str(content)
        return found

    def is_key(self, path):
        return len(path) > 1 and path[-1][0] in self.keys.get(path[-2][0], ())

    def reach(self, tree, path, *, make=False):
        """The node at a path. None if it is not there, unless `make` makes the way."""
        for name, key in path:
            if tree is not None:
                tree = tree.setdefault(name, {}) if make else tree.get(name)
            if tree is not None and key is not None:
                keys = dict(zip(self.keys[name], key, strict=True))
                tree = tree.setdefault(key, keys) if make else tree.get(key)
        return tree

    def put(self, tree, path, content):
        """Replaces the node at a path. None removes it."""
        name, key = path[-1]
        holder = self.reach(tree, path[:-1], make=content is not None)
        if holder is not None and key is not None:
            holder, name = holder.setdefault(name, {}), key
        if content is not None:
            holder[name] = content
        elif holder is not None:
            holder.pop(name, None)


def sid_names(*folders):
    files = (file for folder in (ROOT / "proto/sid", *folders) for file in folder.glob("*.sid"))
    bodies = (json.loads(file.read_text())["ietf-sid-file:sid-file"] for file in files)
    return {
        int(item["sid"]): local(item["identifier"].rpartition("/")[2])
        for body in bodies
        for item in body["item"]
    }


def decode(payload, encoding, sids=None):
    """The notification in a message of any encoding, as an XML element."""
    if encoding == "xml":
        header = etree.fromstring(payload)
    else:
        body = json.loads(payload) if encoding == "json" else cbor2.loads(payload)
        (header,) = _fill(etree.Element("message"), body, 0, sids)
    return header[-1][0] if local(header.tag) == "envelope" else header[-1]


def _fill(element, members, base, sids):
    for member, content in members.items():
        sid = base + member if isinstance(member, int) else 0
        name = sids[sid] if sid else local(member)
        for part in content if isinstance(content, list) else [content]:
            child = etree.SubElement(element, name)
            if isinstance(part, dict):
                _fill(child, part, sid, sids)
            elif name in _ENUMERATIONS and isinstance(part, int):
                child.text = _ENUMERATIONS[name][part]
            elif part is not None:
                child.text = str(part).lower() if isinstance(part, bool) else str(part)
    return element


class Record(NamedTuple):
    """One thing that a receiver was told."""

    #: `delete`, `update`, `collect`, or another operation of YANG Patch.
    verb: str
    path: tuple
    content: object = None

    def covers(self, path):
        """Whether a path is at or below the target. A list without keys stands for its entries."""
        return len(path) >= len(self.path) and all(
            name == other and (key is None or (its is not None and all(map(_fits, key, its))))
            for (name, key), (other, its) in zip(self.path, path, strict=False)
        )


def _is_loose(key):
    return not all(isinstance(part, str) for part in key)


def _fits(part, value):
    return part == value if isinstance(part, str) else part.fullmatch(value)


class LiteReceiver:
    """A record replaces its target, and what a complete collection lacks is gone (Lite §7)."""

    def __init__(self, shape):
        self.shape, self.tree, self.records = shape, {}, []
        self.collections = 0
        #: Called with each record just before it is applied.
        self.watch = lambda record: None
        self._collected = None

    def facts(self):
        return self.shape.facts(self.tree)

    def receive(self, notification):
        if local(notification.tag) != "update":
            assert local(notification.tag) == "subscription-started", etree.tostring(notification)
            self._collected = None
            return
        kind = notification.findtext("{*}snapshot-type")
        verb = {"on-change-update": "update", "on-change-delete": "delete"}.get(kind, "collect")
        if verb == "collect" and self._collected is None:
            self._collected = {}
        prefix = notification.findtext("{*}path-prefix")
        for update in notification.iterfind("{*}updates"):
            data = self.shape.tree(update.find("{*}data"))
            assert verb != "delete" or not data, "a delete has no data"
            for name, _ in reversed(self._steps(prefix)) if data else ():
                data = {name: data}
            steps = self._steps(prefix) + self._steps(update.findtext("{*}target-path"))
            self._apply(verb, steps, data)
        if notification.find("{*}complete") is not None:
            self.tree, self._collected = self._collected, None
            self.collections += 1

    def _steps(self, ypath):
        """Each name, with the text or the compiled expression for each key that is given."""
        found = list(_STEP.finditer(ypath))
        assert "".join(step[0] for step in found) == ypath.removesuffix("/"), ypath
        return [
            (
                local(step[1]),
                {
                    key: re.compile(value) if is_regex else re.sub(r"\\(.)", r"\1", value)
                    for key, is_regex, value in _KEY.findall(step[2] or "")
                },
            )
            for step in found
        ]

    def _matches(self, tree, steps, path=()):
        """The paths in a tree that a target names. A list without keys is one node at its end."""
        if not steps:
            yield path
            return
        (name, given), rest = steps[0], steps[1:]
        if name in tree and name in self.shape.keys and (given or rest):
            wanted = self._key(name, given)
            for key in (
                [wanted] if wanted in tree[name] else tree[name] if _is_loose(wanted) else ()
            ):
                if all(map(_fits, wanted, key)):
                    yield from self._matches(tree[name][key], rest, (*path, (name, key)))
        elif name in tree:
            yield from self._matches(tree[name], rest, (*path, (name, None)))

    def _apply(self, verb, steps, data):
        shape = self.shape
        new = {path: shape.reach(data, path) for path in self._matches(data, steps)}
        assert verb == "delete" or new or not any(shape.facts(data)), f"{data} is not at {steps}"
        if verb == "delete" or (verb == "update" and not new):
            told = [Record("delete", tuple((n, self._key(n, k) if k else None) for n, k in steps))]
        else:
            told = [Record(verb, path, content) for path, content in new.items()]
        for record in told:
            self.watch(record)
        self.records += told
        for tree in (self.tree, self._collected):
            if tree is None:
                continue
            for path in list(self._matches(tree, steps)):
                # A collection's entries come in their list's order.
                if path not in new or (verb == "collect" and tree is self._collected):
                    shape.put(tree, path, None)
            for path, content in new.items():
                shape.put(tree, path, _copy(content))

    def _key(self, name, given):
        return tuple(given.get(leaf, _ANY) for leaf in self.shape.keys[name])


def _copy(content):
    return {k: _copy(v) for k, v in content.items()} if isinstance(content, dict) else content


class ClassicReceiver(yang_push.Receiver):
    """RFC 8641. It says nothing of where a split `push-update` ends, so those only add."""

    def __init__(self, shape):
        keys = shape.keys | dict.fromkeys(shape.leaf_lists, yang_push.LEAF_LIST)
        super().__init__(keys, shape.ordered)
        self.shape, self.records = shape, []
        self.watch = lambda record: None

    def facts(self):
        return self.shape.facts(self.shape.tree(self.root))

    def apply(self, operation, target, *more):
        self.records.append(Record(operation, tuple(yang_push._steps(target))))
        self.watch(self.records[-1])
        super().apply(operation, target, *more)


class GnmiReceiver:
    """A notification's deletes come before its updates, and a path implies its keys (gNMI §2)."""

    def __init__(self, shape):
        self.shape, self.tree, self.records = shape, {}, []
        self.watch = lambda record: None
        #: The presence containers that came as values, and not only on the way to one.
        self.empty_containers = set()

    def facts(self):
        return self.shape.facts(self.tree)

    def receive(self, notification):
        told = [Record("delete", self._path(notification, path)) for path in notification.delete]
        for update in notification.update:
            value = gnmi.value(update.val)
            content = (
                set(value) if isinstance(value, list) else value if value == {} else str(value)
            )
            told.append(Record("update", self._path(notification, update.path), content))
        for record in told:
            if record.verb == "delete":
                self.empty_containers -= set(filter(record.covers, self.empty_containers))
            if record.content == {}:
                self.shape.reach(self.tree, record.path, make=True)
                self.empty_containers.add(record.path)
            else:
                self.shape.put(self.tree, record.path, record.content)
        for record in told:
            self.watch(record)
        self.records += told

    def _path(self, notification, path):
        steps = ((local(each.name), each.key) for each in (*notification.prefix.elem, *path.elem))
        return tuple(
            (name, tuple(keys[leaf] for leaf in self.shape.keys[name]) if keys else None)
            for name, keys in steps
        )
