"""Reads gNMI's SubscribeResponse."""

import base64
from decimal import Decimal
from typing import Any

from google.protobuf import json_format, message
from pygnmi.spec.v080 import gnmi_pb2

from ypbridge.client.decode.errors import DecodeError
from ypbridge.client.decode.json import decode_json
from ypbridge.model.syntax.ypath import Step

_JSON_VALUES = ("json_val", "json_ietf_val")


def parse(payload: bytes) -> Any:
    try:
        return gnmi_pb2.SubscribeResponse.FromString(payload)
    except message.DecodeError:
        raise DecodeError("not a gNMI response") from None


def as_json(payload: bytes) -> dict[str, Any]:
    """Protobuf's JSON form, except that a JSON value is shown as itself and not in base64."""
    response = parse(payload)
    try:
        body = json_format.MessageToDict(response, preserving_proto_field_name=True)
    except TypeError as error:
        raise DecodeError(f"a value of an unknown type: {error}") from None
    shown = body.get("update", {}).get("update", ())
    for item, original in zip(shown, response.update.update, strict=True):
        if (kind := original.val.WhichOneof("value")) in _JSON_VALUES:
            item["val"][kind] = value_of(original.val)
    return body


def value_of(typed: Any) -> Any:
    kind = typed.WhichOneof("value")
    value = getattr(typed, kind) if kind else None
    if kind in _JSON_VALUES:
        return decode_json(typed.json_val or typed.json_ietf_val)
    if kind == "leaflist_val":
        return [value_of(element) for element in typed.leaflist_val.element]
    if kind == "decimal_val":
        precision = min(typed.decimal_val.precision, 18)
        return f"{Decimal(typed.decimal_val.digits).scaleb(-precision):f}"
    if kind == "any_val":
        value = typed.any_val.value
    return base64.b64encode(value).decode() if isinstance(value, bytes) else value


def steps_of(encoded_path: bytes) -> tuple[Step, ...]:
    elements = gnmi_pb2.Path.FromString(encoded_path).elem
    return tuple(Step(element.name, tuple(sorted(element.key.items()))) for element in elements)
