"""A live table of interfaces, rebuilt from whatever stream arrives."""

from collections import OrderedDict
from dataclasses import dataclass, field

from rich import box
from rich.table import Table
from rich.text import Text

from ypbridge.client.decode.envelope import whole_number
from ypbridge.client.decode.leaves import is_key
from ypbridge.client.decode.message import Message
from ypbridge.client.decode.paths import Place, entry_of
from ypbridge.client.output.lines import router_name
from ypbridge.client.state.follower import Follower
from ypbridge.client.state.mirror import Mirror, Stated
from ypbridge.client.state.updates import UpdateReader
from ypbridge.client.wording import counted, printable

MAX_SUBSCRIPTIONS = 1024
MAX_ENTRIES = 100_000
MAX_CELL_LENGTH = 40
_LIST_NAMES = ("interface", "physical", "port")
#: Each column, with the leaves that fill it in the IETF's, OpenConfig's and vendors' models.
_COLUMNS = {
    "Admin": ("admin-status", "admin-state"),
    "Oper": ("oper-status", "oper-state"),
    "In octets": ("in-octets", "receive-byte"),
    "Out octets": ("out-octets", "send-byte"),
    "In errors": ("in-errors", "receive-error-packet"),
    "Description": ("description",),
}
_COLUMN_OF = {leaf: column for column, leaves in _COLUMNS.items() for leaf in leaves}
_RATES = {"In octets": "In bit/s", "Out octets": "Out bit/s"}
_HEADINGS = ("Admin", "Oper", "In octets", "Out octets", *_RATES.values(), "In errors")
_STYLES = {"up": "green", "down": "red", "lower-layer-down": "red"}
_MIN_RATE_SECONDS = 0.5


@dataclass
class _Row:
    cells: dict[str, str] = field(default_factory=dict)
    #: For each counter, the reading and the time from which its next rate is taken.
    readings: dict[str, tuple[int, float]] = field(default_factory=dict)
    #: The leaves that it is made of. The interface is gone when they are.
    places: set[Place] = field(default_factory=set)


class InterfaceTable:
    def __init__(self) -> None:
        self._reader = UpdateReader()
        self._followers: OrderedDict[tuple[str, str], Follower] = OrderedDict()
        self._rows: dict[tuple[str, str], _Row] = {}

    def take(self, message: Message) -> None:
        """Raises FilterError and DecodeError for a malformed update."""
        router = router_name(message)
        key = (router, "" if message.is_gnmi else message.notification.subscription)
        follower = self._followers.get(key) or Follower(Mirror(keeps=_is_interface))
        self._followers[key] = follower
        self._followers.move_to_end(key)
        if len(self._followers) > MAX_SUBSCRIPTIONS or len(follower.mirror) > MAX_ENTRIES:
            self._followers.pop(next(iter(self._followers)) if len(self._followers) > 1 else key)
        update = self._reader.read(message)
        effect = follower.follow(message, update)
        time = (update and update.time) or message.received
        for stated in (effect.left_out or {}, effect.stated):
            self._show(router, stated, time)

    def render(self, height: int | None, caption: str) -> Table:
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
        names = sorted(self._rows, key=lambda key: (key[0], len(key[1]), key[1]))
        shown = names if height is None else names[: max(height - 4, 1)]
        rows = [{"Router": r, "Interface": i} | self._rows[r, i].cells for r, i in shown]
        routers = ["Router"] if len({router for router, _ in names}) > 1 else []
        filled = (h for h in (*_HEADINGS, "Description") if any(h in row for row in rows))
        headings = [*routers, "Interface", *filled]
        for heading in headings:
            is_number = heading.startswith(("In ", "Out "))
            table.add_column(heading, justify="right" if is_number else "left", no_wrap=True)
        for row in rows:
            cells = (printable(row.get(heading, ""), MAX_CELL_LENGTH) for heading in headings)
            table.add_row(*(Text(cell, _STYLES.get(cell, "")) for cell in cells))
        part = f"{len(shown)} of " if len(shown) < len(names) else ""
        table.caption = Text(f"{part}{counted(len(names), 'interface')}; {caption}", "dim")
        table.min_width = len(table.caption)
        return table

    def _show(self, router: str, stated: Stated, time: float) -> None:
        for place, value in (leaf for leaves in stated.values() for leaf in leaves.items()):
            key = (router, ",".join(value for _, value in entry_of(place)[-1][1]))
            if key not in self._rows and (value is None or len(self._rows) >= MAX_ENTRIES):
                continue
            row = self._rows.setdefault(key, _Row())
            column = None if is_key(place) else _COLUMN_OF.get(place[-1][0])
            if value is not None:
                row.places.add(place)
                if column:
                    _fill(row, column, value, time)
                continue
            row.places.discard(place)
            row.cells.pop(column or "", None)
            if not row.places:
                del self._rows[key]


def _is_interface(entry: Place) -> bool:
    name, keys = entry[-1]
    return bool(keys) and name in _LIST_NAMES


def _fill(row: _Row, column: str, value: str, time: float) -> None:
    number = whole_number(value) if column != "Description" else None
    if column in ("Admin", "Oper"):
        value = value.lower().replace("_", "-")
    row.cells[column] = value if number is None else f"{number:,}"
    if column in _RATES and number is not None:
        last, then = row.readings.setdefault(column, (number, time))
        if time - then >= _MIN_RATE_SECONDS:
            rate = (number - last) * 8 / (time - then)
            row.cells[_RATES[column]] = f"{rate:,.0f}" if rate >= 0 else ""
            row.readings[column] = (number, time)
