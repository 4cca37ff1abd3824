"""Parses a collector's file, be it YAML, JSON or TOML."""

import contextlib
import json
import re
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from ypbridge.client.files import read_text
from ypbridge.client.plan.gnmic import read_gnmic
from ypbridge.client.plan.telegraf import read_telegraf
from ypbridge.client.plan.wanted import Plan
from ypbridge.client.wording import printable
from ypbridge.model.errors import YpbridgeError

_TOML_TABLE = re.compile(r"^[ \t]*\[\[?[ \t]*(inputs|outputs|agent|subscriptions)\b", re.MULTILINE)
# Telegraf fills variables in before it parses, so they may stand where TOML allows no text.
_STRING_OR_VARIABLE = re.compile(
    r'''""".*?"""|\'\'\'.*?\'\'\'|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+'|#[^\n]*|(\$\{[^}\n]*+\}|\$\w+)''',
    re.DOTALL,
)
_QUOTED = re.compile(r"""\s*(?:'.*'|".*")""")
MAX_MERGED_KEYS = 10_000


def read_plan(path: Path, target: str | None) -> Plan:
    document, is_telegraf = read_document(path)
    with about(path):
        return (read_telegraf if is_telegraf else read_gnmic)(document, target)


def read_document(path: Path) -> tuple[dict[str, Any], bool]:
    """The settings, and whether they are Telegraf's and not gnmic's."""
    text = read_text(path)
    with about(path):
        is_toml = path.suffix.lower() in (".toml", ".conf") or bool(_TOML_TABLE.search(text))
        document = _toml(text) if is_toml else _yaml(text)
        if not isinstance(document, dict) or not document:
            raise YpbridgeError("this is not a gnmic or Telegraf configuration")
    return document, is_toml and "subscriptions" not in document


@contextlib.contextmanager
def about(path: Path) -> Iterator[None]:
    """Names the file in any error."""
    try:
        yield
    except RecursionError:
        raise YpbridgeError(f"{path}: nested too deeply") from None
    except YpbridgeError as error:
        raise YpbridgeError(f"{path}: {printable(error)}") from None


def _toml(text: str) -> Any:
    quoted = _STRING_OR_VARIABLE.sub(lambda m: json.dumps(m[1]) if m[1] else m[0], text)
    try:
        return tomllib.loads(quoted)
    except ValueError as error:
        raise YpbridgeError(f"not valid TOML: {error}") from None


class _Loader(yaml.SafeLoader):
    """Leaves numbers and dates as they are written, and refuses a repeated key."""

    def compose_mapping_node(self, anchor: Any) -> yaml.MappingNode:
        node = super().compose_mapping_node(anchor)
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode) and key.value != "<<":
                if key.value in seen:
                    line = key.start_mark.line + 1
                    raise YpbridgeError(f"line {line}: {key.value!r} is given twice")
                seen.add(key.value)
        return node

    def flatten_mapping(self, node: yaml.MappingNode) -> None:
        super().flatten_mapping(node)
        if len(node.value) > MAX_MERGED_KEYS:
            raise YpbridgeError(f"a table has more than {MAX_MERGED_KEYS:,} keys")


for _tag in ("int", "float", "timestamp", "value"):
    _Loader.add_constructor(f"tag:yaml.org,2002:{_tag}", lambda _, node: node.value)


def _yaml(text: str) -> Any:
    try:
        # JSON may be indented with tabs, which YAML forbids.
        return yaml.load(text.expandtabs(2) if text.lstrip().startswith("{") else text, _Loader)
    except yaml.MarkedYAMLError as error:
        # PyYAML would quote the line, and a password may be on it.
        mark = error.problem_mark or error.context_mark
        line = text.split("\n")[mark.line] if mark else ""
        cause = _QUOTED.sub("", error.problem or "")
        if "\t" in line:
            cause = "YAML allows no tab here; use spaces"
        elif "single document" in (error.context or ""):
            cause = "a second document begins; convert each on its own"
        where = f"line {mark.line + 1}, column {mark.column + 1}: " if mark else ""
        raise YpbridgeError(f"{where}not valid YAML: {cause}") from None
    except (yaml.YAMLError, ValueError, KeyError):
        raise YpbridgeError("not valid YAML: it has a control character or a wrong tag") from None
