"""Finds sources and datastores through their entry points."""

from collections.abc import Iterable, Mapping
from importlib.metadata import entry_points
from typing import Any

from ypbridge.engine.datastore import Datastore
from ypbridge.engine.source import Source
from ypbridge.host.machine import is_sonic
from ypbridge.model.errors import YpbridgeError

#: What `--source auto` stands for on any router.
AUTO_SOURCES = ("system", "hardware", "bgp", "lldp", "fdb", "routes")


def source_names(asked: Iterable[str], options: Mapping[str, str]) -> tuple[str, ...]:
    """Each once, with `auto` replaced by what it stands for here."""
    auto = (*AUTO_SOURCES, "sonic") if "sonic-db" in options or is_sonic() else AUTO_SOURCES
    return tuple(dict.fromkeys(n for name in asked for n in (auto if name == "auto" else [name])))


def load_source(name: str, options: Mapping[str, str]) -> Source:
    source: Source = _load("source", name)(options)
    return source


def load_datastore(name: str, options: Mapping[str, str] | None = None) -> Datastore:
    datastore: Datastore = _load("datastore", name)(options)
    return datastore


def _load(kind: str, name: str) -> Any:
    installed = entry_points(group=f"ypbridge.{kind}s")
    if name not in installed.names:
        raise YpbridgeError(
            f"there is no {kind} {name!r}; installed are: {', '.join(sorted(installed.names))}"
        )
    try:
        return installed[name].load()
    except (ImportError, AttributeError) as error:
        raise YpbridgeError(f"the {kind} {name!r} cannot be loaded: {error}") from None
