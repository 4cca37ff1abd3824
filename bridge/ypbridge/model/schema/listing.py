"""Completes a list of modules as libyang does, which asks for no more than their names."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from yangson.exceptions import ModuleNotFound

from ypbridge.model.schema.sources import parse_file, revision_of

#: libyang implements these in every schema.
_ALWAYS = ("ietf-yang-library", "ietf-datastores", "ietf-yang-schema-mount")


class Wanted(NamedTuple):
    """A module to implement."""

    name: str
    #: Empty for the newest in the first folder that has any.
    revision: str = ""
    features: tuple[str, ...] = ()


def completed(modules: Sequence[Wanted], folders: Sequence[Path]) -> list[dict[str, Any]]:
    """RFC 7895's list, with imports and submodules. What a module amends is implemented too."""
    given = {module.name: module for module in modules}
    read: dict[tuple[str, str], list[Any]] = {}
    listed: dict[tuple[str, str], dict[str, Any]] = {}

    def add(name: str, date: str, implement: bool) -> None:
        wanted = given.get(name, Wanted(name))
        place = name, date or wanted.revision
        if place not in read:
            read[place] = _with_submodules(_find(*place, folders), folders)
        module, *submodules = parts = read[place]
        identifier = name, revision_of(module)
        before = listed.get(identifier)
        if before is not None and (not implement or before["conformance-type"] == "implement"):
            return
        listed[identifier] = {
            "name": name,
            "revision": identifier[1],
            "feature": wanted.features if implement else (),
            "submodule": [{"name": s.argument, "revision": revision_of(s)} for s in submodules],
            "conformance-type": "implement" if implement else "import",
        }
        for part in parts:
            amended = set(_amended_prefixes(part)) if implement else ()
            for each in part.find_all("import"):
                add(each.argument, _date(each), False)
                if each.find1("prefix").argument in amended:
                    add(each.argument, "", True)

    for name in (*given, *_ALWAYS):
        add(name, "", True)
    return sorted(listed.values(), key=lambda entry: entry["conformance-type"] == "implement")


def _find(name: str, revision: str, folders: Sequence[Path]) -> Any:
    for folder in folders:
        files = (*sorted(folder.glob(f"{name}@*.yang"), reverse=True), folder / f"{name}.yang")
        for statement in filter(None, map(parse_file, files)):
            if revision in ("", revision_of(statement)):
                return statement
    raise ModuleNotFound(name, revision)


def _with_submodules(module: Any, folders: Sequence[Path]) -> list[Any]:
    parts = [module]
    for part in parts:
        for each in part.find_all("include"):
            if all(each.argument != other.argument for other in parts):
                parts.append(_find(each.argument, _date(each), folders))
    return parts


def _date(statement: Any) -> str:
    date = statement.find1("revision-date")
    return str(date.argument) if date else ""


def _amended_prefixes(module: Any) -> Iterator[str]:
    for statement in (*module.find_all("augment"), *module.find_all("deviation")):
        yield from (step.strip().partition(":")[0] for step in statement.argument.split("/"))
