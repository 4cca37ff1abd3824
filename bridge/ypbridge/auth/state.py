"""The state folder: what the agent keeps between runs, apart from its configuration."""

import contextlib
import fcntl
import os
import secrets
import stat
from collections.abc import Iterator
from pathlib import Path

from ypbridge.model.errors import YpbridgeError

FORMAT_VERSION = 1
MAX_FILE_BYTES = 4 << 20

_FORMAT_FILE = "format"


class StateDir:
    """Root may use a folder that the service's user owns, so no link in it is ever followed."""

    def __init__(self, path: Path) -> None:
        self.path = Path(path)

    def open(self) -> "StateDir":
        """Creates the folder, or checks that this version of ypbridge understands it."""
        with self._explained("use"):
            self.path.mkdir(mode=0o700, parents=True, exist_ok=True)
            # A folder that holds other things is not ours to close.
            if not any(self.path.iterdir()):
                self.path.chmod(0o700)
            if self.path.stat().st_mode & stat.S_IWOTH:
                raise YpbridgeError(
                    f"anyone can write to the state folder {self.path}: choose a private one"
                )
        if self.read(_FORMAT_FILE) is None:
            self.write(_FORMAT_FILE, b"%d\n" % FORMAT_VERSION, replace=False)
        version = (self.read(_FORMAT_FILE) or b"").strip()
        if not version.isdigit() or len(version) > 9 or int(version) == 0:
            raise YpbridgeError(f"{self.path / _FORMAT_FILE} does not hold a format version")
        if int(version) > FORMAT_VERSION:
            raise YpbridgeError(
                f"the state folder {self.path} has format {int(version)}, and this ypbridge knows "
                f"formats up to {FORMAT_VERSION}: upgrade ypbridge, or use another --state-dir"
            )
        return self

    def read(self, name: str) -> bytes | None:
        """A file's content, or None if there is no such file."""
        with self._explained(f"read {name} in"):
            try:
                with open(self._open_existing(name), "rb") as file:
                    content = file.read(MAX_FILE_BYTES + 1) or b""
            except FileNotFoundError:
                return None
        self._check_size(name, content)
        return content

    def write(self, name: str, content: bytes, *, replace: bool = True) -> None:
        """Stores a file whole or not at all, readable by the folder's owner alone."""
        self._check_size(name, content)
        draft = self.path / f".{name}.{secrets.token_hex(8)}"
        with self._explained(f"write {name} in"), contextlib.ExitStack() as cleanup:
            folder = os.open(self.path, os.O_RDONLY | os.O_DIRECTORY)
            cleanup.callback(os.close, folder)
            cleanup.callback(draft.unlink, missing_ok=True)
            with open(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as file:
                owner = os.fstat(folder)
                if os.geteuid() == 0 and owner.st_uid != 0:
                    os.fchown(file.fileno(), owner.st_uid, owner.st_gid)
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            if replace:
                draft.replace(self.path / name)
            else:
                with contextlib.suppress(FileExistsError):
                    os.link(draft, self.path / name, follow_symlinks=False)
            os.fsync(folder)

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """Keeps other processes from coming between a read and the write that depends on it."""
        self.open()
        with self._explained("lock"):
            descriptor = self._open_existing(_FORMAT_FILE)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX)
            yield
        finally:
            os.close(descriptor)

    def _open_existing(self, name: str) -> int:
        return os.open(self.path / name, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK)

    def _check_size(self, name: str, content: bytes) -> None:
        if len(content) > MAX_FILE_BYTES:
            raise YpbridgeError(f"{self.path / name} may hold at most {MAX_FILE_BYTES >> 20} MiB")

    @contextlib.contextmanager
    def _explained(self, action: str) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            cause = "it is not a folder" if isinstance(error, FileExistsError) else error.strerror
            hint = "; run as its owner or as root" if isinstance(error, PermissionError) else ""
            raise YpbridgeError(
                f"cannot {action} the state folder {self.path}: {cause}{hint}"
            ) from error
