"""What to compare, on which routers."""

from dataclasses import dataclass, field
from pathlib import Path

from ypbridge.client.decode.message import Address
from ypbridge.client.decode.paths import WrittenPath
from ypbridge.client.receive.security import Security


@dataclass(frozen=True)
class Asked:
    """One path, and how a collector's file asks for it."""

    path: WrittenPath
    #: sample, on-change or target-defined. Empty if no file says.
    mode: str = ""
    #: Seconds between samples. None follows the period that Lite announces, or else is 1 s.
    period: float | None = None


@dataclass(frozen=True)
class Router:
    name: str
    gnmi: Address
    asked: tuple[Asked, ...]
    security: Security = field(default_factory=Security)
    gnmi_encoding: str | None = None
    netconf: Address | None = None
    #: The paths of a file that cannot be asked for, each with the reason.
    unreadable: tuple[tuple[str, str], ...] = ()


@dataclass(frozen=True)
class Settings:
    routers: tuple[Router, ...]
    duration: float
    udp: Address | None = None
    rfc8641: bool = False
    #: The listener's certificate, for UDP-notif inside DTLS.
    dtls: Security | None = None
    tolerance: float = 0.05
    ignored: tuple[WrittenPath, ...] = ()
    sid_dir: Path | None = None
