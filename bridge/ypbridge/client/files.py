"""Reads the small text files that users hand to the client."""

from pathlib import Path

from ypbridge.model.data.document import MAX_DOCUMENT_BYTES, decode
from ypbridge.model.errors import DataError, YpbridgeError


def read_text(path: Path) -> str:
    """Whatever the byte-order mark and the line ends."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_DOCUMENT_BYTES + 1)
        if len(data) > MAX_DOCUMENT_BYTES:
            raise YpbridgeError(f"{path} is larger than {MAX_DOCUMENT_BYTES >> 20} MiB")
        return decode(data)
    except OSError as error:
        raise YpbridgeError(f"cannot read {path}: {error.strerror}") from None
    except DataError as error:
        raise YpbridgeError(f"{path}: {error}") from None
