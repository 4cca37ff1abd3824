"""Where the databases are: `database_config.json`, and `database_global.json` for several ASICs."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from ypbridge.model.data.document import parse_json
from ypbridge.model.errors import DataError, YpbridgeError

T = TypeVar("T")

DEFAULT_FILE = Path("/var/run/redis/sonic-db/database_config.json")
INDEX_NAME = "database_global.json"
MAX_FILE_BYTES = 1 << 20
MAX_ASICS = 64

APPL_DB, CONFIG_DB, STATE_DB, COUNTERS_DB = "APPL_DB", "CONFIG_DB", "STATE_DB", "COUNTERS_DB"
_KINDS = {dict: "an object", list: "an array", str: "a string", int: "a whole number"}

#: A Unix socket's path, or a host and a port.
Server = str | tuple[str, int]


class LayoutMissing(YpbridgeError):
    """The file is not there. SONiC writes it when the database container starts."""


@dataclass(frozen=True)
class Database:
    server: Server
    number: int
    separator: bytes


def asic_files(file: Path) -> list[Path]:
    """The file of each set of databases: the host's, and each ASIC's if there are several."""
    document = _read(file)
    if "INCLUDES" not in document:
        if not os.path.exists(index := file.with_name(INDEX_NAME)):
            return [file]
        file, document = index, _read(index)
    includes = _get(file, document, list, "INCLUDES")
    if not 0 < len(includes) <= MAX_ASICS:
        raise YpbridgeError(f"{file}: INCLUDES must name 1 to {MAX_ASICS} files")
    names = [_get(file, document, str, "INCLUDES", n, "include") for n in range(len(includes))]
    # Those with a container's name are the DPUs of a smart switch, which have no ports here.
    return [
        Path(os.path.normpath(file.parent / name))
        for name, include in dict(zip(names, includes, strict=True)).items()
        if "container_name" not in include
    ]


def databases(file: Path) -> dict[str, Database]:
    """The databases that hold interfaces, by name. Only APPL_DB has to be there."""
    document = _read(file)
    listed = _get(file, document, dict, "DATABASES")
    found = {}
    for name in (APPL_DB, *(name for name in (CONFIG_DB, STATE_DB, COUNTERS_DB) if name in listed)):
        number = _get(file, document, int, "DATABASES", name, "id")
        separator = _get(file, document, str, "DATABASES", name, "separator")
        if number < 0 or len(separator) != 1 or separator in "*?[\\" or not separator.isascii():
            raise YpbridgeError(
                f"{file}: DATABASES/{name} needs an id of 0 or more and a separator such as ':'"
            )
        instance = _get(file, document, str, "DATABASES", name, "instance")
        found[name] = Database(_server(file, document, instance), number, separator.encode())
    return found


def _server(file: Path, document: Any, instance: str) -> Server:
    if _get(file, document, dict, "INSTANCES", instance).get("unix_socket_path"):
        return _get(file, document, str, "INSTANCES", instance, "unix_socket_path")
    port = _get(file, document, int, "INSTANCES", instance, "port")
    if not 0 < port < 65536:
        raise YpbridgeError(f"{file}: INSTANCES/{instance}/port must be 1 to 65535")
    return _get(file, document, str, "INSTANCES", instance, "hostname"), port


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
