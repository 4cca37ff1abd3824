"""Errors that are meant for users: they are shown as one message, never as a traceback."""


class YpbridgeError(Exception):
    """Something the user can act on. The message names the cause and the place."""


class DataError(YpbridgeError):
    """Instance data, an edit or an operation's input was refused.

    `tag` is an error-tag of RFC 6241 Appendix A, from which every front derives its own code.
    """

    def __init__(self, reason: str, path: str = "", tag: str = "invalid-value") -> None:
        super().__init__(f"{path}: {reason}" if path else reason)
        self.reason = reason
        self.path = path
        self.tag = tag


class TolerableError(DataError):
    """Refused in an edit, but release 0.1.0 stored it: a file that has it must still load."""


class FilterError(YpbridgeError):
    """A path or filter is malformed or beyond a limit."""


class UnknownNodeError(FilterError):
    """A well-formed path names a node that the schema does not have."""
