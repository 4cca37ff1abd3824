"""The options of the packaged service."""

import re
import subprocess
from pathlib import Path

from ypbridge.model.errors import YpbridgeError

OPTIONS_FILE = Path("/etc/default/ypbridge")
_LISTEN = re.compile(r"^[ \t]*YPBRIDGE_LISTEN=(.*)$", re.MULTILINE)
_GNMI = re.compile(r"--gnmi[= \t]+\S+")


def serve_gnmi(address: str) -> None:
    """Keeps all else in the file, and restarts the service."""
    if not re.fullmatch(r"[\w.:%\[\]-]+", address, re.ASCII):
        raise YpbridgeError(f"{address!r} is not ADDR:PORT")
    try:
        text = OPTIONS_FILE.read_text(errors="surrogateescape")
        OPTIONS_FILE.write_text(with_gnmi(text, address), errors="surrogateescape")
    except OSError as error:
        hint = (
            "run this as root" if isinstance(error, PermissionError) else "use ypbridge run --gnmi"
        )
        raise YpbridgeError(f"cannot edit {OPTIONS_FILE}: {error.strerror}; {hint}") from None
    try:
        subprocess.run(["systemctl", "restart", "ypbridge"], check=True)
    except (OSError, subprocess.CalledProcessError):
        raise YpbridgeError(
            f"{OPTIONS_FILE} is edited, but the service did not start: see journalctl -u ypbridge"
        ) from None


def with_gnmi(text: str, address: str) -> str:
    """Only the variable's last line counts."""
    *_, last = None, *_LISTEN.finditer(text)
    others = _GNMI.sub("", last[1].strip().strip("\"'")).split() if last else []
    line = f'YPBRIDGE_LISTEN="{" ".join(["--gnmi", address, *others])}"'
    return (
        text[: last.start()] + line + text[last.end() :] if last else f"{text.rstrip()}\n{line}\n"
    )
