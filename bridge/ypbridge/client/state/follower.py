"""Follows one subscription of any protocol, and tells its mirror where collections end."""

from typing import NamedTuple

from ypbridge.client.decode.message import Message
from ypbridge.client.state.boundaries import Boundaries
from ypbridge.client.state.mirror import Mirror, Stated
from ypbridge.client.state.rounds import Rounds
from ypbridge.client.state.updates import Update


class Effect(NamedTuple):
    stated: Stated
    #: This message ended a collection, all of which was received.
    ended_whole: bool = False
    #: In RFC 8641, what the last collection left out. That shows only when the next begins.
    left_out: Stated | None = None


class Follower:
    def __init__(self, mirror: Mirror | None = None) -> None:
        self.mirror = Mirror() if mirror is None else mirror
        self._boundaries = Boundaries()
        self._rounds = Rounds()

    def follow(self, message: Message, update: Update | None, *, lost: bool = False) -> Effect:
        mirror = self.mirror
        if message.is_gnmi:
            return Effect(mirror.apply(update.writes), update.complete) if update else Effect({})
        notification = message.notification
        whole = self._boundaries.follow(notification, lost=lost)
        if lost:
            self._rounds.lost()
        if notification.name == "subscription-started":
            mirror.end_collection(whole=False)
            self._rounds = Rounds(from_start=True)
        if update is None:
            return Effect({})
        writes, left_out = update.writes, None
        if notification.name == "push-update":
            if self._rounds.is_over_at(update):
                left_out = mirror.end_collection(whole=self._rounds.turn())
            writes = self._rounds.take(update)
        if not update.is_change:
            mirror.begin_collection()
        stated = mirror.apply(writes)
        if update.complete:
            for entry, leaves in mirror.end_collection(whole=whole).items():
                stated.setdefault(entry, {}).update(leaves)
        return Effect(stated, whole, left_out)
