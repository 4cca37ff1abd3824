"""The messages of RFC 8639 and RFC 8641."""

from collections.abc import Iterator
from dataclasses import dataclass

from ypbridge.encode.codec import Codec, Encoded, Rooted
from ypbridge.encode.headers import draft_envelope, envelope, plain
from ypbridge.engine.changes import Change
from ypbridge.engine.collection import Cause, Collection
from ypbridge.engine.feed import Feed
from ypbridge.model.data.tree import Tree, format_time
from ypbridge.model.filters.selection import Selection
from ypbridge.model.schema.nodes import Schema
from ypbridge.push.classic.patch import Patcher
from ypbridge.push.classic.policy import SN, UDP_NOTIF, YP, excluded_changes, policy_nodes
from ypbridge.push.classic.snapshot import Snapshot
from ypbridge.push.config import ENVELOPED, Receiver
from ypbridge.push.dialect import SEQUENCE_MODULUS, Dialect, Message
from ypbridge.push.lite import hostname
from ypbridge.push.terms import Terms
from ypbridge.push.versions import CLASSIC_MODULE, LITE_MODULE, module_versions
from ypbridge.transport.link import Link
from ypbridge.transport.udp_notif import MAX_SEGMENTS, SEGMENT_HEADER

#: A `push-update` is a whole snapshot, so it is split only beyond these sizes.
MAX_CONFIGURED_UPDATE_BYTES = 4 << 20
MAX_DYNAMIC_UPDATE_BYTES = 64 << 20
#: Allowed for what surrounds the data of a message.
HEADER_BYTES = 700
#: How many entries are encoded before other work gets its turn.
STEP_ENTRIES = 32
#: Not an identity: the reason given for a subscription that reached its stop time.
COMPLETED = "completed"

_UDP, _HTTPS = f"{UDP_NOTIF}:udp-notif", f"{LITE_MODULE}:https-notif"
_REASONS = {
    "ietf-yp-lite:filter-unavailable": f"{SN}:filter-unavailable",
    "ietf-yp-lite:unsupportable-volume": f"{LITE_MODULE}:unsupportable-volume",
}


@dataclass(frozen=True)
class Style:
    """What depends on the subscriber and the transport, and not on the terms."""

    #: `subscription-started`, `subscription-modified`, or None to begin without a word.
    opening: str | None = "subscription-started"
    #: Whether the header is draft-ahuang's envelope, or Lite's with its sequence number.
    envelope: bool = False
    is_numbered: bool = False
    #: An identity, if the subscription is configured and all its receivers have the same.
    transport: str | None = None
    #: The largest message. None if it is the link's `message_bytes`.
    largest: int | None = None
    excludes_own_changes: bool = False


def configured_style(receivers: list[Receiver]) -> Style:
    """The receivers of one subscription all get the same notifications."""
    settings = [receiver.settings for receiver in receivers]
    largest = MAX_CONFIGURED_UPDATE_BYTES
    for each in settings:
        if each.max_segment_size is not None:
            largest = min(largest, (each.max_segment_size - SEGMENT_HEADER.size) * MAX_SEGMENTS)
        largest = min(largest, each.max_message_size or largest)
    transports = {_UDP if each.https_path is None else _HTTPS for each in settings}
    return Style(
        envelope=receivers[0].envelope,
        is_numbered=receivers[0].format == ENVELOPED,
        transport=transports.pop() if len(transports) == 1 else None,
        largest=largest if all(each.segmentation for each in settings) else None,
    )


class ClassicDialect(Dialect):
    keeps_id = True  # RFC 8639 §2.5.1: a receiver's state is not the subscription's.

    def __init__(
        self, schema: Schema, codec: Codec, terms: Terms, selection: Selection, id: int
    ) -> None:
        super().__init__(schema, codec, terms, selection, id)
        self.style = Style()
        self._hostname = hostname()
        self._edit_list = schema.node(f"/{YP}:push-change-update/datastore-changes/yang-patch/edit")
        self._patch_id = 0
        self._edits: list[bytes] = []
        self._edit_bytes = 0
        self._changed_ns = 0
        # The `push-update` that is being put together.
        self._snapshot: Snapshot | None = None
        self._is_split = False

    def attach(self, feed: Feed) -> None:
        super().attach(feed)
        feed.interleaves = False  # A snapshot that goes out after a change would undo it.

    def succeed(self, old: Dialect) -> None:
        assert isinstance(old, ClassicDialect)
        self._patch_id, self._changed_ns = old._patch_id, old._changed_ns
        if self.terms.trigger.on_change and self.terms.datastore == old.terms.datastore:
            self._edits, self._edit_bytes = old._edits, old._edit_bytes

    def started(self) -> Tree | None:
        return self.described(self.style.opening) if self.style.opening else None

    def described(self, notification: str = "subscription-modified") -> Tree:
        """A notification that gives all the terms, and the modules in use."""
        body = {"id": self.id} | policy_nodes(self.terms, self.codec.encoding, self.style.transport)
        body |= module_versions(self.schema, self.selection, self.terms.parameters, CLASSIC_MODULE)
        return {f"{SN}:{notification}": body}

    def terminated(self, reason: str) -> Tree | None:
        if reason == "ypbridge-lite:deleted":  # RFC 8639 §2.4.4: the reply is the last word.
            return None
        if reason == COMPLETED:
            return {f"{SN}:subscription-completed": {"id": self.id}}
        if not reason.startswith(f"{LITE_MODULE}:"):
            reason = _REASONS.get(reason, f"{SN}:no-such-subscription")
        return {f"{SN}:subscription-terminated": {"id": self.id, "reason": reason}}

    def disconnected(self, reason: str) -> Tree | None:
        return self.terminated(reason)

    def part(self, collection: Collection, limit: int) -> Tree | None:
        if self._snapshot is None:
            self._snapshot = Snapshot(self.codec, self.terms.trigger.period_ns is not None)
        if collection.taken == 0:
            self._is_split = False
        items = collection.peek(STEP_ENTRIES)
        taken = self._snapshot.add(items, self._room(limit))
        collection.advance(taken)
        if taken < len(items):
            self._is_split = True
        elif not collection.done:
            return None
        if collection.cause is Cause.SYNC and collection.failure is None:
            self._edits, self._edit_bytes = [], 0
        return self._push_update(self._is_split or collection.failure is not None)

    def changes(self, changes: list[Change], limit: int, more: bool) -> Iterator[Tree]:
        excluded, room = excluded_changes(self.terms), self._room(limit)
        for change in changes:
            for entry in self._edits_of(change, excluded):
                encoded = self._encoded(entry)
                if self._edits and self._edit_bytes + len(encoded) > room:
                    yield self._push_change_update()
                    encoded = self._encoded(entry)
                self._changed_ns = max(change.time_ns, self._changed_ns if self._edits else 0)
                self._edits.append(encoded)
                self._edit_bytes += len(encoded) + 1
        if self._edits and not more:  # One dampening period makes one patch.
            yield self._push_change_update()

    def wrap(self, notification: Tree, time_ns: int, sequence: int) -> Message:
        if f"{YP}:push-change-update" in notification:
            time_ns = self._changed_ns  # RFC 5277 §2.2.1: when the event was, not when it is sent.
        return Message(notification, time_ns, self._in_header(notification, time_ns, sequence))

    def send(self, link: Link, message: Message, *, lifecycle: bool = False) -> bool:
        encoded = message.encoded
        if self.style.is_numbered:
            # The envelope's draft counts for each publisher, and each link is one to its receiver.
            sequence = next(link.numbers) % SEQUENCE_MODULUS
            encoded = self._in_header(message.notification, message.time_ns, sequence)
        return link.send(encoded, lifecycle=lifecycle)

    def _in_header(self, notification: Tree, time_ns: int, sequence: int) -> bytes:
        time = format_time(time_ns)
        if self.style.is_numbered:
            return envelope(self.codec, notification, time, self._hostname, sequence)
        if self.style.envelope:
            return draft_envelope(self.codec, notification, time, self._hostname)
        return plain(self.codec, notification, time, https=self.style.transport == _HTTPS)

    def _room(self, limit: int) -> int:
        return (self.style.largest or limit) - HEADER_BYTES

    def _push_update(self, incomplete: bool) -> Tree:
        document = self._snapshot.document() if self._snapshot else {}
        self._snapshot, self._patch_id = None, 0  # RFC 8641 §3.7
        body = {"id": self.id, "datastore-contents": Rooted(self.codec.root, document)}
        return {f"{YP}:push-update": body | ({"incomplete-update": [None]} if incomplete else {})}

    def _edits_of(self, change: Change, excluded: list[str]) -> list[Tree]:
        is_choosy = bool(excluded) or self.style.excludes_own_changes
        edits = Patcher(self.feed).edits(change, is_choosy)
        return [each for each in edits if each["operation"] not in excluded]

    def _encoded(self, entry: Tree) -> bytes:
        numbered = {"edit-id": f"edit{len(self._edits) + 1}"} | entry
        return self.codec.template(self._edit_list, numbered)(())

    def _push_change_update(self) -> Tree:
        patch = {"patch-id": str(self._patch_id), "edit": Encoded(self._edits)}
        self._patch_id = (self._patch_id + 1) % 2**32
        self._edits, self._edit_bytes = [], 0
        body = {"id": self.id, "datastore-changes": {"yang-patch": patch}}
        return {f"{YP}:push-change-update": body}
