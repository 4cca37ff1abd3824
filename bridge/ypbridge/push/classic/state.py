"""RFC 8639's `/subscriptions`: the dynamic ones, and the configured ones in its format."""

from ypbridge.auth.filters import LITE_FILTERS, hides_filter
from ypbridge.engine.core import Engine
from ypbridge.engine.source import Source
from ypbridge.engine.store import OPERATIONAL, Rank
from ypbridge.model.data.tree import Tree
from ypbridge.model.schema.nodes import Node
from ypbridge.push.classic.dialect import Style, configured_style
from ypbridge.push.classic.policy import ENVELOPE, FILTER_MEMBERS, FILTER_REF, SN, policy_nodes
from ypbridge.push.classic.rpcs import ClassicDynamic
from ypbridge.push.dynamic import Registry
from ypbridge.push.publisher import Listed
from ypbridge.push.terms import CENTISECOND_NS, Terms
from ypbridge.push.versions import CLASSIC_MODULE, pins

_TABLE = f"/{SN}:subscriptions/subscription"


class ClassicState(Source):
    def __init__(self, registry: Registry) -> None:
        super().__init__()
        self._registry = registry
        self._watched = False

    async def start(self, engine: Engine) -> None:
        self._engine = engine
        self._layer = engine.store.layer(OPERATIONAL, Rank.AGENT)
        publisher = self._registry.publisher
        for listeners in (self._registry.listeners, publisher.config_listeners):
            listeners.append(self._changed)
        publisher.status_listeners.append(self._changed)
        self._registry.policy.listeners.append(self._changed)

    def serves(self, datastore: str, table: Node) -> bool:
        return datastore == OPERATIONAL and table.path == _TABLE

    def watch(self, datastore: str, tables: tuple[Node, ...]) -> None:
        self._watched = bool(tables)

    async def refresh(self, datastore: str, tables: tuple[Node, ...], counters: bool) -> None:
        self._publish()

    def rows(self) -> list[Tree]:
        """The dynamic subscriptions, for `ypbridge status`."""
        return [
            {
                "id": each.subscription.id,
                "user": each.subscriber.user,
                "receiver": each.subscriber.name,
                "datastore": each.terms.datastore,
                "filter": each.terms.filter if each.terms.filter_kind != "subtree" else "subtree",
                "trigger": _trigger_name(each.terms),
                "updates": each.sent,
            }
            for each in self._dynamic()
        ]

    def _dynamic(self) -> list[ClassicDynamic]:
        return [each for each in self._registry.all if isinstance(each, ClassicDynamic)]

    def _shown(self, listed: Listed) -> Tree | None:
        entry, configured = _configured_entry(listed), listed.configured
        name = configured.terms.filter_name if configured and configured.terms else None
        if entry is not None and name is not None and self._would_disclose(name):
            return _without_filter(entry)
        return entry

    def _would_disclose(self, name: str) -> bool:
        """RFC 8639 cannot refer to a Lite filter, and all readers would get the same copy of it."""
        rules, filters = self._registry.policy.rules, self._registry.publisher.config.filters
        table = rules.schema.node(_TABLE)
        return any(
            rules.reads_any(user, table) and hides_filter(rules, user, LITE_FILTERS, filters, name)
            for user in rules.users
        )

    def _changed(self) -> None:
        if self._watched:
            self._publish()

    def _publish(self) -> None:
        configured = map(self._shown, self._registry.publisher.listed.values())
        entries = [*filter(None, configured), *map(_dynamic_entry, self._dynamic())]
        table = self._engine.schema.tables[_TABLE]
        self._layer.replace(table, {(str(entry["id"]),): entry for entry in entries})


def _trigger_name(terms: Terms) -> str:
    period_ns = terms.trigger.period_ns
    return "on-change" if period_ns is None else f"every {period_ns // CENTISECOND_NS / 100:g} s"


def _entry(id: int, terms: Terms, encoding: str, style: Style, receivers: list[Tree]) -> Tree:
    entry = {"id": id, **policy_nodes(terms, encoding, style.transport), ENVELOPE: style.envelope}
    if pinned := pins(terms.parameters):
        entry[f"{CLASSIC_MODULE}:module-version-config"] = pinned
    return entry | {"receivers": {"receiver": receivers}}


def _receiver(name: str, active: bool, sent: int) -> Tree:
    return {
        "name": name,
        "sent-event-records": str(sent),
        # Filters and access rules apply before a record is made, so none is ever removed.
        "excluded-event-records": "0",
        "state": "active" if active else "connecting",
    }


def _dynamic_entry(dynamic: ClassicDynamic) -> Tree:
    terms, receivers = dynamic.terms, [_receiver(dynamic.subscriber.name, True, dynamic.sent)]
    style = Style(envelope=terms.parameters.get(ENVELOPE, False))
    entry = _entry(dynamic.subscription.id, terms, "xml", style, receivers)
    if terms.filter_name is None:
        return entry
    return _without_filter(entry) | {FILTER_REF: terms.filter_name}


def _without_filter(entry: Tree) -> Tree:
    return {member: value for member, value in entry.items() if member not in FILTER_MEMBERS}


def _configured_entry(listed: Listed) -> Tree | None:
    configured, subscription = listed.configured, listed.subscription
    if configured is None or configured.terms is None:
        return None
    first = next(iter(configured.receivers.values()))
    if first.format == "lite":
        return None
    sent = subscription.stream.statistics.updates if subscription.stream else 0
    receivers = [
        _receiver(name, active := subscription.joined(member), sent if active else 0)
        for name, member in subscription.members.items()
    ]
    style = configured_style(list(configured.receivers.values()))
    entry = _entry(subscription.id, configured.terms, first.settings.encoding, style, receivers)
    return entry | {"configured-subscription-state": "invalid" if subscription.error else "valid"}
