"""Who a request comes from."""

from dataclasses import dataclass
from functools import cached_property

from ypbridge.auth.throttle import origin


@dataclass(frozen=True)
class Caller:
    #: An address, with or without a port.
    peer: str
    #: None before a login, and under --insecure.
    user: str | None = None
    #: Before a login: the name that is being tried.
    claimed: str = ""

    @cached_property
    def origin(self) -> str:
        return origin(self.peer)

    @property
    def party(self) -> tuple[str | None, str]:
        """What the caller cannot change at will: the user or, without one, the address."""
        return (None, self.origin) if self.user is None else (self.user, "")

    @property
    def client(self) -> tuple[str | None, str, str]:
        """One name at one address. Collectors often share a login, or a host."""
        return self.user, self.claimed, self.origin

    def __str__(self) -> str:
        if self.user is not None:
            return f"{self.user[:64]!r} from {self.peer}"
        name = f"{self.claimed[:64]!r} (not logged in)" if self.claimed else "nobody"
        return f"{name} from {self.peer}"
