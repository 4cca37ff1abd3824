"""A hash as the fields of a row, with its counters kept apart. No I/O."""

import re
from collections.abc import Callable, Sequence
from operator import itemgetter
from weakref import WeakValueDictionary

from ypbridge.model.counters import Slot
from ypbridge.model.data.scalars import check_text
from ypbridge.model.data.tree import Tree
from ypbridge.model.errors import DataError

MAX_FIELDS = 65536
MAX_HASH_BYTES = 2 * 2**20

STATISTIC = re.compile(rb"_STATS?_|^SAI_ACL_COUNTER_")
# Only what prints back as it was written, so "007" stays text.
_NUMBERS = re.compile(rb"(?:(?:[1-9][0-9]{0,19}+|0) )*+")
_LIMIT = 2**64

#: The reply to HGETALL: a name, its value, and so on.
Hash = Sequence[bytes]


class Shape:
    """All of a hash but its counters' numbers. Rows that are alike in that share one."""

    def __init__(self, outline: tuple[bytes | None, ...]) -> None:
        """`outline` is the hash with None for each number."""
        #: The row's `field` list, by name.
        self.fields: list[Tree] = []
        numbers: list[int] = []
        for at in sorted(range(0, len(outline), 2), key=lambda at: outline[at] or b""):
            name, value = outline[at] or b"", outline[at + 1]
            if value is None:
                self.fields.append({"name": text(name), "counter": Slot(len(numbers), 64)})
                numbers.append(at + 1)
            else:
                self.fields.append({"name": text(name), "value": text(value)})
        self._length = len(outline)
        self._pick_numbers = _picker(numbers)
        self._pick_fixed = _picker([at for at, word in enumerate(outline) if word is not None])
        self._fixed = tuple(word for word in outline if word is not None)

    def sample(self, content: Hash) -> tuple[int, ...] | None:
        """The numbers, or None if the hash has another shape."""
        if len(content) != self._length or self._pick_fixed(content) != self._fixed:
            return None
        return _numbers(self._pick_numbers(content))


_shapes = WeakValueDictionary[tuple[bytes | None, ...], Shape]()


def read_hash(content: Hash, has_counters: bool) -> tuple[Shape, tuple[int, ...]]:
    """Raises DataError for a hash that YANG cannot carry."""
    if len(content) > 2 * MAX_FIELDS or sum(map(len, content)) > MAX_HASH_BYTES:
        raise DataError(f"it has over {MAX_FIELDS} fields or {MAX_HASH_BYTES >> 20} MiB")
    words: list[bytes | None] = list(content)
    for at in range(1, len(content), 2) if has_counters else ():
        if STATISTIC.search(content[at - 1]) and _numbers((content[at],)):
            words[at] = None
    outline = tuple(words)
    shape = _shapes.get(outline) or _shapes.setdefault(outline, Shape(outline))
    return shape, shape.sample(content) or ()


def text(word: bytes) -> str:
    """Raises DataError, which never quotes the word: it may be a secret."""
    try:
        decoded = word.decode()
        check_text(decoded)
    except (UnicodeError, DataError):
        raise DataError("it has binary data, or a value that is too long") from None
    return decoded


def _numbers(words: tuple[bytes, ...]) -> tuple[int, ...] | None:
    if not _NUMBERS.fullmatch(b" ".join((*words, b""))):
        return None
    try:
        numbers = tuple(map(int, words))
    except ValueError:  # One word with a space in it.
        return None
    return numbers if not numbers or max(numbers) < _LIMIT else None


def _picker(places: list[int]) -> Callable[[Hash], tuple[bytes, ...]]:
    if len(places) > 1:
        return itemgetter(*places)
    return lambda content: tuple(content[at] for at in places)
