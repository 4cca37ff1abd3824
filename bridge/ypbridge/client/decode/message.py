"""What every receiver hands on: whole messages, and word of what went wrong."""

import enum
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Protocol

from ypbridge.client.decode.envelope import Notification, unwrap
from ypbridge.client.decode.payload import decode


class Address(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


class Problem(enum.Enum):
    """Each value is how a summary counts it."""

    GAP = "sequence gap"
    INCOMPLETE = "incomplete message"
    UNDECODABLE = "undecodable message"
    STRAY = "stray datagram"
    DUPLICATE = "duplicate datagram"
    CAPTURE = "capture warning"
    SESSION = "session warning"


@dataclass
class Message:
    """One notification or gNMI response. It is decoded on first use, so receiving stays quick."""

    transport: str
    source: Address
    #: Seconds since the epoch, by this machine's clock or the capture's.
    received: float
    #: json, xml or cbor; protobuf for gNMI.
    encoding: str
    payload: bytes
    #: The payload and the transport's own framing, without TLS, SSH, HTTP, TCP, UDP or IP.
    wire_bytes: int
    destination: Address | None = None
    publisher_id: int | None = None
    message_id: int | None = None

    @property
    def is_gnmi(self) -> bool:
        return self.transport == "gnmi"

    @cached_property
    def body(self) -> Any:
        """The payload as JSON values. Raises DecodeError."""
        return decode(self.payload, self.encoding)

    @cached_property
    def notification(self) -> Notification:
        return unwrap(self.body)


class Sink(Protocol):
    def deliver(self, message: Message) -> None: ...

    def problem(self, kind: Problem, text: str) -> None: ...

    def listening(self, what: str) -> None:
        """A socket is open, or a subscription is in place."""
