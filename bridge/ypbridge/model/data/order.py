"""How a list that is ordered by the user gets from one order to another."""

from bisect import bisect_left
from collections.abc import Hashable, Iterator, Sequence
from typing import TypeVar

K = TypeVar("K", bound=Hashable)


def placements(old: Sequence[K], new: Sequence[K]) -> Iterator[tuple[int, K]]:
    """The fewest entries to insert or move, each with its index in `new`.

    Putting each in turn after the one before it in `new` gives that order.
    """
    ranks = {key: rank for rank, key in enumerate(old)}
    # The longest run of entries that keep their order, found from the end so that a tie moves the
    # entry that went forward.
    tails: list[int] = []
    ends: list[int] = []
    follower: dict[int, int | None] = {}
    longest: int | None = None
    for index in reversed(range(len(new))):
        if (rank := ranks.get(new[index])) is not None:
            length = bisect_left(tails, -rank)
            follower[index] = ends[length - 1] if length else None
            if length == len(tails):
                tails.append(-rank)
                ends.append(longest := index)
            else:
                tails[length], ends[length] = -rank, index
    staying = set()
    next_index = longest
    while next_index is not None:
        staying.add(next_index)
        next_index = follower[next_index]
    return ((index, key) for index, key in enumerate(new) if index not in staying)
