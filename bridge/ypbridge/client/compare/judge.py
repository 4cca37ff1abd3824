"""One router's comparison: takes what was heard, in batches, and judges as it goes. No I/O."""

from collections.abc import Iterable
from math import inf

from ypbridge.client.compare.events import (
    Closed,
    Event,
    Heard,
    Opened,
    Outcome,
    Status,
    Trouble,
    Window,
)
from ypbridge.client.compare.findings import NO_GNMI_STATE, NO_STATE, UNHEARD
from ypbridge.client.compare.historian import Historian
from ypbridge.client.compare.history import GNMI, LITE, RFC8641
from ypbridge.client.compare.leaves import Leaves
from ypbridge.client.compare.report import Finding, Findings, PathResult, RouterResult
from ypbridge.client.compare.rounds import Rounds
from ypbridge.client.compare.selection import Selection
from ypbridge.client.compare.settings import Router, Settings
from ypbridge.client.compare.traffic import Meter
from ypbridge.client.decode.errors import DecodeError
from ypbridge.client.decode.message import Message
from ypbridge.client.decode.responses import parse

ROUND_SECONDS = 4.0
#: A round ends this long ago, so that it sees how its last changes went on.
LOOKAHEAD_SECONDS = 2.5
#: Lite's messages wait this long for gNMI's state, whose paths show the keys of vendors' lists.
KEYS_SECONDS = 10.0
#: The clocks' offset is estimated anew over this time, as they drift apart.
_OFFSET_SECONDS = 300.0
#: Seconds in which a late message means that others may still be on their way.
_RECENT_SECONDS = 1.0
_SILENCE_MARGIN = 1.5
_SMALL_BYTES = 16_384
_MIXED = "two routers send from its address: give each receiver its own source-address"


class Judge:
    def __init__(self, settings: Settings, router: Router, began: float) -> None:
        self._settings, self._router = settings, router
        self._selection = Selection([each.path for each in router.asked], settings.ignored)
        self._leaves = Leaves(self._selection)
        self._meter = Meter(began)
        self._historian = Historian(
            self._leaves, self._selection.sonic, self._meter, len(settings.routers) > 1
        )
        self._rounds = Rounds(
            settings, router.asked, self._selection, self._leaves, self._historian
        )
        self._waiting: list[Message | Trouble] = []
        self._wait_until = inf
        self._next_round = began + ROUND_SECONDS
        #: The least delay of a gNMI response, in the last two spans of _OFFSET_SECONDS.
        self._delays: dict[int, float] = {}
        self._refusals: dict[int, str] = {}
        self._notes: dict[str, None] = {}

    def take(self, events: Iterable[Event], now: float) -> Status:
        """`now` is when the batch was closed. All times in it are by this machine's clock."""
        events, historian = list(self._selection.sonic.admit(events, now)), self._historian
        heard = [event for event in events if isinstance(event, Heard)]
        # Large responses are slow to read, and a call's first in a batch is as quick as any.
        firsts = {each.call: each.message for each in reversed(heard)}.values()
        self._time([*firsts, *(e.message for e in heard if len(e.message.payload) < _SMALL_BYTES)])
        for event in events:
            match event:
                case Heard(number, message):
                    historian.read_gnmi(number, message)
                case Opened(number, request, paths):
                    historian.open_call(number, request, set(paths), str(self._router.gnmi))
                    self._wait_until = min(self._wait_until, now + KEYS_SECONDS)
                case Closed(number, refusal):
                    self._close(number, refusal)
                case Window(start, end):
                    self._meter.window = start, end
                case _:
                    self._waiting.append(event)
        calls = [s.stream for s in historian.running.values() if s.stream.protocol == GNMI]
        is_synced = bool(calls) and all(stream.start is not None for stream in calls)
        if is_synced or now > self._wait_until:
            self._wait_until = -inf
            self._read_waiting()
        if now >= self._next_round and not self._waiting:
            self._next_round = now + ROUND_SECONDS
            self._set_clock()
            lag = self._lag(now - ROUND_SECONDS, changes_only=False)
            self._rounds.judge(self._end(now - LOOKAHEAD_SECONDS - lag), is_last=False)
        return self._status(is_synced)

    def finish(self, stopped: float, failure: str | None) -> Outcome:
        """`stopped` is when listening ended, and `failure` why that was early."""
        self._read_waiting()
        self._set_clock()
        historian, rounds, router = self._historian, self._rounds, self._router
        end = self._end(stopped - self._lag(stopped - _RECENT_SECONDS, changes_only=True))
        silent = self._silent_paths(stopped)
        rounds.judge(end, is_last=True)
        findings = Findings()
        for protocol, detail in historian.losses.listed():
            findings.add(Finding("loss", protocol, detail, cause="updates were lost"))
        findings.counts.update(["loss"] * (len(historian.losses) - findings.total))
        findings.absorb(rounds.findings)
        if historian.is_mixed:
            findings, failure = Findings(), _MIXED
        duration = max(min(end - rounds.window_start, self._settings.duration), 0)
        for number, path in enumerate(rounds.paths):
            seconds = min(end - rounds.since[number], duration) if path.leaves_compared else 0
            path.duration = round(max(seconds, 0), 3)
            path.differences *= bool(findings.total)
            path.reason = failure or self._reason(number, path, duration) or silent.get(number)
        paths = [*rounds.paths, *(PathResult(p, reason=why) for p, why in router.unreadable)]
        result = RouterResult(
            router.name,
            str(router.gnmi),
            round(duration, 3),
            rounds.compared,
            findings.total,
            failure,
            paths,
            historian.described,
        )
        return Outcome(
            result,
            findings,
            self._meter,
            rounds.matched,
            rounds.coalesced,
            rounds.gauges,
            self._no_equivalent(),
            [*self._notes, *self._remarks()],
            set(self._selection.unused_ignores),
        )

    def _time(self, messages: Iterable[Message]) -> None:
        is_first = not self._delays
        for message in messages:
            try:
                stamp = parse(message.payload).update.timestamp
            except DecodeError:
                continue
            if stamp:
                span, delay = (
                    int(message.received // _OFFSET_SECONDS),
                    message.received - stamp / 1e9,
                )
                self._delays[span] = min(delay, self._delays.get(span, delay))
        self._delays = dict(sorted(self._delays.items())[-2:])
        if is_first:
            self._set_clock()

    def _set_clock(self) -> None:
        self._historian.set_clock(min(self._delays.values(), default=0.0))
        self._rounds.window_start = self._meter.window[0] - self._historian.clock_offset

    def _read_waiting(self) -> None:
        waiting, self._waiting = self._waiting[::-1], []
        while waiting:
            # One at a time, so that no decoded form stays in memory.
            event = waiting.pop()
            if isinstance(event, Trouble):
                self._historian.losses.problem(*event)
            else:
                self._historian.read_pushed(event)

    def _close(self, number: int, refusal: str | None) -> None:
        stream = self._historian.running[number].stream
        self._historian.close(number)
        if refusal and stream.on_change:
            paths = ", ".join(self._rounds.paths[each].path for each in stream.paths)
            self._notes[f"gNMI was only sampled at {paths}, as on-change failed: {refusal}."] = None
        elif refusal:
            self._refusals |= dict.fromkeys(stream.paths, refusal)

    def _end(self, heard_until: float) -> float:
        """By the router's clock."""
        end = min(heard_until - self._settings.tolerance, self._meter.window[1])
        return end - self._historian.clock_offset

    def _lag(self, since: float, *, changes_only: bool) -> float:
        since -= self._historian.clock_offset
        lags = (
            stamp.arrived - stamp.time
            for stream in self._historian.streams
            for stamp in stream.messages
            # A first state may bear the times of its last changes.
            if stamp.arrived > since and stream.start is not None and stamp.time >= stream.start
            if stamp.is_change or not changes_only
        )
        return max(lags, default=0)

    def _status(self, is_synced: bool) -> Status:
        historian = self._historian
        pushed = [each for each in historian.running.values() if each.stream.protocol != GNMI]
        is_whole = all(each.stream.start is not None or each.has_no_state for each in pushed)
        periods = [
            each.stream.period
            for each in pushed
            if each.stream.is_announced and each.described.transport != "netconf"
        ]
        return Status(
            is_synced,
            # A loss ends the wait too: it may have been the state, and is a finding anyway.
            (bool(pushed) and is_whole) or len(historian.losses) > 0,
            min(filter(None, periods), default=None),
            self._rounds.compared,
            self._rounds.findings.total + self._rounds.suspected + len(historian.losses),
        )

    def _silent_paths(self, stopped: float) -> dict[int, str]:
        """A stream of samples that stops contradicts nothing, and must not pass for agreeing."""
        now = stopped - self._historian.clock_offset
        margin = _SILENCE_MARGIN + self._lag(-inf, changes_only=False)
        silent: dict[int, str] = {}
        for each in self._historian.running.values():
            stream = each.stream
            has_data = stream.protocol != GNMI or len(each.follower.mirror)
            seconds = now - stream.messages[-1].arrived if stream.messages and has_data else 0
            if stream.period and seconds > 2 * stream.period + margin:
                reason = f"{stream.protocol} fell silent {seconds:.0f} s before the end"
                silent |= dict.fromkeys(stream.paths, reason)
        return silent

    def _reason(self, number: int, path: PathResult, duration: float) -> str | None:
        """Why the path was not checked, or not all of it."""
        if path.leaves_compared:
            lagged = "the streams lagged too far behind to compare: raise --duration"
            return path.reason or self._refusals.get(number) or (None if duration else lagged)
        streams, speakers = self._historian.streams, self._leaves.speakers
        asked = [s for s in streams if s.protocol == GNMI and number in s.paths]
        if all(stream.start is None for stream in asked):
            return self._refusals.get(number, NO_GNMI_STATE)
        held = [leaf for leaf in self._leaves.held.values() if number in leaf.paths]
        if not held and number in self._leaves.ignored_at and self._rounds.compared:
            return None
        if not held and number in self._leaves.ignored_at:
            return "--ignore leaves out all of it"
        if not any(stream.protocol == GNMI for leaf in held for stream in leaf.tracks):
            return "nothing received from gNMI at this path: does it exist on the router?"
        if not path.leaves_unchecked and all(leaf.is_untranslated for leaf in held):
            return (
                "the IETF's model lacks its leaves: send OpenConfig, as convert --keep-models does"
            )
        for protocol in (LITE, RFC8641) if self._settings.rfc8641 else ():
            if protocol not in speakers:
                return f"nothing received from {protocol} at this path"
        pushed = [stream for stream in streams if stream.protocol != GNMI]
        if speakers == {GNMI}:
            has_state = all(stream.start is not None for stream in pushed)
            return f"nothing received from Lite at this path: {UNHEARD}" if has_state else NO_STATE
        return path.reason or "its leaves came and went too quickly to compare"

    def _no_equivalent(self) -> dict[str, set[str]]:
        leaves = self._leaves
        lone = (n for at, n in leaves.without_twin.items() if leaves.in_openconfig.isdisjoint(at))
        return {"OpenConfig": set().union(*lone), "IETF": self._selection.scope.only_ietf}

    def _remarks(self) -> list[str]:
        remarks = [
            f"{each.stream.protocol} subscription {each.described.subscription} never sent its "
            "whole state, so it is left out."
            for each in self._historian.running.values()
            if each.stream.start is None and each.stream.protocol != GNMI and each.stream.paths
        ]
        strays = self._historian.losses.strays
        return remarks + [f"Stray datagrams ignored: {strays:,}."] * bool(strays)
