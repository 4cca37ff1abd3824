"""The configuration file: reading it, and replacing it so that it is always whole."""

import contextlib
import hashlib
import itertools
import json
import logging
import os
import stat
from collections.abc import Callable, Iterator
from pathlib import Path

from lxml import etree

from ypbridge.model.data.document import (
    MAX_DOCUMENT_BYTES,
    Format,
    decode,
    format_of,
    has_comments,
    read_document,
)
from ypbridge.model.data.tree import Tree
from ypbridge.model.data.validate import validate_config
from ypbridge.model.data.xmldata import NETCONF_NAMESPACE, parse_xml
from ypbridge.model.errors import DataError, YpbridgeError
from ypbridge.model.schema.nodes import Schema

log = logging.getLogger(__name__)

_NEW_FILE_MODE = 0o600
_FORMATS: dict[str, Format] = {".xml": "xml", ".yaml": "yaml", ".yml": "yaml"}


class StartupFile:
    """`read`, `draft` and `write` block."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._format = self._named_format = _FORMATS.get(path.suffix.lower(), "json")
        self._is_stream = False
        #: Of what `read` last found, and of the content that running comes from.
        self._read_digest = self._loaded_digest = b""

    @contextlib.contextmanager
    def named_in_errors(self) -> Iterator[None]:
        try:
            yield
        except DataError as error:
            raise YpbridgeError(f"{self.path}: {error}") from error

    def read(self, schema: Schema) -> Tree:
        """The valid configuration that the file holds."""
        if self._is_stream:
            # A pipe that has been drained would pass for an empty configuration.
            raise YpbridgeError(f"{self.path} is not a regular file, so it cannot be read again")
        try:
            with self.path.open("rb") as file:
                self._is_stream = not stat.S_ISREG(os.fstat(file.fileno()).st_mode)
                data = file.read(MAX_DOCUMENT_BYTES + 1)
        except OSError as error:
            raise YpbridgeError(f"cannot read {self.path}: {error.strerror}") from None
        with self.named_in_errors():
            running = validate_config(schema, read_document(schema, data, self._named_format))
        if text := decode(data).strip():
            self._format = format_of(text, self._named_format)
        self._read_digest = _digest(data)
        return running

    def adopt(self) -> None:
        """Notes that running has taken what was last read, so that `write` may replace it."""
        self._loaded_digest = self._read_digest

    def draft(self, schema: Schema, running: Tree) -> tuple[bytes, Tree]:
        """The file's next content, in the format that it has, and what `read` would make of it."""
        with self.saving():
            data = serialized(schema, running, self._format)
            return data, validate_config(schema, read_document(schema, data))

    def write(self, data: bytes) -> Path | None:
        """Replaces the file, unless it fails. Returns the copy that keeps its comments."""
        with self.saving():
            if self._is_stream:
                raise DataError("it is not a regular file")
            target = Path(os.path.realpath(self.path))
            copy = self._keep_comments(target)
            _replace(target, data, target, self._unchanged_content)
            self._loaded_digest = _digest(data)
        if copy is not None:
            log.info("%s is saved without its comments, which are kept in %s", self.path, copy)
        return copy

    @contextlib.contextmanager
    def saving(self) -> Iterator[None]:
        try:
            yield
        except (DataError, OSError) as error:
            cause = error.strerror if isinstance(error, OSError) else error
            raise DataError(f"cannot save {self.path}: {cause}", tag="operation-failed") from None

    def _unchanged_content(self) -> bytes:
        try:
            with self.path.open("rb") as file:
                data = file.read(MAX_DOCUMENT_BYTES + 1)
        except FileNotFoundError:
            return b""
        if self._loaded_digest not in (b"", _digest(data)):
            raise DataError("it has changed since it was loaded; reload it, or move it away")
        return data

    def _keep_comments(self, target: Path) -> Path | None:
        """No copy replaces another. They do not pile up, since a saved file has no comments."""
        old = self._unchanged_content()
        with contextlib.suppress(DataError):
            if not has_comments(old, self._named_format):
                return None
        for number in itertools.count(1):
            copy = target.with_name(f"{target.name}.commented{f'.{number}' * (number > 1)}")
            if not os.path.lexists(copy):
                _replace(copy, old, target, self._unchanged_content)
                break
            with contextlib.suppress(OSError):
                if copy.is_file() and copy.stat().st_size == len(old) and copy.read_bytes() == old:
                    break
        return copy


def _digest(data: bytes) -> bytes:
    return hashlib.sha256(data).digest()


def serialized(schema: Schema, running: Tree, format: Format) -> bytes:
    if format == "yaml":
        from ypbridge.model.data.yamldata import to_yaml

        return to_yaml(schema, running)
    if format == "xml":
        return _as_xml(schema, running)
    return f"{json.dumps(running, indent=2, ensure_ascii=False)}\n".encode()


def _as_xml(schema: Schema, running: Tree) -> bytes:
    from ypbridge.encode.xml_codec import XmlCodec

    content = XmlCodec(schema).encode(running)
    # Without a wrapper, as sysrepocfg takes it; but an empty file would forget that it was XML.
    elements = list(parse_xml(b"<config>%b</config>" % content))
    for element in elements:
        etree.indent(element)
    written = (etree.tostring(each, encoding="utf-8", pretty_print=True) for each in elements)
    return b"".join(written) or f'<config xmlns="{NETCONF_NAMESPACE}"/>\n'.encode()


def _replace(target: Path, data: bytes, like: Path, last_check: Callable[[], object]) -> None:
    # Always the same name, so that what a killed agent left behind does not pile up.
    draft = target.with_name(f".{target.name}.new")
    draft.unlink(missing_ok=True)
    descriptor = os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, _NEW_FILE_MODE)
    try:
        with open(descriptor, "wb") as file:
            _copy_permissions(like, descriptor)
            file.write(data)
            file.flush()
            os.fsync(descriptor)
        last_check()
        draft.replace(target)
    except (DataError, OSError):
        draft.unlink(missing_ok=True)
        raise
    folder = os.open(target.parent, os.O_RDONLY | os.O_DIRECTORY)
    try:
        os.fsync(folder)
    finally:
        os.close(folder)


def _copy_permissions(source: Path, descriptor: int) -> None:
    try:
        old = source.stat()
    except FileNotFoundError:
        return
    # Only root may give a file away, but a member of its group can still keep that.
    for owner in (-1, old.st_gid), (old.st_uid, -1):
        with contextlib.suppress(OSError):
            os.fchown(descriptor, *owner)
    os.fchmod(descriptor, stat.S_IMODE(old.st_mode))
