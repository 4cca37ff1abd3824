"""Dynamic subscriptions: what those of every dialect share, and Lite's RPCs (§9.4)."""

import asyncio
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from ypbridge.auth.caller import Caller
from ypbridge.auth.filters import FILTER_UNAVAILABLE, LITE_FILTERS, hides_filter, unavailable
from ypbridge.auth.policy import AccessPolicy
from ypbridge.auth.shares import admits, has_room
from ypbridge.engine.feed import Feed
from ypbridge.engine.store import Author
from ypbridge.model.data.tree import Tree
from ypbridge.model.filters.selection import Selection
from ypbridge.push.config import MAX_SUBSCRIPTIONS
from ypbridge.push.dialect import Dialect
from ypbridge.push.lite import LiteDialect
from ypbridge.push.publisher import Publisher
from ypbridge.push.terms import Refusal, Terms, inline_filter, parse_terms
from ypbridge.push.versions import LITE_MODULE, BrokenPin, check_pins
from ypbridge.transport.link import Link

MAX_SESSION_SUBSCRIPTIONS = 32
#: Once the different selections hold this many list entries together, no other one is taken.
MAX_ENTRIES = 100_000
#: A reply waits this long for slow sources, so that no change made after it is missed.
START_SECONDS = 5.0
DELETED = "ypbridge-lite:deleted"

#: Who holds the places of configured subscriptions.
_CONFIGURATION = Caller("")
_ESTABLISH = "/ietf-yp-lite:establish-subscription"


@dataclass(frozen=True, eq=False)
class Subscriber:
    """One session. Its link must hold notifications back until an RPC's reply has gone."""

    name: str
    user: str
    author: Author
    link: Link
    #: Marks the packets of the connection. Sessions that share one have equal functions.
    set_dscp: Callable[[int], None]
    host: str = ""

    @cached_property
    def caller(self) -> Caller:
        return Caller(self.host, self.user)


class Dynamic(ABC):
    """One subscription that lives on a session and sees what that session's user may see."""

    def __init__(
        self, registry: "Registry", subscriber: Subscriber, terms: Terms, entry: Tree | None = None
    ) -> None:
        """`entry` is for Lite's status tree. Raises Refusal."""
        self.registry = registry
        self.publisher = registry.publisher
        self.subscriber = subscriber
        self.terms = terms
        self.schema = self.publisher.engine.schema
        self.dscp: int = terms.parameters.get("dscp", 0)
        #: The filter alone, before the access rules.
        self.selection = self.select(terms)
        self._reselecting: asyncio.Future[None] | None = None
        registry.admit(self)
        self.subscription = self.publisher.add_dynamic(
            self.make_dialect, terms.place, entry, self.ended
        )
        registry.add(self)

    @abstractmethod
    def make_dialect(self, id: int) -> Dialect: ...

    @abstractmethod
    def check_filter(self) -> None:
        """Raises Refusal if the user may not read the named filter any more."""

    @abstractmethod
    def review(self) -> None:
        """Follows a change of the configuration or the schema. A Refusal ends the subscription."""

    @property
    def feed(self) -> Feed | None:
        stream = self.subscription.stream
        return stream.feed if stream else None

    def select(self, terms: Terms) -> Selection:
        schema = self.publisher.engine.schema
        check_pins(schema, terms.parameters, terms.place)
        return terms.select(schema)

    def readable(self) -> Selection:
        return self.registry.policy.rules.restrict(self.selection, self.subscriber.user)

    def exclude_own_changes(self, setting: str | None) -> None:
        author = self.subscriber.author if setting == "enable" else None
        self.subscription.ignored_author = author
        if self.feed is not None:
            self.feed.ignore(author)

    async def start(self) -> None:
        self.subscription.set_receivers({self.subscriber.name: self.subscriber.link})
        await self.started()

    async def started(self) -> None:
        if self.feed is not None:
            waiting = asyncio.create_task(self.feed.started())
            await asyncio.wait([waiting], timeout=START_SECONDS)
            waiting.cancel()

    def follow_rules(self) -> None:
        """A switch that is under way looks at the rules again when it is done."""
        if self.feed is None or self._reselecting is not None:
            return
        selection = self.readable()
        if selection.identity != self.feed.view.selection.identity:
            self._reselecting = asyncio.ensure_future(self.feed.reselect(selection))
            self._reselecting.add_done_callback(self._reselected)

    def ended(self) -> None:
        if self._reselecting is not None:
            self._reselecting.cancel()
        self.registry.remove(self)

    def _reselected(self, switch: "asyncio.Future[None]") -> None:
        self._reselecting = None
        if not switch.cancelled():
            if switch.exception() is not None:
                self.subscription.end("ypbridge-lite:internal-error")
            switch.result()
            self.follow_rules()


class Registry:
    """The dynamic subscriptions of all sessions."""

    def __init__(self, publisher: Publisher, policy: AccessPolicy) -> None:
        self.publisher = publisher
        self.policy = policy
        self.all: list[Dynamic] = []
        #: Called when a subscription comes, goes or is modified.
        self.listeners: list[Callable[[], None]] = []
        publisher.config_listeners.append(self._review)
        policy.listeners.append(self._follow_rules)

    def of(self, subscriber: Subscriber) -> list[Dynamic]:
        return [each for each in self.all if each.subscriber is subscriber]

    def admit(self, dynamic: Dynamic) -> None:
        place = dynamic.terms.place
        if len(self.of(dynamic.subscriber)) >= MAX_SESSION_SUBSCRIPTIONS:
            reason = f"a session has at most {MAX_SESSION_SUBSCRIPTIONS} subscriptions"
            raise Refusal("ietf-yp-lite:insufficient-resources", reason, place, "resource-denied")
        holders = [each.subscriber.caller for each in self.all]
        holders += [_CONFIGURATION] * len(self.publisher.config.subscriptions)
        if not admits(MAX_SUBSCRIPTIONS, "subscriptions", holders, dynamic.subscriber.caller):
            reason = f"too many subscriptions: at most {MAX_SUBSCRIPTIONS} can be served"
            raise Refusal("ietf-yp-lite:insufficient-resources", reason, place, "resource-denied")
        self.check_room(dynamic, dynamic.selection, place)
        for other in self._on_same_connection(dynamic):
            if other.dscp != dynamic.dscp:
                reason = f"the subscriptions of this connection all have DSCP {other.dscp}"
                raise Refusal("ietf-yp-lite:dscp-unavailable", reason, f"{place}/dscp")

    def check_room(self, dynamic: Dynamic, selection: Selection, place: str) -> None:
        """Equal selections share their memory, but each different one has a copy of its own."""
        # A view that several share counts for the first who asked for it.
        others = (each for each in reversed(self.all) if each is not dynamic)
        views = {each.feed.view: each.subscriber.caller for each in others if each.feed}
        held = ((caller, view.size) for view, caller in views.items())
        if has_room(MAX_ENTRIES, held, dynamic.subscriber.caller):
            return
        wanted = self.policy.rules.restrict(selection, dynamic.subscriber.user).identity
        if all(view.selection.identity != wanted for view in views):
            reason = f"the filters of dynamic subscriptions already select {MAX_ENTRIES} entries"
            raise Refusal("ietf-yp-lite:insufficient-resources", reason, place, "resource-denied")

    def check_filter(self, subscriber: Subscriber, path: str, name: str | None, place: str) -> None:
        """Refuses a reference to a hidden entry of the list of filters at `path`."""
        config, user = self.publisher.config, subscriber.user
        filters = config.filters if path == LITE_FILTERS else config.selection_filters
        if name is not None and hides_filter(self.policy.rules, user, path, filters, name):
            raise Refusal(FILTER_UNAVAILABLE, unavailable(user, name), place)

    def add(self, dynamic: Dynamic) -> None:
        self.all.append(dynamic)
        dynamic.subscriber.set_dscp(dynamic.dscp)
        self.notify()

    def remove(self, dynamic: Dynamic) -> None:
        self.all.remove(dynamic)
        if not self._on_same_connection(dynamic):
            dynamic.subscriber.set_dscp(0)
        self.notify()

    def drop(self, subscriber: Subscriber) -> None:
        """Ends all that a session has established."""
        for dynamic in self.of(subscriber):
            dynamic.subscription.end(DELETED)

    def notify(self) -> None:
        for listener in self.listeners:
            listener()

    def _on_same_connection(self, dynamic: Dynamic) -> list[Dynamic]:
        return [d for d in self.all if d.subscriber.set_dscp == dynamic.subscriber.set_dscp]

    def _review(self) -> None:
        for dynamic in list(self.all):
            try:
                dynamic.check_filter()
                dynamic.review()
                dynamic.follow_rules()
            except BrokenPin as error:
                dynamic.subscription.end(error.identity)
            except Refusal:
                dynamic.subscription.end(FILTER_UNAVAILABLE)

    def _follow_rules(self) -> None:
        for dynamic in list(self.all):
            try:
                dynamic.check_filter()
            except Refusal:
                dynamic.subscription.end(FILTER_UNAVAILABLE)
                continue
            # After a change of schema the filter must be compiled again first, by `review`.
            if dynamic.schema is self.publisher.engine.schema:
                dynamic.follow_rules()


class LiteDynamic(Dynamic):
    def make_dialect(self, id: int) -> Dialect:
        return LiteDialect(
            self.schema, self.publisher.codec("xml"), self.terms, self.readable(), id
        )

    def check_filter(self) -> None:
        self.registry.check_filter(self.subscriber, LITE_FILTERS, self.terms.filter_name, "")

    def review(self) -> None:
        terms, filters = self.terms, self.publisher.config.filters
        if self.schema is not self.publisher.engine.schema:
            # The engine closes the feed if the change concerns it, and that ends the subscription.
            self.schema, self.selection = self.publisher.engine.schema, self.select(terms)
        if terms.filter_name is None:
            return
        if terms.filter_name not in filters:
            self.subscription.end(FILTER_UNAVAILABLE)
        elif inline_filter(filters[terms.filter_name]) != (terms.filter_kind, terms.filter):
            self.subscription.end("ypbridge-lite:reconfigured")  # §9.4.1


class LiteRpcs:
    """Each takes valid input and returns the output, or raises Refusal."""

    def __init__(self, registry: Registry) -> None:
        self._registry = registry

    async def establish(self, subscriber: Subscriber, arguments: Tree) -> Tree:
        check_encoding(arguments["encoding"], "ietf-yp-lite:xml", _ESTABLISH)
        name = arguments.get("target", {}).get("ietf-yp-lite-config:filter-ref")
        place = f"{_ESTABLISH}/target/ietf-yp-lite-config:filter-ref"
        self._registry.check_filter(subscriber, LITE_FILTERS, name, place)
        terms = parse_terms(arguments, self._registry.publisher.config.filters, _ESTABLISH)
        dynamic = LiteDynamic(self._registry, subscriber, terms, _status_entry(terms, subscriber))
        on_change = arguments["update-trigger"].get("on-change", {})
        dynamic.exclude_own_changes(on_change.get(f"{LITE_MODULE}:excluded-self-change"))
        await dynamic.start()
        return {"id": dynamic.subscription.id}

    async def delete(self, subscriber: Subscriber, arguments: Tree) -> Tree:
        for dynamic in self._registry.of(subscriber):
            if isinstance(dynamic, LiteDynamic) and dynamic.terms.name == arguments["name"]:
                dynamic.subscription.end(DELETED)
                return {}
        reason = f"unknown subscription: this session has none named {arguments['name']!r}"
        raise Refusal("ietf-yp-lite:no-such-subscription", reason, "")

    async def kill(self, subscriber: Subscriber, arguments: Tree) -> Tree:
        self._registry.publisher.kill(arguments["name"])
        return {}


def check_encoding(encoding: str, xml: str, place: str) -> None:
    if encoding != xml:
        reason = f"NETCONF carries only {xml}; configured receivers can have other encodings"
        raise Refusal("ietf-yp-lite:encoding-unsupported", reason, f"{place}/encoding")


def _status_entry(terms: Terms, subscriber: Subscriber) -> Tree:
    """The request as the nodes of a configured subscription."""
    shown = ("name", "description", f"{LITE_MODULE}:module-version-config")
    entry = {member: terms.parameters[member] for member in shown if member in terms.parameters}
    entry["target"] = {"datastore": f"ietf-datastores:{terms.datastore}"} | (
        {terms.filter_kind: terms.filter}
        if terms.filter_name is None
        else {"filter-ref": terms.filter_name}
    )
    entry["update-trigger"] = dict(terms.parameters["update-trigger"])
    if terms.trigger.on_change:
        entry["update-trigger"]["on-change"] = {"sync-on-start": terms.trigger.sync}
    return entry | {"receivers": [{"name": subscriber.name}]}
