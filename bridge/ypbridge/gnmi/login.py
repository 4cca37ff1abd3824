"""Who is calling (gNMI §3.1), and what they may see and do."""

import time
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import unquote

from grpc import StatusCode

from ypbridge.auth.audit import Entry
from ypbridge.auth.caller import Caller
from ypbridge.auth.policy import AccessPolicy
from ypbridge.auth.users import Users
from ypbridge.gnmi.errors import Refusal
from ypbridge.gnmi.sockets import Connection
from ypbridge.model.access.rights import exportable
from ypbridge.model.filters.selection import Selection

#: A stream that is sending looks this often whether its password still holds.
CHECK_SECONDS = 1.0


@dataclass
class _Password:
    users: Users
    stamp: object
    checked_at: float = field(default_factory=time.monotonic)


@dataclass
class Client:
    """The caller of one RPC."""

    policy: AccessPolicy
    own_port: int
    #: The RPC's line in the log.
    entry: Entry
    password: _Password | None = None

    @property
    def caller(self) -> Caller:
        return self.entry.caller

    @property
    def user(self) -> str | None:
        """None under --insecure."""
        return self.caller.user

    @property
    def peer(self) -> str:
        """`ADDR:PORT`."""
        return self.caller.peer

    @property
    def can_expire(self) -> bool:
        return self.password is not None

    @property
    def connection(self) -> Connection:
        host, _, port = self.peer.rpartition(":")
        return Connection.of(host.strip("[]"), int(port), self.own_port)

    def restrict(self, selection: Selection) -> Selection:
        if self.user is None:
            return exportable(selection)
        return self.policy.rules.restrict(selection, self.user)

    def check(self) -> None:
        """Refuses to go on for a user who has been removed, or given another password."""
        password, now = self.password, time.monotonic()
        if self.user and password and now > password.checked_at + CHECK_SECONDS:
            if password.users.password_stamp(self.user) != password.stamp:
                raise _refused(f"the login of {self.user!r} is no longer valid")
            password.checked_at = now


def caller_of(context: Any) -> Caller:
    """The caller before the login."""
    name = dict(context.invocation_metadata() or ()).get("username", "")
    return Caller(unquote(context.peer().partition(":")[2]), claimed=name)


async def log_in(context: Any, client: Client, users: Users | None) -> None:
    """A password, if one is sent, decides who the user is; else the client's certificate does."""
    user = None if users is None else await _user(context, client, users)
    client.entry.caller = Caller(client.peer, user)


async def _user(context: Any, client: Client, users: Users) -> str:
    name = client.caller.claimed
    if password := dict(context.invocation_metadata() or ()).get("password", ""):
        # Taken first, so that a change during the slow hash is noticed afterwards.
        stamp = users.password_stamp(name)
        if not await users.check_password(name, password, client.peer):
            raise _refused("wrong user name or password")
        client.password = _Password(users, stamp)
        return name
    common_names = context.auth_context().get("x509_common_name")
    if not common_names:
        raise _refused("log in with the metadata `username` and `password`")
    user: str = common_names[0].decode(errors="replace")
    if name not in ("", user):
        raise _refused(f"the certificate is for {user!r}; any other user needs a password")
    return user


def _refused(reason: str) -> Refusal:
    return Refusal(StatusCode.UNAUTHENTICATED, reason)
