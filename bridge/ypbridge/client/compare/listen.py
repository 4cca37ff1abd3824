"""Subscribes to one router on every side, and hands what comes to its judge, undecoded."""

import asyncio
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from ypbridge.client.compare.calls import Calls
from ypbridge.client.compare.events import Event, Heard, Outcome, Status, Trouble, Window
from ypbridge.client.compare.settings import Settings
from ypbridge.client.compare.worker import Worker
from ypbridge.client.decode.message import Message, Problem
from ypbridge.client.receive.gnmi import connect_gnmi
from ypbridge.client.receive.request import Request
from ypbridge.client.receive.tasks import Tasks, running_tasks
from ypbridge.model.errors import YpbridgeError

#: What may wait to be judged, from all routers together.
MAX_BACKLOG_BYTES = 256 << 20
BATCH_BYTES = 2 << 20
#: Seconds to wait for a first message and for the whole state: the duration, within these bounds.
FIRST_MESSAGE_SECONDS = 5.0
FIRST_STATE_SECONDS = 30.0
MAX_WAIT_SECONDS = 600.0
#: Seconds of listening after the window, so that its last changes arrive on every side.
GRACE_SECONDS = 1.0
STEP_SECONDS = 0.1
CONNECTING, WAITING, COMPARING, JUDGING = (
    "Connecting",
    "Waiting for the state",
    "Comparing",
    "Judging the last seconds",
)
_MESSAGE_OVERHEAD = 500
_SILENCE_HINT = (
    "is that the address of the subscription's receiver? If the subscription began before compare "
    "and has no period, run `ypbridge reset NAME` on the router while compare waits"
)


@dataclass
class Shared:
    """What the listeners of a fleet have in common."""

    settings: Settings
    began: float
    backlog: int = 0
    is_interrupted: bool = False
    #: What the UDP port got that was no router's, for one that is waiting in vain.
    hint: str = ""


class _BeginAgainError(Exception):
    pass


class Listener:
    def __init__(self, shared: Shared, number: int, worker: Worker) -> None:
        self.router = shared.settings.routers[number]
        self.stage = CONNECTING
        self.status = Status()
        self.window: Window | None = None
        self.messages = 0
        self._shared, self._settings = shared, shared.settings
        self._number = number
        self._worker = worker
        #: Each with its size and the time that it came.
        self._events: deque[tuple[Event, int, float]] = deque()
        self._sessions_pending = 0
        self._heard_udp = self._is_behind = self._must_begin_again = False
        self._first_problem = ""
        self._stopped: float | None = None

    def deliver(self, message: Message) -> None:
        self._heard_udp |= message.transport != "netconf"
        self._tell(message)

    def problem(self, kind: Problem, text: str) -> None:
        self._first_problem = self._first_problem or f"{kind.value} {text}"
        self._tell(Trouble(kind, text))

    def listening(self, what: str) -> None:
        self._sessions_pending -= 1

    def disown(self) -> None:
        """What came by UDP so far was another router's."""
        self._must_begin_again, self._heard_udp = self.stage != JUDGING, False
        self._discard(lambda event: True)

    async def run(self) -> Outcome:
        while True:
            await self._worker.ask("begin", self._number, self._shared.began)
            self._must_begin_again, self.status, self.window = False, Status(), None
            failure = None
            try:
                async with running_tasks() as tasks:
                    tasks.start(self._keep_handing_over())
                    await self._listen(tasks)
            except _BeginAgainError:
                self._discard(lambda event: not _is_from_udp(event))
                continue
            except YpbridgeError as error:
                failure = str(error)
            # The last changes before a failure may have reached only one side.
            stopped = self._stopped or time.time() - 2 * GRACE_SECONDS
            try:
                self.stage = JUDGING
                while self._events:
                    await self._hand_over(stopped)
            except YpbridgeError as error:
                failure = failure or str(error)
                self._discard(lambda event: True)
            outcome: Outcome = await self._worker.ask("finish", self._number, stopped, failure)
            return outcome

    def _tell(self, event: Event) -> None:
        if self.stage == JUDGING or self._is_behind:
            return
        message = event.message if isinstance(event, Heard) else event
        size = _MESSAGE_OVERHEAD + (len(message.payload) if isinstance(message, Message) else 0)
        if self._shared.backlog + size > MAX_BACKLOG_BYTES:
            self._is_behind, self._stopped = True, time.time() - 2 * GRACE_SECONDS
            return
        self.messages += isinstance(message, Message)
        self._shared.backlog += size
        self._events.append((event, size, time.time()))

    def _discard(self, is_void: Callable[[Event], bool]) -> None:
        self._shared.backlog -= sum(size for event, size, _ in self._events if is_void(event))
        self._events = deque(each for each in self._events if not is_void(each[0]))

    async def _keep_handing_over(self) -> None:
        while not self._is_behind:
            is_late = self._events and self._events[0][2] < time.time() - STEP_SECONDS
            await asyncio.sleep(0 if is_late else STEP_SECONDS)
            if self._must_begin_again:
                raise _BeginAgainError
            await self._hand_over(self._stopped or time.time())
        raise YpbridgeError(
            f"judging fell {MAX_BACKLOG_BYTES >> 20} MiB behind: lengthen the period, or compare "
            "fewer paths or routers at a time"
        )

    async def _hand_over(self, now: float) -> None:
        """A backlog goes in parts, each dated as if it were on time, so the rounds go on."""
        batch, total = [], 0
        while self._events and total < BATCH_BYTES:
            event, size, _ = self._events.popleft()
            batch.append(event)
            total += size
        self._shared.backlog -= total
        now = min(now, self._events[0][2]) if self._events else now
        self.status = await self._worker.ask("take", self._number, batch, now)

    async def _listen(self, tasks: Tasks) -> None:
        work = tasks.start(self._subscribe_and_wait(tasks))
        while not work.done():
            await tasks.wait(STEP_SECONDS, work)
            if self._shared.is_interrupted and self.window is None:
                raise YpbridgeError("interrupted before the comparison began")
        await tasks.wait(0)

    async def _subscribe_and_wait(self, tasks: Tasks) -> None:
        router = self.router
        if not router.asked:
            raise YpbridgeError("it has no subscription to compare")
        async with connect_gnmi(router.gnmi, router.security, FIRST_MESSAGE_SECONDS) as client:
            calls = Calls(router, client, tasks, self._tell)
            try:
                calls.start()
                self._subscribe_dynamically(tasks)
                await self._wait_for_state(calls)
                if not calls.are_all_refused:
                    calls.follow(self.status.period)
                    await self._pass_window()
                    await calls.read_once(FIRST_STATE_SECONDS)
            finally:
                calls.stop()

    def _subscribe_dynamically(self, tasks: Tasks) -> None:
        router, self._sessions_pending = self.router, 0
        if router.netconf is None:
            return
        from ypbridge.client.receive.netconf import receive_netconf

        period = min((each.period for each in router.asked if each.period), default=1.0)
        request = Request(tuple(each.path for each in router.asked), period, on_change=True)
        for rfc8641 in (False, True) if self._settings.rfc8641 else (False,):
            self._sessions_pending += 1
            tasks.start(
                receive_netconf(router.netconf, self, router.security, request, rfc8641=rfc8641)
            )

    async def _wait_for_state(self, calls: Calls) -> None:
        self.stage, began = WAITING, time.monotonic()
        period = max(each.period or 0 for each in self.router.asked)
        patience = min(max(self._settings.duration, period + 1), MAX_WAIT_SECONDS)
        # Several times in a row, as the router's other subscriptions start just after the first.
        ready = 0
        while ready < 3 and not calls.are_all_refused:
            waited = time.monotonic() - began
            is_silent = self._settings.udp is not None and not self._heard_udp
            if is_silent and waited > max(patience, FIRST_MESSAGE_SECONDS):
                hint = self._first_problem or self._shared.hint or _SILENCE_HINT
                where = f"on UDP {self._settings.udp} in {waited:.0f} s"
                raise YpbridgeError(f"nothing received from Lite {where}: {hint}")
            if waited > max(patience, FIRST_STATE_SECONDS, 2 * (self.status.period or 0)):
                return
            await asyncio.sleep(STEP_SECONDS)
            has_state = self.status.gnmi_has_state and self.status.lite_has_state
            ready = ready + 1 if has_state and not (is_silent or self._sessions_pending) else 0

    async def _pass_window(self) -> None:
        start, deadline = time.time(), time.monotonic() + self._settings.duration
        self.stage, self.window = COMPARING, Window(start, start + self._settings.duration)
        self._tell(self.window)
        while (left := deadline - time.monotonic()) > 0:
            if self._shared.is_interrupted:
                self.window = Window(start, time.time())
                self._tell(self.window)
                break
            await asyncio.sleep(min(STEP_SECONDS, left))
        await asyncio.sleep(GRACE_SECONDS + self._settings.tolerance)
        self._stopped = self._stopped or time.time()


def _is_from_udp(event: Event) -> bool:
    return isinstance(event, Message) and event.transport != "netconf"
