"""One router's gNMI calls. A path that the router refuses takes no other down with it."""

import asyncio
import itertools
from collections.abc import Callable, Sequence
from dataclasses import replace

from ypbridge.client.compare.events import Closed, Event, Heard, Opened
from ypbridge.client.compare.settings import Asked, Router
from ypbridge.client.decode.message import Message
from ypbridge.client.decode.sonic import SONIC_PERIOD, request_of, sonic_path
from ypbridge.client.receive.gnmi import GnmiClient, GnmiError
from ypbridge.client.receive.request import Request
from ypbridge.client.receive.tasks import Tasks


def _is_sampled(asked: Asked) -> bool:
    """SONiC's server finds its counters' changes by polling, which dates them wrongly."""
    return (path := sonic_path(asked.path)) is not None and path.is_sampled


class Calls:
    def __init__(
        self, router: Router, client: GnmiClient, tasks: Tasks, tell: Callable[[Event], None]
    ) -> None:
        self._asked = router.asked
        self._client = client
        self._tasks = tasks
        self._tell = tell
        self._request = Request((), encoding=router.gnmi_encoding or client.encoding)
        self._numbers = itertools.count()
        self._running: dict[int, tuple[Opened, asyncio.Task[None]]] = {}
        self._refused: set[int] = set()
        #: The paths that are sampled at whatever period Lite has.
        self._following = {
            n
            for n, each in enumerate(self._asked)
            if not each.period and (not each.mode or _is_sampled(each))
        }
        self._period = 1.0

    @property
    def are_all_refused(self) -> bool:
        return not self._running

    def start(self) -> None:
        """Changes are asked for at sampled paths too, to tell wrong samples from brief values."""
        changing = [n for n, each in enumerate(self._asked) if not _is_sampled(each)]
        self._call(changing, replace(self._request, on_change=True))
        self._sample(sorted(self._following), self._period)
        for period in {each.period for each in self._asked if each.period}:
            self._sample([n for n, each in enumerate(self._asked) if each.period == period], period)

    def follow(self, period: float | None) -> None:
        if period is None or period == self._period:
            return
        self._period = period
        for opened, task in list(self._running.values()):
            if opened.request.period and self._following.issuperset(opened.paths):
                task.cancel()
                self._close(opened.call)
                self._sample(opened.paths, period)

    async def read_once(self, patience: float) -> None:
        """Read last, these counters bound every reading before them from above."""
        paths = [n for n in range(len(self._asked)) if n not in self._refused]
        for task in self._call(paths, self._request):
            await self._tasks.wait(patience, task)

    def stop(self) -> None:
        for _, task in self._running.values():
            task.cancel()
        self._running.clear()

    def _sample(self, paths: Sequence[int], period: float) -> None:
        self._call(paths, replace(self._request, period=period))

    def _call(self, paths: Sequence[int], request: Request) -> list[asyncio.Task[None]]:
        groups: dict[tuple[str, ...], list[int]] = {}
        for number in paths:
            groups.setdefault(request_of(self._asked[number].path), []).append(number)
        slower = replace(request, period=request.period and max(request.period, SONIC_PERIOD))
        return [self._open(own, slower if sonic else request) for sonic, own in groups.items()]

    def _open(self, paths: Sequence[int], request: Request) -> asyncio.Task[None]:
        request = replace(request, paths=tuple(self._asked[n].path for n in paths))
        opened = Opened(next(self._numbers), request, tuple(paths))
        self._tell(opened)
        task = self._tasks.start(self._subscribe(opened))
        self._running[opened.call] = opened, task
        return task

    def _close(self, call: int, refusal: str | None = None) -> None:
        del self._running[call]
        self._tell(Closed(call, refusal))

    async def _subscribe(self, opened: Opened) -> None:
        call, request, _ = opened
        was_served = False

        def deliver(message: Message) -> None:
            nonlocal was_served
            was_served = True
            if call in self._running:
                self._tell(Heard(call, message))

        try:
            await self._client.subscribe(request, deliver)
        except GnmiError as error:
            if not error.refused or was_served:
                raise
            if request.on_change or request.period:
                self._go_on_without(opened, str(error))

    def _go_on_without(self, opened: Opened, refusal: str) -> None:
        call, request, paths = opened
        self._close(call, refusal if len(paths) == 1 else None)
        if len(paths) > 1:
            self._call(paths[: len(paths) // 2], request)
            self._call(paths[len(paths) // 2 :], request)
        elif not request.on_change:
            self._refused.update(paths)
        elif paths[0] not in self._following and not self._asked[paths[0]].period:
            # Many routers cannot report some paths on change. Samples alone will do.
            self._sample(paths, self._period)
