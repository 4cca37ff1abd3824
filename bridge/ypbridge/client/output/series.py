"""The latest value of every leaf that makes a time series, for as long as it holds."""

import re
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache

from ypbridge.client.decode.message import Address, Message
from ypbridge.client.decode.paths import Place, names_of, steps_of
from ypbridge.client.output import naming
from ypbridge.client.output.lines import SESSIONS
from ypbridge.client.output.terms import ENDS, STARTS, Terms, terms_of
from ypbridge.client.state.follower import Follower
from ypbridge.client.state.mirror import Stated
from ypbridge.client.state.sequence import SequenceTracker
from ypbridge.client.state.updates import Update, UpdateReader, Write

MAX_SERIES = 500_000
MAX_SUBSCRIPTIONS = 50_000
#: Of the names and keys on a leaf's path, and of a text that becomes a label.
MAX_TEXT_LENGTH = 2048
EXPIRATION_SECONDS = 60.0
EXPIRATION_PERIODS = 3
FORGET_SECONDS = 86_400.0
#: For the subscriptions that `collect` makes itself.
OWN_SUBSCRIPTION = "default"
#: How `convert` describes the further paths of one gnmic subscription.
_PART_OF = "Part of "
_NUMBER = re.compile(r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")
_BOOLEANS = {"true": 1.0, "false": 0.0}


@dataclass(frozen=True)
class SeriesOptions:
    """The first four are gnmic's options of the same names."""

    metric_prefix: str = ""
    append_subscription_name: bool = False
    strings_as_labels: bool = False
    expiration: float | None = None
    max_series: int = MAX_SERIES
    #: Other values for the label `source`, by a router's host name or address.
    sources: Mapping[str, str] = field(default_factory=dict)


@dataclass(slots=True)
class Series:
    metric: str
    text: str
    updated: float


@dataclass
class _Subscription:
    label: str
    #: None if it began before anybody listened.
    terms: Terms | None
    heard: float
    is_periodic: bool = False
    follower: Follower = field(default_factory=Follower)
    series: dict[Place, Series] = field(default_factory=dict)


#: A session is known by its address. A router that pushes is known by its host and its name.
_Router = Address | tuple[str, str]


def number_in(text: str) -> float | None:
    return float(text) if _NUMBER.fullmatch(text) else _BOOLEANS.get(text)


class SeriesStore:
    """`period` is what the sessions were asked for."""

    def __init__(
        self,
        options: SeriesOptions,
        period: float | None,
        warn: Callable[[str], None],
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self.count = 0
        #: Values that had no room.
        self.refused = 0
        self._options = options
        self._own_terms = Terms(OWN_SUBSCRIPTION, "", "", period)
        self._warn = warn
        self._clock = clock
        self._reader = UpdateReader()
        self._sequences = SequenceTracker()
        self._routers: dict[_Router, dict[str, _Subscription]] = {}
        self._subscriptions = 0

    @property
    def routers(self) -> int:
        return len(self._shown())

    def take(self, message: Message) -> None:
        """Raises FilterError and DecodeError for a malformed update."""
        lost = not message.is_gnmi and self._sequences.check(message) is not None
        update = self._reader.read(message)
        subscription = self._subscription(message, update)
        if subscription is None:
            return
        subscription.heard = self._clock()
        if update is not None:
            if subscription.terms is None and update.kind == "periodic":
                subscription.is_periodic = True
            self._admit(subscription, update)
            if not message.is_gnmi and message.notification.name == "push-update" and update.writes:
                # There, a message without leaves would be taken for an empty collection.
                update.writes = [write for write in update.writes if write.leaves]
                if not update.writes:
                    return
        effect = subscription.follower.follow(message, update, lost=lost)
        for stated in (effect.left_out or {}, effect.stated):
            self._keep(subscription, stated, message)

    def forget(self, router: _Router) -> None:
        for key in list(self._routers.get(router, ())):
            self._drop(router, key)

    def expire(self) -> Iterator[None]:
        """Yields after each router, so that the caller can go on receiving."""
        for router in list(self._routers):
            now, held = self._clock(), self._routers.get(router, {})
            # Where only changes are sent, silence is news only if the whole router is silent.
            is_there = isinstance(router, Address) or any(
                now - each.heard <= self._lifetime(each) for each in held.values()
            )
            for key, each in list(held.items()):
                oldest = now - self._lifetime(each)
                if each.is_periodic or not is_there:
                    stale = [place for place, one in each.series.items() if one.updated < oldest]
                    deletes = [Write(steps_of(place), {}) for place in stale]
                    self._remove(each, each.follower.mirror.apply(deletes))
                    # A router that was only cut off does not say the subscription's name again.
                    if each.heard < oldest - FORGET_SECONDS:
                        self._drop(router, key)
            yield

    def subscriptions(self) -> list[tuple[dict[str, str], dict[Place, Series]]]:
        """The labels that the series of each share, and those series."""
        names = {router: self._source(router) for router in self._shown()}
        bearers = Counter(names.values())
        found = []
        for router, name in names.items():
            # Routers that were never given a name all have the same one.
            is_shared = bearers[name] > 1 and not isinstance(router, Address)
            source = naming.label_value(f"{name}@{router[0]}" if is_shared else name)
            found += [
                ({"source": source, "subscription_name": each.label}, each.series)
                for each in self._routers[router].values()
            ]
        return found

    def _shown(self) -> list[_Router]:
        routers = self._routers.items()
        return [router for router, held in routers if any(each.series for each in held.values())]

    def _source(self, router: _Router) -> str:
        name = str(router) if isinstance(router, Address) else router[1] or router[0]
        renamed = self._options.sources
        return renamed.get(name) or renamed.get(router[0]) or name

    def _lifetime(self, subscription: _Subscription) -> float:
        period = (subscription.terms and subscription.terms.period) or 0
        return self._options.expiration or max(EXPIRATION_SECONDS, EXPIRATION_PERIODS * period)

    def _subscription(self, message: Message, update: Update | None) -> _Subscription | None:
        router: _Router = message.source
        key, kind, terms = "", "", None
        if not message.is_gnmi:
            notification = message.notification
            key, kind = notification.subscription[:MAX_TEXT_LENGTH], notification.name
        if message.transport in SESSIONS:
            terms = self._own_terms
        else:
            router = (message.source.host, (notification.hostname or "")[:MAX_TEXT_LENGTH])
            if kind in STARTS:
                terms = terms_of(notification)
                self._drop_predecessors(router, key, terms)
        held = self._routers.get(router, {}).get(key)
        if held and kind in ENDS:
            self._drop(router, key)
            return None
        if held or not (update or kind in STARTS):
            return held
        if self._subscriptions >= MAX_SUBSCRIPTIONS:
            self.refused += sum(len(write.leaves) for write in update.writes) if update else 0
            self._warn(f"there are {MAX_SUBSCRIPTIONS:,} subscriptions, so new ones are left out")
            return None
        label = naming.label_value((terms and _gnmic_name(terms)) or key)
        added = _Subscription(label, terms, self._clock(), bool(terms and terms.period))
        self._routers.setdefault(router, {})[key] = added
        self._subscriptions += 1
        return added

    def _drop_predecessors(self, router: _Router, key: str, terms: Terms) -> None:
        """A router that starts again may give the same subscription another id."""
        for other, held in list(self._routers.get(router, {}).items()):
            is_same = held.terms == terms
            is_namesake = bool(terms.name and held.terms and held.terms.name == terms.name)
            if not is_same if other == key else is_namesake or (is_same and terms.filter):
                self._drop(router, other)

    def _drop(self, router: _Router, key: str) -> None:
        self.count -= len(self._routers[router].pop(key).series)
        self._subscriptions -= 1
        if not self._routers[router]:
            del self._routers[router]

    def _admit(self, subscription: _Subscription, update: Update) -> None:
        """Leaves in the update only what makes a series and has room."""
        room, refused = self._options.max_series - self.count, 0
        takes_text, series = self._options.strings_as_labels, subscription.series
        writes = []
        for write in update.writes:
            kept = {}
            for place, text in write.leaves.items():
                # Leaf-lists and empty containers are subclasses of str.
                if type(text) is not str or place[-1][1]:
                    continue
                is_whole_number = text.isdigit() and text.isascii()
                if not (is_whole_number or takes_text or number_in(text) is not None):
                    continue
                is_new = place not in series
                if len(text) > MAX_TEXT_LENGTH or (is_new and not (room > 0 and _fits(place))):
                    refused += 1
                    continue
                room -= is_new
                kept[place] = text
            writes.append(Write(write.target, kept))
        update.writes = writes
        if refused:
            self.refused += refused
            self._warn(
                f"values are left out: there are {self._options.max_series:,} series (--max-series)"
                if room <= 0
                else f"values are left out: a path or text has over {MAX_TEXT_LENGTH:,} characters"
            )

    def _keep(self, subscription: _Subscription, stated: Stated, message: Message) -> None:
        series, now, options = subscription.series, subscription.heard, self._options
        paths = cache(lambda: naming.GnmiPaths(message))
        appended = subscription.label if options.append_subscription_name else ""

        @cache
        def metric(names: tuple[str, ...]) -> str:
            return sys.intern(naming.metric_name(options.metric_prefix, appended, paths()[names]))

        for leaves in stated.values():
            for place, text in leaves.items():
                if text is None:
                    self.count -= series.pop(place, None) is not None
                elif held := series.get(place):
                    held.text, held.updated = text, now
                else:
                    series[place] = Series(metric(names_of(place)), text, now)
                    self.count += 1

    def _remove(self, subscription: _Subscription, stated: Stated) -> None:
        for place in (place for leaves in stated.values() for place in leaves):
            self.count -= subscription.series.pop(place, None) is not None


def _gnmic_name(terms: Terms) -> str:
    whole = terms.description.removeprefix(_PART_OF)
    return whole if whole != terms.description and terms.name.startswith(whole) else terms.name


def _fits(place: Place) -> bool:
    texts = (text for name, keys in place for pair in ((name,), *keys) for text in pair)
    return sum(map(len, texts)) <= MAX_TEXT_LENGTH
