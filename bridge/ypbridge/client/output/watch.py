"""A live table of interfaces, rebuilt from whatever stream arrives."""

from collections import OrderedDict
from dataclasses import dataclass, field

from rich import box
from rich.cells import cell_len
from rich.table import Table
from rich.text import Text

from ypbridge.client.decode.envelope import whole_number
from ypbridge.client.decode.leaves import is_key
from ypbridge.client.decode.message import Address, Message
from ypbridge.client.decode.paths import Place
from ypbridge.client.output.lines import MAX_LABEL_SHOWN, sender
from ypbridge.client.state.follower import Follower
from ypbridge.client.state.mirror import Mirror, Stated
from ypbridge.client.state.updates import UpdateReader
from ypbridge.client.wording import counted, printable

MAX_SUBSCRIPTIONS = 1024
MAX_ENTRIES = 100_000
MAX_TEXT_LENGTH = 40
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
_NAMES, _STATES = ("Router", "Within", "Interface"), ("Admin", "Oper")
_NUMBERS = (*_RATES, *_RATES.values(), "In errors")
#: From the widest to the narrowest: the columns, each with the values that it has above each other.
_LAYOUTS = (
    tuple((heading,) for heading in (*_NAMES, *_STATES, *_NUMBERS)),
    (_NAMES, _STATES, tuple(_RATES), tuple(_RATES.values()), ("In errors",)),
    ((*_NAMES, *_STATES), _NUMBERS),
)
#: The padding and the rule between two columns.
_GAP = 2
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
        #: By router, the keys of the entries around the interface (a VRF's), and its own.
        self._rows: dict[tuple[str, str, str], _Row] = {}

    def take(self, message: Message) -> None:
        """Raises FilterError and DecodeError for a malformed update."""
        router = sender(message)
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

    def forget(self, session: Address) -> None:
        router = str(session)
        self._rows = {key: row for key, row in self._rows.items() if key[0] != router}
        for key in [key for key in self._followers if key[0] == router]:
            del self._followers[key]

    def render(self, height: int | None, caption: str, width: int = 200) -> Table:
        """Only the description is ever cut. Other values move to further lines."""
        names = sorted(self._rows, key=lambda key: (*key[:2], len(key[2]), key[2]))
        telling = [at for at in (0, 1) if len({name[at] for name in names}) > 1] + [2]
        rows = [self._cells(name, telling) for name in names[:height]]
        columns, room = _fitting_layout(rows, width)
        if room >= len("Description") and any("Description" in row for row in rows):
            columns.append(("Description",))
        if height is not None:
            lines = max(map(len, columns))
            del rows[max((height - 4 - lines) // lines, 1) :]
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
        for column in columns:
            is_number = column[0] in _NUMBERS
            table.add_column(
                "\n".join(column),
                justify="right" if is_number else "left",
                overflow="ellipsis" if "Description" in column else "fold",
                no_wrap=is_number or "Description" in column,
                max_width=room if "Description" in column else None,
            )
        for row in rows:
            cells = ([row.get(heading, "") for heading in column] for column in columns)
            table.add_row(*(Text("\n").join(map(_styled, cell)) for cell in cells))
        part = f"{len(rows)} of " if len(rows) < len(names) else ""
        table.caption = Text(f"{part}{counted(len(names), 'interface')}; {caption}", "dim")
        table.min_width = min(len(table.caption), width)
        return table

    def _cells(self, name: tuple[str, str, str], telling: list[int]) -> dict[str, str]:
        cells = {h: printable(text, MAX_TEXT_LENGTH) for h, text in self._rows[name].cells.items()}
        return cells | {_NAMES[at]: printable(name[at], MAX_LABEL_SHOWN) for at in telling}

    def _show(self, router: str, stated: Stated, time: float) -> None:
        for place, value in (leaf for leaves in stated.values() for leaf in leaves.items()):
            *around, own = (",".join(text for _, text in keys) for _, keys in place if keys)
            key = (router, "/".join(around), own)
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


def _fitting_layout(rows: list[dict[str, str]], width: int) -> tuple[list[tuple[str, ...]], int]:
    """Its columns, and the room that it leaves for one more."""
    widths = {"Interface": len("Interface")}
    for heading, text in (cell for row in rows for cell in row.items()):
        widths[heading] = max(widths.get(heading, len(heading)), cell_len(text))
    for layout in _LAYOUTS:
        filled = (tuple(heading for heading in column if heading in widths) for column in layout)
        columns = list(filter(None, filled))
        room = width - sum(max(map(widths.__getitem__, column)) + _GAP for column in columns)
        if room + _GAP >= 0:
            break
    return columns, room


def _styled(text: str) -> Text:
    return Text(text, _STYLES.get(text, ""))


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
