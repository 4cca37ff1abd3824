"""The RPCs of RFC 8639 and RFC 8641, and the subscriptions that they make."""

import contextlib
import dataclasses
from collections.abc import Iterator

from ypbridge.auth.filters import CLASSIC_FILTERS
from ypbridge.engine.clock import Timer
from ypbridge.engine.ticker import LONGEST_SLEEP_SECONDS
from ypbridge.model.data.tree import Tree, parse_time
from ypbridge.model.errors import DataError
from ypbridge.model.filters.selection import Selection
from ypbridge.push.classic.dialect import COMPLETED, MAX_DYNAMIC_UPDATE_BYTES, ClassicDialect, Style
from ypbridge.push.classic.policy import (
    ENVELOPE,
    FILTER_MEMBERS,
    FILTER_REF,
    ON_CHANGE,
    PERIODIC,
    SN,
    YP,
    parse_policy,
)
from ypbridge.push.dynamic import DELETED, Dynamic, Registry, Subscriber, check_encoding
from ypbridge.push.terms import Refusal, Terms
from ypbridge.push.versions import CLASSIC_MODULE, BrokenPin

SELF_CHANGE = "ietf-yang-push-noti-filter:excluded-self-change"

_ESTABLISH = f"/{SN}:establish-subscription"
_MODIFY = f"/{SN}:modify-subscription"
_PUSH_ERRORS = ("period-unsupported", "datastore-not-subscribable", "on-change-unsupported")


class ClassicDynamic(Dynamic):
    def __init__(self, registry: Registry, subscriber: Subscriber, terms: Terms) -> None:
        self._stop_timer: Timer | None = None
        # RFC 8639 §2.7.1 keeps `subscription-started` for configured subscriptions.
        self._opening: str | None = None
        self._sent_earlier = 0
        super().__init__(registry, subscriber, terms)
        self._apply()

    @property
    def sent(self) -> int:
        stream = self.subscription.stream
        return self._sent_earlier + (stream.statistics.updates if stream else 0)

    def select(self, terms: Terms) -> Selection:
        selection = super().select(terms)
        if terms.trigger.on_change and selection.only_counters:
            reason = "the filter selects only counters, which are not reported on change"
            raise Refusal(
                f"{YP}:on-change-unsupported", reason, terms.place, "operation-not-supported"
            )
        return selection

    def make_dialect(self, id: int) -> ClassicDialect:
        codec = self.publisher.codec("xml")
        dialect = ClassicDialect(self.schema, codec, self.terms, self.readable(), id)
        dialect.style = self._style()
        return dialect

    def check_filter(self) -> None:
        self.registry.check_filter(self.subscriber, CLASSIC_FILTERS, self.terms.filter_name, "")

    def review(self) -> None:
        filters = self.publisher.config.selection_filters
        terms = parse_policy(self.terms.parameters, filters, self.terms.place)
        if terms != self.terms or self.schema is not self.publisher.engine.schema:
            self.modify(terms)

    def modify(self, terms: Terms) -> None:
        """Switches to new terms or a new schema, and says so. After a Refusal nothing has changed.

        The feed goes on wherever it can, so that no change is lost and no snapshot repeated.
        """
        selection, stream = self.select(terms), self.subscription.stream
        if selection.identity != self.selection.identity:
            self.registry.check_room(self, selection, terms.place)
        goes_on = self._can_go_on(terms, selection)
        self.terms, self.selection = terms, selection
        self.schema = self.publisher.engine.schema
        self._opening = "subscription-modified"
        self._apply()
        if goes_on and stream is not None and isinstance(dialect := stream.dialect, ClassicDialect):
            stream.feed.set_dampening(terms.trigger.dampening_ns)
            dialect.schema, dialect.terms, dialect.style = self.schema, terms, self._style()
            stream.announce(dialect.described() if stream.links else None)
        else:
            self._sent_earlier = self.sent
            self.subscription.reopen()
        self.registry.notify()

    def ended(self) -> None:
        if self._stop_timer is not None:
            self._stop_timer.cancel()
        super().ended()

    def _can_go_on(self, terms: Terms, selection: Selection) -> bool:
        def basis(terms: Terms, selection: Selection) -> object:
            tables = [table.path for table in selection.tables]
            trigger = dataclasses.replace(terms.trigger, dampening_ns=0)
            return terms.datastore, selection.identity, tables, trigger

        if basis(terms, selection) != basis(self.terms, self.selection):
            return False
        old, new = self.schema, self.publisher.engine.schema
        tops = {table.lineage[0].member for table in (*selection.tables, *selection.context)}
        return old is new or all(old.fingerprint(top) == new.fingerprint(top) for top in tops)

    def _style(self) -> Style:
        return Style(
            opening=self._opening,
            envelope=self.terms.parameters.get(ENVELOPE, False),
            largest=MAX_DYNAMIC_UPDATE_BYTES,
            excludes_own_changes=self.subscription.ignored_author is not None,
        )

    def _apply(self) -> None:
        self.exclude_own_changes(self.terms.parameters.get(ON_CHANGE, {}).get(SELF_CHANGE))
        if self._stop_timer is not None:
            self._stop_timer.cancel()
        if "stop-time" in self.terms.parameters:
            self._await_stop_time()

    def _await_stop_time(self) -> None:
        clock, stop_ns = self.publisher.engine.clock, parse_time(self.terms.parameters["stop-time"])

        def wake() -> None:
            if clock.wall_ns() < stop_ns:
                self._await_stop_time()
            else:
                self.subscription.end(COMPLETED)

        # The wall clock may step, and timers do not follow it.
        seconds = min((stop_ns - clock.wall_ns()) / 1e9, LONGEST_SLEEP_SECONDS)
        self._stop_timer = clock.call_later(seconds, wake)


class ClassicRpcs:
    """Each takes valid input and returns the output, or raises DataError."""

    def __init__(self, registry: Registry) -> None:
        self._registry = registry

    async def establish(self, subscriber: Subscriber, arguments: Tree) -> Tree:
        with _classic_errors():
            xml = f"{SN}:encode-xml"
            check_encoding(arguments.get("encoding", xml), xml, _ESTABLISH)
            terms = self._terms(subscriber, arguments, _ESTABLISH)
            dynamic = ClassicDynamic(self._registry, subscriber, terms)
        await dynamic.start()
        return {"id": dynamic.subscription.id}

    async def modify(self, subscriber: Subscriber, arguments: Tree) -> Tree:
        dynamic = self._find(arguments["id"], subscriber)
        with _classic_errors():
            parameters = _modified(dynamic.terms.parameters, arguments)
            dynamic.modify(self._terms(subscriber, parameters, _MODIFY))
        await dynamic.started()
        return {}

    async def delete(self, subscriber: Subscriber, arguments: Tree) -> Tree:
        self._find(arguments["id"], subscriber).subscription.end(DELETED)
        return {}

    async def kill(self, subscriber: Subscriber, arguments: Tree) -> Tree:
        self._find(arguments["id"], None).subscription.end("ypbridge-lite:killed")
        return {}

    async def resync(self, subscriber: Subscriber, arguments: Tree) -> Tree:
        dynamic = self._find(arguments["id"], subscriber, f"{YP}:no-such-subscription-resync")
        if not dynamic.terms.trigger.on_change or dynamic.feed is None:
            reason = "only an on-change subscription can be resynchronised"
            raise Refusal(f"{YP}:on-change-sync-unsupported", reason, "", "operation-not-supported")
        dynamic.feed.resync()
        return {}

    def _terms(self, subscriber: Subscriber, parameters: Tree, place: str) -> Terms:
        publisher, name = self._registry.publisher, parameters.get(FILTER_REF)
        self._registry.check_filter(subscriber, CLASSIC_FILTERS, name, f"{place}/{FILTER_REF}")
        if "stop-time" in parameters:
            _check_future(parameters["stop-time"], publisher.engine.clock.wall_ns(), place)
        return parse_policy(parameters, publisher.config.selection_filters, place)

    def _find(
        self, id: int, owner: Subscriber | None, identity: str = f"{SN}:no-such-subscription"
    ) -> ClassicDynamic:
        for dynamic in self._registry.of(owner) if owner else self._registry.all:
            if isinstance(dynamic, ClassicDynamic) and dynamic.subscription.id == id:
                return dynamic
        where = "this session has" if owner else "there is"
        raise Refusal(identity, f"{where} no dynamic RFC 8641 subscription {id}", "")


def _modified(old: Tree, changes: Tree) -> Tree:
    """RFC 8641 §4.4.2: what a request leaves out stays as it is."""
    changes = {member: value for member, value in changes.items() if member != "id"}
    replaced = {
        member
        for choice in (FILTER_MEMBERS, (PERIODIC, ON_CHANGE))
        for member in choice
        if not changes.keys().isdisjoint(choice)
    }
    new = {member: value for member, value in old.items() if member not in replaced} | changes
    for trigger in changes.keys() & old.keys() & {PERIODIC, ON_CHANGE}:
        new[trigger] = old[trigger] | changes[trigger]
    return new


def _check_future(stop_time: str, now_ns: int, place: str) -> None:
    try:
        if parse_time(stop_time) <= now_ns:
            raise DataError(f"{stop_time} has passed", f"{place}/stop-time")
    except ValueError as error:
        raise DataError(f"{stop_time!r} is not a time: {error}", f"{place}/stop-time") from None


@contextlib.contextmanager
def _classic_errors() -> Iterator[None]:
    """Code that Lite shares refuses with Lite's identities, which have namesakes here."""
    try:
        yield
    except Refusal as error:
        name = error.identity.partition(":")[2]
        module = YP if name in _PUSH_ERRORS else SN
        identity = f"{CLASSIC_MODULE if isinstance(error, BrokenPin) else module}:{name}"
        # A place below the operation may be spelt as Lite's nodes are.
        place = error.path.partition("/target/")[0].replace("/periodic/", f"/{PERIODIC}/")
        raise Refusal(identity, error.reason, place, error.tag) from None
