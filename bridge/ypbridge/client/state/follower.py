"""Follows one subscription of any protocol, and keeps its mirror true."""

from typing import NamedTuple

from ypbridge.client.decode.message import Message
from ypbridge.client.state.boundaries import Boundaries
from ypbridge.client.state.mirror import Mirror, Stated
from ypbridge.client.state.updates import Update


class Effect(NamedTuple):
    stated: Stated
    #: This message ended a collection, all of which was received.
    ended_whole: bool = False
    #: In RFC 8641, what the last collection left out. That shows only when the next begins.
    left_out: Stated | None = None


class Replica:
    def __init__(self) -> None:
        self.mirror = Mirror()
        self._boundaries = Boundaries()
        self._round_is_whole = False
        self._round_has_begun = False

    def follow(self, message: Message, update: Update | None, *, lost: bool = False) -> Effect:
        if message.is_gnmi:
            return Effect(self.mirror.apply(update), update.complete) if update else Effect({})
        notification = message.notification
        whole = self._boundaries.follow(notification, lost=lost)
        self._round_is_whole &= not lost
        if notification.name == "subscription-started":
            self.mirror.end_collection(whole=False)
            self._round_is_whole, self._round_has_begun = True, False
        if update is None:
            return Effect({})
        left_out = None
        if notification.name == "push-update":
            if self._round_has_begun and self.mirror.begins_next_collection(update):
                left_out = self.mirror.end_collection(whole=self._round_is_whole)
                self._round_is_whole = True
            self._round_has_begun = True
        stated = self.mirror.apply(update)
        if update.complete:
            for entry, leaves in self.mirror.end_collection(whole=whole).items():
                stated.setdefault(entry, {}).update(leaves)
        return Effect(stated, whole, left_out)
