"""A conversion from file to configuration."""

from pathlib import Path
from typing import Any

from ypbridge.client.convert.lite import Choices, build
from ypbridge.client.plan.documents import about, read_plan
from ypbridge.model.data.validate import validate_config
from ypbridge.model.schema.library import full_schema


def convert(path: Path, target: str | None, choices: Choices) -> tuple[dict[str, Any], list[str]]:
    """The configuration, empty if no path converts, and what was not carried over as it was."""
    plan = read_plan(path, target)
    with about(path):
        config = build(plan, choices)
        validate_config(full_schema(), config)
    return config, plan.notes
