"""Subscribes on every side and records what comes, decoding little so as not to delay any."""

import asyncio
import contextlib
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace

from ypbridge.client.compare.history import GNMI, LITE, RFC8641
from ypbridge.client.decode.envelope import members, whole_number
from ypbridge.client.decode.errors import DecodeError
from ypbridge.client.decode.message import Address, Message, Problem
from ypbridge.client.decode.paths import WrittenPath
from ypbridge.client.decode.responses import parse
from ypbridge.client.receive.gnmi import GnmiClient, GnmiError, connect_gnmi
from ypbridge.client.receive.request import Request
from ypbridge.client.receive.security import Security
from ypbridge.client.receive.tasks import Tasks, running_tasks
from ypbridge.client.receive.udp import receive_udp
from ypbridge.client.state.boundaries import Boundaries
from ypbridge.client.state.sequence import SequenceTracker
from ypbridge.model.errors import YpbridgeError

MAX_RECORDED_BYTES = 1 << 30
MAX_PROBLEMS = 10_000
#: Seconds to wait, if the duration is less, for a first message and for the whole state.
FIRST_MESSAGE_SECONDS = 5.0
FIRST_STATE_SECONDS = 30.0
#: Seconds of listening after the window, so that its last changes arrive on every side.
GRACE_SECONDS = 1.0
_STEP_SECONDS = 0.05
_MESSAGE_OVERHEAD = 500

#: Takes what is being done, the share of the window that has passed, and messages by protocol.
Progress = Callable[[str, float, dict[str, int]], None]


@dataclass(frozen=True)
class Settings:
    gnmi: Address
    paths: tuple[WrittenPath, ...]
    duration: float
    udp: Address | None = None
    netconf: Address | None = None
    rfc8641: bool = False
    security: Security = field(default_factory=Security)
    #: The listener's certificate, for UDP-notif inside DTLS.
    dtls: Security | None = None
    #: None follows the period that a configured subscription announces, or else is 1 s.
    period: float | None = None
    gnmi_encoding: str | None = None
    tolerance: float = 0.05


@dataclass
class GnmiCall:
    request: Request
    encoding: str
    messages: list[Message] = field(default_factory=list)
    synced: bool = False
    refusal: str | None = None
    #: Replaced by a call with the period that Lite announced.
    superseded: bool = False


@dataclass
class Recording:
    """Times are by this machine's clock."""

    began: float = field(default_factory=time.time)
    window_end: float = 0.0
    stopped: float = 0.0
    window_start: float = 0.0
    calls: list[GnmiCall] = field(default_factory=list)
    pushed: list[Message] = field(default_factory=list)
    problems: list[tuple[Problem, str]] = field(default_factory=list)


async def listen(settings: Settings, progress: Progress) -> Recording:
    listener = _Listener(settings, progress)
    async with running_tasks() as tasks:
        await listener.run(tasks)
    return listener.recording


class _Listener:
    def __init__(self, settings: Settings, progress: Progress) -> None:
        self.recording = Recording()
        self._settings = settings
        self._progress = progress
        self._bytes = 0
        self._sessions_pending = 0
        self._sequences = SequenceTracker()
        self._boundaries: dict[tuple[str, str], Boundaries] = {}
        self._announced_period: float | None = None
        self._starting = True

    def deliver(self, message: Message) -> None:
        self._keep(self.recording.pushed, message)
        if self._starting:
            with contextlib.suppress(DecodeError):
                self._follow_start(replace(message))

    def problem(self, kind: Problem, text: str) -> None:
        if len(self.recording.problems) < MAX_PROBLEMS:
            self.recording.problems.append((kind, text))

    def listening(self, what: str) -> None:
        self._sessions_pending -= 1

    async def run(self, tasks: Tasks) -> None:
        settings = self._settings
        if settings.udp:
            self._sessions_pending += 1
            tasks.start(receive_udp(settings.udp, self, settings.dtls))
            await tasks.wait(0)
        async with connect_gnmi(settings.gnmi, settings.security, FIRST_MESSAGE_SECONDS) as client:
            request = Request(settings.paths, encoding=settings.gnmi_encoding)
            period = settings.period or self._announced_period or 1.0
            calls = [
                self._call(tasks, client, replace(request, on_change=True)),
                self._call(tasks, client, replace(request, period=period)),
            ]
            try:
                self._subscribe_dynamically(tasks, replace(request, period=period, on_change=True))
                await self._wait_for_state(tasks)
                if self._announced_period not in (None, period) and not settings.period:
                    self.recording.calls[-1].superseded = True
                    calls.pop().cancel()
                    request_again = replace(request, period=self._announced_period)
                    calls.append(self._call(tasks, client, request_again))
                await self._pass_window(tasks)
                # Read last, these counters bound every reading of the window from above.
                calls.append(self._call(tasks, client, request))
                await tasks.wait(FIRST_STATE_SECONDS, calls[-1])
            finally:
                for call in calls:
                    call.cancel()

    def _subscribe_dynamically(self, tasks: Tasks, request: Request) -> None:
        settings = self._settings
        if settings.netconf is None:
            return
        from ypbridge.client.receive.netconf import receive_netconf

        for rfc8641 in (False, True) if settings.rfc8641 else (False,):
            self._sessions_pending += 1
            tasks.start(
                receive_netconf(settings.netconf, self, settings.security, request, rfc8641=rfc8641)
            )

    def _call(self, tasks: Tasks, client: GnmiClient, request: Request) -> asyncio.Task[None]:
        call = GnmiCall(request, request.encoding or client.encoding)
        self.recording.calls.append(call)

        def deliver(message: Message) -> None:
            self._keep(call.messages, message)
            call.synced = call.synced or parse(message.payload).sync_response

        async def subscribe() -> None:
            try:
                await client.subscribe(request, deliver)
            except GnmiError as error:
                # Many routers cannot report some paths on change. Samples alone will do.
                if not error.refused or call.messages or request.period:
                    raise
                call.refusal = str(error)

        return tasks.start(subscribe())

    def _keep(self, messages: list[Message], message: Message) -> None:
        self._bytes += len(message.payload) + _MESSAGE_OVERHEAD
        if self._bytes > MAX_RECORDED_BYTES:
            raise YpbridgeError(
                f"more than {MAX_RECORDED_BYTES >> 20} MiB arrived: compare for a shorter time, "
                "or with a longer period"
            )
        messages.append(message)

    def _follow_start(self, message: Message) -> None:
        notification = message.notification
        gap = self._sequences.check(message)
        key = (message.transport, notification.subscription)
        if notification.name not in Boundaries.NOTIFICATIONS:
            return
        self._boundaries.setdefault(key, Boundaries()).follow(notification, lost=gap is not None)
        trigger = members(notification.content.get("update-trigger", notification.content))
        period = whole_number(members(trigger.get("periodic")).get("period"))
        if (
            period
            and notification.name == "subscription-started"
            and message.transport != "netconf"
        ):
            self._announced_period = min(period / 100, self._announced_period or period)

    def _counts(self) -> dict[str, int]:
        pushed = f"{LITE} and {RFC8641}" if self._settings.rfc8641 else LITE
        from_gnmi = sum(len(call.messages) for call in self.recording.calls)
        return {GNMI: from_gnmi, pushed: len(self.recording.pushed)}

    def _has_state(self) -> bool:
        """A loss ends the wait too: it may have been the state, and is a finding anyway."""
        whole = [boundaries.has_state for boundaries in self._boundaries.values()]
        return (
            all(call.synced or call.refusal for call in self.recording.calls)
            and not self._sessions_pending
            and not self._udp_is_silent()
            and (self._sequences.missing > 0 or (bool(whole) and all(whole)))
        )

    def _udp_is_silent(self) -> bool:
        transports = {transport for transport, _ in self._boundaries}
        return self._settings.udp is not None and transports <= {"netconf"}

    async def _wait_for_state(self, tasks: Tasks) -> None:
        began, duration = time.monotonic(), self._settings.duration
        while not self._has_state():
            waited = time.monotonic() - began
            if self._udp_is_silent() and waited > max(duration, FIRST_MESSAGE_SECONDS):
                problems = self.recording.problems
                hint = (
                    f"{problems[0][0].value} {problems[0][1]}"
                    if problems
                    else ("is that the address of the subscription's receiver?")
                )
                raise YpbridgeError(
                    f"nothing received from Lite on UDP {self._settings.udp} "
                    f"in {waited:.0f} s: {hint}"
                )
            if waited > max(duration, FIRST_STATE_SECONDS, 2 * (self._announced_period or 0)):
                break
            self._progress("Waiting for the state", 0, self._counts())
            await tasks.wait(_STEP_SECONDS)
        # The router's other subscriptions start just after the first.
        await tasks.wait(2 * _STEP_SECONDS)
        self._starting = False

    async def _pass_window(self, tasks: Tasks) -> None:
        settings, began = self._settings, time.monotonic()
        self.recording.window_start = time.time()
        self.recording.window_end = time.time() + settings.duration
        total = settings.duration + GRACE_SECONDS + settings.tolerance
        while (passed := time.monotonic() - began) < total:
            self._progress("Comparing", passed / total, self._counts())
            await tasks.wait(min(4 * _STEP_SECONDS, total - passed))
        self.recording.stopped = time.time()
