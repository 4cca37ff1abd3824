"""A receiver of RFC 8641's updates in XML. It shares no code with the agent, and needs no schema.

It is told the keys of each list, by the list's name, and holds the datastore as XML elements.
"""

import copy
from urllib.parse import unquote

from lxml import etree

#: In place of a list's keys, for a leaf-list.
LEAF_LIST = (".",)


def _name(element):
    return etree.QName(element).localname


class Receiver:
    """Applies `push-update`s and YANG Patches (RFC 8072 §2.5), and fails on one that does not fit.

    `strict=False` is for a receiver that has missed something, by exclusions or for want of a
    sync: it makes the parents that it lacks, and forgives a position that it does not know.
    """

    def __init__(self, keys, ordered=(), *, strict=True):
        self.keys = keys
        #: The names of the lists and leaf-lists that are `ordered-by user`.
        self.ordered = set(ordered)
        self.strict = strict
        self.root = etree.Element("data")
        self._next_patch = 0

    def receive(self, message):
        """Takes a notification with or without its header. Returns its name."""
        body = etree.fromstring(message) if isinstance(message, bytes) else message
        body = body[-1] if _name(body) == "notification" else body
        if _name(body) == "push-update":
            if body.find("{*}incomplete-update") is None:
                self.root.clear()
            self.merge(self.root, body.find("{*}datastore-contents"))
            self._next_patch = 0
        elif _name(body) == "push-change-update":
            patch = body.find("{*}datastore-changes/{*}yang-patch")
            assert patch.findtext("{*}patch-id") == str(self._next_patch), "§3.7: a patch is lost"
            self._next_patch += 1
            edits = patch.findall("{*}edit")
            assert len({edit.findtext("{*}edit-id") for edit in edits}) == len(edits) > 0
            for edit in edits:
                operation, target, where, point = (
                    edit.findtext(f"{{*}}{leaf}")
                    for leaf in ("operation", "target", "where", "point")
                )
                self.apply(operation, target, edit.find("{*}value"), where or "last", point)
        return _name(body)

    def apply(self, operation, target, value=None, where="last", point=None):
        """One edit. RFC 8641's `change-type` allows a needless create or delete."""
        *above, last = _steps(target)
        parent = self._reach(above, make=operation not in ("delete", "remove", "move"))
        found = [] if parent is None else self._matching(parent, last)
        new = [copy.deepcopy(each) for each in (() if value is None else value)]
        assert bool(new) == (operation not in ("delete", "remove", "move")), target
        assert all(self._matches(each, last) for each in new), f"{target} has another's value"
        if operation in ("delete", "remove"):
            for each in found:
                parent.remove(each)
        elif operation == "merge":
            self.merge(parent, new)
        elif operation in ("create", "replace"):
            position = parent.index(found[0]) if found else len(parent)
            for each in found:
                parent.remove(each)
            parent[position:position] = new
        else:
            assert operation in ("insert", "move") and last[0] in self.ordered, target
            assert not self.strict or bool(found) == (operation == "move"), f"{operation} {target}"
            for each in found:
                parent.remove(each)
            for each in new or found:
                parent.insert(self._position(parent, above, where, point), each)

    def merge(self, parent, elements):
        for element in () if elements is None else elements:
            found = self._matching(parent, (_name(element), self._key(element)))
            if found and len(element):
                self.merge(found[0], element)
            elif found:
                found[0].text = element.text
            else:
                parent.append(copy.deepcopy(element))

    def state(self):
        """The text of each leaf by its path, and None for each list entry or empty container.

        A path is a tuple of (name, key values). A user-ordered list's own path has its order.
        """
        return dict(self._flatten(self.root, ()))

    def _flatten(self, parent, path):
        for element in parent:
            name, key = _name(element), self._key(element)
            here = (*path, (name, key))
            if name in self.ordered:
                yield (*path, (name, None)), [self._key(e) for e in parent if _name(e) == name]
            if key is not None or not len(element):
                yield here, None if len(element) else element.text
            yield from self._flatten(element, here)

    def _key(self, element):
        names = self.keys.get(_name(element))
        if names == LEAF_LIST:
            return (element.text or "",)
        return names and tuple(element.findtext(f"{{*}}{name}") for name in names)

    def _matches(self, element, step):
        return _name(element) == step[0] and step[1] in (None, self._key(element))

    def _matching(self, parent, step):
        return [element for element in parent if self._matches(element, step)]

    def _reach(self, steps, make):
        element = self.root
        for name, key in steps:
            assert (key is None) == (name not in self.keys), f"{name} with the key {key}"
            if found := self._matching(element, (name, key)):
                element = found[0]
                continue
            if not make:
                return None
            assert key is None or not self.strict, f"there is no {name} {key}"
            element = etree.SubElement(element, name)
            for leaf, value in zip(self.keys.get(name, ()), key or (), strict=True):
                etree.SubElement(element, leaf).text = value
        return element

    def _position(self, parent, above, where, point):
        if where in ("first", "last"):
            return 0 if where == "first" else len(parent)
        *its_above, step = _steps(point)
        assert its_above == above, f"{point} is in another list"
        found = self._matching(parent, step)
        assert found or not self.strict, f"there is no {point}"
        return parent.index(found[0]) + (where == "after") if found else len(parent)


def _steps(identifier):
    """RFC 8040 §3.5.3."""
    steps = []
    for segment in identifier.split("/")[1:]:
        name, has_key, values = segment.partition("=")
        key = tuple(map(unquote, values.split(","))) if has_key else None
        steps.append((name.rpartition(":")[2], key))
    return steps
