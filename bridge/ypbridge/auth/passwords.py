"""Salted scrypt hashes, written as PHC strings."""

import base64
import hashlib
import hmac
import re
import secrets

MAX_PASSWORD_LENGTH = 1024
MAX_HASH_MEMORY = 64 << 20

# Many passes over 8 MiB rather than few over more: a router has little memory to spare.
_LOG_COST, _BLOCK_SIZE, _PASSES = 13, 8, 10
_STORED = re.compile(
    r"\$scrypt\$ln=(\d\d?),r=(\d\d?),p=(\d\d?)\$([A-Za-z0-9+/]{22})\$([A-Za-z0-9+/]{43})"
)


def hash_password(password: str) -> str:
    salt = secrets.token_bytes(16)
    return _format(salt, _derive(password, salt, _LOG_COST, _BLOCK_SIZE, _PASSES))


def verify_password(password: str, stored: str | None) -> bool:
    """Takes as long without a hash as with one, so that timing does not tell who exists."""
    fields = _STORED.fullmatch(stored or "")
    if fields is None:
        hash_password(password)
        return False
    salt, digest = (base64.b64decode(f"{field}==") for field in fields.group(4, 5))
    try:
        derived = _derive(password, salt, int(fields[1]), int(fields[2]), int(fields[3]))
    except (ValueError, TypeError):
        return False
    return hmac.compare_digest(derived, digest)


def _derive(password: str, salt: bytes, log_cost: int, block_size: int, passes: int) -> bytes:
    return hashlib.scrypt(
        password.encode(errors="surrogatepass"),
        salt=salt,
        n=1 << log_cost,
        r=block_size,
        p=passes,
        maxmem=MAX_HASH_MEMORY,
        dklen=32,
    )


def _format(salt: bytes, digest: bytes) -> str:
    fields = "$".join(base64.b64encode(part).decode().rstrip("=") for part in (salt, digest))
    return f"$scrypt$ln={_LOG_COST},r={_BLOCK_SIZE},p={_PASSES}${fields}"
