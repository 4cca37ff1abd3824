"""Refusals, as gRPC statuses (gNMI §2.5)."""

from grpc import StatusCode

from ypbridge.engine.feed import FeedClosed
from ypbridge.engine.source import SourceUnavailable
from ypbridge.model.errors import DataError, YpbridgeError

# gNMI §3.4.7. Any other tag means a bad value.
_BY_TAG = {
    "access-denied": StatusCode.PERMISSION_DENIED,
    "in-use": StatusCode.ABORTED,
    "lock-denied": StatusCode.ABORTED,
    "operation-not-supported": StatusCode.UNIMPLEMENTED,
    "resource-denied": StatusCode.RESOURCE_EXHAUSTED,
    "too-big": StatusCode.RESOURCE_EXHAUSTED,
}


class Refusal(YpbridgeError):
    def __init__(self, code: StatusCode, reason: str) -> None:
        super().__init__(reason)
        self.code = code


def invalid(reason: str) -> Refusal:
    return Refusal(StatusCode.INVALID_ARGUMENT, reason)


def unimplemented(reason: str) -> Refusal:
    return Refusal(StatusCode.UNIMPLEMENTED, reason)


def exhausted(reason: str) -> Refusal:
    return Refusal(StatusCode.RESOURCE_EXHAUSTED, reason)


def code_of(error: YpbridgeError) -> StatusCode:
    if isinstance(error, Refusal):
        return error.code
    if isinstance(error, DataError):
        return _BY_TAG.get(error.tag, StatusCode.INVALID_ARGUMENT)
    if isinstance(error, SourceUnavailable | FeedClosed):
        return StatusCode.UNAVAILABLE
    return StatusCode.FAILED_PRECONDITION
