"""What passes between the agent and its relay: JSON, each value after its length."""

import struct
from typing import Any, TypedDict

import orjson

LENGTH = struct.Struct("!I")


class Provider(TypedDict):
    module: str
    path: str
    #: Other daemons provide data here too.
    shared: bool
    #: sysrepo still lists a dead provider of this path.
    abandoned: bool


class Plan(TypedDict):
    """The first message to the relay: what to subscribe to."""

    providers: list[Provider]
    operations: list[str]
    #: The module whose edits the agent vets.
    configuration: str


def framed(message: Any) -> bytes:
    body = orjson.dumps(message)
    return LENGTH.pack(len(body)) + body
