"""Applies the kernel's events to the table of links, and notices when some were lost."""

import asyncio
import errno
import logging
from collections.abc import Callable, Hashable

from ypbridge.engine.clock import Clock
from ypbridge.engine.slices import SLICE_SECONDS
from ypbridge_netlink.kernel import Events
from ypbridge_netlink.messages import Forwarding, LinkGone, LinkReport, MalformedMessage, Row, parse
from ypbridge_netlink.table import LinkTable

log = logging.getLogger(__name__)

DUMPS = ("link", "address", "neighbor")
#: How long `catch_up` goes on applying queued events, when they keep coming.
CATCH_UP_SECONDS = 0.25
#: Lost events and failed questions are logged at most this often.
LOG_SECONDS = 60


class Listener:
    def __init__(self, table: LinkTable, clock: Clock, after_events: Callable[[], None]) -> None:
        #: The dumps that are needed, because events were lost or the last one was interrupted.
        self.owed = set(DUMPS)
        #: True from a loss until the queue is empty.
        self.discarding = False
        #: While this is a set, it gathers the links and rows that events mention.
        self.heard: set[Hashable] | None = None
        self._table = table
        self._clock = clock
        self._after_events = after_events
        self._quiet_until = float("-inf")
        self._events = Events()
        asyncio.get_running_loop().add_reader(self._events, self._read)

    def close(self) -> None:
        asyncio.get_running_loop().remove_reader(self._events)
        self._events.close()

    async def catch_up(self) -> None:
        """Applies the events that are already queued."""
        deadline = self._clock.monotonic() + CATCH_UP_SECONDS
        while not self._read() and self._clock.monotonic() < deadline:
            await asyncio.sleep(0)

    def warn(self, what: str, cause: object) -> None:
        if self._clock.monotonic() >= self._quiet_until:
            self._quiet_until = self._clock.monotonic() + LOG_SECONDS
            log.warning("%s (%s); reading the interfaces again", what, cause)

    def _read(self) -> bool:
        """Applies events for one slice of time. Returns whether the queue is empty."""
        pause_at = self._clock.monotonic() + SLICE_SECONDS
        while True:
            try:
                datagram = self._events.receive()
                if not self.discarding:
                    self._apply(datagram)
            except BlockingIOError:
                empty, self.discarding = True, False
                break
            except (OSError, MalformedMessage) as error:
                # The kernel drops all events, and reports no further loss, until the queue is
                # empty. What is in it would be out of date by the time it was applied.
                self.discarding = True
                self.owed.update(DUMPS)
                overflow = isinstance(error, OSError) and error.errno == errno.ENOBUFS
                self.warn("netlink events were lost", "too many at once" if overflow else error)
            if self._clock.monotonic() > pause_at:
                empty = False
                break
        self._table.publish()
        self._after_events()
        return empty

    def _apply(self, datagram: bytes) -> None:
        table = self._table
        for report in parse(datagram):
            subject: Hashable
            if isinstance(report, LinkReport):
                subject = report.link.ifindex
                table.link_event(*report)
                # At once, so that the first change of a flap is not folded into the second.
                table.publish()
            elif isinstance(report, Row):
                subject = report[:4]
                table.set_row(report)
            elif isinstance(report, LinkGone):
                subject = report.ifindex
                table.remove_link(subject)
            else:
                subject = Forwarding, report.ifindex
                table.set_forwarding(report)
            if self.heard is not None:
                self.heard.add(subject)
