"""Who may use a named filter. A subscription shows its text, so only who may read that."""

from collections.abc import Mapping

from ypbridge.model.access.rights import AccessRules
from ypbridge.model.data.tree import Tree, assemble
from ypbridge.model.data.validate import ConstraintError
from ypbridge.model.syntax.ypath import Step

_TELEMETRY = "ietf-yp-lite-config:datastore-telemetry"
LITE_FILTERS = f"/{_TELEMETRY}/filters/filter"
CLASSIC_FILTERS = "/ietf-subscribed-notifications:filters/ietf-yang-push:selection-filter"
FILTER_UNAVAILABLE = "ietf-yp-lite:filter-unavailable"


def hides_filter(
    rules: AccessRules, user: str, path: str, filters: Mapping[str, Tree], name: str
) -> bool:
    """`filters` are the entries of the list at `path`. One that could be hidden need not exist."""
    node = rules.schema.node(path)
    if rules.reads_all(user, node, [(name,)]):
        return False
    if name not in filters:
        return True
    document = assemble([(node, [filters[name]])])
    return rules.prune(user, document) != document


def unavailable(user: str, name: str) -> str:
    return f"there is no filter {name!r} that {user!r} may read"


def check_filter_references(rules: AccessRules, user: str, before: Tree, after: Tree) -> None:
    """Refuses an edit that points a configured subscription at a hidden filter."""
    entries = after.get(_TELEMETRY, {}).get("filters", {}).get("filter", ())
    filters = {entry["name"]: entry for entry in entries}
    for subscription, name in sorted(_references(after) - _references(before)):
        if hides_filter(rules, user, LITE_FILTERS, filters, name):
            entry = Step("subscription", (("name", subscription),))
            place = f"/{_TELEMETRY}/subscriptions/{entry}/target/filter-ref"
            reason = unavailable(user, name)
            raise ConstraintError(reason, place, "invalid-value", FILTER_UNAVAILABLE)


def _references(running: Tree) -> set[tuple[str, str]]:
    return {
        (entry["name"], entry["target"]["filter-ref"])
        for entry in running.get(_TELEMETRY, {}).get("subscriptions", {}).get("subscription", ())
        if "filter-ref" in entry.get("target", {})
    }
