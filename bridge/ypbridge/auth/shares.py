"""Limits that all clients share, and that none can use to shut the others out.

One client may take all of a limit, as a lone collector needs to. Half as much again is then kept
for those who hold little.
"""

import contextlib
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator

from ypbridge.auth import audit
from ypbridge.auth.caller import Caller
from ypbridge.model.errors import DataError


def has_room(limit: int, held: Iterable[tuple[Caller, int]], caller: Caller, more: int = 1) -> bool:
    """Whether the caller may have `more`, when `held` says who has how much already."""
    parties: Counter[Hashable] = Counter()
    of_client = more
    for holder, amount in held:
        parties[holder.party] += amount
        of_client += amount * (holder.client == caller.client)
    # What a selection holds grows with the data, and must not grow into the others' reserve.
    total = more + sum(min(amount, limit + limit // 4) for amount in parties.values())
    return (
        total <= limit
        or (total <= limit + limit // 4 and of_client <= limit // 4)
        # A user with many addresses cannot reach this part, nor an address that tries many names.
        or (total <= limit + limit // 2 and parties[caller.party] + more <= limit // 8)
    )


def admits(limit: int, what: str, holders: list[Caller], caller: Caller) -> bool:
    """`has_room` for places that are taken one at a time. Warns when the last one goes."""
    if len(holders) + 1 == limit:
        own = 1 + sum(holder.party == caller.party for holder in holders)
        audit.note(caller, f"all {limit} {what} are taken, {own} of them by {caller}")
    return len(holders) < limit or has_room(limit, ((holder, 1) for holder in holders), caller)


class Places:
    """Places that are held for the length of a `with`."""

    def __init__(self, what: str) -> None:
        self._what = what
        self._holders: list[Caller] = []

    @contextlib.contextmanager
    def take(self, limit: int, caller: Caller) -> Iterator[None]:
        if not admits(limit, self._what, self._holders, caller):
            reason = f"the agent serves at most {limit} {self._what} at a time"
            raise DataError(reason, tag="resource-denied")
        self._holders.append(caller)
        try:
            yield
        finally:
            self._holders.remove(caller)
