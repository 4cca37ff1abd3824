"""The logins for gNMI and NETCONF, kept in `users.json` in the state folder."""

import asyncio
import hmac
import json
import logging
import re
import secrets
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

from ypbridge.auth.passwords import MAX_PASSWORD_LENGTH, hash_password, verify_password
from ypbridge.auth.state import StateDir
from ypbridge.auth.throttle import LaneFull, Lanes, origin
from ypbridge.model.errors import YpbridgeError
from ypbridge.model.schema.nodes import suggestion

MAX_USERS = 1000
MAX_NAME_LENGTH = 64
MAX_REMEMBERED_LOGINS = 1024
#: The longest pause between wrong passwords from one address: for one name, and for any.
MAX_NAME_DELAY_SECONDS = 4.0
MAX_ORIGIN_DELAY_SECONDS = 1.0

_FILE = "users.json"
_NAME = re.compile(rf"[A-Za-z0-9_][A-Za-z0-9_.@-]{{0,{MAX_NAME_LENGTH - 1}}}")

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Account:
    """With neither a password nor a key, its user logs in by client certificate alone."""

    password_hash: str | None = None
    ssh_keys: tuple[str, ...] = ()


def check_name(name: str) -> None:
    if not _NAME.fullmatch(name):
        raise YpbridgeError(
            f"{name!r} is not a user name: use up to {MAX_NAME_LENGTH} letters, digits and _ . @ -"
        )


class Users:
    """Follows the file, so that what `ypbridge user` does counts from the next login on."""

    def __init__(self, state: StateDir) -> None:
        self._state = state
        self._version = self._file_version()
        self._accounts = self.load()
        # One hash at a time bounds both the memory and the share of the CPU that logins take.
        self._hasher = ThreadPoolExecutor(1, "password")
        self._by_name = Lanes(MAX_NAME_DELAY_SECONDS)
        self._by_origin = Lanes(MAX_ORIGIN_DELAY_SECONDS)
        self._secret = secrets.token_bytes(32)
        self._remembered: dict[bytes, None] = {}

    def exists(self, name: str) -> bool:
        return name in self._current()

    def ssh_keys(self, name: str) -> list[str]:
        """Public keys, each as a line of `authorized_keys`."""
        return list(self._account(name).ssh_keys)

    def password_stamp(self, name: str) -> str | None:
        """Changes whenever the password is set. None without such a user or password."""
        return self._account(name).password_hash

    async def check_password(self, name: str, password: str, peer: str) -> bool:
        """Whether the login is right. After wrong ones from the same peer, the answer is late."""
        if len(name) > MAX_NAME_LENGTH or len(password) > MAX_PASSWORD_LENGTH:
            return False
        source = origin(peer)
        lane = self._by_name[source, name]
        try:
            # Remembered logins queue too, or a quick answer would confirm a guess for free.
            async with lane.turn():
                stored = self._account(name).password_hash
                login = json.dumps([source, name, password, stored]).encode()
                token = hmac.digest(self._secret, login, "sha256")
                if token not in self._remembered and not await self._hash(password, stored, source):
                    return False
                lane.succeeded()
        except LaneFull:
            return False
        self._remembered.pop(token, None)
        self._remembered[token] = None
        if len(self._remembered) > MAX_REMEMBERED_LOGINS:
            del self._remembered[next(iter(self._remembered))]
        return True

    def add(self, name: str, password: str | None = None, ssh_keys: tuple[str, ...] = ()) -> bool:
        """Adds a user, or replaces the credentials that are given. True if the user is new."""
        check_name(name)
        if password is not None and not 0 < len(password) <= MAX_PASSWORD_LENGTH:
            raise YpbridgeError(f"a password has from 1 to {MAX_PASSWORD_LENGTH} characters")
        hashed = None if password is None else hash_password(password)
        with self._state.locked():
            accounts = self.load()
            is_new = name not in accounts
            if is_new and len(accounts) >= MAX_USERS:
                raise YpbridgeError(f"there can be at most {MAX_USERS} users")
            old = accounts.get(name, Account())
            accounts[name] = Account(hashed or old.password_hash, tuple(ssh_keys) or old.ssh_keys)
            self._store(accounts)
        return is_new

    def remove(self, name: str) -> None:
        with self._state.locked():
            accounts = self.load()
            if accounts.pop(name, None) is None:
                raise YpbridgeError(f"there is no user {name!r}{suggestion(name, accounts)}")
            self._store(accounts)

    def load(self) -> dict[str, Account]:
        content = self._state.read(_FILE)
        if content is None:
            return {}
        try:
            return {name: _account(fields) for name, fields in json.loads(content).items()}
        except (ValueError, AttributeError, RecursionError) as error:
            raise YpbridgeError(
                f"{self._state.path / _FILE} is damaged ({error}): restore it, or delete it and "
                "add the users again"
            ) from None

    async def _hash(self, password: str, stored: str | None, source: str) -> bool:
        # An address has one place in the hasher's queue, however many names it tries.
        lane = self._by_origin[source]
        async with lane.turn():
            loop = asyncio.get_running_loop()
            if right := await loop.run_in_executor(self._hasher, verify_password, password, stored):
                lane.succeeded()
            return right

    def _store(self, accounts: dict[str, Account]) -> None:
        content = {
            name: {"password": account.password_hash, "ssh-keys": account.ssh_keys}
            for name, account in sorted(accounts.items())
        }
        self._state.write(_FILE, json.dumps(content, indent=2).encode() + b"\n")

    def _account(self, name: str) -> Account:
        return self._current().get(name, Account())

    def _current(self) -> dict[str, Account]:
        if (version := self._file_version()) != self._version:
            try:
                self._accounts, self._version = self.load(), version
            except YpbridgeError as error:
                # A want of descriptors or memory passes, so that is tried again.
                passing = isinstance(error.__cause__, OSError)
                if self._accounts or not passing:
                    log.error("nobody can log in: %s", error)
                self._accounts, self._version = {}, () if passing else version
        return self._accounts

    def _file_version(self) -> tuple[int, ...] | None:
        try:
            status = (self._state.path / _FILE).stat()
        except OSError:
            return None
        return status.st_ino, status.st_ctime_ns, status.st_size


def _account(fields: dict[str, object]) -> Account:
    password, keys = fields.get("password"), fields.get("ssh-keys", [])
    if not isinstance(password, str | None) or not isinstance(keys, list):
        raise ValueError("a password or a list of keys has the wrong type")
    return Account(password, tuple(map(str, keys)))
