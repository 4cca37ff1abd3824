"""The names and labels that gnmic's Prometheus output gives to a leaf."""

import re
from collections.abc import Iterable
from typing import Any

from ypbridge.client.decode.envelope import local_name
from ypbridge.client.decode.message import Message
from ypbridge.client.decode.paths import Place
from ypbridge.client.output.rooted import listed, pieces

_NOT_IN_NAMES = re.compile(r"[^a-zA-Z0-9_]+")
_OPENCONFIG = "openconfig-"
_OPENCONFIG_IDENTITY = re.compile(r"(?:openconfig|oc)-[\w.-]+:(?=[A-Za-z_][\w.-]*$)")
_Names = tuple[str, ...]


def identifier(text: str) -> str:
    name = _NOT_IN_NAMES.sub("_", text)
    return f"_{name}" if name[:1].isdigit() or not name else name


def metric_name(prefix: str, subscription: str, path: str) -> str:
    parts = (
        _NOT_IN_NAMES.sub("_", prefix),
        _NOT_IN_NAMES.sub("_", subscription).rstrip("_"),
        _NOT_IN_NAMES.sub("_", path).lstrip("_"),
    )
    return identifier("_".join(filter(None, parts)))


def label_value(text: str) -> str:
    """JSON can carry half a surrogate pair, for which Prometheus would refuse the whole page."""
    return text if text.isascii() else text.encode(errors="replace").decode()


def with_label(labels: dict[str, str], name: str, value: str) -> dict[str, str]:
    """Takes no label's place, as two series would then be one."""
    # Prometheus keeps names that begin with two underscores for itself.
    name = identifier(name.lstrip("_"))
    while name in labels:
        name += "_"
    return labels | {name: label_value(value)}


def with_keys(labels: dict[str, str], place: Place) -> dict[str, str]:
    for name, keys in place:
        for key, value in keys:
            # In gNMI, OpenConfig's identities go without their module.
            module = _OPENCONFIG_IDENTITY.match(value)
            labels = with_label(labels, f"{name}_{key}", value[module.end() if module else 0 :])
    return labels


class GnmiPaths:
    """The nodes of one message, as gNMI spells their paths. Raises FilterError and DecodeError."""

    def __init__(self, message: Message) -> None:
        #: For each node: its module, and its path.
        self._nodes: dict[_Names, tuple[str, str]] = {(): ("", "")}
        if message.is_gnmi:
            self._read_response(message.payload)
        else:
            for piece in pieces(message.notification):
                self._read(self._follow(step.name for step in piece.base), piece.data)

    def __getitem__(self, names: _Names) -> str:
        return self._nodes[names][1] if names in self._nodes else "/".join(names)

    def _read_response(self, payload: bytes) -> None:
        from ypbridge.client.decode import responses

        notification = responses.parse(payload).update
        for update in notification.update:
            elements = [each.name for each in (*notification.prefix.elem, *update.path.elem)]
            origin = notification.prefix.origin or update.path.origin
            names = tuple(map(local_name, elements))
            top = elements[0].rpartition(":")[0] if elements else ""
            self._nodes[names] = (top or origin, "/".join((origin, *elements)))
            self._read(names, responses.value_of(update.val))

    def _follow(self, path: Iterable[str]) -> _Names:
        names: _Names = ()
        for member in path:
            names = self._child(names, member)
        return names

    def _read(self, names: _Names, value: Any) -> None:
        for entry in listed(value):
            for member, content in entry.items():
                self._read(self._child(names, member), content)

    def _child(self, parent: _Names, member: str) -> _Names:
        """A module is named where it changes, except that gNMI names none of OpenConfig's."""
        module, _, name = member.rpartition(":")
        names = (*parent, name)
        if names not in self._nodes:
            above, path = self._nodes[parent]
            is_named = module not in ("", above) and not module.startswith(_OPENCONFIG)
            self._nodes[names] = (module or above, f"{path}/{member if is_named else name}")
        return names
