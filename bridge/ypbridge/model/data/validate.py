"""Checks configuration and the input of operations against the schema, with yangson."""

from typing import Any

from yangson.datatype import LeafrefType
from yangson.enumerations import ContentType, ValidationScope
from yangson.exceptions import ValidationError, YangsonException
from yangson.instance import ArrayEntry, RootNode
from yangson.instvalue import ObjectValue
from yangson.schemanode import ChoiceNode

from ypbridge.model.data.choices import in_force, members, with_defaults
from ypbridge.model.data.normalize import normalize, predicate
from ypbridge.model.data.scalars import shown
from ypbridge.model.data.tree import Tree, text
from ypbridge.model.errors import DataError
from ypbridge.model.schema.nodes import Kind, Node, Schema, suggestion

__all__ = ["ConstraintError", "normalize", "validate_config", "validate_input", "with_defaults"]

#: yangson's time grows with the square of a list's length.
MAX_LIST_ENTRIES = 10_000
MAX_INPUT_LIST_ENTRIES = 256


class ConstraintError(DataError):
    """A refusal to which RFC 7950 §15 gives an error-app-tag."""

    def __init__(self, reason: str, path: str, tag: str, app_tag: str) -> None:
        super().__init__(reason, path, tag)
        self.app_tag = app_tag


class MissingChoice(ConstraintError):
    """RFC 7950 §15.6."""

    def __init__(self, reason: str, path: str, choice: str) -> None:
        super().__init__(reason, path, "data-missing", "missing-choice")
        self.choice = choice


def validate_config(schema: Schema, tree: Tree) -> Tree:
    """The configuration in canonical form, without empty lists and containers, or DataError.

    Top-level nodes that are absent are not asked for: they may be other programs' business.
    """
    normal: Tree = normalize(schema, schema.root, tree, config_only=True, stored=True)
    _check_sizes(schema.root, normal, MAX_LIST_ENTRIES)
    checker = _Checker(ContentType.config)
    root = schema.model.from_raw(normal)
    for member, content in normal.items():
        node = schema.root.children[member]
        checker.check(node, root[member], content, node.path)
    pruned: Tree = prune(schema.root, normal)
    return pruned


def validate_input(schema: Schema, operation: Node, arguments: Tree) -> Tree:
    """The arguments of an RPC or action in canonical form, or DataError. No defaults are added.

    The datastore is not at hand, so the caller checks what leafrefs refer to.
    """
    node = next(child for child in operation.children.values() if child.kind is Kind.INPUT)
    normal: Tree = normalize(schema, node, arguments, place=operation.path)
    _check_sizes(node, normal, MAX_INPUT_LIST_ENTRIES)
    cooked = ObjectValue({node.yang.iname(): node.yang.from_raw(normal, node.path)})
    root = RootNode(cooked, operation.yang, schema.model.schema_data, cooked.timestamp)
    _Checker(ContentType.all).check(node, root[node.yang.iname()], normal, operation.path)
    return normal


def prune(node: Node, value: Any) -> Any:
    """The value without what means nothing: empty lists, and empty containers without presence."""
    if not node.children:
        return value
    if isinstance(value, list):
        return [prune(node, entry) for entry in value]
    pruned = {}
    for member, content in value.items():
        # Another datastore's data may have annotations, which are no nodes.
        child = node.children.get(member)
        content = prune(child, content) if child else content
        if content or child is None or child.presence or child.kind in (Kind.LEAF, Kind.ANYDATA):
            pruned[member] = content
    return pruned


def _check_sizes(node: Node, value: Any, limit: int) -> None:
    entries = value if node.kind in (Kind.LIST, Kind.LEAF_LIST) else [value]
    if len(entries) > limit:
        raise DataError(f"a list has at most {limit} entries", node.path, "too-big")
    for entry in entries if node.children else ():
        for member, content in entry.items():
            _check_sizes(node.children[member], content, limit)


class _Checker:
    """Takes yangson through its constraints node by node, to word each failure with its place."""

    def __init__(self, content_type: Any) -> None:
        self._content_type = content_type
        self._targets: dict[Node, set[str]] = {}

    def check(self, node: Node, instance: Any, value: Any, place: str) -> None:
        try:
            if node.kind in (Kind.LIST, Kind.LEAF_LIST) and not isinstance(instance, ArrayEntry):
                self._check_entries(node, instance, value, place)
                return
            if node.children:
                self._check_members(node, instance, value, place)
            elif node.type is not None and node.config:
                self._check_reference(node, instance, value, place)
            for must in node.yang.must:
                if not must.expression.evaluate(instance):
                    reason = must.error_message or f"the condition {must.expression} is not met"
                    raise ConstraintError(reason, place, "operation-failed", must.error_tag)
        except YangsonException as error:
            raise DataError(f"cannot be checked: {error}", place, "operation-failed") from error

    def _check_entries(self, node: Node, instance: Any, entries: list[Any], place: str) -> None:
        least, most = node.yang.min_elements, node.yang.max_elements
        if len(entries) < least:
            raise _too_few(node, place)
        if most is not None and len(entries) > most:
            reason = f"at most {most} entries are allowed"
            raise ConstraintError(reason, place, "operation-failed", "too-many-elements")
        for unique in getattr(node.yang, "unique", ()):
            try:
                node.yang._check_unique(unique, instance)
            except ValidationError:
                reason = f"two entries have the same {' and '.join(map(str, unique))}"
                raise ConstraintError(
                    reason, place, "operation-failed", "data-not-unique"
                ) from None
        for each, entry in zip(instance, entries, strict=True):
            self.check(node, each, entry, place + predicate(node, entry))

    def _check_members(self, node: Node, instance: Any, value: Tree, place: str) -> None:
        try:
            node.yang._check_schema_pattern(instance, self._content_type)
        except ValidationError as error:
            if error.tag != "missing-data":
                reason = f"{error.message!r} does not apply here: its 'when' condition is false"
                raise DataError(reason, place, "unknown-element") from None
            unexplained = DataError(f"something is missing: {error.message}", place, "data-missing")
            raise _missing(node, value, place) or unexplained from None
        except TypeError:
            # yangson fails to word what is missing if a feature or a deviation has emptied a case.
            unexplained = DataError("a mandatory choice is missing", place, "data-missing")
            raise _missing(node, value, place) or unexplained from None
        # yangson overlooks a mandatory choice that has a single case.
        if (missing := _missing(node, value, place)) is not None:
            raise missing
        for member, content in value.items():
            self.check(node.children[member], instance[member], content, f"{place}/{member}")

    def _check_reference(self, node: Node, instance: Any, value: Any, place: str) -> None:
        kind = node.yang.type
        if not isinstance(kind, LeafrefType):
            try:
                node.yang._validate(instance, ValidationScope.semantics, self._content_type)
            except ValidationError as error:
                if error.tag == "instance-required":
                    reason = f"{shown(value)} does not exist"
                    raise ConstraintError(reason, place, "data-missing", error.tag) from None
            return
        if not kind.require_instance:
            return
        targets = self._targets.get(node)
        if targets is None:
            targets = {str(target) for target in kind.path.evaluate(instance)}
            if str(kind.path).startswith("/") and "[" not in str(kind.path):
                self._targets[node] = targets
        if text(value) not in targets:
            target = node.yang._follow_leafref(kind.path, node.yang).data_path()
            reason = f"there is no {shown(value)} in {target}{suggestion(text(value), targets)}"
            raise ConstraintError(reason, place, "data-missing", "instance-required")


def _missing(node: Node, value: Tree, place: str) -> DataError | None:
    """The first mandatory node that a value lacks."""
    for yang in in_force(node.yang, value):
        if node.config and not yang.config:
            continue
        if isinstance(yang, ChoiceNode):
            if yang.mandatory and not any(member in value for member in members(yang)):
                reason = f"one of these is needed: {', '.join(members(yang))}"
                return MissingChoice(reason, place, yang.name)
            continue
        child = node.children[yang.iname()]
        if child.member in value or child.presence:
            continue
        if child.kind is Kind.CONTAINER:
            if (below := _missing(child, {}, f"{place}/{child.member}")) is not None:
                return below
        elif yang.mandatory and child.kind in (Kind.LIST, Kind.LEAF_LIST):
            return _too_few(child, f"{place}/{child.member}")
        elif yang.mandatory:
            return DataError(f"{child.member!r} is missing", place, "missing-element")
    return None


def _too_few(node: Node, place: str) -> DataError:
    least = node.yang.min_elements
    reason = "at least one entry is needed" if least == 1 else f"at least {least} are needed"
    return ConstraintError(reason, place, "operation-failed", "too-few-elements")
