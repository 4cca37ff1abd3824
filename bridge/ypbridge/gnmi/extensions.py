"""The extensions of a request (gNMI §2.8), and the one of `proto/ypbridge.proto`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from google.protobuf.empty_pb2 import Empty
from google.protobuf.message import DecodeError
from google.protobuf.unknown_fields import UnknownFieldSet

from ypbridge.gnmi.errors import exhausted, invalid, unimplemented
from ypbridge.gnmi.wire import field, varint

MAX_EXTENSIONS = 16

_EXPERIMENTAL = 999
_SEQUENCE_REQUEST, _SEQUENCE = 8640, 8641
# Fields of gnmi_ext.Extension, most of them newer than the classes that pygnmi ships.
_DEPTH = 5
# Ignoring one of these would do something else than the client means.
_REFUSED = {2: "master arbitration", 3: "history", 4: "commit", 6: "config subscription"}


@dataclass
class Extensions:
    depth: int = 0
    numbered: bool = False


def read_extensions(extensions: Sequence[Any], *, takes_depth: bool) -> Extensions:
    if len(extensions) > MAX_EXTENSIONS:
        raise exhausted(f"a request has at most {MAX_EXTENSIONS} extensions")
    found = Extensions()
    for extension in extensions:
        fields = _fields(extension.SerializeToString())
        for number in fields.keys() & _REFUSED.keys():
            raise unimplemented(f"the {_REFUSED[number]} extension is not supported")
        if _DEPTH in fields:
            if not takes_depth:
                raise invalid("the depth extension is for Get and Subscribe only")
            found.depth = _fields(fields[_DEPTH]).get(1, 0)
            if not isinstance(found.depth, int):
                raise invalid("the depth extension is malformed")
        if extension.registered_ext.id == _EXPERIMENTAL:
            found.numbered |= _SEQUENCE_REQUEST in _fields(extension.registered_ext.msg)
    return found


def sequence(subscription: int, number: int) -> bytes:
    """The `extension` field of a SubscribeResponse."""
    content = b"\x08" + varint(subscription) + b"\x10" + varint(number)
    ours = field(varint(_SEQUENCE << 3 | 2), content)
    return field(b"\x2a", field(b"\x0a", b"\x08" + varint(_EXPERIMENTAL) + field(b"\x12", ours)))


def unknown_fields(message: Any) -> list[tuple[int, Any]]:
    unknown: Any = UnknownFieldSet(message)
    return [(each.field_number, each.data) for each in unknown]


def _fields(serialized: Any) -> dict[int, Any]:
    """A message's fields by number; none if it is not a message, as another experiment may be."""
    try:
        return dict(unknown_fields(Empty.FromString(serialized)))
    except (DecodeError, TypeError):
        return {}
