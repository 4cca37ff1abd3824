"""What the client asks a router to send."""

from dataclasses import dataclass

from ypbridge.client.decode.paths import WrittenPath


@dataclass(frozen=True)
class Request:
    paths: tuple[WrittenPath, ...]
    #: Seconds between collections. With neither this nor `on_change`: the state, once.
    period: float | None = None
    on_change: bool = False
    #: None leaves the choice to the protocol's client.
    encoding: str | None = None
