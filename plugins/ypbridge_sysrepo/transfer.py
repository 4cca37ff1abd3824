"""Carries the configuration from the agent's file into sysrepo, and back."""

import contextlib
from collections.abc import Iterator
from typing import Any

import orjson

from ypbridge.engine.datastore import AGENT_MODULES
from ypbridge.model.access.rights import check_rules
from ypbridge.model.access.rule import NACM
from ypbridge.model.data.respell import Respeller, as_stored
from ypbridge.model.data.tree import Tree
from ypbridge.model.errors import DataError, YpbridgeError
from ypbridge.model.schema.library import bundled_schema
from ypbridge.model.schema.nodes import Kind, Node
from ypbridge.model.syntax.ypath import Step
from ypbridge_sysrepo.connection import Connection
from ypbridge_sysrepo.modules import implemented, installed_modules, is_ours

#: The modules that betray another server whose users obey sysrepo's access rules.
_SERVERS = {"ietf-netconf-server": "NETCONF", "ietf-restconf-monitoring": "RESTCONF"}


def carry_in(document: Tree) -> Iterator[str]:
    """Adds a file's content to running and to startup, or raises and changes neither.

    Each is merged by itself: a copy would save what others have left unsaved.
    """
    with contextlib.ExitStack() as stack:
        connection = stack.enter_context(contextlib.closing(Connection()))
        present = implemented(installed_modules(connection))
        servers = [server for module, server in _SERVERS.items() if module in present]
        document = _as_sysrepo_spells(connection, document)
        modules = {_module(top) for top in document}
        plans = []
        for datastore in ("running", "startup"):
            session = stack.enter_context(connection.session(datastore))
            for module in sorted(modules):
                session.lock(module)
            before = _read(connection, datastore, {*modules, _module(NACM)})
            try:
                after = {
                    top: _joined(top, content, before.get(top, {}), servers)
                    for top, content in document.items()
                }
            except DataError as error:
                raise YpbridgeError(f"in sysrepo's {datastore}, {error}") from None
            if changes := {top: new for top, new in after.items() if new != before.get(top)}:
                plans.append((datastore, session, before, changes))
            if datastore == "running" and NACM in before and NACM not in document:
                yield "the file has no access rules: sysrepo's will hold for the agent's users"
        with contextlib.ExitStack() as undo:
            for _, session, before, changes in plans:
                session.replace(changes)
                old = {top: before[top] for top in changes if top in before}
                undo.callback(session.replace, old, [f"/{top}" for top in changes.keys() - old])
            undo.pop_all()
        yield from (f"added {top} to {name}" for name, _, _, changes in plans for top in changes)


def carry_out() -> Tree:
    """The agent's configuration in running."""
    with contextlib.closing(Connection()) as connection:
        present = implemented(installed_modules(connection))
        document = _read(connection, "running", present.keys() & AGENT_MODULES)
    if NACM in document:
        document[NACM] = _rules_for_a_file(document[NACM])
    return document


def _module(top: str) -> str:
    return top.partition(":")[0]


def _read(connection: Connection, datastore: str, modules: set[str]) -> Tree:
    for module in modules:
        # sysrepo would show it as empty.
        if not connection.may("read", module, datastore):
            raise YpbridgeError(f"sysrepo does not let this user read {module} in {datastore}")
    with connection.session(datastore) as session:
        document = session.get(" | ".join(f"/{module}:*" for module in sorted(modules)))
    return {top: content for top, content in document.items() if content}


def _as_sysrepo_spells(connection: Connection, document: Tree) -> Tree:
    ly = connection.ly
    with connection.context() as context:
        tree = connection.parse(context, document, ly.LYD_PARSE_ONLY | ly.LYD_PARSE_STRICT)
        try:
            spelt: Tree = orjson.loads(connection.to_json(tree))
        finally:
            ly.lyd_free_all(tree)
    return {top: content for top, content in spelt.items() if content}


def _joined(top: str, ours: Tree, theirs: Tree, servers: list[str]) -> Tree:
    if top == NACM:
        # Order, groups and defaults act together, so no mix of two sets keeps the sense of both.
        if theirs and _rules_for_a_file(theirs) != ours:
            reason = "there are other access rules than the file's"
        elif servers and not theirs:
            reason = f"the file's access rules would hold for the {servers[0]} server's users too"
        else:
            return theirs or ours
        remedy = "Put the rules that all are to obey in sysrepo, and take them out of the file"
        raise DataError(f"{reason}. {remedy}", f"/{top}")
    node = bundled_schema().root.children[top]
    respeller = Respeller(bundled_schema())
    ours, canonical = (respeller.canonical({top: each})[top] for each in (ours, theirs))
    joined: Tree = as_stored(node, theirs, canonical, _merged(node, ours, canonical, f"/{top}"))
    if theirs and joined != theirs and not is_ours(_module(top)):
        raise DataError("the router is configured here, and the file would change that", f"/{top}")
    return joined


def _merged(node: Node, ours: Any, theirs: Any, place: str) -> Any:
    """Whatever both have must agree, and an entry of a list as a whole."""
    if theirs is None or theirs == ours:
        return ours
    if node.kind is Kind.CONTAINER:
        members = (
            (name, _merged(node.children[name], content, theirs.get(name), f"{place}/{name}"))
            for name, content in ours.items()
        )
        return theirs | dict(members)
    if node.kind is Kind.LIST:
        entries = {tuple(entry[key] for key in node.keys): entry for entry in theirs}
        for entry in ours:
            key = tuple(entry[key] for key in node.keys)
            if entries.setdefault(key, entry) != entry:
                place += str(Step("", tuple(zip(node.keys, map(str, key), strict=True))))
                break
        else:
            return list(entries.values())
    raise DataError("this differs from the file's", place)


def _rules_for_a_file(nacm: Tree) -> Tree:
    """Without the rules about modules that only sysrepo has, which a file may not hold."""

    def fits(rule: Tree) -> bool:
        try:
            check_rules(bundled_schema(), {NACM: {"rule-list": [{"name": "", "rule": [rule]}]}})
        except DataError:
            return False
        return True

    def fitting(rule_list: Tree) -> Tree:
        rest = {member: value for member, value in rule_list.items() if member != "rule"}
        rules = list(filter(fits, rule_list.get("rule", ())))
        return rest | {"rule": rules} if rules else rest

    if "rule-list" not in nacm:
        return nacm
    return nacm | {"rule-list": list(map(fitting, nacm["rule-list"]))}
