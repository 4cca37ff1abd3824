"""Builds yangson's model of a set of modules, by steps that also suit all that libyang takes."""

import contextlib
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from yangson import DataModel, schemanode
from yangson.enumerations import ContentType
from yangson.exceptions import YangsonException
from yangson.schemadata import SchemaContext

from ypbridge.model.errors import YpbridgeError
from ypbridge.model.schema import leafrefs
from ypbridge.model.schema.modules import INDISPENSABLE_NODES
from ypbridge.model.schema.sources import Sources
from ypbridge.model.schema.statements import reword

_OWN_DEVIATIONS = "ypbridge-netconf-deviations"


@contextlib.contextmanager
def compiling() -> Iterator[None]:
    """On a module that it does not expect, yangson can raise anything."""
    try:
        yield
    except Exception as error:
        reason = f"{type(error).__name__}: {error}"
        raise YpbridgeError(f"cannot load the YANG modules: {reason}") from error


class Model(DataModel):  # type: ignore[misc]
    def __init__(
        self,
        listed: Sequence[Mapping[str, Any]],
        folders: Iterable[Path],
        enforced: Collection[str] | None = None,
        private: Collection[str] = (),
        files: Mapping[str, Path] | None = None,
    ) -> None:
        """`listed` is RFC 7895's list of modules.

        `enforced` names the modules whose constraints the agent checks itself, if not all.
        The `private` ones describe the agent's own ports, so other modules cannot deviate them.
        """
        library = {"module-set-id": "", "module": listed}
        self.yang_library = {"ietf-yang-library:modules-state": library}
        self.schema_data = Sources(self.yang_library, list(folders), files or {})
        self.schema = schemanode.SchemaTreeNode(self.schema_data)
        self.schema._ctype = ContentType.all
        #: The types that deviations replaced, by yangson's node.
        self.replaced_types: dict[Any, Any] = {}
        #: yangson's nodes that a deviation removes, and that stay here to hold no data.
        self.unsupported: set[Any] = set()
        #: The modules that the agent's sources asked for, and those of them that only it has.
        self.sourced = self.stand_ins = frozenset[str]()
        own = self._with_imports(enforced) if enforced is not None else None
        for identifier, source in self.schema_data.modules.items():
            foreign = own is not None and source.main_module[0] not in own
            reword(source.statement, self._context(identifier), validated=foreign)
            if foreign:
                self._forget_deviations(source, private)
        self._build_schema()

    def _with_imports(self, names: Collection[str]) -> set[str]:
        found, sources = set(names), self.schema_data.modules.values()
        while True:
            importers = (source for source in sources if source.main_module[0] in found)
            imported = {name for source in importers for name, _ in source.prefix_map.values()}
            if imported <= found:
                return found
            found |= imported

    def _forget_deviations(self, source: Any, of: Collection[str]) -> None:
        context = self._context(source.yang_id)
        for deviation in source.statement.find_all("deviation"):
            route = self.schema_data.sni2route(deviation.argument, context)
            if any(module in of for _, module in route):
                source.statement.substatements.remove(deviation)

    def _context(self, identifier: tuple[str, str]) -> Any:
        return SchemaContext(self.schema_data, self.schema_data.namespace(identifier), identifier)

    def _statements(self, keyword: str) -> Iterator[tuple[Any, Any]]:
        for identifier in self.schema_data._module_sequence:
            for statement in self.schema_data.modules[identifier].statement.find_all(keyword):
                yield statement, self._context(identifier)

    def _target(self, statement: Any, context: Any) -> Any:
        route = self.schema_data.sni2route(statement.argument, context)
        return self.schema.get_schema_descendant(route)

    def _build_schema(self) -> None:
        for identifier in self.schema_data._module_sequence:
            statement = self.schema_data.modules[identifier].statement
            self.schema._handle_substatements(statement, self._context(identifier))
        self._bridge_identities()
        self._augment(list(self._statements("augment")))
        for deviation, context in self._statements("deviation"):
            for deviate in deviation.find_all("deviate"):
                if (target := self._target(deviation, context)) is not None:
                    self._deviate(target, deviate, context)
        leaves = list(_leaves(self.schema))
        for leaf in leaves:
            leafrefs.bind(leaf)
        for leaf in leaves:
            _drop_unreadable_default(leaf)
        self.schema._post_process()

    def _bridge_identities(self) -> None:
        """An identity derives from the bases of its base, even if that is only imported."""
        data = self.schema_data
        unimplemented = {
            (identity.argument, source.main_module[0]): [
                data.translate_pname(base.argument, identifier)
                for base in identity.find_all("base")
            ]
            for identifier, source in data.modules.items()
            if source.main_module[0] not in data.implement
            for identity in source.statement.find_all("identity")
        }
        for adjacency in data.identity_adjs.values():
            while new := {b for a in adjacency.bases for b in unimplemented.get(a, ())}.difference(
                adjacency.bases
            ):
                adjacency.bases |= new

    def _augment(self, waiting: list[tuple[Any, Any]]) -> None:
        """An augment may be written before the one that makes its target."""
        later = []
        for statement, context in waiting:
            if self._target(statement, context) is None:
                later.append((statement, context))
            else:
                self.schema._augment_stmt(statement, context)
        if 0 < len(later) < len(waiting):
            self._augment(later)

    def _deviate(self, target: Any, deviate: Any, context: Any) -> None:
        if deviate.argument == "not-supported" and _is_indispensable(target):
            self.unsupported.add(target)
            return
        if deviate.find1("type"):
            self.replaced_types.setdefault(target, target.type)
        if isinstance(target, schemanode.LeafListNode) and deviate.argument != "add":
            # yangson would read these values before their type is known.
            named = [default.argument for default in deviate.find_all("default")]
            deviate.substatements = [s for s in deviate.substatements if s.keyword != "default"]
            kept = [value for value in target._default or () if value not in named]
            target._default = (named if named and deviate.argument == "replace" else kept) or None
        target._apply_deviate(deviate, context)
        if deviate.find1("config", "true"):
            target._ctype = None
        if context.default_ns == _OWN_DEVIATIONS and deviate.find1("read-only", pref="ypbnd"):
            target._ctype = ContentType.nonconfig


def _is_indispensable(node: Any) -> bool:
    names = []
    while node.parent is not None:
        names += [node.name] if node.name else []
        module, node = node.ns, node.parent
    path = f"/{module}:{'/'.join(reversed(names))}/"
    return any(f"{needed}/".startswith(path) for needed in INDISPENSABLE_NODES)


def _leaves(node: Any) -> Iterator[Any]:
    if isinstance(node, schemanode.TerminalNode):
        yield node
    for child in getattr(node, "children", ()):
        yield from _leaves(child)


def _drop_unreadable_default(leaf: Any) -> None:
    """Such as a prefixed identity in a union. The datastore that knows it fills it in."""
    written = leaf._default
    try:
        for value in [written] if isinstance(written, str) else written or ():
            leaf.type.from_yang(value)
    except (YangsonException, AttributeError, TypeError, NotImplementedError):
        leaf._default = None
