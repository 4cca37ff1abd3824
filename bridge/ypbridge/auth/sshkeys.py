"""Reads the files in which people keep SSH public keys."""

import codecs
import re
import warnings

from ypbridge.model.errors import YpbridgeError

with warnings.catch_warnings(action="ignore"):  # about old algorithms that it still names
    import asyncssh

MAX_KEY_FILE_BYTES = 1 << 16
MAX_KEYS_PER_USER = 32

# A block in RFC 4716's or PEM's form, or else a line.
_KEY = re.compile(r"^-{4,5} ?BEGIN .*?^-{4,5} ?END [^\n]*|^[^#\n][^\n]*", re.DOTALL | re.MULTILINE)


def parse_public_keys(content: bytes, place: str) -> tuple[str, ...]:
    """Each key as a line of `authorized_keys`, without its comment."""
    if len(content) > MAX_KEY_FILE_BYTES:
        raise YpbridgeError(f"{place}: a key file has at most {MAX_KEY_FILE_BYTES >> 10} KiB")
    wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    lines = content.decode("utf-16" if wide else "utf-8-sig", errors="replace").splitlines()
    text = "\n".join(line.strip() for line in lines)
    if re.search(r"^(-+ ?BEGIN .*PRIVATE KEY|PuTTY-User-Key-File)", text, re.MULTILINE):
        raise YpbridgeError(f"{place} is a private key: give the public one, which ends in .pub")
    keys: dict[str, None] = {}
    for found in _KEY.finditer(text):
        try:
            key = asyncssh.import_public_key(found[0].encode() + b"\n")
        except (ValueError, OverflowError):
            line = text.count("\n", 0, found.start()) + 1
            raise YpbridgeError(
                f"{place}, line {line}: expected an SSH public key such as 'ssh-ed25519 AAAA…', "
                "with no options before it"
            ) from None
        keys[" ".join(key.export_public_key().decode(errors="replace").split()[:2])] = None
    if not 0 < len(keys) <= MAX_KEYS_PER_USER:
        raise YpbridgeError(f"{place} must hold from 1 to {MAX_KEYS_PER_USER} SSH public keys")
    return tuple(keys)
