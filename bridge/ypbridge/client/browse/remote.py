"""Reads once from any gNMI target."""

import asyncio
import contextlib
import math
from collections.abc import Callable
from typing import Any

from google.protobuf import message
from pygnmi.spec.v080 import gnmi_pb2

from ypbridge.client.browse.values import children, leaves
from ypbridge.client.decode import responses
from ypbridge.client.decode.errors import DecodeError
from ypbridge.client.decode.message import Address
from ypbridge.client.decode.paths import WrittenPath
from ypbridge.client.receive.gnmi import GnmiClient, GnmiError, connect_gnmi, path_message
from ypbridge.client.receive.request import Request
from ypbridge.client.receive.security import Security
from ypbridge.client.state.translate import Steps
from ypbridge.model.errors import YpbridgeError
from ypbridge.model.schema.library import full_schema
from ypbridge.model.syntax.ypath import Step

TIMEOUT_SECONDS = 120.0


async def read(
    address: Address,
    security: Security,
    request: Request,
    target: str,
    take: Callable[[Steps, Any], None],
) -> list[str]:
    """Hands over each leaf, and returns why some paths had none."""
    count, failures = 0, []

    def deliver(notification: Any) -> None:
        nonlocal count
        for update in notification.update:
            steps = (*_steps(notification.prefix), *_steps(update.path))
            value = responses.value_of(update.val)
            if isinstance(value, float) and not math.isfinite(value):
                value = str(value)
            # Only an object needs the schema, which is slow to load.
            nodes = [full_schema().root] if isinstance(value, dict | list) else []
            for step in steps:
                nodes = children(nodes, step.name)
            for leaf in leaves(steps, value, nodes):
                count += 1
                take(*leaf)

    try:
        async with asyncio.timeout(TIMEOUT_SECONDS), connect_gnmi(address, security) as client:
            # One at a time, since a target refuses a whole request for one path that it lacks.
            for path in request.paths:
                count = 0
                try:
                    await _read_path(client, path, target, request.encoding, deliver)
                    failures += [] if count else [f"{path}: there is no data"]
                except GnmiError as error:
                    if error.code not in ("NOT_FOUND", "INVALID_ARGUMENT", "UNIMPLEMENTED"):
                        raise
                    failures.append(str(error))
    except TimeoutError:
        raise YpbridgeError(f"gNMI at {address}: not done in {TIMEOUT_SECONDS:g} s") from None
    except (DecodeError, message.DecodeError) as error:
        raise YpbridgeError(f"gNMI at {address}: {error}") from None
    return failures


async def _read_path(
    client: GnmiClient,
    path: WrittenPath,
    target: str,
    encoding: str | None,
    deliver: Callable[[Any], None],
) -> None:
    """By Get or, where that is lacking or its one response would be too large, by Subscribe."""
    # Many targets that offer PROTO serve it only in Subscribe.
    usual = "json_ietf" if "json_ietf" in client.encodings else client.encoding
    fields: dict[str, Any] = {"encoding": (encoding or usual).upper()}
    fields |= {"prefix": gnmi_pb2.Path(target=target)} if target else {}
    try:
        get = gnmi_pb2.GetRequest(path=[path_message(path)], **fields)
        async for payload in client.exchange("Get", get):
            for notification in gnmi_pb2.GetResponse.FromString(payload).notification:
                deliver(notification)
        return
    except GnmiError as error:
        if error.code not in ("UNIMPLEMENTED", "RESOURCE_EXHAUSTED"):
            raise
    subscription = gnmi_pb2.Subscription(path=path_message(path))
    once = gnmi_pb2.SubscriptionList(subscription=[subscription], mode="ONCE", **fields)
    replies = client.exchange("Subscribe", gnmi_pb2.SubscribeRequest(subscribe=once))
    async with contextlib.aclosing(replies):
        async for payload in replies:
            if (response := responses.parse(payload)).sync_response:
                return
            deliver(response.update)


def _steps(path: Any) -> Steps:
    """Old targets fill only `element`, which gNMI 0.4 replaced."""
    return responses.steps_of(path.SerializeToString()) or tuple(map(Step, path.element))
