"""All subscriptions of one agent: it follows the configuration and reports their status."""

import asyncio
import itertools
import logging
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from ypbridge.encode import codec_for
from ypbridge.encode.codec import Codec
from ypbridge.engine.core import Engine
from ypbridge.engine.source import Source
from ypbridge.engine.store import OPERATIONAL, Rank
from ypbridge.model.access.rights import exportable
from ypbridge.model.data.tree import Tree, rows
from ypbridge.model.data.yanglib import yang_library
from ypbridge.model.errors import DataError, YpbridgeError
from ypbridge.model.schema.nodes import Node
from ypbridge.push.capabilities import capabilities
from ypbridge.push.classic.dialect import ClassicDialect, configured_style
from ypbridge.push.config import (
    TELEMETRY,
    Configuration,
    Configured,
    Receiver,
    read_config,
)
from ypbridge.push.dialect import Dialect
from ypbridge.push.lite import LiteDialect
from ypbridge.push.status import session_entry, status_entry, summary
from ypbridge.push.subscription import Subscription
from ypbridge.push.terms import Refusal
from ypbridge.push.versions import BrokenPin
from ypbridge.transport import open_link
from ypbridge.transport.link import Link

log = logging.getLogger(__name__)

FILTERS = f"/{TELEMETRY}/filters/filter"
RECEIVERS = f"/{TELEMETRY}/receivers/receiver"
SUBSCRIPTIONS = f"/{TELEMETRY}/subscriptions/subscription"


@dataclass
class Listed:
    """A subscription in Lite's status tree."""

    subscription: Subscription
    #: What its entry shows beside the status.
    parameters: Tree
    #: None if it is dynamic.
    configured: Configured | None
    shown: object = None


class Publisher(Source):
    """It is a source too: of the status tree, the capabilities and the YANG library."""

    def __init__(self, sid_folder: Path | None = None) -> None:
        super().__init__()
        self.config = Configuration()
        #: Lite subscriptions by name, configured and dynamic.
        self.listed: dict[str, Listed] = {}
        #: Every subscription that is not configured, of any dialect.
        self.dynamic: set[Subscription] = set()
        #: Called after each change of configuration or schema.
        self.config_listeners: list[Callable[[], None]] = []
        #: Called when something in Lite's status tree has changed that is not a counter.
        self.status_listeners: list[Callable[[], None]] = []
        self.ids = (number % 0xFFFFFFFF + 1 for number in itertools.count())
        #: The data of the agent's own modules.
        self.running: Tree = {}
        self._sid_folder = sid_folder
        self._links: dict[str, tuple[Receiver, Link]] = {}
        self._closing: set[asyncio.Task[None]] = set()

    async def start(self, engine: Engine) -> None:
        self.engine = engine
        self._status = engine.store.layer(OPERATIONAL, Rank.AGENT)
        self._facts = engine.store.layer(OPERATIONAL, Rank.AGENT)
        self._sessions = engine.store.layer(OPERATIONAL, Rank.AGENT)
        self._describe()
        engine.schema_listeners.append(self._schema_changed)

    def serves(self, datastore: str, table: Node) -> bool:
        return datastore == OPERATIONAL and table.path == SUBSCRIPTIONS

    async def refresh(self, datastore: str, tables: tuple[Node, ...], counters: bool) -> None:
        self._status.replace(tables[0], {(entry["name"],): entry for entry in self.status()})

    async def stop(self) -> None:
        for subscription in [*self.dynamic, *(each.subscription for each in self.listed.values())]:
            subscription.end("ypbridge-lite:shutdown")
        self.listed.clear()
        for name in list(self._links):
            self._close_link(self._links.pop(name)[1])
        await asyncio.gather(*self._closing)

    def codec(self, encoding: str) -> Codec:
        return codec_for(self.engine.schema, encoding, self._sid_folder)

    def status(self) -> list[Tree]:
        return [self._entry(listed) for listed in self.listed.values()]

    def check(self, running: Tree) -> None:
        """Refuses new errors only: one that a removed module left must not block other edits."""
        known = {str(error) for error in self.config.errors}
        for error in read_config(self.engine.schema, running).errors:
            if str(error) not in known:
                raise error

    def configure(self, running: Tree) -> None:
        """Changes the subscriptions that differ, and no others."""
        self.running = running
        known = {str(error) for error in self.config.errors}
        self.config = read_config(self.engine.schema, running)
        for error in self.config.errors:
            if str(error) not in known:
                log.warning("cannot serve %s", error)
        for name, listed in list(self.listed.items()):
            if listed.configured is None and name in self.config.subscriptions:
                listed.subscription.end("ypbridge-lite:replaced")
            elif listed.configured is not None and name not in self.config.subscriptions:
                listed.subscription.end("ypbridge-lite:unconfigured")
                self._unlist(name)
        self._connect(renew=())
        applied = [self.engine.schema.tables[path] for path in (FILTERS, RECEIVERS)]
        self._facts.replace_tables(applied, running)
        self._list_sessions()
        for listener in list(self.config_listeners):
            listener()

    def reset(self, action: Node, name: str) -> None:
        """The `reset` action of the subscription or the receiver with this name (§9.3.4)."""
        if action.path.startswith(SUBSCRIPTIONS):
            self._reset_subscription(name)
        else:
            self._reset_receiver(name)

    def _reset_subscription(self, name: str) -> None:
        """Its links are renewed too, unless other subscriptions share them."""
        configured = self.config.subscriptions.get(name)
        if configured is None:
            raise DataError(f"there is no configured subscription {name!r}", tag="data-missing")
        others = (each for each in self.config.subscriptions.values() if each is not configured)
        shared = {receiver for each in others for receiver in each.receivers}
        self.listed[name].subscription.terminate("ypbridge-lite:reset")
        self._connect(renew=tuple(configured.receivers.keys() - shared))

    def _reset_receiver(self, name: str) -> None:
        if name not in self.config.receivers:
            raise DataError(f"there is no receiver {name!r}", tag="data-missing")
        for listed in self.listed.values():
            if listed.configured is not None and name in listed.configured.receivers:
                listed.subscription.terminate("ypbridge-lite:reset")
        self._connect(renew=(name,))

    def add_dynamic(
        self,
        make_dialect: Callable[[int], Dialect],
        place: str,
        parameters: Tree | None = None,
        on_end: Callable[[], None] = lambda: None,
    ) -> Subscription:
        """A subscription that starts when it is given its receiver. Raises Refusal.

        With `parameters`, which are its entry's configuration nodes, it is in Lite's status tree.
        """
        name = parameters["name"] if parameters else None
        if name in self.listed:
            reason = f"a subscription named {name!r} exists"
            raise Refusal("ypbridge-lite:name-in-use", reason, f"{place}/name", "in-use")

        def ended() -> None:
            self.dynamic.discard(subscription)
            if name is not None:
                self._unlist(name)
            on_end()

        subscription = Subscription(
            self.engine, self.ids, make_dialect, partial(self._show, name), ended
        )
        self.dynamic.add(subscription)
        if parameters and name is not None:
            self.listed[name] = Listed(subscription, parameters, None)
            self._list_sessions()
        return subscription

    def kill(self, name: str) -> None:
        """§9.4.3."""
        listed = self.listed.get(name)
        if listed is None or listed.configured is not None:
            reason = f"there is no dynamic subscription {name!r}"
            raise Refusal("ietf-yp-lite:no-such-subscription", reason, "")
        listed.subscription.end("ypbridge-lite:killed")

    def _connect(self, renew: tuple[str, ...]) -> None:
        """Opens the links that valid subscriptions need, and closes the rest (§8.1.3)."""
        needed = {
            name: receiver
            for configured in self.config.subscriptions.values()
            for name, receiver in configured.receivers.items()
        }
        retired = [
            self._links.pop(name)[1]
            for name, (receiver, _) in list(self._links.items())
            if needed.get(name) != receiver or name in renew
        ]
        for name, receiver in needed.items():
            if name not in self._links:
                self._links[name] = receiver, open_link(receiver.settings)
        for name, configured in self.config.subscriptions.items():
            self._apply(name, configured)
        for link in retired:
            self._close_link(link)

    def _apply(self, name: str, configured: Configured) -> None:
        make_dialect = partial(self._dialect, configured)
        listed = self.listed.get(name)
        if listed is None:
            on_status = partial(self._show, name)
            subscription = Subscription(self.engine, self.ids, make_dialect, on_status)
            listed = self.listed[name] = Listed(subscription, configured.entry, configured)
        elif listed.configured is not None and _form(listed.configured) != _form(configured):
            listed.subscription.terminate(_why_changed(listed.configured, configured))
        listed.parameters, listed.configured, listed.shown = configured.entry, configured, None
        listed.subscription.make_dialect = make_dialect
        listed.subscription.error = str(configured.error) if configured.error else None
        listed.subscription.set_receivers({r: self._links[r][1] for r in configured.receivers})

    def _dialect(self, configured: Configured, id: int) -> Dialect:
        if configured.terms is None:
            raise YpbridgeError(str(configured.error))
        schema, receiver = self.engine.schema, next(iter(configured.receivers.values()))
        selection = exportable(configured.terms.select(schema))
        codec = self.codec(receiver.settings.encoding)
        if receiver.format == "lite":
            return LiteDialect(schema, codec, configured.terms, selection, id)
        dialect = ClassicDialect(schema, codec, configured.terms, selection, id)
        dialect.style = configured_style(list(configured.receivers.values()))
        return dialect

    def _close_link(self, link: Link) -> None:
        task = asyncio.create_task(link.close())
        self._closing.add(task)
        task.add_done_callback(self._closing.discard)

    def _schema_changed(self) -> None:
        self._describe()
        self.configure(self.running)

    def _describe(self) -> None:
        schema = self.engine.schema
        facts = capabilities(schema) | yang_library(schema)
        tables = [table for top in facts for table in schema.root.children[top].tables]
        self._facts.replace_tables(tables, facts)

    def _entry(self, listed: Listed) -> Tree:
        configured = listed.configured is not None
        return status_entry(listed.parameters, listed.subscription, configured=configured)

    def _show(self, name: str | None) -> None:
        listed = self.listed.get(name) if name is not None else None
        if name is not None and listed and listed.shown != (now := summary(listed.subscription)):
            listed.shown = now
            self._status.put(self.engine.schema.tables[SUBSCRIPTIONS], (name,), self._entry(listed))
            for listener in self.status_listeners:
                listener()

    def _unlist(self, name: str) -> None:
        self.listed.pop(name, None)
        self._status.delete(self.engine.schema.tables[SUBSCRIPTIONS], (name,))
        self._list_sessions()

    def _list_sessions(self) -> None:
        """A dynamic subscription's receiver is a leafref too, so it needs an entry to refer to."""
        table = self.engine.schema.tables[RECEIVERS]
        configured = rows(table, self.running)
        dynamic = (each.parameters for each in self.listed.values() if each.configured is None)
        keys = ((receiver["name"],) for each in dynamic for receiver in each["receivers"])
        self._sessions.replace(table, {k: session_entry(*k) for k in keys if k not in configured})


def _form(configured: Configured) -> object:
    """What a subscription must be re-created for when it changes (§9.1.3.1)."""
    receivers = list(configured.receivers.values())
    is_classic = any(receiver.format != "lite" for receiver in receivers)
    style = configured_style(receivers) if is_classic else None
    return configured.terms, style, {receiver.settings.encoding for receiver in receivers}


def _why_changed(old: Configured, new: Configured) -> str:
    if old.entry != new.entry or new.terms is not None:
        return "ypbridge-lite:reconfigured"
    if isinstance(new.error, BrokenPin):
        return new.error.identity
    return "ypbridge-lite:schema-changed"
