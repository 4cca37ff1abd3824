"""Where the databases are: `database_config.json`, and `database_global.json` for several ASICs."""

import contextlib
import os
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from ypbridge.model.data.document import parse_json
from ypbridge.model.errors import DataError, YpbridgeError

T = TypeVar("T")

DEFAULT_FILE = Path("/var/run/redis/sonic-db/database_config.json")
INDEX_NAME = "database_global.json"
MAX_FILE_BYTES = 1 << 20
MAX_ASICS = 64
MAX_PASSWORD_BYTES = 4096
#: SONiC's name for the databases outside any ASIC's namespace. With one ASIC there are no others.
HOST = "localhost"

APPL_DB, CONFIG_DB, STATE_DB, COUNTERS_DB = "APPL_DB", "CONFIG_DB", "STATE_DB", "COUNTERS_DB"
GB_COUNTERS_DB = "GB_COUNTERS_DB"
_KINDS = {dict: "an object", list: "an array", str: "a string", int: "a whole number"}


class LayoutMissing(YpbridgeError):
    """The file is not there. SONiC writes it when the database container starts."""


@dataclass(frozen=True)
class Server:
    #: A Unix socket's path, or a host and a port.
    address: str | tuple[str, int]
    password: bytes | None = field(default=None, repr=False)


@dataclass(frozen=True)
class Database:
    server: Server
    number: int
    separator: bytes


@dataclass(frozen=True)
class Asic:
    """One set of databases: an ASIC's, the host's, or that of a smart switch's DPU."""

    #: `localhost`, or the likes of `asic0` and `dpu0`.
    name: str
    file: Path
    is_dpu: bool = False

    def databases(self, names: Iterable[str] | None = None) -> dict[str, Database]:
        """Those of these that the file lists, or all. It may block."""
        return _databases(self.file, names, with_passwords=True)

    def check(self) -> None:
        """Raises what is wrong with the file. An ASIC's may come later than the index."""
        with contextlib.suppress(LayoutMissing):
            needed = CONFIG_DB, STATE_DB, COUNTERS_DB, GB_COUNTERS_DB
            _databases(self.file, needed, with_passwords=False)


def index_of(file: Path) -> Path:
    return file.with_name(INDEX_NAME)


def asics(file: Path) -> tuple[list[Asic], bool]:
    """The sets of databases, and whether an index lists them."""
    document = _read(file)
    if "INCLUDES" not in document:
        if not os.path.exists(index_of(file)):
            return [Asic(HOST, Path(os.path.abspath(file)))], False
        file, document = index_of(file), _read(index_of(file))
    includes = _get(file, document, list, "INCLUDES")
    if not 0 < len(includes) <= MAX_ASICS:
        raise YpbridgeError(f"{file}: INCLUDES must name 1 to {MAX_ASICS} files")
    found = {}
    for number, include in enumerate(includes):
        name = _get(file, document, str, "INCLUDES", number, "include")
        its_file = Path(os.path.abspath(file.parent / name))
        label = include.get("container_name") or include.get("namespace") or HOST
        found[its_file] = Asic(str(label), its_file, "container_name" in include)
    return list(found.values()), True


def _databases(
    file: Path, names: Iterable[str] | None, *, with_passwords: bool
) -> dict[str, Database]:
    document = _read(file)
    listed = _get(file, document, dict, "DATABASES")
    names = list(listed if names is None else names)
    found = {}
    for name in (APPL_DB, *(name for name in names if name in listed)):
        number = _get(file, document, int, "DATABASES", name, "id")
        separator = _get(file, document, str, "DATABASES", name, "separator")
        if number < 0 or len(separator) != 1 or separator in "*?[\\" or not separator.isascii():
            raise YpbridgeError(
                f"{file}: DATABASES/{name} needs an id of 0 or more and a separator such as ':'"
            )
        instance = _get(file, document, str, "DATABASES", name, "instance")
        address, password = _address(file, document, instance), None
        if document["INSTANCES"][instance].get("password_path"):
            path = _get(file, document, str, "INSTANCES", instance, "password_path")
            password = _password(file.parent / path) if with_passwords and name in names else None
        found[name] = Database(Server(address, password), number, separator.encode())
    return {name: database for name, database in found.items() if name in names}


def _address(file: Path, document: Any, instance: str) -> str | tuple[str, int]:
    if _get(file, document, dict, "INSTANCES", instance).get("unix_socket_path"):
        return _get(file, document, str, "INSTANCES", instance, "unix_socket_path")
    port = _get(file, document, int, "INSTANCES", instance, "port")
    if not 0 < port < 65536:
        raise YpbridgeError(f"{file}: INSTANCES/{instance}/port must be 1 to 65535")
    return _get(file, document, str, "INSTANCES", instance, "hostname"), port


def _password(file: Path) -> bytes | None:
    try:
        with file.open("rb") as stream:
            content = stream.read(MAX_PASSWORD_BYTES + 1)
    except OSError as error:
        raise YpbridgeError(f"cannot read Redis's password in {file}: {error.strerror}") from None
    if len(content) > MAX_PASSWORD_BYTES:
        raise YpbridgeError(f"{file}: a password has at most {MAX_PASSWORD_BYTES} bytes")
    return content.rstrip(b"\r\n") or None


def _read(file: Path) -> dict[str, Any]:
    try:
        with file.open("rb") as stream:
            data = stream.read(MAX_FILE_BYTES + 1)
        if len(data) > MAX_FILE_BYTES:
            raise DataError(f"larger than {MAX_FILE_BYTES >> 20} MiB")
        document = parse_json(data)
    except OSError as error:
        kind = LayoutMissing if isinstance(error, FileNotFoundError) else YpbridgeError
        raise kind(f"cannot read SONiC's database file {file}: {error.strerror}") from None
    except DataError as error:
        raise YpbridgeError(f"{file}: {error}") from None
    if not isinstance(document, dict):
        raise YpbridgeError(f"{file}: expected an object with INSTANCES and DATABASES")
    return document


def _get(file: Path, document: Any, kind: type[T], *path: str | int) -> T:
    value = document
    for depth, step in enumerate(path, 1):
        if not isinstance(step, int) and not (isinstance(value, dict) and step in value):
            raise YpbridgeError(f"{file}: {'/'.join(map(str, path[:depth]))} is missing")
        value = value[step]
    if type(value) is not kind or (isinstance(value, str) and not value.isprintable()):
        raise YpbridgeError(f"{file}: {'/'.join(map(str, path))} must be {_KINDS[kind]}")
    return value
