"""SIDs from `.sid` files (RFC 9595): ours, and those in a folder of the user's, which win."""

import itertools
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from ypbridge.model.data.document import parse_json
from ypbridge.model.errors import YpbridgeError
from ypbridge.model.schema.library import proto_folder
from ypbridge.model.schema.nodes import Node

MAX_FILE_BYTES = 16 << 20
MAX_SID = 2**63 - 1
NAMESPACES = ("module", "identity", "feature", "data")

_NAME = r"[A-Za-z_][A-Za-z0-9_.-]*"
_IDENTIFIER = re.compile(_NAME)
_DATA_PATH = re.compile(rf"/{_NAME}:{_NAME}(/({_NAME}:)?{_NAME})*")
_REVISION = re.compile(r"([0-9]{4}-[0-9]{2}-[0-9]{2}|unknown)?")
_QUALIFIER = re.compile(rf"(?<=/){_NAME}:")
# pyang puts this before the target of an augment that uses a grouping.
_STRAY_MODULE = re.compile(rf"^/{_NAME}:(?=/)")


class SidItem(NamedTuple):
    module: str
    #: One of NAMESPACES.
    namespace: str
    #: For data, a path that may or may not name choices and cases. Else a bare name.
    identifier: str

    @property
    def qualified(self) -> str:
        """`module:name`."""
        return f"{self.module}:{self.identifier.rpartition('/')[2].rpartition(':')[2]}"


@dataclass(frozen=True)
class SidFile:
    path: Path
    module: str
    #: Revision, then version of the file.
    age: tuple[str, int]
    ranges: list[range]
    items: dict[int, SidItem]


class SidTable:
    def __init__(self, files: Iterable[SidFile]) -> None:
        self.items = {sid: item for file in files for sid, item in file.items.items()}
        #: By `module:name`.
        self.identities = {
            item.qualified: sid for sid, item in self.items.items() if item.namespace == "identity"
        }
        # pyang qualifies some steps that need not be and misses others, so names alone count.
        self._data: dict[tuple[str, str], dict[str, int]] = {}
        for sid, item in self.items.items():
            if item.namespace == "data":
                key = item.module, _QUALIFIER.sub("", item.identifier)
                self._data.setdefault(key, {})[item.identifier] = sid

    def sid(self, node: Node) -> int | None:
        for path in (_path_with_choices(node), node.path):
            if found := self._data.get((node.module, _QUALIFIER.sub("", path))):
                return next(iter(found.values())) if len(found) == 1 else found.get(path)
        return None

    def nodes(self, parent: Node) -> Iterator[tuple[int, Node]]:
        """Each node below `parent` that has a SID, through operations and notifications too."""
        for node in (*parent.children.values(), *parent.operations.values()):
            if (sid := self.sid(node)) is not None:
                yield sid, node
            yield from self.nodes(node)


def load_sids(folder: Path | None = None) -> SidTable:
    """Raises YpbridgeError for a bad file, or for two that claim the same numbers."""
    files = _read_folder(proto_folder() / "sid")
    if folder is not None:
        files |= _read_folder(Path(folder))
    claims = sorted(
        ((span, file) for file in files.values() for span in file.ranges),
        key=lambda claim: claim[0].start,
    )
    for (first, one), (second, other) in itertools.pairwise(claims):
        if second.start < first.stop:
            raise YpbridgeError(
                f"SIDs overlap: {one.path} has {first.start} to {first.stop - 1},"
                f" and {other.path} has {second.start} to {second.stop - 1}"
            )
    return SidTable(files.values())


def read_sid_file(path: Path) -> SidFile:
    try:
        if not path.is_file() or path.stat().st_size > MAX_FILE_BYTES:
            raise YpbridgeError(f"it is not a regular file of at most {MAX_FILE_BYTES >> 20} MiB")
        return _parse(path, parse_json(path.read_bytes()))
    except OSError as error:
        raise YpbridgeError(f"cannot read {path}: {error.strerror}") from None
    except YpbridgeError as error:
        raise YpbridgeError(f"{path}: {error}") from None


def _read_folder(folder: Path) -> dict[str, SidFile]:
    """The newest file of each module. pyang leaves the older ones behind."""
    try:
        paths = sorted(p for p in folder.iterdir() if p.suffix.lower() == ".sid")
    except OSError as error:
        raise YpbridgeError(f"cannot read the SID folder {folder}: {error.strerror}") from None
    files = [read_sid_file(path) for path in paths if not path.name.startswith(".")]
    newest: dict[str, SidFile] = {}
    for file in sorted(files, key=lambda file: file.age):
        rival = newest.get(file.module)
        if rival is not None and rival.age == file.age and rival.items != file.items:
            raise YpbridgeError(f"{rival.path} and {file.path} number {file.module} differently")
        newest[file.module] = file
    return newest


def _parse(path: Path, document: Any) -> SidFile:
    # Files from before the RFC have no wrapper, plural names for lists, and unquoted numbers.
    body = document.get("ietf-sid-file:sid-file", document) if type(document) is dict else None
    module = body.get("module-name") if type(body) is dict else None
    if body is None or type(module) is not str or not _IDENTIFIER.fullmatch(module):
        raise YpbridgeError("expected an ietf-sid-file:sid-file with a valid module-name")
    ranges = []
    for place, entry in _entries(body, "assignment-range"):
        start = _number(entry, "entry-point", place)
        ranges.append(range(start, start + _number(entry, "size", place)))
    items: dict[int, SidItem] = {}
    sids: dict[SidItem, int] = {}
    for place, entry in _entries(body, "item"):
        sid, item = _number(entry, "sid", place), _item(module, entry, place)
        if sid == 0:
            raise YpbridgeError(f"{place}: SID 0 is reserved")
        if ranges and not any(sid in span for span in ranges):
            raise YpbridgeError(f"{place}: SID {sid} is outside every assignment-range")
        if entry.get("status") == "obsolete":
            continue
        if items.setdefault(sid, item) != item:
            raise YpbridgeError(f"{place}: SID {sid} is already that of {items[sid].identifier}")
        if sids.setdefault(item, sid) != sid:
            raise YpbridgeError(f"{place}: {item.identifier} already has SID {sids[item]}")
    if not items:
        raise YpbridgeError("it has no item")
    version = _number({"sid-file-version": 0} | body, "sid-file-version", "the file")
    revision = str(body.get("module-revision", ""))
    if not _REVISION.fullmatch(revision):
        raise YpbridgeError(f"module-revision {revision!r:.40} is not a date like 2026-01-31")
    ranges = ranges or [range(sid, sid + 1) for sid in items]
    return SidFile(path, module, (revision, version), ranges, items)


def _entries(body: dict[str, Any], name: str) -> list[tuple[str, dict[str, Any]]]:
    entries = body.get(name, body.get(f"{name}s", []))
    if type(entries) is not list or any(type(entry) is not dict for entry in entries):
        raise YpbridgeError(f"{name} must be an array of objects")
    return [(f"{name} {position}", entry) for position, entry in enumerate(entries, 1)]


def _number(entry: dict[str, Any], name: str, place: str) -> int:
    digits = str(entry.get(name)).strip()
    if not re.fullmatch("[0-9]{1,19}", digits) or int(digits) > MAX_SID:
        found = f"not {digits[:40]!r}" if name in entry else "and is missing"
        raise YpbridgeError(f"{place}: {name} must be a whole number below 2^63, {found}")
    return int(digits)


def _item(module: str, entry: dict[str, Any], place: str) -> SidItem:
    namespace, identifier = entry.get("namespace"), entry.get("identifier")
    if namespace not in NAMESPACES:
        raise YpbridgeError(f"{place}: namespace must be one of {', '.join(NAMESPACES)}")
    form, example = (_DATA_PATH, "/module:a/b") if namespace == "data" else (_IDENTIFIER, "name")
    if type(identifier) is str:
        identifier = _STRAY_MODULE.sub("", identifier.strip())
    if type(identifier) is not str or not form.fullmatch(identifier):
        raise YpbridgeError(f"{place}: identifier {identifier!r:.200} is not like {example}")
    return SidItem(module, namespace, identifier)


def _path_with_choices(node: Node) -> str:
    steps = []
    yang = node.yang
    while yang is not None and yang.parent is not None:
        if yang.name:
            steps.append((yang.ns, yang.name))
        yang = yang.parent
    path = above = ""
    for module, name in reversed(steps):
        path += f"/{name}" if module == above else f"/{module}:{name}"
        above = module
    return path
