"""Reads the modules' files, and resolves their imports as libyang does."""

import os
import re
from collections.abc import Mapping
from graphlib import TopologicalSorter
from pathlib import Path
from typing import Any

from yangson.exceptions import DefinitionNotFound, ModuleNotFound, YangsonException
from yangson.schemadata import SchemaContext, SchemaData
from yangson.statement import ModuleParser

_ESCAPE = re.compile(r'\\([nt"\\])')


class Sources(SchemaData):  # type: ignore[misc]
    def __init__(self, library: Any, folders: list[Path], files: Mapping[str, Path]) -> None:
        """The modules in `files` are read from there, whatever the folders hold."""
        self._files = files
        super().__init__(library, folders)

    def _process_imports(self) -> None:
        """yangson's order of modules, and so that of nodes, differs from run to run."""
        super()._process_imports()
        sorter = TopologicalSorter[tuple[str, str]]()
        implemented = sorted(self.implement.items())
        for main in implemented:
            parts = (self.modules[each] for each in (main, *self.modules[main].submodules))
            imports = {each for part in parts for each in part.prefix_map.values()} - {main}
            sorter.add(main, *sorted(imports.intersection(implemented)))
        self._module_sequence = [
            each
            for main in sorter.static_order()
            for each in (main, *sorted(self.modules[main].submodules))
        ]

    def _load_module(self, name: str, rev: str, mdata: Any) -> Any:
        try:
            return self._read(name, rev, mdata)
        except (YangsonException, RecursionError):
            owner, revision = mdata.main_module
            if self.implement.get(owner) == revision:
                raise
        # With nothing in it, a module that is only imported fails just those that need it.
        mdata.path = os.devnull
        empty = f"module {name} {{ prefix p; belongs-to {owner} {{ prefix p; }} }}"
        return _Parser(empty).statement()

    def _read(self, name: str, rev: str, mdata: Any) -> Any:
        own = self._files.get(name)
        for folder in [own.parent] if own else self.module_search_path:
            for file in (Path(folder, f"{name}@{rev}.yang"), Path(folder, f"{name}.yang")):
                statement = parse_file(file)
                if statement and (statement.argument, revision_of(statement)) == (name, rev):
                    mdata.path = str(file)
                    return statement
        raise ModuleNotFound(name, rev)

    def last_revision(self, mod: str) -> Any:
        """What an import without a date means: the implemented revision, even if it is older."""
        return (mod, self.implement[mod]) if mod in self.implement else super().last_revision(mod)

    def get_definition(self, stmt: Any, sctx: Any) -> Any:
        """libyang may have tied such an import to another revision, and does not tell which."""
        try:
            return super().get_definition(stmt, sctx)
        except DefinitionNotFound as missing:
            name, (module, _) = self.resolve_pname(stmt.argument, sctx.text_mid)
            keyword = "grouping" if stmt.keyword == "uses" else "typedef"
            for identifier, source in sorted(self.modules.items(), reverse=True):
                definition = source.statement.find1(keyword, name)
                if definition and source.main_module[0] == module:
                    return definition, SchemaContext(self, sctx.default_ns, identifier)
            raise missing from None


def parse_file(file: Path) -> Any:
    """yangson's statement for a module or submodule, or None if the file cannot be opened."""
    try:
        parser = _Parser(file.read_text(encoding="utf-8-sig", errors="replace"))
    except OSError:
        return None
    parser.opt_separator()
    return parser.statement()


def revision_of(statement: Any) -> str:
    """The newest, which need not be written first."""
    return str(max((each.argument for each in statement.find_all("revision")), default=""))


class _Parser(ModuleParser):  # type: ignore[misc]
    @classmethod
    def unescape(cls, text: str) -> str:
        """yangson recurses for each escape, and refuses those that YANG 1.0 leaves as they are."""
        return _ESCAPE.sub(lambda found: str(cls.unescape_map[found[1]]), text)
