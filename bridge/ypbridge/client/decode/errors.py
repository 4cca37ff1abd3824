"""What every decoder refuses alike."""

from ypbridge.model.errors import YpbridgeError

MAX_DEPTH = 100


class DecodeError(YpbridgeError):
    """The payload is not what its media type says."""
