"""A conversion from file to configuration."""

from pathlib import Path
from typing import Any

from ypbridge.client.convert.lite import build
from ypbridge.client.decode.message import Address
from ypbridge.client.plan.documents import about, read_plan
from ypbridge.model.data.validate import validate_config
from ypbridge.model.schema.library import full_schema


def convert(
    path: Path, receiver: Address, encoding: str, target: str | None
) -> tuple[dict[str, Any], list[str]]:
    """The configuration, and what could not be carried over as it was."""
    plan = read_plan(path, target)
    with about(path):
        config = build(plan, receiver, encoding)
        validate_config(full_schema(), config)
    return config, plan.notes
