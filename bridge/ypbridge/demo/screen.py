"""Prints both streams as they come, each message cut down to what is new in it."""

import asyncio

from rich.console import Console
from rich.text import Text

from ypbridge.client.decode.message import Message, Problem
from ypbridge.client.decode.paths import Place, format_place, outermost_entry
from ypbridge.client.output.lines import Describer, clock_time
from ypbridge.client.receive.tasks import Tasks
from ypbridge.client.state.updates import UpdateReader
from ypbridge.model.errors import YpbridgeError

PATIENCE_SECONDS = 30
READING_SECONDS = 0.4
#: The leaves that the story is about, in the order in which they are shown.
SHOWN = (
    *("admin-status", "oper-status", "prefix-length", "in-octets", "out-octets"),
    *("origin-protocol", "physical", "used"),
)


class Screen:
    def __init__(self, console: Console) -> None:
        self._console = console
        self._describer = Describer()
        self._reader = UpdateReader()
        self._known: dict[tuple[str, Place], str] = {}
        self._unheard: dict[str, str] = {}
        self._heard = asyncio.Event()

    def say(self, text: str, path: str | None = None) -> None:
        self._console.print(Text(f"\n{text}", "bold"))
        if path:
            self._console.print(Text(f"  {path}"))

    def deliver(self, message: Message) -> None:
        protocol, style = ("gNMI", "magenta") if message.is_gnmi else ("Lite", "cyan")
        summary = self._news(protocol, message) or self._describer.summary(message)
        when = f"  {clock_time(message.received)} ", "dim"
        self._console.print(Text.assemble(when, (protocol, style), "  ", summary))
        if protocol in self._unheard and self._unheard[protocol] in summary:
            del self._unheard[protocol]
        if not self._unheard:
            self._heard.set()

    def problem(self, kind: Problem, text: str) -> None:
        self._console.print(Text(f"  {kind.value}: {text}", "red"))

    def listening(self, what: str) -> None:
        pass

    async def wait_for(self, tasks: Tasks, lite: str, gnmi: str) -> None:
        """Until each stream has shown a line with its word, and a moment more, to read it."""
        self._unheard = {"Lite": lite, "gNMI": gnmi}
        self._heard.clear()
        await tasks.wait(PATIENCE_SECONDS, tasks.start(self._heard.wait()))
        if self._unheard:
            raise YpbridgeError(f"nothing came by {' or '.join(self._unheard)}")
        await tasks.wait(READING_SECONDS)

    def _news(self, protocol: str, message: Message) -> str | None:
        update = self._reader.read(message)
        writes = update.writes if update else ()
        leaves = {place: value for write in writes for place, value in write.leaves.items()}
        if update is None or not leaves:
            return None
        fresh = [
            f"{_short(place)}={value}"
            for name in SHOWN
            for place, value in leaves.items()
            if place[-1][0] == name and self._known.get((protocol, place)) != value
        ]
        self._known |= {(protocol, place): value for place, value in leaves.items()}
        kind = "update" if message.is_gnmi else f"#{message.notification.sequence}  {update.kind}"
        count = f"{len(leaves)} {'leaf' if len(leaves) == 1 else 'leaves'}"
        return "  ".join([kind, f"({count})", *fresh])


def _short(place: Place) -> str:
    """A leaf's name, after that of the inner list entry that it is in, if any."""
    in_inner_list = len(place) - len(outermost_entry(place)) > 1 and place[-2][1]
    return format_place(place[-2:]).lstrip("/") if in_inner_list else place[-1][0]
